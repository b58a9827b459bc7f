import * as z from "zod/mini";
import { SIGNING_ALGORITHMS } from "../base/algorithms.ts";
import { SECOND, timestamp } from "../base/clock.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { pageOf, reason, timeText } from "../http/fields.ts";
import type { KeyringState } from "../keys/keyring.ts";
import { goneAt, type KeyFacts, keySetCaching, pairsOf, rotationDueAt } from "../keys/ring.ts";
import type { Services } from "../services.ts";
import type { Page } from "../storage/database.ts";
import { changeKeys } from "../upkeep/keys.ts";

const keyItem = z.object({
  kid: z.string(),
  alg: z.enum(SIGNING_ALGORITHMS),
  state: z.enum(["next", "active", "retired"]),
  use: z
    .enum(["tokens", "id_tokens"])
    .check(z.describe("An id_tokens key signs only for apps that ask for RS256.")),
  created_at: timeText,
  activated_at: z.nullable(timeText),
  retired_at: z.nullable(timeText),
  changes_at: timeText.check(
    z.describe("When it is due to become active, to retire, or to leave the key set."),
  ),
});

type KeyItem = z.output<typeof keyItem>;

function describe(ring: KeyringState): Page<KeyItem> {
  const item = (key: KeyFacts, state: KeyItem["state"]): KeyItem => ({
    kid: key.kid,
    alg: key.alg,
    state,
    use: key.isForIdTokens ? "id_tokens" : "tokens",
    created_at: timestamp(key.createdAt),
    activated_at: timestamp(key.activatedAt),
    retired_at: timestamp(key.retiredAt),
    changes_at: timestamp(state === "retired" ? goneAt(key, ring.policy) : rotationDueAt(ring)),
  });
  const items = [
    ...pairsOf(ring).flatMap(([, { next, active }]) => [item(next, "next"), item(active, "active")]),
    ...ring.retired.map((key) => item(key, "retired")),
  ];
  return { items, next_cursor: null };
}

/** A key is published one rotation ahead, so only a rotation that follows another closely brings one that is news. */
function unknownKeyWarning({ active }: KeyringState, { config, clock }: Services): string | undefined {
  const spread = keySetCaching(config.keys.rotate_every) + Math.max(config.revocation.max_staleness, SECOND);
  const knownAt = active.createdAt + spread;
  if (active.isFounding || clock.now() >= knownAt) return undefined;
  return (
    `The key that now signs was published only at ${timestamp(active.createdAt)}. A service that verifies tokens ` +
    `from a copy of the key set may refuse new ones until ${timestamp(knownAt)}, or for as long as it keeps that ` +
    "copy. The gateway itself accepts them at once."
  );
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
    body: z.strictObject({ reason: z.optional(reason) }),
    answer: z.object({
      items: z.array(keyItem),
      next_cursor: z.nullable(z.string()),
      warning: z.optional(z.string()),
    }),
    async handle({ services, call, actor, body }) {
      const cause = { id: call.id, actor, reason: body.reason };
      const state = await changeKeys(services, (ring, ringCall) => ring.rotate(ringCall, cause));
      return { ...describe(state), warning: unknownKeyWarning(state, services) };
    },
  }),
];
