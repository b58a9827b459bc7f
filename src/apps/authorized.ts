import { findRevocation } from "../revocation/rules.ts";
import { type Query, sql } from "../storage/database.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { type Revoked, revoke } from "../tokens/revoke.ts";
import { lineageOf, type TokenRow, termsOf } from "../tokens/table.ts";
import { BUILT_IN_APP, findApps, isOutside } from "./apps.ts";
import { consentsOf } from "./consents.ts";

/** An app that can act for a person, now or without asking again. */
export interface AuthorizedApp {
  client_id: string;
  /** For an outside app, a stranger's text. */
  name: string;
  is_outside: boolean;
  /** Where its answers went, if the person was asked. */
  host: string | undefined;
  scopes: string[];
  resources: string[];
  since: number;
}

const MOST_FAMILIES = 500;

/** The longest-lived token of each family that the person has in an app, unless it is revoked. */
async function liveTokens(services: TokenServices, sub: string): Promise<TokenRow[]> {
  const { config, clock, db, revocations } = services;
  const now = clock.now();
  // Each "+" keeps the query off an index that would read other people's tokens.
  const rows = await db.all<TokenRow>(
    sql(
      `SELECT *, max(expires_at) FROM tokens
       WHERE sub = ? AND client_id != ? AND +type IN ('access', 'refresh') AND used_at IS NULL AND +expires_at > ?
       GROUP BY position, client_id, sid ORDER BY number DESC LIMIT ?`,
      ...[sub, BUILT_IN_APP.client_id, now, MOST_FAMILIES],
    ),
  );
  if (rows.length === 0) return rows;
  const keys = rows.flatMap((row) => lineageOf(row, config.issuer).flatMap((traits) => traits.keys));
  const { entriesOf } = await revocations.ask([...new Set(keys)]);
  return rows.filter((row) => !findRevocation(lineageOf(row, config.issuer), entriesOf, now - config.leeway));
}

/** The apps that a person has allowed, or that hold a live token of theirs. The newest comes first. */
export async function listAuthorizedApps(
  services: TokenServices,
  personId: string,
): Promise<AuthorizedApp[]> {
  const [consents, tokens] = await Promise.all([
    consentsOf(services.db, personId),
    liveTokens(services, personId),
  ]);
  const clientIds = [...new Set([...consents, ...tokens].map(({ client_id }) => client_id))];
  const apps = clientIds.length > 0 ? await findApps(services.db, clientIds) : [];
  const described = apps.map((app): AuthorizedApp => {
    const given = consents.filter(({ client_id }) => client_id === app.client_id);
    const held = tokens.filter(({ client_id }) => client_id === app.client_id);
    return {
      client_id: app.client_id,
      name: app.name,
      is_outside: isOutside(app),
      host: [...new Set(given.map(({ destination }) => destination))].join(", ") || undefined,
      scopes: [...new Set([...given, ...held.map(termsOf)].flatMap(({ scopes }) => scopes))],
      resources: [...new Set(given.flatMap(({ resource }) => resource || []))],
      since: Math.min(
        ...given.map(({ granted_at }) => granted_at),
        ...held.map(({ issued_at }) => issued_at),
      ),
    };
  });
  return described.toSorted((left, right) => right.since - left.since);
}

/** Ends the person's tokens in that app alone. It must ask again before it gets more. */
export function endAuthorizedApp(
  services: TokenServices,
  personId: string,
  clientId: string,
  record: Query,
): Promise<Revoked> {
  const ending = {
    selector: "sub",
    value: personId,
    iss: services.config.issuer,
    only_client: clientId,
    reason: "The person ended the app's access.",
  } as const;
  return revoke(services, [ending], [record]);
}
