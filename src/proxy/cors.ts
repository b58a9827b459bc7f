import type { Call } from "../base/call.ts";
import { toSeconds } from "../base/clock.ts";
import { METHOD_OVERRIDES } from "../config/headers.ts";
import { type CorsConfig, listsOrigin } from "../config/origin.ts";
import { isMethodParameter } from "./method-overrides.ts";
import { placeName } from "./token-places.ts";
import { withoutParameters } from "./withhold-token.ts";

/** So that a page can tell why it was refused, and when to try again. */
const ALWAYS_EXPOSED = ["X-Request-Id", "WWW-Authenticate", "Retry-After"];

function addVary(headers: Headers, name: string): void {
  const varies = (headers.get("vary") ?? "").toLowerCase().split(/\s*,\s*/);
  if (!varies.includes("*") && !varies.includes(name.toLowerCase())) headers.append("vary", name);
}

/** Answers whether the caller's origin is allowed. */
function allowOrigin(cors: CorsConfig, call: Call, headers: Headers): boolean {
  addVary(headers, "Origin");
  const origin = call.headers.get("origin");
  const isOpen = cors.origins.includes("*");
  if (origin === null || !(isOpen || listsOrigin(cors, origin))) return false;
  headers.set("access-control-allow-origin", isOpen ? "*" : origin);
  if (cors.credentials) headers.set("access-control-allow-credentials", "true");
  return true;
}

/** Replaces the origin's CORS headers, since a browser refuses two sets. */
export function applyCors(cors: CorsConfig, call: Call, headers: Headers): void {
  for (const name of [...headers.keys()]) if (name.startsWith("access-control-")) headers.delete(name);
  if (allowOrigin(cors, call, headers)) {
    headers.set("access-control-expose-headers", [...ALWAYS_EXPOSED, ...cors.expose].join(", "));
  }
}

/** Without `cors.headers`, whichever headers the page asks for are allowed. */
export function answerPreflight(cors: CorsConfig, call: Call, method: string, tokenFrom: string[]): Response {
  const headers = new Headers({ vary: "Access-Control-Request-Method, Access-Control-Request-Headers" });
  if (allowOrigin(cors, call, headers)) {
    const tokenHeaders = tokenFrom.filter((source) => source.startsWith("header:")).map(placeName);
    const allowed = cors.headers
      ? [...new Set(["Authorization", "Content-Type", "DPoP", ...tokenHeaders, ...cors.headers])].join(", ")
      : call.headers.get("access-control-request-headers");
    if (allowed) headers.set("access-control-allow-headers", allowed);
    headers.set("access-control-allow-methods", method);
    headers.set("access-control-max-age", String(toSeconds(cors.max_age)));
  }
  return new Response(null, { status: 204, headers });
}

/** No browser's preflight has these, and with them an origin might take it for a request that was checked. */
const NOT_IN_A_PREFLIGHT = ["authorization", "cookie", "content-length", ...METHOD_OVERRIDES];

/** Anyone can send a preflight, so one that goes to the origin carries nothing else. */
export function barePreflight(call: Call): Call {
  const headers = new Headers(call.headers);
  for (const name of NOT_IN_A_PREFLIGHT) headers.delete(name);
  return { ...call, headers, query: withoutParameters(call.query, isMethodParameter) };
}

/** An origin that ignores the method would answer a preflight with guarded data. A browser reads only the head. */
export function withoutBody({ status, statusText, headers }: Response): Response {
  const response = new Response(null, { status, statusText, headers });
  for (const name of ["content-length", "content-encoding"]) response.headers.delete(name);
  return response;
}
