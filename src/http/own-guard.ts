import type { Identity } from "../access/identity.ts";
import { compileRoute } from "../access/route.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { routeWithDefaults } from "../config/routes.ts";
import type { Services } from "../services.ts";

/** The holder of the own token in `Authorization`, decided as on a strict route. One of `anyScope` is enough. */
export async function requireOwnToken(
  { gate, config, roles }: Services,
  call: Call,
  anyScope?: string[],
): Promise<Identity> {
  const written = routeWithDefaults({
    path: "/*",
    issuers: ["self"],
    revocation: "strict",
    token_from: ["header:Authorization"],
  });
  const route = { ...compileRoute(written, config, roles), anyScope };
  const { identity, refusal } = await gate.decide(call, [{ route, segments: [] }]);
  if (!identity) throw refusal ?? new Refusal("token_missing", "This route needs a token.");
  return identity;
}
