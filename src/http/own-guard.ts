import { findCredential } from "../access/credential.ts";
import type { Identity } from "../access/identity.ts";
import { checkPolicy } from "../access/policy.ts";
import { checkPossession } from "../access/possession.ts";
import { compileRoute, type RouteMatch } from "../access/route.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { routeWithDefaults } from "../config/routes.ts";
import type { Services } from "../services.ts";
import { floodsOf } from "./floods.ts";

const TOKEN_FROM = ["header:Authorization"];
/** The kind under which `Floods` counts refused bearers. */
export const BEARERS = "bearer";

function missingToken(): Refusal {
  return new Refusal("token_missing", "This route needs a token.");
}

/** The checks that the isolate's view can answer. They use nothing up, so the real decision can follow. */
async function screen(services: Services, call: Call, match: RouteMatch): Promise<void> {
  const credential = findCredential(call, TOKEN_FROM);
  if (!credential) throw missingToken();
  const identity = await services.identifier.identify(credential.token, call.background, {
    strict: false,
    anyResource: true,
  });
  await checkPossession(services, identity, credential, call);
  checkPolicy(identity, match);
}

/** The holder of the own token in `Authorization`, decided as on a strict route. One of `anyScope` is enough. */
export async function requireOwnToken(
  services: Services,
  call: Call,
  anyScope?: string[],
): Promise<Identity> {
  const { gate, config, roles } = services;
  const written = routeWithDefaults({
    path: "/*",
    issuers: ["self"],
    revocation: "strict",
    token_from: TOKEN_FROM,
  });
  const match = { route: { ...compileRoute(written, config, roles), anyScope }, segments: [] };
  const decide = async (): Promise<Identity> => {
    const { identity, refusal } = await gate.decide(call, [match]);
    if (!identity) throw refusal ?? missingToken();
    return identity;
  };
  if (!call.headers.has("authorization")) return decide();
  const shown = ["authorization", "dpop", "user-agent"].map((name) => call.headers.get(name));
  const credential = JSON.stringify([shown, anyScope]);
  return floodsOf(services).attempt(
    call,
    { kind: BEARERS, credential, screen: () => screen(services, call, match) },
    decide,
  );
}
