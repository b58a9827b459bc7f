import type { Call } from "../base/call.ts";
import { log } from "../base/log.ts";
import { codeOf, holderOf, type Outcome, resultOf } from "./outcome.ts";

/** One line for a request. It names the route and the app, since a path or a subject may be personal data. */
export function logAccess(call: Call, outcome: Outcome, status: number, now: number): void {
  const holder = holderOf(outcome);
  log("info", "request", {
    request_id: call.requestId,
    method: call.method,
    route: outcome.route,
    status,
    result: outcome.isOwn ? undefined : resultOf(outcome, status),
    code: outcome.isOwn ? undefined : codeOf(outcome, status) || undefined,
    iss: holder?.iss,
    client_id: holder?.client_id,
    duration_ms: now - outcome.startedAt,
    origin_ms: outcome.origin && now - outcome.forwardedAt,
  });
}
