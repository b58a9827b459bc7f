import { SECOND, timestamp } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { Refusal } from "../base/errors.ts";
import { type Entry, splitKey } from "../revocation/rules.ts";
import { REQUEST_PATIENCE } from "../storage/database.ts";
import { Flights } from "../storage/flights.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import { findToken, LAST_USE_INTERVAL, noteLastUse } from "../tokens/table.ts";
import { wrongAudience } from "./audience.ts";
import { attributed, type Identity, isApiKey } from "./identity.ts";
import type { TokenMemory } from "./token-memory.ts";
import { unknownToken, type Verifier, type VerifyOptions } from "./verifier.ts";

export interface IdentifyOptions extends VerifyOptions {
  /** Ask D1 now, and want an own token to be in the jti table. */
  strict: boolean;
  /** For a caller that checks `reach` itself. Otherwise a token that is for a resource alone is refused. */
  anyResource?: boolean;
}

const REFUSALS_BEFORE_VIEW = 3;

function revoked(entry: Entry): Refusal {
  const reason = `ended by revocation ${entry.seq}, on its ${splitKey(entry.key)[0]}`;
  return new Refusal("token_revoked", "The token has been revoked.", { reason });
}

/** Says who holds a token, or refuses it: verified, then in date, then not revoked. */
export class Identifier {
  readonly #services: TokenServices;
  readonly #verifier: Verifier;
  readonly #memory: TokenMemory;
  readonly #strictChecks = new Flights<Refusal | undefined>();

  constructor(services: TokenServices, verifier: Verifier, memory: TokenMemory) {
    this.#services = services;
    this.#verifier = verifier;
    this.#memory = memory;
  }

  /** The warm path, with no I/O and no promise. `undefined` means "call `identify`". */
  recall(token: string, background: Background): Identity | undefined {
    const identity = this.#memory.accepted(token);
    if (!identity) return undefined;
    const now = this.#services.clock.now();
    const { key, issuer, vouchedUntil } = identity;
    const isGood =
      (key ? !key.withdrawn && issuer.keys.isFresh(now) : now < vouchedUntil) &&
      !this.#timeRefusal(identity, now) &&
      this.#services.revocations.isClear(identity, now, background);
    return isGood ? identity : undefined;
  }

  async identify(token: string, background: Background, options: IdentifyOptions): Promise<Identity> {
    const { trace, strict, anyOwnAudience } = options;
    const memory = trace || anyOwnAudience ? undefined : this.#memory;
    const accepted = memory?.accepted(token);
    const known = accepted ?? memory?.refused(token);
    if (known === false) throw unknownToken();
    // A remembered verification dies with its key.
    if (known?.key) await known.issuer.keys.current(background);
    const { clock, revocations } = this.#services;
    const isDue = known !== undefined && clock.now() >= known.vouchedUntil;
    let identity: Identity | null | undefined = known?.key?.withdrawn ? undefined : known;
    if (isDue) identity = await this.#askAgain(token, background, options);
    else identity ??= await this.#verifier.verify(token, background, options);
    if (!identity) {
      memory?.refuse(token, false);
      throw unknownToken();
    }

    // A request that came with this one may have been refused meanwhile, and its count of refusals must go on.
    if (strict && !known) identity = memory?.refused(token) || identity;
    if (trace) trace.identity = identity;
    if (!identity.reach.isGeneral && !options.anyResource && !anyOwnAudience)
      throw attributed(wrongAudience(identity.claims, identity.issuer, identity.reach), identity);

    if (revocations.needsHashes) await identity.hash();
    const now = clock.now();
    let refusal = this.#timeRefusal(identity, now);
    if (!refusal) {
      trace?.pass(
        "time",
        identity.expiresAt === Infinity
          ? "it never expires"
          : `it is valid until ${timestamp(identity.expiresAt)}`,
      );
      // Past a few refusals by D1 the view may refuse too, so that repeating a dead token is free. Only D1 accepts.
      const asksView = !strict || identity.strictRefusals >= REFUSALS_BEFORE_VIEW;
      if (asksView && !revocations.isClear(identity, now, background))
        refusal = await this.#standing(identity, false, background);
      if (strict) refusal ??= await this.#strictStanding(identity, background);
    }
    if (refusal) {
      if (accepted || identity !== known) memory?.refuse(token, identity);
      throw attributed(refusal, identity);
    }
    trace?.pass(
      "revocation",
      `nothing ends it, ${strict ? "as D1 says now" : "on a view within max_staleness"}`,
    );
    // Racing first requests with an API key share one identity, and so one note of its use.
    const shared = isApiKey(identity) ? memory?.accepted(token) : undefined;
    if (shared) return shared;
    if (identity !== accepted) memory?.accept(token, identity);
    return identity;
  }

