import * as z from "zod/mini";
import type { Proof } from "../access/dpop.ts";
import type { App } from "../apps/apps.ts";
import { splitScope } from "../config/claims.ts";
import type { Exchange } from "../http/endpoint.ts";
import type { Services } from "../services.ts";
import { clientFields } from "./client.ts";
import { OAuthError } from "./errors.ts";
import { chosenTargets, targetsOf } from "./targets.ts";

const optional = z.optional(z.string());
const targets = z.optional(z.array(z.string()));

/** Unknown parameters are ignored, as RFC 6749, section 3.2, requires. */
export const tokenForm = z.object({
  ...clientFields,
  grant_type: z.string(),
  scope: optional,
  resource: targets,
  audience: targets,
  code: optional,
  code_verifier: optional,
  redirect_uri: optional,
  refresh_token: optional,
  device_code: optional,
  subject_token: optional,
  subject_token_type: optional,
  requested_token_type: optional,
  actor_token: optional,
});

export type TokenForm = z.output<typeof tokenForm>;

/** A request to the token endpoint, from an app that may use its grant type. */
export interface GrantRequest extends Exchange<unknown, TokenForm> {
  app: App;
  /** Its DPoP proof, verified. */
  proof: Proof | undefined;
  /**
   * Refuses a replayed proof. A grant calls it after its checks and before its first write, so that a
   * bad request changes nothing. The endpoint calls it too, before it answers.
   */
  spendProof(): Promise<void>;
}

/** RFC 8693 and RFC 8707 let a client give these more than once. */
export const REPEATABLE = ["resource", "audience"] as const;

export function required(
  form: TokenForm,
  name: Exclude<keyof TokenForm, (typeof REPEATABLE)[number]>,
): string {
  const value = form[name];
  if (value === undefined) throw new OAuthError("invalid_request", `${name}: is required`);
  return value;
}

/** The scopes asked for, which must all be among `allowed`. Asking for none means all of them. */
export function grantedScopes({ scope }: TokenForm, allowed: string[]): string[] {
  const asked = [...new Set(scope === undefined ? allowed : splitScope(scope))];
  const excess = asked.filter((name) => !allowed.includes(name));
  if (excess.length === 0) return asked;
  throw new OAuthError(
    "invalid_scope",
    `This scope may not be granted: ${excess.join(" ").slice(0, 200)}`,
    "a scope may not be granted",
  );
}

/** A role brings its scopes with it, so one that would widen the token is left out. */
export function rolesWithin({ roles }: Services, names: string[], scopes: string[]): string[] {
  return names.filter((name) => roles.scopes([name]).every((scope) => scopes.includes(scope)));
}

/** The audience that `resource` (RFC 8707) or `audience` narrows the token to. */
export function grantedAudience(
  { services: { config }, body, app }: GrantRequest,
  held: string[] | undefined,
): string[] | undefined {
  const asked = REPEATABLE.flatMap((name) => body[name] ?? []);
  return asked.length === 0 ? held : chosenTargets(asked, held ?? targetsOf(config, app));
}
