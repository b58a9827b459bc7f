import { asRefusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Problem } from "../base/problem.ts";

/** Words a refusal. With `undefined`, the gateway's own answer stands. */
export type OnRefusal = (
  problem: Problem,
  request: Request,
) => Response | undefined | Promise<Response | undefined>;

/** The user's answer in place of `usual`. Whatever it does or throws, the request stays refused. */
export async function reworded(
  onRefusal: OnRefusal,
  problem: Problem,
  request: Request,
  usual: Response,
): Promise<Response> {
  try {
    const own = await onRefusal({ ...problem }, request);
    if (!own) return usual;
    if (!(own instanceof Response)) throw new TypeError("It gave no Response.");
    const response = new Response(own.body, own);
    // Clients act on these, and a 401 must have a challenge.
    const kept =
      own.status === usual.status ? ["cache-control", "www-authenticate", "retry-after"] : ["cache-control"];
    for (const name of kept) {
      const value = usual.headers.get(name);
      if (value !== null && !response.headers.has(name)) response.headers.set(name, value);
    }
    return response;
  } catch (error) {
    log("error", "on_refusal_failed", {
      request_id: problem.request_id,
      reason: asRefusal(error).facts.reason,
    });
    return usual;
  }
}
