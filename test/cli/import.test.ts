import { hashSync } from "bcryptjs";
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from "vitest";
import { bundle } from "../../scripts/bundle.ts";
import { Failure } from "../../src/cli/failure.ts";
import { PeopleFile } from "../../src/cli/import/people-file.ts";
import { startGateway } from "../e2e/support/gateway.ts";
import { fileOf, run, unreliable } from "./support/remote.ts";

const BCRYPT = hashSync("four unrelated words", 4);
const ARGON2 = "$argon2id$v=19$m=64,t=2,p=1$c29tZXNhbHQ$CTFhFdXPJO1aFaMaO6Mm5c8y7cJHAph8ArZWb2GRPPc";
const ID = "117234567890123456789";

/** Each row as a person or as its problem, or else why the whole file is refused. */
async function read(content, options = {}) {
  let file;
  try {
    file = await PeopleFile.open(fileOf(content), options);
    await file.check();
    const rows = await Array.fromAsync(file.rows());
    return rows.map(({ line, person, problem }) => person ?? `Line ${line}: ${problem}`);
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return error.message;
  } finally {
    await file?.close();
  }
}

describe("the same person is read from", () => {
  const zoe = {
    id: ID,
    email: "zoe@shop.test",
    email_verified: true,
    password_hash: BCRYPT,
    name: "Zoë Ng",
    roles: ["a", "b"],
  };
  const json = JSON.stringify(zoe).replace(`"${ID}"`, ID);
  test.each([
    [
      "CSV",
      `id,email,email_verified,password_hash,name,roles\n${ID},zoe@shop.test,true,${BCRYPT},Zoë Ng,"a,b"`,
    ],
    [
      "Excel in Europe, under a title",
      Buffer.from(
        `Our users;;\r\n\r\nUser ID;E-Mail;Verified;Hash;Full name;Role\r\n="${ID}"; Zoe@Shop.test ;WAHR;${BCRYPT};Zoë Ng;a, b\r\n;;\r\n`,
        "latin1",
      ),
    ],
    [
      "PostgreSQL, in UTF-16",
      Buffer.from(
        `\uFEFFid\temail\tconfirmed_at\tencrypted_password\tname\troles\tlocale\n${ID}\tzoe@shop.test\t2024-01-02 10:00:00.5+00\t${BCRYPT}\tZoë Ng\t{a,b}\t\\N\n`,
        "utf16le",
      ),
    ],
    [
      "a hash in a column named password",
      `uid,mail,confirmed,password,display_name,roles\n${ID},zoe@shop.test,1,${BCRYPT},Zoë Ng,a|b`,
    ],
    [
      "an export with apostrophes",
      `user_id,email,email_verified,hash,name,roles\n"'${ID}","'zoe@shop.test",true,"'${BCRYPT}","'Zoë Ng","'a;b"`,
    ],
    ["JSON lines, with a long number for an id", `\n${json}\r\n`],
    ["a JSON array", `[\n${json}\n]`],
    ["a list inside an object", `{"count":1,"users":[\n${json.replace("password_hash", "passwordHash")}\n]}`],
    ["the same on one line", `{"users":[${json}]}`],
    [
      "columns that are named by options",
      `id,key,work,verified,hash,name,roles,created\n1,${ID},zoe@shop.test,yes,${BCRYPT},Zoë Ng,"[""a"",""b""]",1/2/24`,
      { column: ["id=key", "email=Work"], ignore: ["created"] },
    ],
  ])("%s", async (_name, content, options = {}) => {
    expect(await read(content, options)).toEqual([zoe]);
  });
});

test.each([
  ["password_hash,name", `${ARGON2},Ann`, { password_hash: ARGON2, name: "Ann" }],
  ["password", '" two words "', { password: " two words " }],
  ["password", `!${"a1".repeat(20)}`, {}],
  ["password", "5f4dcc3b5aa765d61d8327deb882cf99", { password_hash: "5f4dcc3b5aa765d61d8327deb882cf99" }],
  ["is_active", "f", { status: "suspended" }],
  ["blocked,status", "TRUE,active", { status: "suspended" }],
  ["status,last_name", "Active,Null", { family_name: "Null" }],
  ["created_at", "2024-02-29 9:30+02", { created_at: "2024-02-29T07:30:00.000Z" }],
  ["created_at", "1700000000000", { created_at: "2023-11-14T22:13:20.000Z" }],
  ["signed_up_by", "email", {}],
  ["provider,provider_uid", "google,007", { identities: [{ provider: "google", uid: "007" }] }],
])("the columns %s are read from %s", async (header, row, fields) => {
  expect(await read(`email,${header}\na@shop.test,${row}\n`)).toEqual([{ email: "a@shop.test", ...fields }]);
});

test.each([
  ["id", "1.2E+17", /"id" is "1.2E\+17", which is a number that a spreadsheet has rounded/],
  ["created_at", "01/02/2024", /"01\/02\/2024", and must be a time with the year first/],
  ["created_at", "2023-02-30", /must be a time/],
  ["blocked", "perhaps", /"blocked" is "perhaps", and must be true or false/],
  ["blocked", "hunter2-hunter2", /"blocked" must be true or false/],
  ["name", "ZoÃ«", /wrong encoding/],
  ["name", "Ann\0", /"name" is not usable/],
  ["name", "Ng, Zoe", /3 cells where 2/],
])("a row whose %s is %s is refused alone", async (header, cell, message) => {
  expect(await read(`email,${header}\na@shop.test,${cell}\nb@shop.test,\n`)).toEqual([
    expect.stringMatching(message),
    { email: "b@shop.test" },
  ]);
});

