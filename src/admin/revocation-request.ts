import * as z from "zod/mini";
import { causeOf } from "../base/errors.ts";
import { nearMiss } from "../config/near-miss.ts";
import type { Config } from "../config/schema.ts";
import { issuersOfEndlessTokens, laterTokensWarning } from "../config/token-life.ts";
import { acceptedIssuers } from "../config/trust.ts";
import { flag, name, reason, time } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { endsOnlyEarlierTokens, SELECTORS } from "../revocation/rules.ts";
import { isOpaqueShape } from "../tokens/format.ts";
import { decodeJwt, isForeignOpaque } from "../tokens/jwt.ts";
import { pastedToken, startsLikeToken } from "../tokens/pasted.ts";
import type { RevocationRequest } from "../tokens/revoke.ts";

const identifier = z.optional(z.pipe(z.union([name, z.int()]), z.transform(String)));

export const waitQuery = z.strictObject({
  wait: z.optional(
    flag.check(
      z.describe(
        "Answer only once enforced_by has passed, or with 503 if a relay has not confirmed in 30 s.",
      ),
    ),
  ),
});

export const revocationBody = z.strictObject({
  token: z.optional(z.string()),
  jti: identifier,
  sub: identifier,
  sid: identifier,
  client_id: identifier,
  tenant: identifier,
  kid: identifier,
  iss: z.optional(
    name.check(z.describe('An issuer\'s URL, its name in `trust`, or "self". Without it, every issuer.')),
  ),
  reason: z.optional(reason),
  expires_at: z.optional(
    time.check(z.describe("When other issuers' tokens, and a block, no longer need it.")),
  ),
  block: z.optional(z.boolean().check(z.describe("Also end later tokens, until lifted."))),
});

/** Turns what an admin sent into revocations, refusing what would silently do nothing. */
export class RevocationReader {
  /** Things that are allowed, but may not be what was meant. */
  readonly warnings = new Set<string>();
  readonly #config: Config;
  readonly #now: number;
  readonly #issuers: Map<string, string>;

  constructor(config: Config, now: number) {
    const { issuer, trust } = config;
    this.#config = config;
    this.#now = now;
    const urls = [
      issuer,
      ...trust.flatMap((trusted) => [trusted.issuer, ...acceptedIssuers(trusted).map(({ iss }) => iss)]),
    ];
    this.#issuers = new Map([
      ["self", issuer],
      ...trust.map((trusted): [string, string] => [trusted.name, trusted.issuer]),
      ...urls.map((url): [string, string] => [url, url]),
    ]);
  }

  /** `at` is the item's path in the body. */
  read(body: z.output<typeof revocationBody>, at = ""): RevocationRequest {
    const { block, reason, expires_at } = body;
    const [selector, ...others] = SELECTORS.filter((candidate) => body[candidate] !== undefined);
    if (!selector || others.length > 0) {
      throw invalid(`${at.slice(0, -1) || "body"}: needs exactly one of ${SELECTORS.join(", ")}`);
    }
    if (expires_at !== undefined && expires_at <= this.#now) throw invalid(`${at}expires_at: is in the past`);
    const given = body[selector] ?? "";
    if (selector !== "token" && startsLikeToken(given)) {
      throw invalid(`${at}${selector}: holds a whole token; send it as "token"`);
    }
    if (selector !== "token" && given !== given.trim()) {
      this.warnings.add(
        `A ${selector} starts or ends with a space, and matches only tokens that have it too.`,
      );
    }
    const value = selector === "token" ? this.#token(given, at) : given;
    const iss = body.iss === undefined ? undefined : this.#issuer(body.iss, at);
    // The other selectors match later tokens as it is.
    const request = {
      selector,
      value,
      iss,
      block: block && endsOnlyEarlierTokens(selector),
      reason,
      expires_at,
    };
    this.#warnOfLifetimes(request);
    return request;
  }

  #warnOfLifetimes({ selector, iss, block, expires_at }: RevocationRequest): void {
    const later = endsOnlyEarlierTokens(selector) && !block && laterTokensWarning(this.#config, iss);
    if (later) this.warnings.add(later);
    const endless =
      expires_at !== undefined && selector !== "token" && issuersOfEndlessTokens(this.#config, iss);
    if (endless)
      this.warnings.add(
        `Tokens of ${endless} need not expire, and those that do not will work again after expires_at.`,
      );
  }

  #token(pasted: string, at: string): string {
    const token = pastedToken(pasted);
    if (isForeignOpaque(token) && this.#config.trust.some(({ introspection }) => introspection)) return token;
    try {
      if (!isOpaqueShape(token)) decodeJwt(token);
    } catch (error) {
      throw invalid(`${at}token: is not a whole JWT, refresh token or API key. ${causeOf(error)}`);
    }
    return token;
  }

  #issuer(given: string, at: string): string {
    const known = this.#issuers.get(given);
    if (known) return known;
    const meant = nearMiss(given, this.#issuers.keys());
    if (meant) throw invalid(`${at}iss: matches no issuer exactly; did you mean "${meant}"?`);
    this.warnings.add(
      "An iss is not an issuer that this gateway trusts, so its revocation ends no token that would pass.",
    );
    return given;
  }
}
