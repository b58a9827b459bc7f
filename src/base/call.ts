import type { Background } from "./env.ts";

/** A request, as far as deciding and forwarding need it. The path and the query are as they came, byte for byte. */
export interface Call {
  /** Always the gateway's own, so it can tell this request from every other, as single use needs. */
  id: string;
  /** What the caller, the origin and the log know the request by: `id`, unless the caller's own is kept. */
  requestId: string;
  method: string;
  /** Scheme, host and port. */
  origin: string;
  /** In lower case, with no port and no final dot. */
  host: string;
  path: string;
  /** With its "?", or empty. */
  query: string;
  headers: Headers;
  background: Background;
}

let lastSite = { origin: "", host: "" };

/** Nearly every request names the same site as the one before it. */
function siteOf(origin: string, authorityStart: number): Pick<Call, "origin" | "host"> {
  if (origin !== lastSite.origin) {
    const host = origin.slice(authorityStart).replace(/\.?(:\d*)?$/, "");
    lastSite = { origin, host: host.toLowerCase() };
  }
  return lastSite;
}

/** Splits the URL by hand: `URL` would resolve dot segments and backslashes before they have been judged. */
export function readCall(
  method: string,
  url: string,
  headers: Headers,
  background: Background,
  id: string = crypto.randomUUID(),
): Call {
  const authorityStart = url.indexOf("//") + 2;
  const mark = url.indexOf("?");
  const queryStart = mark === -1 ? url.length : mark;
  const slash = url.indexOf("/", authorityStart);
  const pathStart = slash === -1 ? queryStart : Math.min(slash, queryStart);
  const site = siteOf(url.slice(0, pathStart), authorityStart);
  return {
    id,
    requestId: id,
    method,
    origin: site.origin,
    host: site.host,
    path: url.slice(pathStart, queryStart) || "/",
    query: url.slice(queryStart),
    headers,
    background,
  };
}

/** Cloudflare sets this header itself, over any that the caller sent. */
export function callerAddress({ headers }: Call): string | null {
  return headers.get("cf-connecting-ip");
}

/** What a rate limit counts by. One subscriber holds a whole IPv6 /64. */
export function callerNetwork(call: Call): string {
  const address = callerAddress(call) ?? "unknown";
  if (!address.includes(":") || address.includes(".")) return address;
  const [front = [], back = []] = address.split("::").map((half) => half.split(":").filter(Boolean));
  const zeros = Array<string>(Math.max(0, 8 - front.length - back.length)).fill("0");
  return [...front, ...zeros, ...back].slice(0, 4).join(":");
}

/** The runtime sends any request that asks for a WebSocket as a GET, so no other method may ask. */
export function isWebSocket({ method, headers }: Call): boolean {
  return method === "GET" && headers.get("upgrade")?.toLowerCase() === "websocket";
}

/** The method that a CORS preflight asks about, or `undefined` for any other request. */
export function preflightMethod({ method, headers }: Call): string | undefined {
  if (method !== "OPTIONS" || !headers.has("origin")) return undefined;
  return headers.get("access-control-request-method") || undefined;
}
