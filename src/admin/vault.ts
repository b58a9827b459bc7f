import * as z from "zod/mini";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { reason, text } from "../http/fields.ts";
import { abandonBatch } from "../upkeep/abandon.ts";
import { resealBatch, statusAfterBatch, vaultStatus } from "../upkeep/vault.ts";

const status = z.object({
  current: z.string(),
  keys: z.array(
    z.object({
      id: z.string(),
      values: z.int(),
      state: z.enum(["current", "in_use", "removable", "missing"]),
    }),
  ),
  pending: z.int(),
});

const batchStatus = z.extend(status, {
  estimated: z
    .optional(z.boolean())
    .check(z.describe("Counts above 1000 are estimates. GET /vault counts exactly.")),
});

export const vaultEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/vault",
    summary: "Count the sealed values under each vault key",
    admin: "read",
    answer: status,
    handle: ({ services }) => vaultStatus(services),
  }),

  endpoint({
    method: "POST",
    path: "/admin/vault/migrate",
    summary: "Re-encrypt one batch under the current vault key",
    admin: "admin",
    answer: z.extend(batchStatus, { moved: z.int() }),
    async handle({ services, audit }) {
      // A batch is many transactions, so it is recorded as it begins.
      await services.db.run(audit({ action: "vault.migrated", target: services.vault.current }));
      const moved = await resealBatch(services);
      return { ...(await statusAfterBatch(services, moved)), moved };
    },
  }),

  endpoint({
    method: "POST",
    path: "/admin/vault/abandon",
    summary: "Delete one batch of what a lost vault key has made useless. This cannot be undone",
    admin: "admin",
    body: z.strictObject({
      key: text(64).check(z.describe("The lost key's id.")),
      erase_people: z.optional(z.boolean()).check(z.describe("Without it they stay, as damaged.")),
      reason: z.optional(reason),
    }),
    answer: z.extend(batchStatus, {
      removed: z.int(),
      done: z.boolean().check(z.describe("If false, call again.")),
    }),
    async handle(exchange) {
      const { services, call, body, actor, audit } = exchange;
      const outcome = await abandonBatch(exchange, {
        key: body.key,
        erasesPeople: body.erase_people === true,
        cause: { id: call.id, actor, reason: body.reason },
        record: (details) =>
          audit({ action: "vault.abandoned", target: body.key, reason: body.reason, details }),
      });
      return { ...(await statusAfterBatch(services, 0)), ...outcome };
    },
  }),
];
