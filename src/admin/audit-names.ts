import type { Exchange } from "../http/endpoint.ts";
import { namesOfPeople } from "../people/table.ts";
import { jsonChunks, rowsOf, sql } from "../storage/database.ts";

/** Actors and targets are ids, some with their kind in front: `token:JTI`, `app:CLIENT_ID`, `person_…`. */
function idIn(reference: string): string {
  return reference.replace(/^(token|jti|app|client_id|sub|person):/, "");
}

/** Names are looked up when the trail is read and never stored in it, so that erasing a person erases theirs. */
export async function namesFor(
  exchange: Exchange,
  references: string[],
): Promise<(reference: string) => string | null> {
  const ids = [...new Set(references.map(idIn))].filter(Boolean);
  if (ids.length === 0) return () => null;
  const among = "IN (SELECT value FROM json_each(?1))";
  const results = await exchange.services.db.batch(
    jsonChunks(ids).map((chunk) =>
      sql(
        `SELECT jti AS id, coalesce(name, sub) AS name FROM tokens WHERE jti ${among}
         UNION ALL SELECT client_id, name FROM apps WHERE client_id ${among}`,
        chunk,
      ),
    ),
  );
  const names = new Map(
    results.flatMap(rowsOf<{ id: string; name: string }>).map(({ id, name }) => [id, name]),
  );
  // A token with no name of its own goes by its subject, who may be a person.
  const nameOrId = (id: string): string => names.get(id) ?? id;
  const people = await namesOfPeople(exchange, [...new Set(ids.map(nameOrId))]);
  return (reference) => people.get(nameOrId(idIn(reference))) ?? names.get(idIn(reference)) ?? null;
}
