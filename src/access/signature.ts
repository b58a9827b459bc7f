import { SECOND } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Claims, identifier } from "../config/claims.ts";
import { forTenant, TENANT_PLACEHOLDER } from "../config/trust.ts";
import type { KeyPicker } from "../keys/key-set.ts";
import type { Signed, VerifyingKey } from "../keys/verifying-key.ts";
import type { Issuer } from "./issuers.ts";
import { algorithmOf } from "./jwt-checks.ts";

/** Without a `kid` each key costs a verification, which a forged token must not be able to multiply. */
const MOST_KEYS_TRIED = 8;
/** A bad signature may mean a new key under an old `kid`. It is more often a forgery, so the issuer is asked this seldom. */
const RECHECK_INTERVAL = 5 * SECOND;

function isSignedBy(
  signed: Signed,
  algorithm: string,
  key: VerifyingKey,
  issuer: Issuer,
): Promise<boolean> | false {
  return key.fits(algorithm) && signsFor(key, issuer) && key.verifies(algorithm, signed);
}

/** Entra's shared set holds keys for any tenant, and keys that may sign for one tenant alone. */
function signsFor({ published }: VerifyingKey, { iss, tenant }: Issuer): boolean {
  const scope = published?.issuer;
  if (scope === undefined) return true;
  if (tenant === undefined) return scope === iss || scope.includes(TENANT_PLACEHOLDER);
  return forTenant(scope, tenant) === iss;
}

/** The keys that have the token's `kid`. Failing that, where either side has none, those that fit. */
function candidates(keys: VerifyingKey[], algorithm: string, kid: string | undefined): VerifyingKey[] {
  let found = kid === undefined ? [] : keys.filter((key) => key.kid === kid);
  if (found.length === 0)
    found = keys.filter((key) => (kid === undefined || key.kid === undefined) && key.fits(algorithm));
  return found.length > MOST_KEYS_TRIED ? found.slice(0, MOST_KEYS_TRIED) : found;
}

function whyNot(tried: VerifyingKey[], algorithm: string, issuer: Issuer): string | undefined {
  const fitting = tried.filter((key) => key.fits(algorithm));
  if (fitting.length === 0) return `the key that the token names is not for ${algorithm}`;
  if (!fitting.some((key) => signsFor(key, issuer)))
    return `the key set of ${issuer.name} reserves the token's key for another issuer`;
  if (tried.length < MOST_KEYS_TRIED) return undefined;
  return `no kid singles out a key of ${issuer.name}, and only the first ${MOST_KEYS_TRIED} that fit are tried`;
}

/** The issuer's key that signed the token. */
export async function findSigner(
  signed: Signed,
  algorithm: string,
  kid: string | undefined,
  issuer: Issuer,
  background: Background,
): Promise<VerifyingKey> {
  const tried = await issuer.keys.find((keys) => candidates(keys, algorithm, kid), background);
  if (tried.length === 0) {
    throw new Refusal("key_unknown", "The token names a key that its issuer does not publish.", {
      reason: `${issuer.name} publishes no signature key that fits the token's kid and alg`,
      mismatch: { name: "kid", expected: `one of the signature keys of ${issuer.name}`, found: kid },
    });
  }
  for (const key of tried) if (await isSignedBy(signed, algorithm, key, issuer)) return key;

  // The gateway's own `kid` is the key's thumbprint, but another issuer's new key may have none, or an old one.
  if (issuer.trust) {
    const untried: KeyPicker = (keys) =>
      candidates(keys, algorithm, kid).filter((key) => !tried.includes(key));
    const newer =
      kid !== undefined && tried[0]?.kid === kid
        ? untried(await issuer.keys.recent(RECHECK_INTERVAL, background))
        : await issuer.keys.find(untried, background);
    for (const key of newer) if (await isSignedBy(signed, algorithm, key, issuer)) return key;
  }
  const reason = whyNot(tried, algorithm, issuer);
  throw new Refusal("signature_invalid", "The token's signature does not verify.", { reason });
}

/** Of the issuers whose tokens have no `iss`, the one whose key signed this. */
export async function unnamedIssuerOf(
  header: Claims,
  signed: Signed,
  issuers: Issuer[],
  background: Background,
): Promise<Issuer> {
  const [only] = issuers;
  if (only && issuers.length === 1) return only;
  const kid = identifier(header.kid);
  const refusals: Refusal[] = [];
  // The keys at hand come first, so that one issuer's token never waits for another's keys to be fetched again.
  for (const mayFetch of [false, true]) {
    for (const issuer of issuers) {
      try {
        const algorithm = algorithmOf(header, issuer);
        const keys = mayFetch
          ? [await findSigner(signed, algorithm, kid, issuer, background)]
          : candidates(await issuer.keys.current(background), algorithm, kid);
        for (const key of keys) if (await isSignedBy(signed, algorithm, key, issuer)) return issuer;
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        refusals.push(error);
      }
    }
  }
  throw (
    refusals.find(({ code }) => code === "token_malformed" || code === "keys_unavailable") ??
    new Refusal("signature_invalid", "The token's signature does not verify.", {
      reason: `the token has no iss, and no key of ${issuers.map(({ name }) => name).join(" or ")} signed it`,
    })
  );
}
