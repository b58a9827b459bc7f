import * as z from "zod/mini";
import { checkUnspent } from "../access/single-use.ts";
import { type App, isOutside, isPublic } from "../apps/apps.ts";
import { toSeconds } from "../base/clock.ts";
import { type Claims, isObject } from "../config/claims.ts";
import { admitAdmin } from "../http/admin-guard.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import type { Services } from "../services.ts";
import { claimsOf, scopesOpening } from "../tokens/grant.ts";
import { grantOf, isExpired, type TokenRow } from "../tokens/table.ts";
import { authenticateClient, riskOf } from "./client.ts";
import { directoryOf } from "./directory.ts";
import { OAuthError, refuseAsOAuth, refusedAs } from "./errors.ts";
import { type OwnToken, recognise, tokenQuestion, unlessRefused } from "./own-token.ts";

type Question = Exchange<unknown, z.output<typeof tokenQuestion>>;

/** The app whose tokens the caller may see. An admin, who is `undefined` here, may see all. */
async function askingApp(exchange: Question): Promise<string | undefined> {
  const { services, call } = exchange;
  if (/^(bearer|dpop) /i.test(call.headers.get("authorization") ?? "")) {
    await refusedAs("invalid_client", admitAdmin(services, call, "read"));
    return undefined;
  }
  const client = await authenticateClient(exchange);
  // Anyone can speak as a public app (RFC 7662, section 4).
  if (isPublic(client.app))
    throw new OAuthError("invalid_client", "Introspection needs an app's secret, or an admin's token.");
  if (isOutside(client.app))
    throw new OAuthError("unauthorized_client", "An outside app may not introspect.");
  // Only a replayed assertion or a secret that has just been replaced can fail here.
  const { client_id } = await exchange.floods.attempt(
    call,
    riskOf<App>(exchange, client, "introspection"),
    client.confirm,
  );
  directoryOf(services).credit(call);
  return client_id;
}

async function refreshClaims(
  { config, clock, revocations, vault }: Services,
  row: TokenRow,
  { lineage }: OwnToken,
): Promise<Claims | undefined> {
  const now = clock.now();
  const isReplaced = row.used_at !== null && now - row.used_at >= config.tokens.reuse_grace;
  if (isExpired(row, now) || isReplaced || (await revocations.findNow(lineage))) return undefined;
  const times = { iat: toSeconds(row.issued_at), exp: toSeconds(row.expires_at ?? 0) };
  const claims = claimsOf(await grantOf(row, vault), row.position);
  // The type keeps a service from taking it for an access token.
  return { ...claims, ...times, iss: config.issuer, jti: row.jti, token_type: "refresh_token" };
}

async function accessClaims({ services, call, body }: Question): Promise<Claims> {
  const identity = await services.identifier.identify(body.token, call.background, {
    strict: true,
    anyOwnAudience: true,
  });
  if (identity.isOneTime) await checkUnspent(services, identity);
  const { claims, scopes, expiresAt } = identity;
  return {
    ...claims,
    exp: expiresAt === Infinity ? undefined : toSeconds(expiresAt),
    scope: scopes.join(" ") || undefined,
    token_type: isObject(claims.cnf) && claims.cnf.jkt ? "DPoP" : "Bearer",
  };
}

export const introspectionEndpoint: Endpoint = endpoint({
  method: "POST",
  path: "/introspect",
  summary:
    "Say whether one of the calling app's tokens is active (RFC 7662). An admin may ask of any own token",
  needs: ["app", ...scopesOpening("read").map((scope) => ({ token: [scope] }))],
  body: tokenQuestion,
  isForm: true,
  isCrossOrigin: true,
  answer: z.looseObject({ active: z.boolean() }),
  refuse: refuseAsOAuth,
  async handle(exchange) {
    const { services, call, body } = exchange;
    const clientId = await askingApp(exchange);
    const token = await recognise(services, body.token, call);
    if (!token || (clientId !== undefined && token.client_id !== clientId)) return { active: false };
    const claims =
      token.row?.type === "refresh"
        ? await refreshClaims(services, token.row, token)
        : await unlessRefused(() => accessClaims(exchange));
    return claims ? { ...claims, log: undefined, parents: undefined, active: true } : { active: false };
  },
});
