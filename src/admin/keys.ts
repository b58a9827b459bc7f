import * as z from "zod";
import { SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { timestamp } from "../base/clock.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { pageOf, reason, timeText } from "../http/fields.ts";
import type { KeyringState } from "../keys/keyring.ts";
import { goneAt, type KeyFacts, rotationDueAt } from "../keys/ring.ts";
import type { Page } from "../storage/database.ts";
import { changeKeys } from "../upkeep/keys.ts";

const keyItem = z.object({
  kid: z.string(),
  alg: z.enum(SIGNING_ALGORITHMS),
  state: z.enum(["next", "active", "retired"]),
  created_at: timeText,
  activated_at: timeText.nullable(),
  retired_at: timeText.nullable(),
  changes_at: timeText.describe("When it is due to become active, to retire, or to leave the key set."),
});

type KeyItem = z.output<typeof keyItem>;

function describe(ring: KeyringState): Page<KeyItem> {
  const item = (key: KeyFacts, state: KeyItem["state"]): KeyItem => ({
    kid: key.kid,
    alg: key.alg,
    state,
    created_at: timestamp(key.createdAt),
    activated_at: timestamp(key.activatedAt),
    retired_at: timestamp(key.retiredAt),
    changes_at: timestamp(state === "retired" ? goneAt(key, ring.policy) : rotationDueAt(ring)),
  });
  const items = [
    item(ring.next, "next"),
    item(ring.active, "active"),
    ...ring.retired.map((key) => item(key, "retired")),
  ];
  return { items, next_cursor: null };
}

export const keyEndpoints: Endpoint[] = [
  endpoint({
    method: "GET",
    path: "/admin/keys",
    summary: "List the signing keys",
    admin: "read",
    answer: pageOf(keyItem),
    handle: async ({ services }) => describe(await services.keyring.state()),
  }),

  endpoint({
    method: "POST",
    path: "/admin/keys/rotate",
    summary: "Rotate now. Tokens of the old key go on working",
    admin: "admin",
    body: z.strictObject({ reason: reason.optional() }),
    answer: pageOf(keyItem),
    async handle({ services, call, actor, body }) {
      const cause = { id: call.id, actor, reason: body.reason };
      return describe(await changeKeys(services, (ring, ringCall) => ring.rotate(ringCall, cause)));
    },
  }),
];
