import { findRevocation, keysFor, type Traits } from "../revocation/rules.ts";
import { type Query, sql } from "../storage/database.ts";
import type { Terms } from "../tokens/grant.ts";
import { findIdentity } from "./identities.ts";
import type { PeopleContext } from "./table.ts";

/** Where a session began. Every token that comes of the session carries it, so it lasts as long as they do. */
export type Via = NonNullable<Terms["via"]>;

/** The tokens of one sid and app that came of one sign-in, as far as they are in date. */
export interface SignInRow {
  sid: string;
  person_id: string;
  client_id: string;
  signed_in_at: number;
  /** Each of these three is null where the sign-in left no record of it. */
  provider: string | null;
  identity: string | null;
  session: string | null;
  /** What the browser was, on the rows of browsers' sessions. */
  device: string | null;
  last_issued_at: number;
  position: number;
}

const PROVIDER_SESSION = "terms ->> '$.via.session'";

/** A provider that has `events` blocks an identity by a row in the revocation log. */
export function blockTraits(provider: string, identity: string): Traits {
  return { keys: keysFor({ sub: identity }), issuers: [`provider:${provider}`], iat: Infinity };
}

/** A provider's id for a session of its own is kept only as a keyed hash. */
export async function providerSessionHash(
  { services, call }: PeopleContext,
  provider: string,
  sid: string,
): Promise<string> {
  const hash = await services.keyedHash.of("provider session", `${provider} ${sid}`, call.background);
  return hash.slice(0, 32);
}

/** The sign-ins behind tokens that are in date, revoked or not. */
function signIns({ services }: PeopleContext, where: Query): Promise<SignInRow[]> {
  const { db, clock, config } = services;
  const time = clock.now() - config.leeway;
  // The plus signs keep SQLite from choosing the index of either column over that of `where`.
  return db.all<SignInRow>(
    sql(
      `SELECT sid, sub AS person_id, client_id, terms ->> '$.signed_in_at' AS signed_in_at,
         terms ->> '$.via.provider' AS provider, terms ->> '$.via.identity' AS identity, ${PROVIDER_SESSION} AS session,
         max(iif(type = 'session', name, NULL)) AS device, max(issued_at) AS last_issued_at, max(position) AS position
       FROM tokens WHERE ${where.text} AND +expires_at > ? AND +sid IS NOT NULL AND signed_in_at IS NOT NULL
       GROUP BY +sid, sub, client_id, signed_in_at, provider, identity, session`,
      ...[...where.parameters, time],
    ),
  );
}

/** A person's sign-ins that have a token which is in date and not revoked. */
export async function liveSignInsOf(context: PeopleContext, personId: string): Promise<SignInRow[]> {
  const { clock, config, revocations } = context.services;
  const rows = await signIns(context, sql("sub = ?", personId));
  if (rows.length === 0) return rows;
  const time = clock.now() - config.leeway;
  const keysOf = ({ sid, person_id: sub, client_id }: SignInRow): string[] =>
    keysFor({ sub, sid, client_id });
  const { entriesOf } = await revocations.ask([...new Set(rows.flatMap(keysOf))]);
  return rows.filter(
    (row) =>
      !findRevocation(
        [{ keys: keysOf(row), issuers: [config.issuer], position: row.position }],
        entriesOf,
        time,
      ),
  );
}

/**
 * The gateway's sessions that began at a provider, at or before `until`. `sid` is the provider's own, and
 * `identity` an identity's hash. With both, the identity adds only sessions for which the provider gave no `sid`.
 * A session with no record of where it began counts as begun with each of its person's identities.
 * Revoked ones are among them, since that revocation may be lifted.
 */
export async function sessionsBegunAt(
  context: PeopleContext,
  provider: string,
  { sid, identity }: { sid?: string | undefined; identity?: string | undefined },
  until: number,
): Promise<{ sid: string; person_id: string }[]> {
  const session = sid && (await providerSessionHash(context, provider, sid));
  const personId = identity && (await findIdentity(context, identity))?.person_id;
  const [named, own] = await Promise.all([
    session ? signIns(context, sql(`${PROVIDER_SESSION} = ?`, session)) : [],
    personId ? signIns(context, sql("sub = ?", personId)) : [],
  ]);
  const begun = [
    ...named,
    ...own.filter((row) => (row.provider === null || row.identity === identity) && !(session && row.session)),
  ];
  // A browser keeps its sid when its person signs in again. One that has been to the provider since is newer than the news.
  const newer = new Set(begun.filter((row) => row.signed_in_at > until).map((row) => row.sid));
  const ended = begun.filter((row) => !newer.has(row.sid));
  return [...new Map(ended.map(({ sid, person_id }) => [sid, { sid, person_id }])).values()];
}
