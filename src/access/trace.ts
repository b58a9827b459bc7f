import type { ErrorCode, Refusal } from "../base/errors.ts";
import type { Identity } from "./identity.ts";

export interface Step {
  check: string;
  ok: boolean;
  detail: string;
  expected?: unknown;
  found?: unknown;
  /** For a rule: its source, and the value of each variable that it reads. */
  expression?: string;
  saw?: Record<string, unknown>;
}

const CHECKS: Partial<Record<ErrorCode, string>> = {
  path_invalid: "route",
  not_found: "route",
  token_missing: "token",
  token_malformed: "format",
  issuer_untrusted: "issuer",
  key_unknown: "key",
  keys_unavailable: "key",
  signature_invalid: "signature",
  audience_mismatch: "audience",
  token_expired: "time",
  token_not_yet_valid: "time",
  token_revoked: "revocation",
  token_unknown: "jti table",
  token_used: "single use",
  proof_invalid: "proof",
  issuer_not_allowed: "issuers",
  scope_missing: "scopes",
  role_missing: "roles",
  claim_mismatch: "claims",
  issuer_unavailable: "introspection",
  cross_site_request: "origin",
};

export function show(value: unknown, joiner = ", "): string {
  if (Array.isArray(value))
    return value.length === 0 ? "empty" : value.map((item) => show(item)).join(joiner);
  if (value === undefined || value === null) return "missing";
  return typeof value === "object" ? JSON.stringify(value) : String(value);
}

/** The steps of one decision, for `explain`. A decision that is traced uses nothing up and remembers nothing. */
export class Trace {
  readonly steps: Step[] = [];
  /** What the token says, once it has verified. */
  identity: Identity | undefined;

  pass(check: string, detail: string): void {
    this.steps.push({ check, ok: true, detail });
  }

  /** Several readings of a request often come to the same. */
  add(step: Step): void {
    if (!this.steps.some(({ check, detail }) => check === step.check && detail === step.detail))
      this.steps.push(step);
  }

  setAside(refusal: Refusal): void {
    this.fail(refusal);
    this.pass("token", "the route is lenient, so the token counts as none and does not go to the origin");
  }

  fail({ code, message, facts }: Refusal): void {
    // The rule has added its own step, with what it saw.
    if (code === "rule_failed") return;
    const check = CHECKS[code] ?? "gateway";
    if (!facts.mismatch) {
      this.steps.push({ check, ok: false, detail: facts.reason ?? message });
      return;
    }
    const { name, expected, found } = facts.mismatch;
    const detail = `${name} is ${show(found)}, expected ${show(expected, " or ")}`;
    this.steps.push({ check, ok: false, detail, expected, found: found ?? null });
  }
}
