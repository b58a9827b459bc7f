import { env } from "cloudflare:workers";
import { expect, test } from "vitest";
import { Database, sql } from "../../src/storage/database.ts";
import { createWorld } from "../support/world.ts";

test("only a duplicate is a conflict, and a missing value is the gateway's own fault", async () => {
  await createWorld();
  const insert = (value) =>
    new Database(env).run(sql("INSERT INTO notes (name, value) VALUES ('a', ?)", value));
  await expect(insert(null)).rejects.toMatchObject({ code: "internal" });
  await insert("1");
  await expect(insert("2")).rejects.toMatchObject({ code: "conflict" });
});
