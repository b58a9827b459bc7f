import * as z from "zod";
import { timestamp } from "../base/clock.ts";
import { causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { answerEnforced, enforcementFields } from "../http/enforcement.ts";
import { flag, name, pageOf, paging, reason, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { findRevocationRow, listRevocations, type RevocationRow } from "../revocation/log.ts";
import { keyFor, SELECTORS, splitKey, unmarked } from "../revocation/rules.ts";
import { SHORT_TAIL } from "../revocation/snapshot.ts";
import { lift } from "../revocation/writes.ts";
import type { Database, Query } from "../storage/database.ts";
import { type RevocationRequest, type Revoked, revoke } from "../tokens/revoke.ts";
import { findToken } from "../tokens/table.ts";
import { changeKeys } from "../upkeep/keys.ts";
import { RevocationReader, revocationBody } from "./revocation-request.ts";

const LARGEST_BATCH = 10_000;

const waitQuery = z.strictObject({
  wait: flag
    .describe("Answer only once enforced_by has passed, or with 503 if a relay has not confirmed in 30 s.")
    .optional(),
});
const enforcement = { ...enforcementFields, warning: z.string().optional() };

const revocationItem = z.object({
  id: z.string(),
  selector: z.enum(SELECTORS),
  value: z.string().describe("For a token, its hash."),
  iss: z.string().nullable(),
  only_client: z.string().nullable(),
  block: z.boolean(),
  reason: z.string().nullable(),
  created_at: timeText,
  expires_at: timeText.nullable(),
  kept_until: timeText.nullable().describe("The earliest that it is swept. Null: never."),
});

function describe(row: RevocationRow): z.output<typeof revocationItem> {
  const [selector, value] = splitKey(row.key);
  return {
    id: String(row.seq),
    selector,
    value,
    // Also under its own name, as it was sent. A token's hash is not the token.
    ...(selector === "token" ? {} : { [selector]: value }),
    iss: row.iss && unmarked(row.iss),
    only_client: row.only_client,
    block: row.block === 1,
    reason: row.reason,
    created_at: timestamp(row.created_at),
    expires_at: timestamp(row.expires_at),
    kept_until: timestamp(row.keep_until),
  };
}

/** The log comes first, since it alone ends the key's tokens. The keyring's part can be made up later. */
async function withdrawOwnKeys(
  { services, actor, call }: Exchange,
  requests: RevocationRequest[],
  warnings: Set<string>,
): Promise<void> {
  const { issuer } = services.config;
  const own = requests.filter(({ selector, iss = issuer }) => selector === "kid" && iss === issuer);
  if (own.length === 0) return;
  const cause = { id: call.id, actor, reason: own[0]?.reason };
  try {
    await changeKeys(services, (ring, ringCall) =>
      ring.withdraw(
        ringCall,
        own.map(({ value }) => value),
        cause,
      ),
    );
  } catch (error) {
    log("error", "key_withdrawal_delayed", { request_id: call.id, reason: causeOf(error) });
    warnings.add(
      "The key's tokens are ended, but the keyring did not answer. It replaces the key when it is next reached.",
    );
  }
}

async function carryOut(
  exchange: Exchange<z.output<typeof waitQuery>>,
  requests: RevocationRequest[],
  { warnings }: RevocationReader,
  record: Query,
): Promise<Revoked & { warning: string | undefined }> {
  const { services, call } = exchange;
  const revoked = await revoke(services, requests, [record]);
  await withdrawOwnKeys(exchange, requests, warnings);
  // Isolates can follow only so long a tail, so a large batch does not wait for cron's filter.
  if (revoked.created >= SHORT_TAIL) services.revocations.updateFilter(call.background);
  return { ...revoked, warning: [...warnings].join(" ") || undefined };
}

async function namedRevocation(db: Database, id: string): Promise<RevocationRow> {
  const row = /^\d{1,16}$/.test(id) ? await findRevocationRow(db, Number(id)) : undefined;
  if (!row) throw new Refusal("not_found", "No live revocation has that id.");
  return row;
}

function targetOf({ selector, value }: RevocationRequest): string {
  return selector === "token" ? selector : keyFor(selector, value);
}

export const revocationEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/revocations",
    summary: "Revoke by exactly one of token, jti, sub, sid, client_id, tenant and kid",
    admin: "revoke",
    query: waitQuery,
    body: revocationBody,
    statuses: [201, 200],
    answer: z.object({ id: z.string(), ...enforcement }),
    async handle(exchange) {
      const { services, body, audit } = exchange;
      const reader = new RevocationReader(services.config, services.clock.now());
      const request = reader.read(body);
      const { iss, block } = request;
      const record = audit({
        action: "revocation.created",
        target: targetOf(request),
        reason: body.reason,
        details: { iss, block },
      });
      const { seq, created, warning, ...enforced } = await carryOut(exchange, [request], reader, record);
      return answerEnforced(
        exchange,
        enforced,
        { id: String(seq), warning },
        { wait: exchange.query.wait, status: created > 0 ? 201 : 200 },
      );
    },
  }),

  endpoint({
    method: "POST",
    path: "/admin/revocations/batch",
    summary: "Revoke up to 10,000 things, all or nothing",
    admin: "revoke",
    query: waitQuery,
    body: z.strictObject({
      items: z.array(revocationBody).min(1).meta({ maxItems: LARGEST_BATCH }),
      reason: reason.describe("For the items that give none.").optional(),
    }),
    largestBody: 4 * 1024 * 1024,
    statuses: [201],
    answer: z.object({
      id: z.string().describe("The first item's revocation."),
      count: z.int(),
      created: z.int().describe("How many of them changed something."),
      ...enforcement,
    }),
    async handle(exchange) {
      const { services, body, audit } = exchange;
      const count = body.items.length;
      if (count > LARGEST_BATCH) throw new Refusal("too_large", "A batch holds at most 10,000 items.");
      const reader = new RevocationReader(services.config, services.clock.now());
      const requests = body.items.map((item, index) =>
        reader.read({ reason: body.reason, ...item }, `items[${index}].`),
      );
      const record = audit({
        action: "revocation.batch",
        reason: body.reason ?? requests[0]?.reason,
        details: { count },
      });
      const { seq, created, warning, ...enforced } = await carryOut(exchange, requests, reader, record);
      return answerEnforced(
        exchange,
        enforced,
        { id: String(seq), count, created, warning },
        { wait: exchange.query.wait, status: 201 },
      );
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/revocations",
    summary: "List live revocations, or those of one selector and value",
    admin: "read",
    query: z.strictObject({ ...paging, selector: z.enum(SELECTORS).optional(), value: name.optional() }),
    answer: pageOf(revocationItem),
    async handle({ services, query }) {
      const { selector, value } = query;
      if (!selector !== !value) throw invalid("selector: must come together with value");
      const { items, next_cursor } = await listRevocations(
        services.db,
        selector && keyFor(selector, value ?? ""),
        query,
      );
      return { items: items.map(describe), next_cursor };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/revocations/:id",
    summary: "Show a live revocation, such as a token's revocation_id names",
    admin: "read",
    answer: revocationItem,
    handle: async ({ services, param }) => describe(await namedRevocation(services.db, param("id"))),
  }),

  endpoint({
    method: "DELETE",
    path: "/admin/revocations/:id",
    summary: "Lift a revocation. The tokens that it ended work again",
    admin: "admin",
    query: waitQuery.extend({ reason: reason.optional() }),
    answer: z.object({ id: z.string(), ...enforcement }),
    async handle({ services, call, param, query, audit }) {
      const { db, keyring, clock, enforcer } = services;
      const id = param("id");
      const row = await namedRevocation(db, id);
      const [selector, value] = splitKey(row.key);
      if (selector === "kid" && (await keyring.state()).withdrawn.includes(value)) {
        throw new Refusal(
          "conflict",
          "That signing key has been destroyed, so its revocation cannot be lifted.",
        );
      }
      // The row is about to go, so the record holds what it takes to revoke again.
      const { iss, only_client, block, expires_at } = describe(row);
      const jti = selector === "token" ? (await findToken(db, "hash", value))?.jti : undefined;
      const details = { id, iss, only_client, block, expires_at, jti };
      const commit = await lift(db, [row.seq], clock.now(), [
        audit({ action: "revocation.lifted", target: row.key, reason: query.reason, details }),
      ]);
      return answerEnforced({ services, call }, await enforcer.enforce(commit), { id }, { wait: query.wait });
    },
  }),
];
