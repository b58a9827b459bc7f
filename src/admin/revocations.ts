import * as z from "zod/mini";
import { timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { answerEnforced, enforcementFields } from "../http/enforcement.ts";
import { name, pageOf, paging, reason, timeText } from "../http/fields.ts";
import { invalid } from "../http/input.ts";
import { findRevocationRow, listRevocations, type RevocationRow } from "../revocation/log.ts";
import { keyFor, SELECTORS, splitKey, unmarked } from "../revocation/rules.ts";
import { isKeptForGood } from "../revocation/sweep.ts";
import { lift } from "../revocation/writes.ts";
import type { Services } from "../services.ts";
import type { Database } from "../storage/database.ts";
import { stillNeeded } from "../tokens/matching.ts";
import { findToken } from "../tokens/table.ts";
import { waitQuery } from "./revocation-request.ts";

const revocationItem = z.object({
  id: z.string(),
  selector: z.enum(SELECTORS),
  value: z.string().check(z.describe("For a token, its hash.")),
  iss: z.nullable(z.string()),
  only_client: z.nullable(z.string()),
  block: z.boolean(),
  reason: z.nullable(z.string()),
  created_at: timeText,
  expires_at: z.nullable(timeText),
  kept_until: z.nullable(timeText).check(z.describe("When the sweep next looks at it. Null: never.")),
  swept_at: z
    .nullable(timeText)
    .check(z.describe("The first cron run after this removes it. Null: none does.")),
  swept_at_is_final: z
    .boolean()
    .check(z.describe("False where it ends too many tokens to read, and may be kept longer.")),
  can_lift: z.boolean(),
});

function termsOf(
  row: RevocationRow,
): Pick<z.output<typeof revocationItem>, "iss" | "only_client" | "block" | "expires_at"> {
  const { iss, only_client, block, expires_at } = row;
  return { iss: iss && unmarked(iss), only_client, block: block === 1, expires_at: timestamp(expires_at) };
}

/** The keys of revocations whose signing key has been destroyed. */
async function destroyedKeys({ keyring }: Services, rows: RevocationRow[]): Promise<string[]> {
  if (!rows.some(({ key }) => splitKey(key)[0] === "kid")) return [];
  return (await keyring.state()).withdrawn.map((kid) => keyFor("kid", kid));
}

async function describe(
  services: Services,
  rows: RevocationRow[],
): Promise<z.output<typeof revocationItem>[]> {
  const { db, config, clock } = services;
  const passing = rows.filter((row) => !isKeptForGood(row, config));
  const [needs, destroyed] = await Promise.all([
    stillNeeded(db, passing, clock.now() - config.leeway),
    // While the keyring is out of reach no kid can be lifted, and the list is still wanted.
    destroyedKeys(services, rows).catch(() => undefined),
  ]);
  return rows.map((row) => {
    const [selector, value] = splitKey(row.key);
    const { until = 0, isFinal = true } = needs.get(row.seq) ?? {};
    const isForGood = until === null || isKeptForGood(row, config);
    return {
      id: String(row.seq),
      selector,
      value,
      // Also under its own name, as it was sent. A token's hash is not the token.
      ...(selector === "token" ? {} : { [selector]: value }),
      ...termsOf(row),
      reason: row.reason,
      created_at: timestamp(row.created_at),
      kept_until: timestamp(row.keep_until),
      swept_at: isForGood ? null : timestamp(Math.max(row.keep_until ?? 0, until) + config.leeway),
      swept_at_is_final: isFinal,
      can_lift: selector !== "kid" || destroyed?.includes(row.key) === false,
    };
  });
}

async function namedRevocation(db: Database, id: string): Promise<RevocationRow> {
  const row = /^\d{1,16}$/.test(id) ? await findRevocationRow(db, Number(id)) : undefined;
  if (!row) throw new Refusal("not_found", "No live revocation has that id.");
  return row;
}

export const revocationEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/revocations",
    summary: "List live revocations, or those of one selector and value",
    admin: "read",
    query: z.strictObject({ ...paging, selector: z.optional(z.enum(SELECTORS)), value: z.optional(name) }),
    answer: pageOf(revocationItem),
    async handle({ services, query }) {
      const { selector, value } = query;
      if (!selector !== !value) throw invalid("selector: must come together with value");
      const { items, next_cursor } = await listRevocations(
        services.db,
        selector && keyFor(selector, value ?? ""),
        query,
      );
      return { items: await describe(services, items), next_cursor };
    },
  }),

  endpoint({
    method: "GET",
    path: "/admin/revocations/:id",
    summary: "Show a live revocation, such as a token's revocation_id names",
    admin: "read",
    answer: revocationItem,
    async handle({ services, param }) {
      const [item] = await describe(services, [await namedRevocation(services.db, param("id"))]);
      return Response.json(item);
    },
  }),

  endpoint({
    method: "DELETE",
    path: "/admin/revocations/:id",
    summary: "Lift a revocation. Tokens that no other one ends work again",
    admin: "admin",
    query: z.extend(waitQuery, { reason: z.optional(reason) }),
    answer: z.object({ id: z.string(), ...enforcementFields, warning: z.optional(z.string()) }),
    async handle({ services, call, param, query, audit }) {
      const { db, clock, enforcer } = services;
      const id = param("id");
      const row = await namedRevocation(db, id);
      if ((await destroyedKeys(services, [row])).includes(row.key))
        throw new Refusal(
          "conflict",
          "That signing key has been destroyed, so its revocation cannot be lifted.",
        );
      // The row is about to go, so the record holds what it takes to revoke again.
      const [selector, value] = splitKey(row.key);
      const jti = selector === "token" ? (await findToken(db, "hash", value))?.jti : undefined;
      const details = { id, ...termsOf(row), jti };
      const commit = await lift(db, [row.seq], clock.now(), [
        audit({ action: "revocation.lifted", target: row.key, reason: query.reason, details }),
      ]);
      return answerEnforced({ services, call }, await enforcer.enforce(commit), { id }, { wait: query.wait });
    },
  }),
];
