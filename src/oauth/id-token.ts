import type { App } from "../apps/apps.ts";
import { isSameSecret } from "../base/bytes.ts";
import { MINUTE, toSeconds } from "../base/clock.ts";
import { identifier } from "../config/claims.ts";
import type { Exchange } from "../http/endpoint.ts";
import { claimsAbout, type Person } from "../people/person.ts";
import type { Grant } from "../tokens/grant.ts";
import { decodeJwt, signedParts } from "../tokens/jwt.ts";
import { unlessRefused } from "./own-token.ts";

/** Not `at+jwt`, so no route takes an ID token for an access token. */
const TYPE = "JWT";
const KEY_SET_AGE = MINUTE;

type Caller = Pick<Exchange, "services" | "call">;

interface SessionName {
  sub: string;
  sid: string;
}

/** An app may refresh for longer than its ID token's key is kept. This lets it sign out all the same. */
function sidProof({ services, call }: Caller, sub: string, sid: string | undefined): Promise<string> {
  return services.keyedHash.of("id token", JSON.stringify([sub, sid]), call.background);
}

export async function signIdToken(
  caller: Caller & { app: App },
  grant: Grant,
  person: Person,
  nonce: string | undefined,
): Promise<string> {
  const { config, clock, keyring } = caller.services;
  const { sub, sid, client_id, terms } = grant;
  const now = clock.now();
  const claims = {
    ...claimsAbout(person, terms.scopes),
    ...{ iss: config.issuer, sub, aud: client_id, sid, nonce },
    sid_proof: await sidProof(caller, sub, sid),
    roles: terms.roles.length > 0 ? terms.roles : undefined,
    auth_time: toSeconds(terms.signed_in_at ?? now),
    iat: toSeconds(now),
    exp: toSeconds(now + config.tokens.ttl),
  };
  return (await keyring.sign(TYPE, claims, caller.app.id_token_signed_response_alg)).token;
}

export interface Hint {
  /** As the token claims. It only picks a list of registered addresses, so it need not be proven. */
  client_id?: string | undefined;
  /** Only from an ID token that the gateway issued, however old it is. */
  session?: SessionName;
}

async function isOwnIdToken(caller: Caller, token: string, { sub, sid }: SessionName): Promise<boolean> {
  const { header, claims } = decodeJwt(token);
  if (header.typ !== TYPE) return false;
  const algorithm = String(header.alg);
  const keys = await caller.services.ownKeys.recent(KEY_SET_AGE, caller.call.background);
  const key = keys.find((candidate) => candidate.kid === header.kid && candidate.fits(algorithm));
  if (key) return key.verifies(algorithm, signedParts(token));
  return isSameSecret(identifier(claims.sid_proof) ?? "", await sidProof(caller, sub, sid));
}

/** What an `id_token_hint` says, none of it proven. */
export async function claimedByHint(
  token: string | undefined,
): Promise<Record<"client_id" | "sub" | "sid", string | undefined>> {
  const claims = token ? await unlessRefused(async () => decodeJwt(token).claims) : undefined;
  const [client_id, sub, sid] = [claims?.aud, claims?.sub, claims?.sid].map(identifier);
  return { client_id, sub, sid };
}

export async function readHint(caller: Caller, token: string | undefined): Promise<Hint> {
  const { client_id, sub, sid } = await claimedByHint(token);
  return token && sub && sid && (await isOwnIdToken(caller, token, { sub, sid }))
    ? { client_id, session: { sub, sid } }
    : { client_id };
}
