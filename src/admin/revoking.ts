import * as z from "zod/mini";
import { causeOf, Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { answerEnforced, enforcementFields } from "../http/enforcement.ts";
import { reason } from "../http/fields.ts";
import { findPersonIdsByEmail } from "../people/table.ts";
import { SHORT_TAIL } from "../revocation/snapshot.ts";
import type { Query } from "../storage/database.ts";
import { type RevocationRequest, type Revoked, resolve, revokeResolved } from "../tokens/revoke.ts";
import { changeKeys } from "../upkeep/keys.ts";
import { type Effect, effectOf, type Item, MOST_MATCHED } from "./revocation-effect.ts";
import { batchRecords, revocationRecord } from "./revocation-records.ts";
import { RevocationReader, revocationBody, waitQuery } from "./revocation-request.ts";

const LARGEST_BATCH = 10_000;
const MOST_PROBLEMS = 20;

const outcomeFields = {
  matched: z
    .optional(z.int())
    .check(
      z.describe(
        `The live own tokens that this call ended, up to ${MOST_MATCHED}. For a sub it needs gatehouse:read.`,
      ),
    ),
  warning: z.optional(z.string()),
  ...enforcementFields,
};

/** Zod reports every bad item, and overflows the stack where there are very many. So it is shown only the first few. */
function withinBounds(items: unknown): unknown {
  if (!Array.isArray(items)) return items;
  if (items.length > LARGEST_BATCH) throw new Refusal("too_large", "A batch holds at most 10,000 items.");
  const firstBad = items.findIndex((item) => !revocationBody.safeParse(item).success);
  return firstBad === -1 ? items : items.slice(0, firstBad + MOST_PROBLEMS);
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

/** The ids of the people whose addresses were given as subjects. A caller who may not read must not learn who has an account. */
async function peopleMeant(
  exchange: Exchange,
  addresses: string[],
  warnings: Set<string>,
): Promise<Map<string, string>> {
  if (addresses.length === 0) return new Map();
  const hasSignIn = Object.keys(exchange.services.config.providers).length > 0;
  const notEnded =
    "A sub looks like an address. People who sign in here have their id (person_…) as sub, so their tokens are not ended";
  if (!exchange.mayRead) {
    if (hasSignIn) warnings.add(`${notEnded}. With gatehouse:read too, they would be.`);
    return new Map();
  }
  try {
    const people = await findPersonIdsByEmail(exchange, addresses);
    if (hasSignIn && addresses.some((address) => !people.has(address)))
      warnings.add("A sub looks like an address, but no person here has it.");
    return people;
  } catch (error) {
    // A lost vault key must not stand in the way of revoking.
    if (!(error instanceof Refusal) || error.code !== "config_invalid") throw error;
    warnings.add(`${notEnded}: addresses cannot be looked up. The health route says why.`);
    return new Map();
  }
}

async function itemsFor(
  exchange: Exchange,
  requests: RevocationRequest[],
  warnings: Set<string>,
): Promise<Item[]> {
  const { services, actor } = exchange;
  const { issuer } = services.config;
  const isAddress = ({ selector, value, iss = issuer }: RevocationRequest): boolean =>
    selector === "sub" && iss === issuer && value.includes("@");
  const people = await peopleMeant(
    exchange,
    requests.filter(isAddress).map(({ value }) => value),
    warnings,
  );
  const groups = requests.map((request): RevocationRequest[] => {
    const id = isAddress(request) && people.get(request.value);
    return id ? [request, { ...request, value: id, iss: issuer }] : [request];
  });
  const resolved = (
    await resolve(
      services,
      groups.flat().map((request) => ({ ...request, actor })),
    )
  ).values();
  return groups.map((group) => group.map(() => resolved.next().value) as Item);
}

interface Outcome extends Effect {
  items: Item[];
  revoked: Revoked;
  warning: string | undefined;
}

async function carryOut(
  exchange: Exchange,
  requests: RevocationRequest[],
  { warnings }: RevocationReader,
  records: (items: Item[]) => Query[],
): Promise<Outcome> {
  const { services, call, mayRead } = exchange;
  const items = await itemsFor(exchange, requests, warnings);
  const revoked = await revokeResolved(services, items.flat(), records(items));
  await withdrawOwnKeys(exchange, requests, warnings);
  // Isolates can follow only so long a tail, so a large batch does not wait for cron's filter.
  if (revoked.created >= SHORT_TAIL) services.revocations.updateFilter(call.background);
  const effect = await effectOf(services, items, { after: revoked.after, mayRead }, warnings);
  return { ...effect, items, revoked, warning: [...warnings].filter(Boolean).join(" ") || undefined };
}

export const revokingEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/revocations",
    summary: "Revoke by exactly one of token, jti, sub, sid, client_id, tenant and kid",
    admin: "revoke",
    query: waitQuery,
    body: revocationBody,
    statuses: [201, 200],
    answer: z.object({
      id: z.string(),
      person: z
        .optional(z.object({ id: z.string(), revocation_id: z.string() }))
        .check(
          z.describe("Where sub is a person's address: the second revocation, which ends their tokens."),
        ),
      ...outcomeFields,
    }),
    async handle(exchange) {
      const { services, body, query } = exchange;
      const reader = new RevocationReader(services.config, services.clock.now());
      const { items, revoked, matched, warning } = await carryOut(
        exchange,
        [reader.read(body)],
        reader,
        (all) => all.map((item) => revocationRecord(exchange, item)),
      );
      const [id, revocation_id] = revoked.seqs.map(String);
      const person = items[0]?.[1] && { id: items[0][1].request.value, revocation_id };
      const status = revoked.created > 0 ? 201 : 200;
      return answerEnforced(
        exchange,
        revoked,
        { id, person, matched, warning },
        { wait: query.wait, status },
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
      items: z.pipe(
        z.transform(withinBounds),
        z.array(revocationBody).check(z.minLength(1), z.meta({ maxItems: LARGEST_BATCH })),
      ),
      reason: z.optional(reason.check(z.describe("For the items that give none."))),
    }),
    largestBody: 4 * 1024 * 1024,
    statuses: [201],
    answer: z.object({
      id: z.string().check(z.describe("The first item's revocation.")),
      count: z.int(),
      created: z.int().check(z.describe("How many revocations were new. A person's address makes two.")),
      people: z.optional(z.int()).check(z.describe("How many items were a person's address.")),
      unmatched: z
        .optional(z.array(z.int()))
        .check(z.describe("The indexes of the first 1000 items that name no own token.")),
      ...outcomeFields,
    }),
    async handle(exchange) {
      const { services, body, query, mayRead } = exchange;
      const reader = new RevocationReader(services.config, services.clock.now());
      const requests = body.items.map((item, index) =>
        reader.read({ reason: body.reason, ...item }, `items[${index}].`),
      );
      const { items, revoked, ...outcome } = await carryOut(exchange, requests, reader, (all) =>
        batchRecords(exchange, all, body.reason ?? requests[0]?.reason),
      );
      const people = mayRead ? items.flat().length - items.length : undefined;
      const fields = {
        id: String(revoked.seqs[0]),
        count: items.length,
        created: revoked.created,
        people,
        ...outcome,
      };
      return answerEnforced(exchange, revoked, fields, { wait: query.wait, status: 201 });
    },
  }),
];
