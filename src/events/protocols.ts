import { readAtMost, textOf } from "../base/bytes.ts";
import type { Call } from "../base/call.ts";
import { type ErrorCode, Refusal } from "../base/errors.ts";
import { logRefusal, refusalHeaders, refuse } from "../base/problem.ts";
import { invalid, LARGEST_BODY, readForm, readJson } from "../http/input.ts";
import type { Message } from "./message.ts";
import type { Outcome } from "./outcome.ts";
import { eventSignals, logoutSignals, revocationSignals, type Signal } from "./signal.ts";

/** One specification's way to send a message and to be answered. */
export interface Protocol {
  /** What the token's `typ` may be, the proper one first. */
  types: (string | undefined)[];
  read(request: Request): Promise<{ token: string; body?: unknown }>;
  signals(message: Message, body: unknown): Signal[];
  answer(outcomes: Outcome[]): Response;
  refuse(refusal: Refusal, call: Call, route: string): Response;
}

/** Both specifications that use this have only 400 for a bad message. A status that says "try again" stays. */
function errorAnswer(refusal: Refusal, call: Call, route: string, body: object): Response {
  logRefusal(refusal, call, route);
  const headers = refusalHeaders(refusal);
  headers.set("content-language", "en");
  const status = refusal.isOutage || refusal.status === 429 ? refusal.status : 400;
  return Response.json(body, { status, headers });
}

/** OpenID Connect Back-Channel Logout, sections 2.5 to 2.8. Older senders give no type of its own. */
const backChannelLogout: Protocol = {
  types: ["logout+jwt", "jwt", undefined],
  async read(request) {
    const token = (await readForm(request, LARGEST_BODY)).logout_token;
    if (typeof token !== "string") throw invalid("logout_token: is required");
    return { token };
  },
  signals: logoutSignals,
  answer: () => new Response(null, { status: 200 }),
  refuse: (refusal, call, route) =>
    errorAnswer(refusal, call, route, {
      error: refusal.isOutage ? "temporarily_unavailable" : "invalid_request",
      error_description: refusal.message,
    }),
};

/** RFC 8935, section 2.4. */
const PUSH_ERRORS: Partial<Record<ErrorCode, string>> = {
  issuer_untrusted: "invalid_issuer",
  audience_mismatch: "invalid_audience",
  key_unknown: "invalid_key",
  signature_invalid: "invalid_key",
};

/** RFC 8935. The answer says only that the token is valid and stored, so an unmatched subject is accepted too. */
const pushedEvent: Protocol = {
  types: ["secevent+jwt", "jwt", undefined],
  async read(request) {
    const bytes = await readAtMost(request, LARGEST_BODY);
    if (!bytes) throw invalid("body: is larger than 64 KiB");
    return { token: textOf(bytes).trim() };
  },
  signals: eventSignals,
  answer: () => new Response(null, { status: 202 }),
  refuse: (refusal, call, route) =>
    errorAnswer(refusal, call, route, {
      err: refusal.isOutage ? undefined : (PUSH_ERRORS[refusal.code] ?? "invalid_request"),
      description: refusal.message,
    }),
};

/** Global Token Revocation, with the signed bearer that Okta sends. Only its type tells that from an access token. */
const globalRevocation: Protocol = {
  types: ["global-token-revocation+jwt"],
  async read(request) {
    const token = /^bearer +(\S+)$/i.exec(request.headers.get("authorization") ?? "")?.[1];
    if (!token)
      throw new Refusal("token_missing", "A revocation request needs its sender's JWT as a bearer.");
    return { token, body: await readJson(request, LARGEST_BODY) };
  },
  signals: revocationSignals,
  answer(outcomes) {
    if (outcomes.includes("signed_out")) return new Response(null, { status: 204 });
    if (outcomes.includes("unknown"))
      throw new Refusal("not_found", "Nobody has signed in here as that subject.");
    throw invalid("sub_id: is missing, or in a form that cannot be matched");
  },
  refuse,
};

const BY_MEDIA_TYPE = new Map([
  ["application/x-www-form-urlencoded", backChannelLogout],
  ["application/secevent+jwt", pushedEvent],
  ["application/json", globalRevocation],
]);

export const MEDIA_TYPES = [...BY_MEDIA_TYPE.keys()];

export function protocolOf({ headers }: Call): Protocol | undefined {
  return BY_MEDIA_TYPE.get(headers.get("content-type")?.split(";")[0]?.trim().toLowerCase() ?? "");
}
