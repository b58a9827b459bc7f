import * as z from "zod/mini";
import { appKeySet, keysProblem } from "../apps/app-keys.ts";
import { type App, GRANT_TYPES, hasKeys, hasSecret, isOutside, isPublic, SOURCES } from "../apps/apps.ts";
import { idTokenAlgorithmProblem } from "../apps/outside.ts";
import { redirectUri } from "../apps/redirects.ts";
import { SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { timestamp } from "../base/clock.ts";
import type { Config } from "../config/schema.ts";
import { scopeName, secureUrl } from "../config/values.ts";
import { reason, text, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";

export const settings = z.strictObject({
  name: text(200),
  redirect_uris: z.optional(z.array(redirectUri).check(z.maxLength(50))),
  scopes: z.optional(z.array(scopeName)),
  grant_types: z.optional(z.array(z.enum(GRANT_TYPES))),
  consent: z.optional(z.boolean()),
  require_pkce: z.optional(z.boolean()),
  id_token_signed_response_alg: z.optional(z.nullable(z.enum(SIGNING_ALGORITHMS))),
  jwks: z.optional(z.nullable(appKeySet)),
  jwks_uri: z.optional(z.nullable(secureUrl)),
  backchannel_logout_uri: z.optional(z.nullable(secureUrl)),
  backchannel_logout_session_required: z
    .optional(z.boolean())
    .check(z.describe("Has no effect: sid is always sent.")),
  reason: z.optional(reason),
});

/** Checks an app as it would be after `changes`. What they leave alone may date from another configuration. */
export async function checkSettings(config: Config, app: App, changes: Partial<App>): Promise<void> {
  if (isPublic(app)) {
    if (app.grant_types.includes("client_credentials"))
      throw invalid("grant_types: a public app has no secret, so it cannot use client_credentials");
    if (!app.require_pkce) throw invalid("require_pkce: a public app has nothing else to guard its codes");
    if (hasKeys(app)) throw invalid("jwks: a public app has no credentials");
  } else if (!hasSecret(app) && !hasKeys(app)) {
    throw invalid("jwks: this app has no secret, so it needs jwks or jwks_uri");
  }
  const problem = idTokenAlgorithmProblem(config, changes) ?? (await keysProblem(app));
  if (problem) throw invalid(problem);
}

export const appItem = z.object({
  client_id: z.string(),
  name: z.string(),
  public: z.boolean(),
  redirect_uris: z.array(z.string()),
  scopes: z.array(z.string()),
  grant_types: z.array(z.string()),
  consent: z.boolean(),
  require_pkce: z.boolean(),
  id_token_signed_response_alg: z.nullable(z.string()),
  jwks: z.nullable(z.looseObject({})),
  jwks_uri: z.nullable(z.string()),
  backchannel_logout_uri: z.nullable(z.string()),
  source: z.enum(SOURCES),
  outside: z.boolean(),
  blocked: z.boolean(),
  created_at: timeText,
  unused_until: z
    .nullable(timeText)
    .check(z.describe("When an outside app is swept, unless somebody allows it first.")),
});

export function describeApp(app: App): z.output<typeof appItem> {
  const { secret_hash: _, old_secrets: __, stale_at: ___, sweep_at, created_at, ...shown } = app;
  return {
    ...shown,
    public: isPublic(app),
    outside: isOutside(app),
    created_at: timestamp(created_at),
    unused_until: timestamp(sweep_at),
  };
}
