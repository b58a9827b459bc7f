import type { Call } from "../base/call.ts";
import type { Env } from "../base/env.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import { withBigInts } from "../config/claims.ts";
import type { Caller } from "./identity-headers.ts";
import type { Outgoing } from "./origin-fetch.ts";

/** Who is calling, as an origin in the same Worker is told. It is frozen, since the token's later requests share it. */
export interface VerifiedCaller {
  readonly iss: string;
  readonly sub: string | undefined;
  readonly jti: string | undefined;
  readonly client_id: string | undefined;
  readonly tenant: string | undefined;
  readonly scopes: readonly string[];
  readonly roles: readonly string[];
  readonly claims: Readonly<Record<string, unknown>>;
}

/** Answers the requests that have passed. `caller` is `undefined` for one that passed as nobody's. */
export type OwnOrigin<Bindings = Env> = (
  request: Request,
  env: Bindings,
  context: ExecutionContext,
  caller: VerifiedCaller | undefined,
) => Response | Promise<Response>;

const told = new WeakMap<Caller, VerifiedCaller>();

function frozen<Value>(value: Value): Value {
  if (typeof value === "object" && value !== null) for (const inner of Object.values(value)) frozen(inner);
  return Object.freeze(value);
}

/** A copy, so that nothing the app does to it can change what the gateway decides next. */
function verified(caller: Caller): VerifiedCaller {
  const { iss, sub, jti, client_id, tenant, scopes, roles, claims } = caller;
  const copy =
    told.get(caller) ??
    frozen(structuredClone({ iss, sub, jti, client_id, tenant, scopes, roles, claims: withBigInts(claims) }));
  told.set(caller, copy);
  return copy;
}

/** Calls the app in the same Worker. There is no connection to fail, so it has no timeout. */
export async function callOwnOrigin(
  app: OwnOrigin | undefined,
  env: Env,
  { url, method, headers, request }: Outgoing,
  call: Call,
  caller: Caller | undefined,
): Promise<Response> {
  if (!app)
    throw new Refusal(
      "not_found",
      "This gateway has no origin for that path. It only decides for another proxy.",
    );
  // A copy keeps `cf`, the signal and the body, even a GET's.
  const passed = new Request(
    request ? new Request(url, request) : url,
    request ? { headers } : { method, headers },
  );
  let answer: unknown;
  try {
    answer = await app(passed, env, call.background as ExecutionContext, caller && verified(caller));
  } catch (error) {
    const reason = `the origin in this Worker threw ${asRefusal(error).facts.reason}`;
    throw new Refusal("internal", "The app failed unexpectedly.", { reason });
  }
  if (answer instanceof Response) return answer;
  throw new Refusal("internal", "The app failed unexpectedly.", {
    reason: "the origin in this Worker gave no Response",
  });
}
