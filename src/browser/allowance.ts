import { sha256 } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { floodsOf } from "../http/floods.ts";
import { findSession, type Session } from "../people/sessions.ts";
import type { Services } from "../services.ts";
import { hasChecksum, type OpaqueType, opaqueTypeOf } from "../tokens/format.ts";

// Bounds what a cookie, link or code costs D1 when it is shown again and again. A made-up one costs nothing.

interface Asker {
  services: Services;
  call: Call;
}

async function isGenuine({ services, call }: Asker, type: OpaqueType, token: string): Promise<boolean> {
  return opaqueTypeOf(token) === type && hasChecksum(token, services.keyedHash, call.background);
}

/** Does work with a session's cookie, which fails by answering `undefined`. One that keeps failing is answered from memory. */
export async function withCookie<Value>(
  asker: Asker,
  kind: string,
  cookie: string | undefined,
  work: (cookie: string) => Promise<Value | undefined>,
): Promise<Value | undefined> {
  if (!cookie || !(await isGenuine(asker, "session", cookie))) return undefined;
  const risk = {
    ...{ kind, cost: 3, credential: cookie },
    isFailure: (value: Value | undefined) => value === undefined,
    // Only signing in makes such a cookie, so an office's dead ones never shut out its live ones.
    screen: async () => undefined,
  };
  return floodsOf(asker.services).attempt(asker.call, risk, () => work(cookie));
}

export function sessionOf(asker: Asker, cookie: string | undefined): Promise<Session | undefined> {
  return withCookie(asker, "session", cookie, (token) => findSession(asker, token));
}

/** Gives each link or code an allowance of its own, and throws a 429 past it. `cost` is the D1 calls of one showing. */
export async function countShowing(
  asker: Asker,
  type: "link" | "code",
  token: string | undefined,
  cost: number,
): Promise<void> {
  if (token && (await isGenuine(asker, type, token)))
    await floodsOf(asker.services).spend(asker.call, `${type} ${await sha256(token)}`, cost);
}
