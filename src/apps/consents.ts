import { type Database, type Query, sql } from "../storage/database.ts";

/** What a person is asked to allow. */
export interface Permission {
  person_id: string;
  client_id: string;
  /** Where the answer goes. Allowing one place says nothing of another. */
  destination: string;
  /** None: the gateway's own audience. */
  resources: string[];
  scopes: string[];
}

export interface Consent {
  client_id: string;
  /** Empty for the gateway's own audience. */
  resource: string;
  destination: string;
  scopes: string[];
  granted_at: number;
}

function rowResources({ resources }: Permission): string[] {
  return resources.length > 0 ? resources : [""];
}

export async function consentsOf(db: Database, personId: string, clientId?: string): Promise<Consent[]> {
  const rows = await db.all<Omit<Consent, "scopes"> & { scopes: string }>(
    clientId === undefined
      ? sql("SELECT * FROM consents WHERE person_id = ?", personId)
      : sql("SELECT * FROM consents WHERE person_id = ? AND client_id = ?", personId, clientId),
  );
  return rows.map((row) => ({ ...row, scopes: JSON.parse(row.scopes) }));
}

export async function isAllowed(db: Database, permission: Permission): Promise<boolean> {
  const { person_id, client_id, destination, scopes } = permission;
  const given = (await consentsOf(db, person_id, client_id)).filter(
    (consent) =>
      consent.destination === destination && scopes.every((scope) => consent.scopes.includes(scope)),
  );
  return rowResources(permission).every((resource) => given.some((consent) => consent.resource === resource));
}

/** Adds to what was allowed before. It writes nothing for a person or an app that has gone meanwhile. */
export function recordConsent(permission: Permission, now: number): Query {
  const { person_id, client_id, destination, scopes } = permission;
  return sql(
    `INSERT INTO consents (person_id, client_id, resource, destination, scopes, granted_at)
     SELECT ?1, ?2, value, ?4, ?5, ?6 FROM json_each(?3)
     WHERE EXISTS (SELECT 1 FROM people WHERE id = ?1) AND EXISTS (SELECT 1 FROM apps WHERE client_id = ?2)
     ON CONFLICT DO UPDATE SET scopes = (SELECT json_group_array(value) FROM (
       SELECT value FROM json_each(consents.scopes) UNION SELECT value FROM json_each(?5)))`,
    ...[
      person_id,
      client_id,
      JSON.stringify(rowResources(permission)),
      destination,
      JSON.stringify(scopes),
      now,
    ],
  );
}

export function forgetConsentsTo(clientId: string): Query {
  return sql("DELETE FROM consents WHERE client_id = ?", clientId);
}
