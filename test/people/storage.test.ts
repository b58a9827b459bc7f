import { describe, expect, it } from "vitest";
import { createSite } from "../signin/support.ts";
import { rows } from "../support/storage.ts";

describe("a list of people", () => {
  it("reads as many rows as it answers, by any filter", async () => {
    const { gateway } = await createSite({ roles: [{ id: 2, name: "editor" }, { name: "staff" }] });
    const add = async (name, more) =>
      (await gateway.created("/people", { email: `${name}@example.com`, ...more })).id;
    const ada = await add("ada", { roles: ["editor", "staff"] });
    const bo = await add("bo", { roles: ["staff"] });
    await gateway.admin("PATCH", `/people/${bo}`, { status: "suspended" });
    await gateway.admin("PUT", `/people/${bo}/roles/editor?client_id=gatehouse`);
    await rows(
      `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 3000)
       INSERT INTO people (id, revision, status, roles, created_at, sealed, sealed_by)
       SELECT 'p' || i, 'r', 'active', '[]', 0, x'00', 'k' FROM n`,
    );
    await rows("INSERT INTO person_roles SELECT number, 'staff', status FROM people WHERE id GLOB 'p[0-9]*'");
    let read = 0;
    gateway.faults.DB = async (real) => {
      const results = await real();
      for (const { meta } of results) read += meta.rows_read;
      return results;
    };
    const ids = async (query) => {
      read = 0;
      const { items } = (await gateway.admin("GET", `/people?${query}`)).body;
      expect(read, query).toBeLessThan(30);
      return items.map(({ id }) => id);
    };
    expect(await ids("status=suspended")).toEqual([bo]);
    expect(await ids("status=active&limit=2")).toEqual(["p3000", "p2999"]);
    expect(await ids("role=2")).toEqual([bo, ada]);
    expect(await ids("role=editor&cursor=2")).toEqual([ada]);
    expect(await ids("role=staff&limit=2")).toEqual(["p3000", "p2999"]);
    expect(await ids("role=staff&status=suspended")).toEqual([bo]);
    expect(await ids("role=staff&status=active&email=ada@example.com")).toEqual([ada]);
    expect(await ids("doubled=true")).toEqual([]);
    expect(await ids("doubled=true&status=active&role=staff")).toEqual([]);
    await gateway.admin("DELETE", `/people/${ada}/roles/editor`);
    await gateway.admin("DELETE", `/people/${bo}`);
    expect(await ids("role=editor")).toEqual([]);
    expect((await gateway.admin("GET", "/people?role=editer")).body.detail).toContain(
      'did you mean "editor"',
    );
  });
});

describe("a row that will not open", () => {
  async function withDamage() {
    const site = await createSite();
    const browser = await site.signedIn();
    const [{ id }] = await site.people();
    await site.gateway.created("/people", { email: "bo@example.com" });
    const [{ sealed }] = await rows("SELECT hex(sealed) AS sealed FROM people WHERE id = ?", id);
    await rows("UPDATE people SET sealed = x'0102' WHERE id = ?", id);
    const mend = () => rows("UPDATE people SET sealed = unhex(?) WHERE id = ?", sealed, id);
    return { ...site, browser, id, mend, path: `/people/${id}` };
  }

  it("is named in the list and the log, and can be suspended with nothing lost", async () => {
    const { world, gateway, browser, people, id, path, mend } = await withDamage();
    expect(await people()).toMatchObject([
      { email: "bo@example.com", damaged: false },
      { id, email: null, damaged: true },
    ]);
    expect((await browser.open("/auth/account")).status).toBe(500);
    expect(world.logs.at(-1).reason).toContain(`${id} is damaged`);
    const token = await gateway.token({ sub: id });
    expect((await gateway.admin("PATCH", path, { name: "A" })).body.detail).toContain("start_again");
    expect((await gateway.admin("PUT", `${path}/roles/staff`)).status).toBe(200);
    expect((await gateway.admin("PATCH", path, { status: "suspended" })).status).toBe(200);
    expect(await gateway.verdict(token)).toBe("token_revoked");
    await mend();
    expect((await gateway.admin("GET", "/people?email=ada@example.com")).body.items).toMatchObject([
      { name: "Ada Lovelace", status: "suspended", roles: [{ role: "staff" }] },
    ]);
  });

  it("can be erased", async () => {
    const { gateway, people, path, signedIn } = await withDamage();
    await rows("UPDATE identities SET sealed = x'0102'");
    expect((await gateway.admin("DELETE", path)).status).toBe(200);
    expect(await people()).toHaveLength(1);
    await signedIn();
  });

  it("can be started again, and a damaged identity is mended by its next sign-in", async () => {
    const { gateway, id, path, signedIn, people } = await withDamage();
    await rows("UPDATE identities SET sealed = x'0102'");
    expect((await gateway.admin("PATCH", path, { start_again: true })).status).toBe(400);
    const again = { start_again: true, email: "ada@example.com" };
    expect((await gateway.admin("PATCH", path, again)).body).toMatchObject({
      ...{ id, damaged: false, email_verified: false },
      providers: [{ damaged: true }],
    });
    expect((await gateway.admin("PATCH", path, again)).status).toBe(409);
    await signedIn();
    expect((await people())[1]).toMatchObject({ id, name: "Ada Lovelace", providers: [{ uid: "1" }] });
  });
});

describe("a write that fails", () => {
  it("is not taken for a lost race when the fault is the database's", async () => {
    const { gateway } = await createSite();
    const { id } = await gateway.created("/people", { email: "ada@example.com" });
    await rows("CREATE TABLE strict (value NOT NULL)");
    await rows("CREATE TRIGGER fault AFTER UPDATE ON people BEGIN INSERT INTO strict VALUES (NULL); END");
    gateway.calls.length = 0;
    expect((await gateway.admin("PATCH", `/people/${id}`, { name: "Ada" })).body.code).toBe("internal");
    expect(gateway.calls.filter((call) => call.includes("INSERT INTO people"))).toHaveLength(1);
  });
});
