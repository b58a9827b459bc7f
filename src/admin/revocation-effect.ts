import { Refusal } from "../base/errors.ts";
import { type EntriesOf, findRevocation, keyFor } from "../revocation/rules.ts";
import type { Services } from "../services.ts";
import { keysInUse, tokensUnder } from "../tokens/matching.ts";
import { isOwnOnly, type Resolved, type RevocationRequest } from "../tokens/revoke.ts";
import { isUsedUp, lineageOf } from "../tokens/table.ts";

export const MOST_MATCHED = 1000;
const MOST_SPELLINGS_TRIED = 100;

/** One thing that the admin named: its revocation, and for a person's address that person's too. */
export type Item = [Resolved, ...Resolved[]];

export interface Effect {
  /** The live own tokens that the call ended. */
  matched?: number;
  /** The indexes of the items that name no own token. */
  unmatched?: number[];
}

const QUOTES = /^["'`“”‘’]+|["'`“”‘’]+$/g;

/** Why a value is likely not what was meant, going by its form alone. */
function oddityOf({ selector, value }: RevocationRequest): string | undefined {
  if (selector === "token") return undefined;
  if (value !== value.replace(QUOTES, ""))
    return `A ${selector} has quotes around it, which count as part of it.`;
  // A directory's names are full of commas: "cn=ann,dc=example".
  if (/[,;\n]/.test(value) && !value.includes("="))
    return `A ${selector} looks like a list, but is taken as one value. Send each as an item of a batch.`;
  return undefined;
}

/** The tokens that the log ends now, and did not before the rows that follow `after`. */
async function countEnded(services: Services, keys: string[], after: number): Promise<number> {
  const { db, config, clock, revocations } = services;
  const time = clock.now() - config.leeway;
  const rows = await tokensUnder(db, keys, clock.now(), 2 * MOST_MATCHED);
  const lineages = rows.filter((row) => !isUsedUp(row)).map((row) => lineageOf(row, config.issuer));
  if (lineages.length === 0) return 0;
  const { entriesOf } = await revocations.ask([...new Set(lineages.flat().flatMap((traits) => traits.keys))]);
  const earlier: EntriesOf = (key) => entriesOf(key)?.filter(({ seq }) => seq <= after);
  const ended = lineages.filter(
    (lineage) => findRevocation(lineage, entriesOf, time) && !findRevocation(lineage, earlier, time),
  );
  return Math.min(ended.length, MOST_MATCHED);
}

/** For the first of the requests that has one, a spelling that own tokens do have. */
async function betterSpelling(
  { db, clock }: Services,
  requests: RevocationRequest[],
): Promise<string | undefined> {
  const guesses = requests.slice(0, MOST_SPELLINGS_TRIED).flatMap(({ selector, value }) => {
    const bare = value.trim().replace(QUOTES, "");
    const capitalised = bare.charAt(0).toUpperCase() + bare.slice(1).toLowerCase();
    const spellings = selector === "token" ? [] : [bare, bare.toLowerCase(), bare.toUpperCase(), capitalised];
    return spellings.filter((meant) => meant !== value).map((meant) => ({ selector, value, meant }));
  });
  const inUse = await keysInUse(
    db,
    guesses.map(({ selector, meant }) => keyFor(selector, meant)),
    clock.now(),
  );
  const found = guesses.find(({ selector, meant }) => inUse.has(keyFor(selector, meant)));
  return (
    found &&
    `Values match exactly: no own token has the ${found.selector} ${JSON.stringify(found.value)}, but some have ${JSON.stringify(found.meant)}.`
  );
}

async function measure(
  services: Services,
  items: Item[],
  after: number,
  warnings: Set<string>,
): Promise<Effect> {
  const { db, config, clock } = services;
  const isOwnKind = ({ request }: Resolved): boolean =>
    request.selector === "token" || (request.iss ?? config.issuer) === config.issuer;
  const keysOf = (item: Item): string[] => item.filter(isOwnKind).map(({ row }) => row.key);
  const keys = [...new Set(items.flatMap(keysOf))];
  const [matched, inUse] = await Promise.all([
    countEnded(services, keys, after),
    keysInUse(db, keys, clock.now()),
  ]);
  const misses = items.flatMap((item, index) =>
    keysOf(item).some((key) => inUse.has(key)) ? [] : [{ index, ...item[0] }],
  );

  for (const { request } of misses) warnings.add(oddityOf(request) ?? "");
  warnings.add(
    (await betterSpelling(
      services,
      misses.filter(isOwnKind).map(({ request }) => request),
    )) ?? "",
  );
  // A kid is withdrawn from the key set too, so it has an effect with no token to its name.
  const isSure = ({ request, own }: Resolved): boolean =>
    request.selector !== "kid" && (own !== undefined || isOwnOnly(request, config));
  const sure = misses.filter(isSure);
  if (sure.length > 0) {
    const which = items.length === 1 ? "This" : `${sure.length} of the ${items.length} items`;
    const block = sure.some(({ request }) => request.block) ? " A block still stops later ones." : "";
    warnings.add(`${which} matched no live token, and no other issuer's can be meant.${block}`);
  } else if (matched === 0 && items.flat().every(isSure)) {
    warnings.add("No token was ended, since those that match had been revoked or used already.");
  }
  return { matched, unmatched: misses.slice(0, MOST_MATCHED).map(({ index }) => index) };
}

/**
 * Says what a committed revocation did, and warns where that is likely not what was meant.
 * A caller who may not read is told nothing of subjects, or they could find out who has an account.
 */
export async function effectOf(
  services: Services,
  items: Item[],
  { after, mayRead }: { after: number; mayRead: boolean },
  warnings: Set<string>,
): Promise<Effect> {
  try {
    if (mayRead || items.every(([{ request }]) => request.selector !== "sub"))
      return await measure(services, items, after, warnings);
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    warnings.add("The revocation stands, but the database did not say how many tokens it ended.");
  }
  for (const [{ request }] of items) warnings.add(oddityOf(request) ?? "");
  return {};
}
