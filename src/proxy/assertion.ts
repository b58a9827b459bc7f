import { CompactSign } from "jose";
import { utf8 } from "../base/bytes.ts";
import { MINUTE, toSeconds } from "../base/clock.ts";
import { type Env, namedBinding } from "../base/env.ts";
import type { ErrorCode } from "../base/errors.ts";
import type { OriginConfig } from "../config/origin.ts";
import type { Caller } from "./identity-headers.ts";

const ASSERTION_TYPE = "gatehouse-assertion+jwt";
const LIFE = MINUTE;

export interface AssertionFacts {
  caller: Caller | undefined;
  verdict: ErrorCode | undefined;
}

/** Signs what the gateway tells an origin, so that the origin can refuse whatever came another way. */
export class Assertions {
  readonly #issuer: string;
  readonly #env: Env;
  readonly #anonymous: Pick<Caller, "assertion"> = { assertion: undefined };

  constructor(issuer: string, env: Env) {
    this.#issuer = issuer;
    this.#env = env;
  }

  /** An assertion is reused for half its life, which spares most requests the signing. */
  ready(origin: OriginConfig, { caller, verdict }: AssertionFacts, now: number): string | undefined {
    const assertion = verdict ? undefined : (caller ?? this.#anonymous).assertion;
    return assertion?.origin === origin && now < assertion.renewAt ? assertion.token : undefined;
  }

  async sign(origin: OriginConfig, secretName: string, facts: AssertionFacts, now: number): Promise<string> {
    const { caller, verdict } = facts;
    const claims = {
      iss: this.#issuer,
      aud: origin.url ?? this.#issuer,
      iat: toSeconds(now),
      exp: toSeconds(now + LIFE),
      sub: caller?.sub,
      token_issuer: caller?.iss,
      token_id: caller?.jti,
      scope: caller?.scopes.join(" "),
      roles: caller?.roles,
      client_id: caller?.client_id,
      tenant: caller?.tenant,
      verdict,
    };
    const token = await new CompactSign(utf8(JSON.stringify(claims)))
      .setProtectedHeader({ alg: "HS256", typ: ASSERTION_TYPE })
      .sign(utf8(namedBinding<string>(this.#env, secretName)));
    if (!verdict) (caller ?? this.#anonymous).assertion = { token, origin, renewAt: now + LIFE / 2 };
    return token;
  }
}
