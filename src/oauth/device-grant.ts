import { findDeviceRequest } from "../apps/device-requests.ts";
import { SECOND } from "../base/clock.ts";
import { Lru } from "../base/lru.ts";
import { perIsolate } from "../base/per-isolate.ts";
import type { Exchange } from "../http/endpoint.ts";
import { findTicket } from "../people/tickets.ts";
import type { TokenResponse } from "../tokens/issuer.ts";
import { tokenHash } from "../tokens/jwt.ts";
import { OAuthError } from "./errors.ts";
import { type GrantRequest, required, type TokenForm } from "./grant-request.ts";
import { type CodeContents, invalidGrant, redeem } from "./redeem.ts";

export const POLL_INTERVAL = 5 * SECOND;
/** A device that keeps the interval may still arrive a little early. */
const JITTER = SECOND;

/** When each waiting device last asked this isolate, by the hash of its code. */
export const lastPollsOf = perIsolate(() => new Lru<number>(5000));

/** Tells a device that asks too often to slow down, from memory. `poll` answers `undefined` while the person has not. */
export async function pacedPoll(
  { services, body }: Exchange<unknown, TokenForm>,
  poll: () => Promise<TokenResponse | undefined>,
): Promise<TokenResponse> {
  const lastPolls = lastPollsOf(services);
  const hash = await tokenHash(required(body, "device_code"));
  const now = services.clock.now();
  if (now < (lastPolls.get(hash) ?? 0) + POLL_INTERVAL - JITTER)
    throw new OAuthError("slow_down", "Ask less often: add 5 seconds to the interval.");
  lastPolls.set(hash, now);
  let isWaiting = false;
  try {
    const response = await poll();
    if (response) return response;
    isWaiting = true;
    throw new OAuthError("authorization_pending", "The person has not answered yet.");
  } finally {
    if (!isWaiting) lastPolls.delete(hash);
  }
}

/** RFC 8628, section 3.4. Once the person has allowed it, the device code is a code like any other. */
export async function deviceGrant(request: GrantRequest): Promise<TokenResponse | undefined> {
  const { services, body, app } = request;
  const token = required(body, "device_code");
  const asked = await findDeviceRequest(services.db, "hash", await tokenHash(token));
  if (asked && asked.client_id !== app.client_id) throw invalidGrant("The device code is another app's.");
  // The code's checksum has shown that it was issued here, so one with no row has been swept.
  if (!asked || services.clock.now() >= asked.expires_at)
    throw new OAuthError("expired_token", "The device code has expired. Start again.");
  if (asked.decision === null) return undefined;
  if (asked.decision === "deny") throw new OAuthError("access_denied", "The person did not allow it.");
  const code = await findTicket<CodeContents>(request, "code", token);
  if (!code) throw invalidGrant("The sign-in has been revoked.");
  return redeem(request, code);
}