  /** A token that its issuer no longer vouches for is forgotten, and from then on counts as any other junk. */
  async #askAgain(token: string, background: Background, options: VerifyOptions): Promise<Identity | null> {
    try {
      return await this.#verifier.verify(token, background, { ...options, wasActive: true });
    } catch (error) {
      if (error instanceof Refusal && error.isDenial) this.#memory.forget(token);
      throw error;
    }
  }

  /** Writes roughly when an API key was last used, after the response. */
  noteUse(identity: Identity, background: Background): void {
    const { clock, db } = this.#services;
    if (!isApiKey(identity) || clock.now() - identity.lastUseNotedAt < LAST_USE_INTERVAL) return;
    identity.lastUseNotedAt = clock.now();
    const note = noteLastUse(identity.jti ?? "", identity.lastUseNotedAt, LAST_USE_INTERVAL);
    background.waitUntil(db.run(note).catch(() => undefined));
  }

  /** An API key's expiry is on the gateway's own clock, so it gets no leeway. */
  #timeRefusal(identity: Identity, now: number): Refusal | undefined {
    const { validFrom, expiresAt } = identity;
    const leeway = isApiKey(identity) ? 0 : this.#services.config.leeway;
    if (now - leeway >= expiresAt) {
      const isCapped = identity.issuer.trust?.events && expiresAt !== Number(identity.claims.exp) * SECOND;
      return new Refusal("token_expired", `The token expired at ${timestamp(expiresAt)}.`, {
        reason: isCapped ? "the token is older than its issuer's events.max_token_age" : undefined,
        mismatch: {
          name: isCapped ? "iat plus events.max_token_age" : "exp",
          expected: `after ${timestamp(now - leeway)}`,
          found: timestamp(expiresAt),
        },
      });
    }
    if (now + leeway >= validFrom) return undefined;
    return new Refusal("token_not_yet_valid", `The token is not valid before ${timestamp(validFrom)}.`, {
      mismatch: {
        name: "nbf or iat",
        expected: `before ${timestamp(now + leeway)}`,
        found: timestamp(validFrom),
      },
    });
  }

  /** Requests with a token that D1 has not just accepted wait for one check. They share its refusal, and nothing else. */
  async #strictStanding(identity: Identity, background: Background): Promise<Refusal | undefined> {
    let hasAsked = false;
    const ask = async (): Promise<Refusal | undefined> => {
      hasAsked = true;
      const refusal = await this.#standing(identity, true, background);
      identity.hasPassedStrictly = !refusal;
      identity.strictRefusals = refusal ? identity.strictRefusals + 1 : 0;
      return refusal;
    };
    if (identity.hasPassedStrictly) return ask();
    const refusal = await this.#strictChecks.share(await identity.hash(), background, ask);
    return refusal || hasAsked ? refusal : ask();
  }

  async #standing(identity: Identity, strict: boolean, background: Background): Promise<Refusal | undefined> {
    const { revocations, db } = this.#services;
    const lineage = await identity.lineage();
    const hash = await identity.hash();
    const [revocation, isListed] = await Promise.all([
      strict ? revocations.findNow(lineage) : revocations.find(lineage, background),
      strict && !identity.issuer.trust ? findToken(db, "hash", hash, REQUEST_PATIENCE) : true,
    ]);
    if (revocation) return revoked(revocation);
    return isListed ? undefined : unknownToken();
  }
}
