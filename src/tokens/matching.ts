import { endsOnlyEarlierTokens, type Selector, splitKey } from "../revocation/rules.ts";
import { type Database, jsonChunks, type Query, rowsOf, sql } from "../storage/database.ts";
import type { TokenFacts } from "./table.ts";

const NEVER = Number.MAX_SAFE_INTEGER;
/** How many of a revocation's tokens are read to learn when it can go. Where it has more, it is looked at again then. */
const SAMPLE = 100;

/** A query for each selector among the items. Its JSON parameter lists each item as the pair of its id and its value. */
function queriesBySelector(
  items: { id: number; key: string }[],
  query: (column: string, selector: Selector, chunk: string) => Query,
): Query[] {
  return [...Map.groupBy(items, ({ key }) => splitKey(key)[0])].flatMap(([selector, group]) =>
    jsonChunks(group.map(({ id, key }) => [id, splitKey(key)[1]])).map((chunk) =>
      query(selector === "token" ? "hash" : selector, selector, chunk),
    ),
  );
}

async function rowsOfAll<Row>(db: Database, queries: Query[]): Promise<Row[]> {
  return queries.length === 0 ? [] : (await db.batch(queries)).flatMap(rowsOf<Row>);
}

const numbered = (keys: string[]): { id: number; key: string }[] => keys.map((key, id) => ({ id, key }));

export interface Need {
  /** When the last of the tokens that were read expires. `null`: never. */
  until: number | null;
  /** Whether those were all of them. */
  isFinal: boolean;
}

/** By `seq`, the revocations that end an own token which is alive after `time`. */
export async function stillNeeded(
  db: Database,
  revocations: { seq: number; key: string }[],
  time: number,
): Promise<Map<number, Need>> {
  const queries = queriesBySelector(
    revocations.map(({ seq, key }) => ({ id: seq, key })),
    (column, selector, chunk) =>
      sql(
        `SELECT item.value ->> 0 AS seq, (SELECT json_array(max(ends_at), count(*)) FROM (
           SELECT coalesce(expires_at, ${NEVER}) AS ends_at FROM tokens WHERE ${column} = item.value ->> 1 AND ends_at > ?2
           ${endsOnlyEarlierTokens(selector) ? "AND position < item.value ->> 0 ORDER BY position DESC" : ""} LIMIT ${SAMPLE}
         )) AS found FROM json_each(?1) AS item`,
        chunk,
        time,
      ),
  );
  const needs = new Map<number, Need>();
  for (const { seq, found } of await rowsOfAll<{ seq: number; found: string }>(db, queries)) {
    const [last, count]: [number, number] = JSON.parse(found);
    if (last === NEVER) needs.set(seq, { until: null, isFinal: true });
    else if (count > 0) needs.set(seq, { until: last, isFinal: count < SAMPLE });
  }
  return needs;
}

/** Those of the revocation keys under which the jti table has a token that is in date at `time`. */
export async function keysInUse(db: Database, keys: string[], time: number): Promise<Set<string>> {
  const queries = queriesBySelector(numbered(keys), (column, _, chunk) =>
    sql(
      `SELECT item.value ->> 0 AS id FROM json_each(?1) AS item
       WHERE EXISTS (SELECT 1 FROM tokens WHERE ${column} = item.value ->> 1 AND coalesce(expires_at, ${NEVER}) > ?2)`,
      chunk,
      time,
    ),
  );
  const found = new Set((await rowsOfAll<{ id: number }>(db, queries)).map(({ id }) => id));
  return new Set(keys.filter((_, id) => found.has(id)));
}

/** Tokens under these keys that are in date at `time`: up to `limit` for each selector, and of each key the newest. */
export async function tokensUnder(
  db: Database,
  keys: string[],
  time: number,
  limit: number,
): Promise<TokenFacts[]> {
  const queries = queriesBySelector(numbered(keys), (column, selector, chunk) =>
    sql(
      `SELECT jti, tokens.type, hash, sub, sid, client_id, tenant, kid, terms, position, expires_at, used_at
       FROM json_each(?1) AS item CROSS JOIN tokens WHERE number IN (
         SELECT number FROM tokens WHERE ${column} = item.value ->> 1 AND coalesce(expires_at, ${NEVER}) > ?2
         ORDER BY ${endsOnlyEarlierTokens(selector) ? "position" : "number"} DESC LIMIT ?3) LIMIT ?3`,
      chunk,
      time,
      limit,
    ),
  );
  return [...new Map((await rowsOfAll<TokenFacts>(db, queries)).map((row) => [row.jti, row])).values()];
}
