import * as z from "zod";
import {
  type App,
  type AppSettings,
  deleteApp,
  findApp,
  GRANT_TYPES,
  insertApp,
  isPublic,
  listApps,
  newClientId,
  newSecret,
  replaceSecret,
  TOKEN_EXCHANGE,
  updateApp,
} from "../apps/apps.ts";
import { HOUR, timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { duration, scopeName, secureUrl } from "../config/values.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { describeEnforcement, enforcementFields } from "../http/enforcement.ts";
import { pageOf, paging, reason, text, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { revoke } from "../tokens/revoke.ts";

const settings = z.strictObject({
  name: text(200),
  redirect_uris: z.array(secureUrl).max(50).optional(),
  scopes: z.array(scopeName).optional(),
  grant_types: z.array(z.enum(GRANT_TYPES)).optional(),
  reason: reason.optional(),
});

const appItem = z.object({
  client_id: z.string(),
  name: z.string(),
  public: z.boolean(),
  redirect_uris: z.array(z.string()),
  scopes: z.array(z.string()),
  grant_types: z.array(z.string()),
  created_at: timeText,
});

function describe(app: App): z.output<typeof appItem> {
  const { client_id, name, redirect_uris, scopes, grant_types } = app;
  return {
    client_id,
    name,
    public: isPublic(app),
    redirect_uris,
    scopes,
    grant_types,
    created_at: timestamp(app.created_at),
  };
}

async function namedApp({ services, param }: Exchange): Promise<App> {
  const app = await findApp(services.db, param("client_id"));
  if (!app) throw new Refusal("not_found", "No app has that client_id.");
  return app;
}

/** Exchange makes another issuer's tokens own ones, so no app gets it without being given it. */
function defaultGrantTypes(isPublicApp: boolean): AppSettings["grant_types"] {
  return GRANT_TYPES.filter(
    (type) => type !== TOKEN_EXCHANGE && !(isPublicApp && type === "client_credentials"),
  );
}

function checkGrantTypes(isPublicApp: boolean, grantTypes: string[] | undefined): void {
  if (isPublicApp && grantTypes?.includes("client_credentials")) {
    throw invalid("grant_types: a public app has no secret, so it cannot use client_credentials");
  }
}

export const appEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/apps",
    summary: "Register an app. Its secret is shown this once",
    admin: "admin",
    body: settings.extend({ public: z.boolean().default(false) }),
    statuses: [201],
    answer: appItem.extend({ client_secret: z.string().optional() }),
    async handle({ services, body, audit }) {
      const { name, redirect_uris = [], scopes = [], grant_types = defaultGrantTypes(body.public) } = body;
      checkGrantTypes(body.public, grant_types);
      const credentials = body.public ? undefined : await newSecret();
      const details = { name, redirect_uris, scopes, grant_types };
      const app: App = {
        ...details,
        client_id: newClientId(),
        secret_hash: credentials?.hash ?? null,
        old_secrets: {},
        created_at: services.clock.now(),
      };
      await services.db.batch([
        insertApp(app),
        audit({ action: "app.created", target: app.client_id, reason: body.reason, details }),
      ]);
      return { ...describe(app), client_secret: credentials?.secret };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/apps",
    summary: "List the apps",
    admin: "read",
    query: z.strictObject(paging),
    answer: pageOf(appItem),
    async handle({ services, query }) {
      const { items, next_cursor } = await listApps(services.db, query);
      return { items: items.map(describe), next_cursor };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/apps/:client_id",
    summary: "Show an app",
    admin: "read",
    answer: appItem,
    handle: async (exchange) => describe(await namedApp(exchange)),
  }),

  endpoint({
    method: "PATCH",
    path: "/admin/apps/:client_id",
    summary: "Change an app. Tokens that it holds keep their scopes",
    admin: "admin",
    body: settings.partial(),
    answer: appItem,
    async handle(exchange) {
      const { services, body, audit } = exchange;
      const { reason: why, ...changes } = body;
      const app = await namedApp(exchange);
      checkGrantTypes(isPublic(app), changes.grant_types);
      const record = audit({ action: "app.changed", target: app.client_id, reason: why, details: changes });
      await services.db.batch([updateApp(app.client_id, changes), record]);
      return describe({ ...app, ...changes });
    },
  }),

  endpoint({
    method: "DELETE",
    path: "/admin/apps/:client_id",
    summary: "Delete an app, and end its tokens",
    admin: "admin",
    query: z.strictObject({ reason: reason.optional() }),
    answer: z.object({ client_id: z.string(), ...enforcementFields }),
    async handle(exchange) {
      const { services, query, audit } = exchange;
      const { client_id } = await namedApp(exchange);
      const { max_ttl, refresh_ttl } = services.config.tokens;
      // A block also ends a token that is being issued to the app at this moment, and need last no longer than that.
      const ending = {
        selector: "client_id",
        value: client_id,
        iss: services.config.issuer,
        block: true,
        expires_at: services.clock.now() + Math.max(max_ttl, refresh_ttl) + HOUR,
        reason: "The app was deleted.",
      } as const;
      const record = audit({ action: "app.deleted", target: client_id, reason: query.reason });
      const revoked = await revoke(services, [ending], [deleteApp(client_id), record]);
      return { client_id, ...describeEnforcement(exchange, revoked) };
    },
  }),

  endpoint({
    method: "POST",
    path: "/admin/apps/:client_id/secret",
    summary: "Replace an app's secret. The old one works on for the overlap",
    admin: "admin",
    body: z.strictObject({ overlap: duration("0s", "90d").prefault("24h"), reason: reason.optional() }),
    statuses: [201],
    answer: z.object({ client_id: z.string(), client_secret: z.string(), old_secret_expires_at: timeText }),
    async handle(exchange) {
      const { services, body, audit } = exchange;
      const app = await namedApp(exchange);
      if (isPublic(app)) throw new Refusal("conflict", "A public app has no secret.");
      const { client_id } = app;
      const { secret, hash } = await newSecret();
      const now = services.clock.now();
      const oldExpiresAt = now + body.overlap;
      const record = audit({ action: "app.secret_replaced", target: client_id, reason: body.reason });
      await services.db.batch([replaceSecret(client_id, hash, oldExpiresAt, now), record]);
      return { client_id, client_secret: secret, old_secret_expires_at: timestamp(oldExpiresAt) };
    },
  }),
];
