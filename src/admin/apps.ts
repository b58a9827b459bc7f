import * as z from "zod/mini";
import {
  type App,
  type AppSettings,
  deleteApp,
  findApp,
  hasKeys,
  insertApp,
  isOutside,
  isPublic,
  listApps,
  NO_SECRET,
  newApp,
  newClientId,
  newSecret,
  replaceSecret,
  sourceOf,
  updateApp,
} from "../apps/apps.ts";
import { forgetConsentsTo } from "../apps/consents.ts";
import { UNUSED_LIFE } from "../apps/outside.ts";
import { HOUR, timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { duration } from "../config/values.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { describeEnforcement, type EnforcementAnswer, enforcementFields } from "../http/enforcement.ts";
import { flag, pageOf, paging, reason, timeText } from "../http/fields.ts";
import { directoryOf } from "../oauth/directory.ts";
import type { Query } from "../storage/database.ts";
import { revoke } from "../tokens/revoke.ts";
import { prepareRsaKeys } from "../upkeep/keys.ts";
import { appItem, checkSettings, describeApp, settings } from "./apps-settings.ts";

const withReason = z.strictObject({ reason: z.optional(reason) });

async function namedApp({ services, param }: Exchange): Promise<App> {
  const app = await findApp(services.db, param("client_id"));
  if (!app) throw new Refusal("not_found", "No app has that client_id.");
  return app;
}

async function operatorsApp(exchange: Exchange): Promise<App> {
  const app = await namedApp(exchange);
  if (isOutside(app))
    throw new Refusal("conflict", "An outside app describes itself. It can be blocked or deleted.");
  return app;
}

/** A URL can be blocked before its app has ever come. */
async function outsideApp(exchange: Exchange): Promise<App> {
  const { services, param } = exchange;
  const client_id = param("client_id");
  const source = sourceOf(client_id);
  if (source === "metadata_document") {
    const unseen = {
      client_id,
      source,
      name: client_id,
      consent: true,
      created_at: services.clock.now(),
      stale_at: 0,
    };
    return (await findApp(services.db, client_id)) ?? newApp(unseen);
  }
  const app = await namedApp(exchange);
  if (isOutside(app)) return app;
  throw new Refusal(
    "conflict",
    "This is for outside apps. To block one of your own, revoke its client_id with block.",
  );
}

/** Token exchange and the device flow each open a further door, so no app gets them without being given them. */
function defaultGrantTypes(isPublicApp: boolean): AppSettings["grant_types"] {
  return isPublicApp
    ? ["authorization_code", "refresh_token"]
    : ["authorization_code", "client_credentials", "refresh_token"];
}

/** The settings that a body gives, without those that it leaves out. */
function givenSettings(
  body: Partial<Record<keyof z.output<typeof settings>, unknown>>,
): Partial<AppSettings> {
  const { reason: _, backchannel_logout_session_required: __, ...given } = body;
  return Object.fromEntries(Object.entries(given).filter(([, value]) => value !== undefined));
}

async function store({ services }: Exchange, clientId: string, queries: Query[]): Promise<void> {
  await services.db.batch(queries);
  directoryOf(services).forget(clientId);
}

async function checkAndPrepare({ services, call }: Exchange, app: App, changes: Partial<App>): Promise<void> {
  await checkSettings(services.config, app, changes);
  if (changes.id_token_signed_response_alg === "RS256") await prepareRsaKeys(services, call.background);
}

/** Ends every token that the app holds, and what people have allowed it. */
async function endApp(
  exchange: Exchange,
  app: App,
  why: string,
  alongside: Query[],
): Promise<EnforcementAnswer> {
  const { services } = exchange;
  const { config, clock } = services;
  const { max_ttl, refresh_ttl } = config.tokens;
  // A block also ends a token that is being issued to the app at this moment, and need last no longer than that.
  // An outside app needs none, since each of its tokens is issued on the strength of an earlier one.
  const block = !isOutside(app) && {
    block: true,
    expires_at: clock.now() + Math.max(max_ttl, refresh_ttl) + HOUR,
  };
  const ending = {
    selector: "client_id",
    value: app.client_id,
    iss: config.issuer,
    reason: why,
    ...block,
  } as const;
  const revoked = await revoke(services, [ending], [...alongside, forgetConsentsTo(app.client_id)]);
  directoryOf(services).forget(app.client_id);
  return describeEnforcement(revoked);
}

export const appEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/apps",
    summary: "Register an app. Its secret is shown this once",
    admin: "admin",
    body: z.extend(settings, { public: z._default(z.boolean(), false) }),
    statuses: [201],
    answer: z.extend(appItem, { client_secret: z.optional(z.string()) }),
    async handle(exchange) {
      const { services, audit } = exchange;
      const { public: isPublicApp, ...body } = exchange.body;
      const usual = {
        redirect_uris: [],
        scopes: [],
        grant_types: defaultGrantTypes(isPublicApp),
        require_pkce: isPublicApp,
      };
      const details = { ...usual, ...givenSettings(body), name: body.name };
      const credentials = isPublicApp || hasKeys(details) ? undefined : await newSecret();
      const app = newApp({
        ...details,
        client_id: newClientId(),
        secret_hash: isPublicApp ? null : (credentials?.hash ?? NO_SECRET),
        created_at: services.clock.now(),
      });
      await checkAndPrepare(exchange, app, details);
      const record = audit({ action: "app.created", target: app.client_id, reason: body.reason, details });
      await store(exchange, app.client_id, [insertApp(app), record]);
      return { ...describeApp(app), client_secret: credentials?.secret };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/apps",
    summary: "List the apps",
    admin: "read",
    query: z.strictObject({ outside: z.optional(flag), blocked: z.optional(flag), ...paging }),
    answer: pageOf(appItem),
    async handle({ services, query }) {
      const { items, next_cursor } = await listApps(services.db, query, query);
      return { items: items.map(describeApp), next_cursor };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/apps/:client_id",
    summary: "Show an app",
    admin: "read",
    answer: appItem,
    handle: async (exchange) => describeApp(await namedApp(exchange)),
  }),

  endpoint({
    method: "PATCH",
    path: "/admin/apps/:client_id",
    summary: "Change an app. Tokens that it holds keep their scopes",
    admin: "admin",
    body: z.partial(settings),
    answer: appItem,
    async handle(exchange) {
      const { body, audit } = exchange;
      const changes = givenSettings(body);
      const app = { ...(await operatorsApp(exchange)), ...changes };
      await checkAndPrepare(exchange, app, changes);
      const record = audit({
        action: "app.changed",
        target: app.client_id,
        reason: body.reason,
        details: changes,
      });
      await store(exchange, app.client_id, [updateApp(app.client_id, changes), record]);
      return describeApp(app);
    },
  }),

  endpoint({
    method: "DELETE",
    path: "/admin/apps/:client_id",
    summary: "Delete an app, and end its tokens",
    admin: "admin",
    query: withReason,
    answer: z.object({ client_id: z.string(), ...enforcementFields }),
    async handle(exchange) {
      const app = await namedApp(exchange);
      const { client_id } = app;
      const record = exchange.audit({
        action: "app.deleted",
        target: client_id,
        reason: exchange.query.reason,
      });
      return {
        client_id,
        ...(await endApp(exchange, app, "The app was deleted.", [deleteApp(client_id), record])),
      };
    },
  }),

  endpoint({
    method: "PUT",
    path: "/admin/apps/:client_id/block",
    summary: "Block an outside app, and end its tokens",
    admin: "admin",
    query: withReason,
    answer: z.extend(appItem, enforcementFields),
    async handle(exchange) {
      const changes = { blocked: true, sweep_at: null };
      const app = { ...(await outsideApp(exchange)), ...changes };
      const record = exchange.audit({
        action: "app.blocked",
        target: app.client_id,
        reason: exchange.query.reason,
      });
      const queries = [insertApp(app), updateApp(app.client_id, changes), record];
      return { ...describeApp(app), ...(await endApp(exchange, app, "The app was blocked.", queries)) };
    },
  }),

  endpoint({
    method: "DELETE",
    path: "/admin/apps/:client_id/block",
    summary: "Let a blocked outside app ask people again. Its old tokens stay ended",
    admin: "admin",
    query: withReason,
    answer: appItem,
    async handle(exchange) {
      const { services, query, audit } = exchange;
      const app = await namedApp(exchange);
      if (!app.blocked) return describeApp(app);
      const changes = { blocked: false, sweep_at: services.clock.now() + UNUSED_LIFE };
      const record = audit({ action: "app.unblocked", target: app.client_id, reason: query.reason });
      await store(exchange, app.client_id, [updateApp(app.client_id, changes), record]);
      return describeApp({ ...app, ...changes });
    },
  }),

  endpoint({
    method: "POST",
    path: "/admin/apps/:client_id/secret",
    summary: "Replace an app's secret. The old one works on for the overlap",
    admin: "admin",
    body: z.strictObject({ overlap: z.prefault(duration("0s", "90d"), "24h"), reason: z.optional(reason) }),
    statuses: [201],
    answer: z.object({ client_id: z.string(), client_secret: z.string(), old_secret_expires_at: timeText }),
    async handle(exchange) {
      const { services, body, audit } = exchange;
      const app = await operatorsApp(exchange);
      if (isPublic(app)) throw new Refusal("conflict", "A public app has no secret.");
      const { client_id } = app;
      const { secret, hash } = await newSecret();
      const now = services.clock.now();
      const oldExpiresAt = now + body.overlap;
      const record = audit({ action: "app.secret_replaced", target: client_id, reason: body.reason });
      await store(exchange, client_id, [replaceSecret(client_id, hash, oldExpiresAt, now), record]);
      return { client_id, client_secret: secret, old_secret_expires_at: timestamp(oldExpiresAt) };
    },
  }),
];
