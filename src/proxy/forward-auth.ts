// /auth/decide: another proxy describes a request, and forwards it itself if the answer is 200.

import { type Call, readCall } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import type { Config } from "../config/schema.ts";
import type { AssertionFacts } from "./assertion.ts";
import { IDENTITY_HEADERS, type MappedClaims, setIdentity } from "./identity-headers.ts";

/** Envoy adds the request's own path to the one that it is given. */
export function asksForDecision({ base_path }: Config, { path }: Call): boolean {
  return path === `${base_path}/decide` || path.startsWith(`${base_path}/decide/`);
}

/** None has a default: nginx asks by GET whatever the method, and a guess could open a guarded route. */
function described(headers: Headers, name: string, shape: RegExp, example: string): string {
  const value = headers.get(name);
  if (value !== null && shape.test(value)) return value;
  const detail = `${name} ${value === null ? "is missing. It must" : "must"} describe the request to judge, such as "${example}".`;
  throw new Refusal("request_invalid", detail);
}

/** The request that the asking proxy describes. */
export function describedCall(asking: Call): Call {
  const headers = new Headers(asking.headers);
  const method = described(headers, "X-Forwarded-Method", /^[A-Za-z-]+$/, "GET").toUpperCase();
  const host = described(
    headers,
    "X-Forwarded-Host",
    /^([\w.-]+|\[[\da-f:.]+\])(:\d+)?$/i,
    "app.example.com",
  );
  const uri = described(headers, "X-Forwarded-Uri", /^\/[^\s#]*$/, "/orders?page=2");
  const scheme = /^(http|ws)$/i.test(headers.get("x-forwarded-proto") ?? "") ? "http" : "https";
  // Upgrade is for one hop, so the asking proxy has dropped it. A cookie must not open a WebSocket for another site.
  if (headers.has("sec-websocket-key")) headers.set("upgrade", "websocket");
  const call = readCall(method, `${scheme}://${host}${uri}`, headers, asking.background, asking.id);
  return { ...call, requestId: asking.requestId };
}

/**
 * Every header is there, if only empty, so that a proxy which copies them always replaces the caller's.
 * Anyone may ask, so the answer holds no assertion and none of `origin.headers`.
 */
export function approval(
  { caller, verdict }: AssertionFacts,
  mapped: MappedClaims,
  config: Config,
): Response {
  const headers = new Headers({ "cache-control": "no-store" });
  const claimHeaders = [config, ...config.routes].flatMap((holder) => Object.keys(holder.headers ?? {}));
  for (const name of [...IDENTITY_HEADERS, ...claimHeaders]) headers.set(name, "");
  setIdentity(headers, caller, verdict, mapped);
  return new Response(null, { headers });
}
