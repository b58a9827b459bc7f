import { stripVTControlCharacters } from "node:util";
import * as z from "zod";
import { Failure } from "../failure.ts";
import type { Outcome, Wrangler } from "../project/wrangler.ts";

/** `empty`: it is there, and has had no migration. `before relays`: it is in use by a version that has none. */
export type DatabaseState = "absent" | "empty" | "before relays" | "in use";

// Wrangler has no codes for these, only sentences. Any other failure stops the deploy, so a
// reworded sentence can never make a live gateway look like a new one.
const NOT_LOGGED_IN = /necessary to set a CLOUDFLARE_API_TOKEN|not logged in/i;
const NO_WORKER = /Worker "[^"]+"( \(env: [^)]+\))? not found/;
const NO_DATABASE = /Couldn't find (a D1 DB|an auto-provisioned D1 DB) named/;

const FIRST_MIGRATION = "0001";
const RELAYS_MIGRATION = "0006";

const secretList = z.array(z.object({ name: z.string() }));
const namespaceList = z.array(z.object({ id: z.string(), title: z.string() }));

const outputOf = ({ stdout, stderr }: Outcome): string => stripVTControlCharacters(stdout + stderr).trim();

function unknownState(what: string, outcome: Outcome): Failure {
  return new Failure(`${outputOf(outcome)}\n\nCould not find out ${what}, so nothing was changed.`);
}

function listIn<List>(outcome: Outcome, schema: z.ZodType<List>, what: string): List {
  try {
    // A notice, such as that of a proxy in use, may come before the list.
    const json = outcome.succeeded ? /^\[(\]|$[\s\S]*^\])/m.exec(outcome.stdout)?.[0] : undefined;
    return schema.parse(JSON.parse(json ?? ""));
  } catch {
    throw unknownState(what, outcome);
  }
}

/** The account's KV namespaces, by title. */
export async function namespaceIds(wrangler: Wrangler): Promise<Map<string, string>> {
  const outcome = await wrangler.capture(["kv", "namespace", "list"]);
  const namespaces = listIn(outcome, namespaceList, "which KV namespaces there are");
  return new Map(namespaces.map(({ title, id }) => [title, id]));
}

/** The names of the deployed Worker's secrets, or `undefined` if there is no such Worker yet. */
export async function deployedSecrets(wrangler: Wrangler): Promise<string[] | undefined> {
  const list = (): Promise<Outcome> => wrangler.capture(["secret", "list", "--format", "json"]);
  let outcome = await list();
  if (!outcome.succeeded && NOT_LOGGED_IN.test(outputOf(outcome))) {
    if (!process.stdin.isTTY || !(await wrangler.show(["login"]))) {
      throw new Failure('Log in to Cloudflare first: run "npx wrangler login", or set CLOUDFLARE_API_TOKEN.');
    }
    outcome = await list();
  }
  if (!outcome.succeeded && NO_WORKER.test(outputOf(outcome))) return undefined;
  return listIn(outcome, secretList, "which secrets the Worker has").map(({ name }) => name);
}

export async function databaseState(wrangler: Wrangler): Promise<DatabaseState> {
  const outcome = await wrangler.capture(["d1", "migrations", "list", "DB", "--remote"]);
  const isPending = (number: string): boolean => new RegExp(`\\b${number}_\\w+\\.sql`).test(outcome.stdout);
  if (outcome.succeeded && isPending(FIRST_MIGRATION)) return "empty";
  if (outcome.succeeded) return isPending(RELAYS_MIGRATION) ? "before relays" : "in use";
  if (NO_DATABASE.test(outputOf(outcome))) return "absent";
  throw unknownState("whether the database is there", outcome);
}
