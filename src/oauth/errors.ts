import type { Call } from "../base/call.ts";
import { Refusal } from "../base/errors.ts";
import { logRefusal, refusalHeaders } from "../base/problem.ts";

export type OAuthErrorName =
  | "invalid_request"
  | "invalid_client"
  | "invalid_grant"
  | "unauthorized_client"
  | "unsupported_grant_type"
  | "invalid_scope"
  | "invalid_target"
  | "access_denied"
  | "login_required"
  | "consent_required"
  | "authorization_pending"
  | "slow_down"
  | "expired_token"
  | "invalid_redirect_uri"
  | "invalid_client_metadata"
  | "unsupported_response_type"
  | "request_not_supported"
  | "request_uri_not_supported"
  | "unsupported_token_type"
  | "invalid_dpop_proof";

/** A refusal that has a name in OAuth. */
export class OAuthError extends Refusal {
  readonly error: OAuthErrorName;

  constructor(error: OAuthErrorName, detail: string, reason?: string) {
    super("request_invalid", detail, { reason: `${error}: ${reason ?? detail}` });
    this.error = error;
  }

  override get status(): number {
    return this.error === "invalid_client" ? 401 : 400;
  }
}

/** Gives a refusal of a token its OAuth name. An outage stays one: a client throws away a grant that is called invalid. */
export async function refusedAs<Value>(error: OAuthErrorName, work: Promise<Value>): Promise<Value> {
  try {
    return await work;
  } catch (thrown) {
    if (
      !(thrown instanceof Refusal) ||
      thrown instanceof OAuthError ||
      ![401, 403, 409].includes(thrown.status)
    )
      throw thrown;
    throw new OAuthError(error, thrown.message, thrown.facts.reason);
  }
}

function nameOf(refusal: Refusal): string {
  if (refusal instanceof OAuthError) return refusal.error;
  if (refusal.status === 503 || refusal.status === 429) return "temporarily_unavailable";
  return refusal.isOutage ? "server_error" : "invalid_request";
}

/** In the scheme that the caller used. One who used none gets none, or a browser would ask its user for a password. */
function challengeFor({ headers }: Call): string | undefined {
  const authorization = headers.get("authorization");
  if (authorization === null) return undefined;
  if (/^bearer /i.test(authorization)) return 'Bearer error="invalid_token"';
  if (/^dpop /i.test(authorization)) return 'DPoP error="invalid_token"';
  return 'Basic realm="gatehouse", error="invalid_client"';
}

/** RFC 6749, section 5.2. */
export function refuseAsOAuth(refusal: Refusal, call: Call, route: string): Response {
  logRefusal(refusal, call, route);
  const { status, message } = refusal;
  const headers = refusalHeaders(refusal);
  const challenge = status === 401 && challengeFor(call);
  if (challenge) headers.set("www-authenticate", challenge);
  const error_description = message.replaceAll('"', "'").replace(/[^\x20-\x5b\x5d-\x7e]/g, "?");
  return Response.json({ error: nameOf(refusal), error_description }, { status, headers });
}
