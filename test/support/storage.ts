import { env } from "cloudflare:workers";

export type Part = "DB" | "KEYS" | "KEYRING" | "RELAY";

/** A fault gets the real call, to make or not, and what is being asked: SQL, a KV key, a keyring method, or "REGION method". */
export type Fault = (real: () => Promise<any>, what: string) => Promise<any>;

export const down: Fault = () => Promise.reject(new Error("Network connection lost."));
export const hung: Fault = () => new Promise(() => {});

/** The real bindings, with every call passing through `intercept`. */
export function intercepted(intercept: (part: Part, what: string, real: () => Promise<any>) => Promise<any>) {
  const DB = {
    prepare: (text) => ({ bind: (...values) => ({ text, statement: env.DB.prepare(text).bind(...values) }) }),
    batch: (queries) =>
      intercept("DB", queries.map(({ text }) => text).join(";\n"), () =>
        env.DB.batch(queries.map(({ statement }) => statement)),
      ),
  };
  const KEYS = Object.fromEntries(
    ["get", "getWithMetadata", "put"].map((method) => [
      method,
      (key, ...rest) => intercept("KEYS", `${method} ${key}`, () => env.KEYS[method](key, ...rest)),
    ]),
  );
  const KEYRING = {
    idFromName: (name) => env.KEYRING.idFromName(name),
    get: (id) =>
      new Proxy(
        {},
        {
          get:
            (_, method: string) =>
            (...values) =>
              intercept("KEYRING", method, async () => env.KEYRING.get(id)[method](...values)),
        },
      ),
  };
  return { DB, KEYS, KEYRING };
}

export function keyringStub() {
  return env.KEYRING.get(env.KEYRING.idFromName("keyring"));
}

export async function rows(query: string, ...values): Promise<any[]> {
  return (
    await env.DB.prepare(query)
      .bind(...values)
      .all()
  ).results;
}

/** Every row of every table, by table. */
export async function dumpDatabase() {
  const tables = await rows(
    "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT GLOB '_cf_*' AND name NOT GLOB 'sqlite_*'",
  );
  const results = await env.DB.batch(tables.map(({ name }) => env.DB.prepare(`SELECT * FROM ${name}`)));
  return Object.fromEntries(tables.map(({ name }, index) => [name, results[index].results]));
}

/** Puts the database back as a dump has it, as Time Travel would. */
export async function restoreDatabase(dump) {
  const insert = (table, row) =>
    env.DB.prepare(
      `INSERT INTO ${table} (${Object.keys(row)}) VALUES (${Object.keys(row).map(() => "?")})`,
    ).bind(...Object.values(row));
  await env.DB.batch([
    env.DB.prepare("PRAGMA defer_foreign_keys = true"),
    ...Object.keys(dump).map((table) => env.DB.prepare(`DELETE FROM ${table}`)),
    ...Object.entries(dump).flatMap(([table, stored]) => stored.map((row) => insert(table, row))),
  ]);
}

export async function emptyKv() {
  for (const { name } of (await env.KEYS.list()).keys) await env.KEYS.delete(name);
}

/** All that a thief of D1 and KV would have, as text. */
export async function stolenText() {
  const asText = (_, value) =>
    Array.isArray(value) && typeof value[0] === "number"
      ? new TextDecoder().decode(Uint8Array.from(value))
      : value;
  const { keys } = await env.KEYS.list();
  const values = await Promise.all(keys.map(({ name }) => env.KEYS.get(name)));
  return [JSON.stringify(await dumpDatabase(), asText), JSON.stringify(keys), ...values].join("\n");
}
