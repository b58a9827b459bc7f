import { findCredential } from "../access/credential.ts";
import type { Identity } from "../access/identity.ts";
import { checkPolicy } from "../access/policy.ts";
import { checkPossession } from "../access/possession.ts";
import { compileRoute, type RouteMatch } from "../access/route.ts";
import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { routeWithDefaults } from "../config/routes.ts";
import type { Services } from "../services.ts";
import { claimsIn } from "../tokens/revoke.ts";
import { floodsOf } from "./floods.ts";

const TOKEN_FROM = ["header:Authorization"];
/** The kind under which `Floods` counts refused bearers. */
export const BEARERS = "bearer";
/** The log, the jti table and a person, and a share of keeping the view fresh for `screen`. */
const COST = 4;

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

/**
 * Hands `use` the holder of the own token in `Authorization`, decided as on a strict route. One of `anyScope` is
 * enough. A refusal by `use` counts as a failure of the token, so further checks of it belong there.
 */
export async function withOwnToken<Value>(
  services: Services,
  call: Call,
  anyScope: string[] | undefined,
  use: (holder: Identity) => Promise<Value>,
): Promise<Value> {
  const { gate, config, roles } = services;
  const written = routeWithDefaults({
    path: "/*",
    issuers: ["self"],
    revocation: "strict",
    token_from: TOKEN_FROM,
  });
  const match = { route: { ...compileRoute(written, config, roles), anyScope }, segments: [] };
  const decide = async (): Promise<Value> => {
    const { identity, refusal } = await gate.decide(call, [match]);
    if (!identity) throw refusal ?? missingToken();
    return use(identity);
  };
  const bearer = findCredential(call, TOKEN_FROM);
  if (!bearer) return decide();
  // A header counts only where the token is bound by it. Otherwise varying it would make a dead token seem new.
  const binding = claimsIn(bearer.token).cnf && ["dpop", "user-agent"].map((name) => call.headers.get(name));
  const credential = JSON.stringify([bearer.token, bearer.isDpop, binding, anyScope]);
  return floodsOf(services).attempt(
    call,
    { kind: BEARERS, cost: COST, credential, screen: () => screen(services, call, match) },
    decide,
  );
}
