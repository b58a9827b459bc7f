import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { splitKey } from "../revocation/rules.ts";
import type { Services } from "../services.ts";
import { decodeJwt } from "../tokens/format.ts";
import { revoke } from "../tokens/revoke.ts";
import { authenticateClient } from "./client.ts";
import { OAuthError, refuseAsOAuth } from "./errors.ts";
import { type OwnToken, recognise, tokenQuestion, unlessRefused } from "./own-token.ts";

/** Such a token would go on passing, so a 200 would mislead. */
async function isTrustedIssuers({ issuers }: Services, token: string): Promise<boolean> {
  const claimed = await unlessRefused(async () => decodeJwt(token).claims.iss);
  return typeof claimed === "string" && issuers.byIss.get(claimed)?.trust !== undefined;
}

/** Whether the token or its family is named in the log. A wider revocation, such as a block, may yet be lifted. */
async function isRevokedByName({ revocations }: Services, { lineage }: OwnToken): Promise<boolean> {
  const named = lineage.slice(0, 1).map((traits) => ({
    ...traits,
    keys: traits.keys.filter((key) => ["token", "sid"].includes(splitKey(key)[0])),
  }));
  return (await revocations.findNow(named)) !== undefined;
}

export const revocationEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/revoke",
  summary: "Revoke one of the calling app's tokens (RFC 7009)",
  body: tokenQuestion,
  isForm: true,
  isCrossOrigin: true,
  refuse: refuseAsOAuth,
  async handle(exchange) {
    const { services, call, body, audit } = exchange;
    const app = await authenticateClient(exchange);
    const token = await recognise(services, body.token, call);
    if (!token && (await isTrustedIssuers(services, body.token))) {
      throw new OAuthError(
        "unsupported_token_type",
        "The token is another issuer's, and only an admin can revoke it here.",
      );
    }
    // A token that is no token is no error (RFC 7009, section 2.2).
    if (!token) return undefined;
    if (token.client_id !== app.client_id)
      throw new OAuthError("unauthorized_client", "The token was issued to another app.");
    // Anyone who holds a token can call this, so a repeat must not cost a write.
    if (await isRevokedByName(services, token)) {
      await services.enforcer.confirmHead();
      return undefined;
    }
    const record = audit({
      actor: `app:${app.client_id}`,
      action: "revocation.created",
      target: `jti:${token.jti}`,
    });
    await revoke(
      services,
      [{ selector: "token", value: body.token, reason: "Revoked by its app." }],
      [record],
    );
    return undefined;
  },
});
