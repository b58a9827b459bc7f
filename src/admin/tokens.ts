import * as z from "zod/mini";
import { BUILT_IN_APP, findApp } from "../apps/apps.ts";
import { timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { duration, oneOrMore } from "../config/values.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { name, pageOf, paging, reason, scope, text, time, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { tokenAnswer } from "../oauth/token.ts";
import { findRevocation } from "../revocation/rules.ts";
import type { Services } from "../services.ts";
import { deviceHash } from "../tokens/device.ts";
import { OPAQUE_TYPES } from "../tokens/format.ts";
import { type Grant, isAdminScope, OWNED_CLAIMS } from "../tokens/grant.ts";
import { issueTokens, mintOpaqueToken, positionFor } from "../tokens/issuer.ts";
import {
  findToken,
  insertToken,
  isExpired,
  isUsedUp,
  lineageOf,
  listTokens,
  type TokenRow,
  termsOf,
} from "../tokens/table.ts";
import { roleNames } from "./roles.ts";

const grantFields = z.strictObject({
  sub: name,
  ttl: z.optional(duration("1s")),
  scope: z.optional(scope),
  roles: z.optional(z.array(z.union([name, z.int()]))),
  tenant: z.optional(name),
  claims: z.optional(
    z.record(z.string(), z.unknown()).check(
      z.superRefine((claims, context) => {
        for (const claim of OWNED_CLAIMS.filter((owned) => Object.hasOwn(claims, owned))) {
          context.addIssue({
            code: "custom",
            path: [claim],
            message: "is a claim that the gateway sets itself",
          });
        }
      }),
    ),
  ),
  reason: z.optional(reason),
});

const tokenType = z.enum(["access", ...OPAQUE_TYPES]);

export const tokenItem = z.object({
  jti: z.string(),
  type: tokenType,
  sub: z.string(),
  status: z.enum(["active", "revoked", "used", "expired"]),
  name: z.nullable(z.string()),
  client_id: z.string(),
  tenant: z.nullable(z.string()),
  sid: z.nullable(z.string()),
  kid: z.nullable(z.string()),
  scope: z.string(),
  roles: z.array(z.string()),
  one_time: z.boolean(),
  admin_only: z.boolean(),
  bound_to: z.nullable(z.enum(["dpop", "device"])),
  revocation_id: z.nullable(z.string()),
  issued_at: timeText,
  expires_at: z.nullable(timeText),
  used_at: z.nullable(timeText),
  last_used_at: z.nullable(timeText),
});

type TokenItem = z.output<typeof tokenItem>;

function grantFrom(
  { sub, tenant, claims, ...fields }: z.output<typeof grantFields>,
  services: Services,
): Grant {
  const terms = { scopes: fields.scope ?? [], roles: roleNames(services, fields.roles ?? []) };
  return { sub, client_id: BUILT_IN_APP.client_id, tenant, claims, terms };
}

/** A refresh token that no app could present would fail only when its user came to need it. */
async function checkCanRefresh({ db }: Services, clientId: string): Promise<void> {
  const app = clientId === BUILT_IN_APP.client_id ? BUILT_IN_APP : await findApp(db, clientId);
  if (app?.grant_types.includes("refresh_token")) return;
  throw invalid("client_id: with refresh, must be a registered app that has the refresh_token grant");
}

function auditDetails({ sub, sid, client_id, terms }: Grant): Record<string, unknown> {
  return { sub, sid, client_id, scopes: terms.scopes, roles: terms.roles };
}

function statusOf(row: TokenRow, isRevoked: boolean, now: number): TokenItem["status"] {
  if (isRevoked) return "revoked";
  if (isUsedUp(row)) return "used";
  return isExpired(row, now) ? "expired" : "active";
}

/** A token's status is not stored: it follows from the log, by the rule that requests are judged by. */
export async function describeTokens(
  { revocations, config, clock }: Services,
  rows: TokenRow[],
): Promise<TokenItem[]> {
  const keys = rows.flatMap((row) => lineageOf(row, config.issuer)).flatMap((traits) => traits.keys);
  const { entriesOf } = await revocations.ask([...new Set(keys)]);
  const now = clock.now();
  return rows.map((row) => {
    const { jti, type, sub, client_id, tenant, sid, kid } = row;
    const { scopes, roles, one_time = false, admin_only = false, cnf } = termsOf(row);
    const revocation = findRevocation(lineageOf(row, config.issuer), entriesOf, now - config.leeway);
    const binding = cnf?.jkt ? "dpop" : "device";
    return {
      jti,
      type,
      sub,
      status: statusOf(row, revocation !== undefined, now),
      name: row.name,
      client_id,
      tenant,
      sid,
      kid,
      scope: scopes.join(" "),
      roles,
      one_time,
      admin_only,
      bound_to: cnf ? binding : null,
      revocation_id: revocation ? String(revocation.seq) : null,
      issued_at: timestamp(row.issued_at),
      expires_at: timestamp(row.expires_at),
      used_at: timestamp(row.used_at),
      last_used_at: timestamp(row.last_used_at),
    };
  });
}

export const tokenEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/tokens",
    summary: "Issue an access token, and a refresh token if asked",
    admin: "admin",
    body: z.extend(grantFields, {
      aud: z.optional(oneOrMore(name)),
      client_id: z.optional(name),
      not_before: z.optional(time),
      refresh: z.optional(z.boolean()),
      one_time: z.optional(z.boolean()),
      device: z.optional(z.strictObject({ user_agent: text(1024) })),
      jkt: z.optional(
        z
          .string()
          .check(
            z.regex(/^[\w-]{43}$/, "must be a key's SHA-256 thumbprint, in base64url"),
            z.describe("Binds the token to a DPoP key."),
          ),
      ),
    }),
    statuses: [201],
    answer: z.extend(tokenAnswer, { jti: z.string(), sid: z.optional(z.string()) }),
    async handle({ services, call, body, audit }) {
      const { ttl, aud, not_before, one_time, device, jkt } = body;
      const { max_ttl } = services.config.tokens;
      if (ttl !== undefined && ttl > max_ttl)
        throw invalid(`ttl: must be at most tokens.max_ttl, ${max_ttl / 1000} seconds`);
      const base = grantFrom(body, services);
      if (body.refresh && body.client_id) await checkCanRefresh(services, body.client_id);
      const hash = device && (await deviceHash(device.user_agent, services.keyedHash, call.background));
      const cnf = hash || jkt ? { jkt, device: hash } : undefined;
      const grant: Grant = {
        ...base,
        client_id: body.client_id ?? base.client_id,
        sid: body.refresh ? crypto.randomUUID() : undefined,
        terms: { ...base.terms, ttl, audience: aud, not_before, one_time, cnf },
      };
      const { jti, response } = await issueTokens(
        services,
        grant,
        {
          refresh: body.refresh ? grant : undefined,
          alongside: (target) => [
            audit({ action: "token.issued", target, reason: body.reason, details: auditDetails(grant) }),
          ],
        },
        call.background,
      );
      return { ...response, jti, sid: grant.sid };
    },
  }),

  endpoint({
    method: "POST",
    path: "/admin/api-keys",
    summary: "Make an API key. Without a ttl it never expires",
    admin: "admin",
    body: z.extend(grantFields, {
      name: z.optional(text(200)),
      admin_only: z.optional(
        z.boolean().check(z.describe("The key opens admin routes and no proxied route.")),
      ),
    }),
    statuses: [201],
    answer: z.object({ api_key: z.string(), jti: z.string(), expires_at: z.nullable(timeText) }),
    async handle({ services, call, body, audit }) {
      const base = grantFrom(body, services);
      const grant = { ...base, terms: { ...base.terms, admin_only: body.admin_only || undefined } };
      if (
        body.admin_only &&
        ![...base.terms.scopes, ...services.roles.scopes(base.terms.roles)].some(isAdminScope)
      )
        throw invalid("admin_only: needs a gatehouse: scope, or the key would open nothing");
      const settings = { position: await positionFor(services, grant), ttl: body.ttl, name: body.name };
      const { token, row } = await mintOpaqueToken(services, "api_key", grant, settings, call.background);
      const record = audit({
        action: "api_key.created",
        target: row.jti,
        reason: body.reason,
        details: auditDetails(grant),
      });
      await services.db.batch([insertToken(row), record]);
      return { api_key: token, jti: row.jti, expires_at: timestamp(row.expires_at) };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/tokens",
    summary: "List the jti table",
    admin: "read",
    query: z.strictObject({
      ...paging,
      sub: z.optional(name),
      type: z.optional(tokenType),
      tenant: z.optional(name),
      client_id: z.optional(name),
      sid: z.optional(name),
    }),
    answer: pageOf(tokenItem),
    async handle({ services, query }) {
      const { items, next_cursor } = await listTokens(services.db, query, query);
      return { items: await describeTokens(services, items), next_cursor };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/tokens/:jti",
    summary: "Show one row of the jti table",
    admin: "read",
    answer: tokenItem,
    async handle({ services, param }) {
      const row = await findToken(services.db, "jti", param("jti"));
      const [item] = row ? await describeTokens(services, [row]) : [];
      if (!item) throw new Refusal("not_found", "No token has that jti. An expired token's row is swept.");
      return item;
    },
  }),
];
