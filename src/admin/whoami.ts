import * as z from "zod/mini";
import { timestamp } from "../base/clock.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { timeText } from "../http/fields.ts";
import { ADMIN_SCOPES, scopesOpening } from "../tokens/grant.ts";

const levels = z.enum(["read", "revoke", "admin"]);

export const whoamiEndpoint: Endpoint = endpoint({
  method: "GET",
  path: "/admin/whoami",
  summary: "Say who the bearer is, and which admin routes it opens",
  admin: "any",
  answer: z.object({
    actor: z.string().check(z.describe("Its name in the audit trail.")),
    sub: z.nullable(z.string()),
    can: z.array(levels),
    expires_at: z.nullable(timeText),
    now: timeText.check(z.describe("The gateway's clock, to read enforced_by against.")),
  }),
  async handle({ services, actor, holder }) {
    const { sub = null, scopes = [ADMIN_SCOPES.admin], expiresAt = Infinity } = holder ?? {};
    return {
      actor,
      sub,
      can: levels.options.filter((level) => scopesOpening(level).some((scope) => scopes.includes(scope))),
      expires_at: expiresAt === Infinity ? null : timestamp(expiresAt),
      now: timestamp(services.clock.now()),
    };
  },
});
