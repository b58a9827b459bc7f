import { type FailedSignIn, failedSignInQuery } from "../audit/failures.ts";
import { causeOf } from "../base/errors.ts";
import { log } from "../base/log.ts";
import type { Exchange } from "../http/endpoint.ts";

/** Writes after the response, so that neither its timing nor an outage shows whose sign-in failed. */
export function recordFailure({ services, call }: Exchange, failure: FailedSignIn): void {
  const { db, clock } = services;
  call.background.waitUntil(
    db
      .run(failedSignInQuery(failure, clock.now(), call.id))
      .catch((error: unknown) =>
        log("warn", "failure_not_recorded", { request_id: call.id, reason: causeOf(error) }),
      ),
  );
}
