import type * as z from "zod/mini";
import { opaqueIssuerOf } from "../access/opaque.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import type { Services } from "../services.ts";
import { decodeJwt } from "../tokens/jwt.ts";
import { revokeOnce } from "../tokens/revoke.ts";
import { authenticateClient, type Client, riskOf } from "./client.ts";
import { directoryOf } from "./directory.ts";
import { OAuthError, refuseAsOAuth } from "./errors.ts";
import { isGenuine, recognise, tokenQuestion, unlessRefused } from "./own-token.ts";

/** Such a token would go on passing, so a 200 would mislead. */
async function isTrustedIssuers({ issuers }: Services, token: string): Promise<boolean> {
  if (opaqueIssuerOf(token, issuers)) return true;
  const claims = await unlessRefused(async () => decodeJwt(token).claims);
  if (claims && claims.iss === undefined) return issuers.unnamed.length > 0;
  return typeof claims?.iss === "string" && issuers.byIss.get(claims.iss)?.trust !== undefined;
}

type Question = Exchange<unknown, z.output<typeof tokenQuestion>>;

/** Answers whether there was anything left to end. */
async function revokeFor(client: Client, { services, call, body, audit }: Question): Promise<boolean> {
  const { config, clock } = services;
  const app = await client.confirm();
  const token = await recognise(services, body.token, call);
  if (!token) return false;
  if (token.client_id !== app.client_id)
    throw new OAuthError("unauthorized_client", "The token was issued to another app.");
  // Anyone who holds a token can call this, so neither a repeat nor an expired token may cost a write.
  if (clock.now() >= (token.expiresAt ?? Infinity) + config.leeway) return false;
  const record = audit({
    actor: `app:${app.client_id}`,
    action: "revocation.created",
    target: `jti:${token.jti}`,
  });
  const request = { selector: "token", value: body.token, reason: "Revoked by its app." } as const;
  return (await revokeOnce(services, request, [record])) !== undefined;
}

export const revocationEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/revoke",
  summary: "Revoke one of the calling app's tokens (RFC 7009)",
  needs: ["app", "nothing"],
  body: tokenQuestion,
  isForm: true,
  isCrossOrigin: true,
  refuse: refuseAsOAuth,
  async handle(exchange) {
    const { services, floods, call, body } = exchange;
    const client = await authenticateClient(exchange);
    if (await isGenuine(services, body.token, call)) {
      const risk = { ...riskOf(exchange, client, "revocation"), isFailure: (hasEnded: boolean) => !hasEnded };
      if (await floods.attempt(call, risk, () => revokeFor(client, exchange)))
        directoryOf(services).credit(call);
    } else if (await isTrustedIssuers(services, body.token)) {
      throw new OAuthError(
        "unsupported_token_type",
        "The token is another issuer's, and only an admin can revoke it here.",
      );
    }
    // A token that is no token is no error (RFC 7009, section 2.2).
    return undefined;
  },
});
