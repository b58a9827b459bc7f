import type { Refusal } from "../base/errors.ts";

/** Why the gateway ends a connection. A WebSocket is closed with `closeCode`, and `code` as the reason. */
export interface Ending {
  closeCode: number;
  code: string;
  /** For the log. */
  reason: string;
}

const UNAUTHORIZED = 4401;
/** These two are IANA's "service restart" and "try again later". Clients reconnect on both. */
const RECONNECT = 1012;
const TRY_AGAIN = 1013;

/** An outage says nothing of the token, so it must not make a client throw its token away. */
export function endingFor({ code, isOutage, facts, message }: Refusal): Ending {
  return { closeCode: isOutage ? TRY_AGAIN : UNAUTHORIZED, code, reason: facts.reason ?? message };
}

export function allowanceUsed(limit: "cpu" | "subrequests"): Ending {
  return { closeCode: RECONNECT, code: "reconnect", reason: `near revocation.connection_limits.${limit}` };
}

export const SLOW_LOG: Ending = {
  closeCode: TRY_AGAIN,
  code: "storage_unavailable",
  reason: "the log was not read within revocation.max_staleness and a second",
};

export const SLOW_READER: Ending = {
  closeCode: TRY_AGAIN,
  code: "reader_too_slow",
  reason: "the messages that wait for one side would fill the isolate's memory",
};

/** A WebSocket or a streamed body that runs through the gateway. */
export interface Connection {
  /** What the caller gets in place of the origin's. */
  readonly response: Response;
  /** Keeps messages back until `release`, where the kind of connection allows it. */
  hold?(): void;
  release?(): void;
  /** Ends both sides. */
  end(ending: Ending): void;
}
