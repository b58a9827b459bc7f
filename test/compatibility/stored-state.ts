import { applyD1Migrations, reset, runInDurableObject } from "cloudflare:test";
import { env } from "cloudflare:workers";
import { sha256 } from "../../src/base/bytes.ts";
import { dumpDatabase, keyringStub, restoreDatabase } from "../support/storage.ts";

/** JSON in which bytes, and D1's lists of numbers, are base64. */
export function toJson(state) {
  const encode = (key, value) =>
    value instanceof Uint8Array || (key === "sealed" && Array.isArray(value))
      ? { $bytes: Uint8Array.from(value).toBase64() }
      : value;
  return `${JSON.stringify(state, encode, 2)}\n`;
}

export function fromJson(text) {
  return JSON.parse(text, (_, value) =>
    value?.$bytes === undefined ? value : Uint8Array.fromBase64(value.$bytes),
  );
}

export async function migrationHashes() {
  const hashed = env.MIGRATIONS.map(async ({ name, queries }) => [name, await sha256(queries.join(";"))]);
  return Object.fromEntries(await Promise.all(hashed));
}

/** All that D1, KV and the keyring hold. */
export async function takeStorage() {
  const kv = [];
  for (const { name, metadata } of (await env.KEYS.list()).keys)
    kv.push({ name, metadata, value: new Uint8Array(await env.KEYS.get(name, "arrayBuffer")) });
  const keyring = await runInDurableObject(keyringStub(), async (_, { storage }) =>
    Object.fromEntries(await storage.list()),
  );
  return { migrations: await migrationHashes(), database: await dumpDatabase(), kv, keyring };
}

/** Lays a release's storage out as it had it, then upgrades the database as a deploy would. */
export async function upgradeFrom({ migrations, database, kv, keyring }) {
  await reset();
  await applyD1Migrations(
    env.DB,
    env.MIGRATIONS.filter(({ name }) => name in migrations),
  );
  await restoreDatabase(database);
  await applyD1Migrations(env.DB, env.MIGRATIONS);
  for (const { name, value, metadata } of kv) await env.KEYS.put(name, value, { metadata });
  await runInDurableObject(keyringStub(), (_, { storage }) => storage.put(keyring));
}
