import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";

const LOOPBACK = /^(?:(?:.+\.)?localhost|127(?:\.\d+){3}|\[::1\])$/;

/**
 * Whether Cloudflare received the request without TLS. A Worker that calls by service binding may write any URL:
 * a request that it made has no `cf`, and one that it passes on has the `cf` of the connection that it came by.
 */
export function cameOverPlainHttp(request: Request, call: Call): boolean {
  if (!call.origin.startsWith("http:") || LOOPBACK.test(call.host)) return false;
  const { cf } = request;
  return cf !== undefined && !cf.tlsVersion;
}

export function httpsRequired(): Refusal {
  return new Refusal("https_required", "Use https. A token that was sent over plain HTTP should be revoked.");
}
