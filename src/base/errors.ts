/** Every error code, with its status and title. */
export const errorCodes = {
  path_invalid: [400, "The path is not acceptable"],
  request_invalid: [400, "The request is not valid"],
  token_missing: [401, "A token is required"],
  token_malformed: [401, "The token is malformed"],
  token_expired: [401, "The token has expired"],
  token_not_yet_valid: [401, "The token is not valid yet"],
  token_revoked: [401, "The token has been revoked"],
  token_used: [401, "The token has been used"],
  token_unknown: [401, "The token is unknown"],
  signature_invalid: [401, "The signature is not valid"],
  key_unknown: [401, "The signing key is unknown"],
  issuer_untrusted: [401, "The issuer is not trusted"],
  audience_mismatch: [401, "The token is for another audience"],
  proof_invalid: [401, "Possession of the token is not proven"],
  scope_missing: [403, "A scope is missing"],
  role_missing: [403, "A role is missing"],
  claim_mismatch: [403, "A claim does not match"],
  issuer_not_allowed: [403, "The issuer is not allowed here"],
  cross_site_request: [403, "The request comes from another site"],
  sign_in_refused: [403, "The person may not sign in"],
  rule_failed: [403, "The route's rule is not met"],
  https_required: [403, "HTTPS is required"],
  not_found: [404, "Not found"],
  conflict: [409, "Conflict"],
  add_on_missing: [409, "An add-on is missing"],
  too_large: [413, "Too large"],
  rate_limited: [429, "Too many requests"],
  config_invalid: [500, "The gateway is not set up correctly"],
  internal: [500, "Internal error"],
  origin_unreachable: [502, "The origin cannot be reached"],
  provider_failed: [502, "The provider's answer is not usable"],
  provider_unavailable: [503, "The provider is unavailable"],
  keys_unavailable: [503, "Keys are unavailable"],
  issuer_unavailable: [503, "The token's issuer is unavailable"],
  storage_unavailable: [503, "Storage is unavailable"],
  relay_lagging: [503, "A region has not confirmed the change"],
  origin_timeout: [504, "The origin did not answer in time"],
} as const satisfies Record<string, readonly [number, string]>;

export type ErrorCode = keyof typeof errorCodes;

export interface RefusalFacts {
  /** For the log: more exact than the caller may know. Never a token, a secret or personal data. */
  reason?: string | undefined;
  /** For `explain` alone, since a token's values may be personal data. */
  mismatch?: { name: string; expected: unknown; found: unknown };
  /** The scopes that would have been enough, for `WWW-Authenticate`. */
  scopes?: string[];
  /** The URL of the resource's metadata (RFC 9728), for `WWW-Authenticate`. */
  resourceMetadata?: string | undefined;
  /** Whether the route takes a token as a Basic password. Git sends one only after that challenge. */
  offersBasic?: boolean;
  /** Whose token it was. It is set only where the token's signature verified, and is never logged. */
  holder?: { issuer: { name: string }; iss: string; sub: string | undefined; client_id: string | undefined };
}

/** A request that the gateway declines. The message is for the caller. */
export class Refusal extends Error {
  readonly code: ErrorCode;
  readonly facts: RefusalFacts;

  constructor(code: ErrorCode, detail: string, facts: RefusalFacts = {}) {
    super(detail);
    this.code = code;
    this.facts = facts;
  }

  get status(): number {
    return errorCodes[this.code][0];
  }

  /** Whether the gateway failed, as opposed to the request being wrong. */
  get isOutage(): boolean {
    return this.status >= 500;
  }

  /** Whether the caller was judged and found wanting, as opposed to being told to wait or to ask properly. */
  get isDenial(): boolean {
    return this.status === 401 || this.status === 403;
  }

  /** A copy with more facts. Requests that share a look-up share its refusal, so none may be changed. */
  with(facts: RefusalFacts): Refusal {
    return new Refusal(this.code, this.message, { ...this.facts, ...facts });
  }
}

export function causeOf(error: unknown): string {
  if (error instanceof Refusal) return error.facts.reason ?? error.message;
  return error instanceof Error ? error.message : "unknown error";
}

/** An unexpected error's message may quote what it was working on, so only its kind and place are kept. */
export function asRefusal(error: unknown): Refusal {
  if (error instanceof Refusal) return error;
  const place = error instanceof Error ? /\n\s+(at .*)/.exec(error.stack ?? "")?.[1] : undefined;
  const reason = `${error instanceof Error ? error.name : typeof error} ${place ?? ""}`.trim();
  return new Refusal("internal", "The gateway failed unexpectedly.", { reason });
}

/** The runtime marks a Durable Object's errors. A restart, as in a deploy, is worth another try, and an overloaded object needs rest. */
export function isRetryable(error: unknown): boolean {
  if (typeof error !== "object" || error === null) return false;
  return "retryable" in error && error.retryable === true && !("overloaded" in error && error.overloaded);
}