test.each([
  ["day-first", "2024-02-01T09:30:00.000Z"],
  ["month-first", "2024-01-02T09:30:00.000Z"],
])("--dates %s settles the order of a date", async (dates, created_at) => {
  expect(await read("email,created\na@x.test,1/2/2024 9:30", { dates })).toMatchObject([{ created_at }]);
});

test("a broken JSON line, or a repeated address or id, spoils no other row", async () => {
  const lines = [
    '{"email":"a@x.test","id":1}',
    '{"email":"b@x',
    '{"Email":"A@x.test"}',
    '{"email":"c@x.test","id":"1"}',
    '{"id":2}',
  ];
  expect(await read(lines.join("\n"))).toEqual([
    { email: "a@x.test", id: "1" },
    "Line 2: this is not a whole JSON object.",
    "Line 3: line 1 has the same address.",
    "Line 4: line 1 has the same id.",
    'Line 5: "email" is empty.',
  ]);
});

test.each([
  ["a@shop.test,hunter2\n", /^No column is named "email". Add a header/],
  ["login,pw\nann,x\n", /The file has "login", "pw"/],
  ["email,id,user_id\na@x.test,1,2\n", /Both "id" and "user_id" could be the id/],
  ['email,name\na@x.test,"Ann\nb@x.test,Bo\n', /^Line 2: a quote/],
  ["email,id\na@x.test,117234567890123000000\n", /zeros after its 15th digit/],
  ['[{"email":"a@x.test"},', /cut short/],
  ["email\n", /holds no people/],
])("the whole of %j is refused", async (content, message) => {
  expect(await read(content)).toMatch(message);
});

describe("the command", () => {
  let gateway;
  beforeAll(async () => {
    gateway = await startGateway({
      config: { origin: "https://origin.test", roles: [{ name: "admin" }] },
      worker: { script: await bundle("src/with-password-hashes.ts") },
    });
  }, 120_000);
  afterAll(() => gateway.close());
  const found = async (email) => (await gateway.admin("GET", `/people?email=${email}`)).items;

  test("tries a file, imports what it can, names each refused row, and can be run again", async () => {
    const rows = [
      `u1,ann@shop.test,${BCRYPT},admin,x`,
      "u2,bo@shop.test,$1$secret$0123456789,,x",
      "u3,cy@shop.test,,owner,x",
      "u4,not an address,,,x",
    ];
    const args = ["people", "import", fileOf(["id,email,password_hash,roles,shoe size", ...rows].join("\n"))];
    const refusals = /Line 3: password_hash: .*\nLine 4: roles.*\nLine 5: "email" is not usable.*\n/;

    const tried = await run(gateway.url, [...args, "--dry-run"]);
    expect([tried.status, await found("ann@shop.test")]).toEqual([2, []]);
    expect(tried.stdout).toMatch(
      /Not imported: "shoe size".*u1 +ann@shop.test +no +active +hash +admin.*Would import: 1\./s,
    );
    expect(tried.stdout).toMatch(refusals);

    const done = await run(gateway.url, args);
    expect([done.status, done.stdout]).toEqual([3, expect.stringMatching(refusals)]);
    expect(await found("ann@shop.test")).toMatchObject([
      { id: "u1", password_imported: true, roles: [{ role: "admin" }] },
    ]);
    for (const secret of [BCRYPT.slice(7), "$secret$"])
      expect(tried.output + done.output).not.toContain(secret);

    const again = await run(gateway.url, ["people", "import", "-", "--json"], {
      input: "id,email\nu1,ann@shop.test\n",
    });
    expect([again.status, again.json]).toMatchObject([0, { imported: 0, present: 1, refused: [] }]);
    const clash = await run(gateway.url, ["people", "import", "-", "--json"], {
      input: "id,email\nu9,ann@shop.test\n",
    });
    expect(clash.json.refused).toEqual([{ line: 2, message: expect.stringContaining("belongs to u1") }]);
  });

  test("says once, before any row is sent, that the gateway lacks the add-on", async () => {
    const plain = await startGateway({ config: { origin: "https://origin.test" } });
    onTestFinished(plain.close);
    const file = fileOf(
      `email,password_hash\nann@shop.test,\nbo@shop.test,${BCRYPT}\ncy@shop.test,"${ARGON2}"`,
    );
    for (const flags of [["--dry-run"], []]) {
      const { status, output } = await run(plain.url, ["people", "import", file, ...flags]);
      expect([status, output.split("from 'gatehouse/password-hashes'").length]).toEqual([1, 2]);
      expect(output).toContain("The file has 2 rows with such a hash.\nNobody was imported.");
    }
    expect((await plain.admin("GET", "/people")).items).toEqual([]);
  });

  test("stops in an outage, says how far it got, and finishes on a second run", async () => {
    const relay = await unreliable(gateway, (number) => number === 6 && "outage");
    const file = fileOf(
      Array.from({ length: 30 }, (_, index) => `{"email":"p${index}@shop.test"}`).join("\n"),
    );
    const attempt = () => run(relay.url, ["people", "import", file, "--retries", "0", "--json"]);
    const { status, json } = await attempt();
    expect([status, json.error]).toMatchObject([3, { code: "storage_unavailable", total: 30 }]);
    expect((await attempt()).json).toMatchObject({
      imported: 30 - json.error.imported,
      present: json.error.imported,
    });
  });

  test("a dry run with no gateway says what it could not check", async () => {
    const { status, stdout } = await run(undefined, [
      "people",
      "import",
      fileOf("email\na@x.test"),
      "--dry-run",
    ]);
    expect([status, stdout]).toEqual([
      0,
      expect.stringMatching(/gets a new one.*Would import: 1.*No gateway is named/s),
    ]);
  });
});
