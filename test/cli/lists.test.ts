import { writeFileSync } from "node:fs";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { Failure } from "../../src/cli/failure.ts";
import { List } from "../../src/cli/lists/list.ts";
import { folderWith } from "./support/project.ts";
import { fileOf } from "./support/remote.ts";

const utf16 = (text) => Buffer.from(text, "utf16le");
const bytes = (text) => Buffer.from(text, "latin1");
const part = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const JWT = `${part({ alg: "ES256" })}.${part({ sub: "alice" })}.c2lnbmF0dXJl`;

async function readPath(path, options = {}) {
  let list;
  try {
    list = await List.open(path, { by: "sub", ...options });
    const report = await list.check();
    const refusal = report.problems.map(({ line, message }) => `Line ${line}: ${message}`).join("\n");
    return { ...report, refusal, values: refusal ? undefined : await Array.fromAsync(list.values()) };
  } catch (error) {
    if (!(error instanceof Failure)) throw error;
    return { refusal: error.message };
  } finally {
    await list?.close();
  }
}

const read = (content, options?) => readPath(fileOf(content), options);

describe("the same two subjects are read from", () => {
  test.each([
    ["one a line", "alice\nzoë"],
    ["lines with spaces, blanks and old Mac endings", "\r  alice \r\r\u00a0zoë\t\r"],
    ["lines under comments", "# left in March\nalice\n// and April\nzoë\n"],
    ["a table that states its bars", "sep=|\nsub|phone1\nalice|1\nzoë|2\n"],
    ["lines with an end-of-file mark", "alice\r\nzoë\r\n\x1a"],
    ["Excel's CSV UTF-8", '\uFEFFName,Sub\r\n"Smith, A",alice\r\n,\r\nZ,zoë\r\n'],
    ["Excel's CSV in Europe", bytes("Name;SUB;Pay\r\nA;alice;1,5\r\nZ;zo\xeb;2,5\r\n;;\r\n")],
    ["Excel's Unicode text", utf16("\uFEFFname\t Sub \r\nA\talice\r\n\tzoë\r\n")],
    ["UTF-16, big-endian", utf16("\uFEFFalice\nzoë\n").swap16()],
    ["UTF-16 with no mark", utf16("alice\r\nzoë\r\n")],
    [
      "UTF-8 with a stray byte elsewhere",
      Buffer.concat([Buffer.from("sub,n\nalice,é\nzoë,"), bytes("\xe9")]),
    ],
    [
      "Export-Csv",
      '#TYPE System.Management.Automation.PSCustomObject\r\n"sub","n"\r\n"alice","1"\r\n"zoë","2"\r\n',
    ],
    ["Format-Table", utf16("\uFEFF\r\nsub  \r\n---  \r\nalice\r\nzoë  \r\n\r\n")],
    ["a table under titles", 'Leavers,,\n"Q1, 5 inch,,\nMade by:,HR,\n\nname,sub,n\nA,alice,1\nZ,zoë,2\n'],
    ["one column under a title", "Leavers\nsub\nalice\nzoë\n"],
    ["one column whose title is named", "Leavers\nalice\nzoë\n", { column: "leavers" }],
    ["a stated delimiter", "sep=|\nn|sub\n1|alice\n2|zoë\n"],
    ["a Markdown table", "| n | sub |\n|---|---|\n| 1 | alice |\n| 2 | zoë |\n"],
    ["cells with quotes and line breaks", 'note,sub\n"x ""y""\nz",alice\n5" disk,zoë\n'],
    ["cells kept as text", 'n,sub\n1,="alice"\n2,"=""zoë"""\n'],
    ["two files joined", "\uFEFFsub,n\nalice,1\n\uFEFFsub,n\nzoë,2\n"],
    ["rows that leave out their last cells", "sub,note\nalice\nzoë,x,,\n"],
    ["a JSON array", '["alice", "zo\\u00eb"]'],
    [
      "ConvertTo-Json",
      utf16('\uFEFF[\r\n {"Sub": "alice", "roles": ["x"]},\r\n {"n": null, "Sub": "zoë"}\r\n]'),
    ],
    ["JSON Lines", '{"sub":"alice"}\n\n{"sub":"zoë"}\n'],
    ["a page of the admin API", '{"items":[{"sub":"alice"},{"sub":"zoë"}],"next_cursor":null}'],
    ["a JSON list under the plural", '{"why":"left","subs":["alice","zoë"]}'],
    ["a named column", "sub;User ID\n1;alice\n2;zoë\n", { column: "user_id" }],
    ["a numbered column", "1,alice\n2,zoë\n", { column: "2" }],
    ["a nested field", '[{"sub":"x","act":{"sub":"alice"}},{"act":{"sub":"zoë"}}]', { column: "act.sub" }],
    ["a named encoding", bytes("alice\nzo\x91\n"), { encoding: "macintosh" }],
  ])("%s", async (_name, content, options = {}) => {
    expect(await read(content, options)).toMatchObject({ refusal: "", values: ["alice", "zoë"], count: 2 });
  });
});

test("ids that only resemble something else are kept exactly", async () => {
  const ids = [
    "{0b9f1c52-aaaa-4bbb-8ccc-0123456789ab}",
    "auth0|5f7c",
    "sub|1",
    "007",
    "12e45678",
    "o'brien@example.com",
    "117234567890123456789",
    "https://id.example/u?id=1",
    "李雷",
  ];
  expect((await read(ids.join("\n"))).values).toEqual(ids);
  expect((await read("[117234567890123456789, 7]")).values).toEqual(["117234567890123456789", "7"]);
});

describe("a list is refused, with the line, for", () => {
  test.each([
    ["an exponent", "sub,n\na,1\n1.2E+17,2\n", /^Line 3: "1.2E\+17" .* rounded/],
    ["an exponent with a comma", "sub;n\n1,2E+17;2\n", /^Line 2: .* rounded/],
    ["an exponent in JSON", "[\n1,\n1.2e17\n]", /^Line 3: .* rounded/],
    ["digits turned to zeros", "a\n117234567890123000000\n", /^Line 2: .* zeros after its 15th/],
    ["a float", "a\n1234.0\n", /^Line 2: .* formatted number/],
    ["a date", "a\n3-Mar\n", /^Line 2: .* date/],
    ["a spreadsheet's error", "sub\n#N/A\n", /^Line 2: .* error/],
    ["a null", "sub\nNULL\n", /^Line 2: .* missing value/],
    ["a PowerShell object", "@{sub=alice}\n", /^Line 1: .* object/],
    ["a value cut short", "sub\n---\n0b9f1c52-aa...\n", /^Line 3: .* cut short/],
    ["a lost character", "a\nzo?\n", /^Line 2: .* lost a character/],
    ["text encoded twice", "zoÃ«\n", /^Line 1: .* read as another/],
    ["another code page", bytes("a\n\xc8\xe2\xe0\xed\n"), /^Line 2: .* --encoding/],
    ["an invisible character", "a\nb\u200b\n", /^Line 2: "b\\u200b" .* invisible/],
    ["full-width digits", "１２３\n", /^Line 1: .* full-width/],
    ["curly quotes", "“alice”\n", /^Line 1: .* quotes/],
    ["a title of one word", "Rausgeflogen\nalice\nzoe\n", /^Line 1: "Rausgeflogen" looks like a title/],
    ["a title above names", "Leavers\nAnn\nBo\n", /^Line 1: .* title/],
    ["a title in lower case", "\nmarch\na@x.test\nb@x.test\n", /^Line 2: .* title/],
    ["a title with a colon", "gone:\nalice\n", /^Line 1: .* title/],
    ["a title in another script", "退職者\nalice\n", /^Line 1: .* title/],
    ["a remark", "a\nb # left\n", /^Line 2: .* space/],
    ["two values in a line", "a\nb\nc,d\n", /^Line 3: it holds several values/],
    ["two values in a cell", 'sub,n\n"a, b",1\n', /^Line 2: .* several values/],
    [
      "an empty cell, after a cell of two lines",
      'n,sub\r\n"x\r\ny",a\r\nz,\r\n',
      /^Line 4: column "sub" is empty/,
    ],
    ["a shifted row", "n,sub\nSmith, A,alice\n", /^Line 2: it has 3 cells where 2/],
    ["a row with another delimiter", "sub,n\na,1\nb;2\n", /^Line 3: it has 1 cell/],
    ["a quote that is never closed", 'sub,n\na,1\nb,"x\nc,2\n', /^Line 3: a quote/],
    ["a quote that takes in a row", 'sub,n\na,"x\nb,"y"\n', /^Line 2: a quote/],
    ["a row above the header", "alice,1\nsub,n\nzoe,2\n", /^Line 1: it is above the header on line 2/],
    ["a value above the header", "alice\nsub\nzoe\n", /^Line 1: it is above the header/],
    ["a second header in another order", "sub,n\na,1\nn,sub\n2,b\n", /^Line 3: a second header/],
    ["a second header with other columns", "sub,n\na,1\ndept,sub\nops,b\n", /^Line 3: a second header/],
    ["a title that holds the column's name", "Sub:,js\nName,Sub\nAnn,u1\n", /^Line 2: a second header/],
    ["bars that may be a header's or a value's", "sub|email|phone1\nann|a@x|555\n", /^Line 1: .*sep=\|/],
    ["bars and no such column", "name|email|phone1\nann|a@x|555\n", /No column is named "sub"/],
    ["two columns of one name", "sub,SUB\na,b\n", /^Line 1: columns 1 and 2/],
    ["no such column", "name,email\nA,a@x\n", /No column is named "sub". Line 1 has "name", "email"/],
    ["no such column between bars", "user|team\nalice|ops\n", /Line 1 has "user", "team"/],
    ["one column of something else", "E-mail\na@x\n", /Line 1 has "E-mail".*--column/],
    [
      "an item without the field",
      '[\n{"sub":"a"},\n{"id":"b"},\n{"sub":null},\n"c"\n]',
      /^Line 3: .*\nLine 4: .*\nLine 5: /,
    ],
    ["a JSON line without the field", '{"sub":"a"}\n{"id":"b"}\n', /^Line 2: this item has no/],
    ["rows as JSON arrays", '[["sub","n"],\n["a","b"]]', /^Line 1: .* list within/],
    ["a field in two places", '{"sub":"me","items":[{"sub":"a"}]}', /any of "sub", "items.sub"/],
    ["JSON with other fields", '{"name":"bob","roles":["admin"]}', /No field is named "sub"/],
    ["JSON that is cut short", '[\n"a",\n"b"', /^Line 3: the JSON ends/],
    ["JSON with an extra comma", '[\n"a",\n]', /^Line 3: this is not valid JSON/],
    ["JSON under a comment", '// leavers\n["a"]', /^Line 1: this is not valid JSON/],
    ["JSON nested without end", "[".repeat(100_000), /nested more than 32/],
    [
      "UTF-16 added to UTF-8",
      Buffer.concat([Buffer.from("alice\nbob\n"), utf16("z\r\n")]),
      /^Line 3: .* encoding/,
    ],
    [
      "UTF-8 added to UTF-16",
      Buffer.concat([utf16("\uFEFFa\r\n"), Buffer.from("carl\r\n")]),
      /starts in UTF-16/,
    ],
    ["a value over the gateway's limit", `a\n${"x".repeat(1025)}`, /^Line 2: .* 1024/],
    ["a line without end", "x".repeat(2_000_000), /^Line 1: the row is over 1 MiB/],
    ["a workbook", bytes("PK\x03\x04…"), /Excel workbook.*CSV/],
  ])("%s", async (_name, content, message) => {
    expect((await read(content)).refusal).toMatch(message);
  });
});

test("--verbatim takes a doubtful value, but not a row without one", async () => {
  expect((await read("1.2E+17\nJo Ng\n", { verbatim: true })).values).toEqual(["1.2E+17", "Jo Ng"]);
  expect((await read("sub,n\n,1\n", { verbatim: true })).refusal).toMatch(/is empty/);
});

test("a first word is a value where the rest are like it, or with --verbatim", async () => {
  expect((await read("Ann\nbo\nCy\n")).values).toEqual(["Ann", "bo", "Cy"]);
  expect((await read("Ann\nbo\n", { verbatim: true })).values).toEqual(["Ann", "bo"]);
});

test("long ids may end in zeros as often as chance has it", async () => {
  const ids = Array.from({ length: 3000 }, (_, index) => String(123456789012340000n + BigInt(index)));
  expect((await read(ids.join("\n"))).values).toEqual(ids);
});

test("what was assumed or passed over is reported", async () => {
  const report = await read(bytes("Leavers 2030\nsub;n\nzo\xeb;1\n;\nJo Ng;2\n"));
  expect(report).toMatchObject({ format: "csv", encoding: "windows-1252", column: "sub", blank_rows: 1 });
  expect(report.notes.map(({ line, message }) => `${line} ${message}`).join("\n")).toMatch(
    /^1 .*title.\n3 read "zoë" as Windows-1252.*\n5 took "Jo Ng"/,
  );
});

test("every problem is counted, and the first twenty are kept", async () => {
  const report = await read("1E+17\n".repeat(500));
  expect([report.problem_count, report.problems.length]).toEqual([500, 20]);
});

test("tokens are checked for being whole, and never shown", async () => {
  expect(await read(`Bearer ${JWT}\n`, { by: "token" })).toMatchObject({ values: [JWT], sample: [] });
  const reports = [
    await read(`${JWT}\n${JWT.slice(0, 30)}\n`, { by: "token" }),
    await read(`${JWT}\n`, { by: "jti" }),
    await read(`${JWT},1\n`, { by: "token" }),
  ];
  expect(reports.map(({ refusal }) => refusal)).toEqual([
    expect.stringMatching(/^Line 2: this is not a whole JWT/),
    expect.stringMatching(/^Line 1: this is a whole token, not a jti/),
    expect.stringMatching(/Line 1 has "<a token>", "1"/),
  ]);
  expect(JSON.stringify(reports)).not.toContain("eyJ");
});

test("a file that cannot be read, or an unknown encoding, is named", async () => {
  expect((await readPath(folderWith())).refusal).toMatch(/it is a folder/);
  expect((await readPath(`${folderWith()}/absent`)).refusal).toMatch(/absent: there is no such file/);
  expect((await read("a", { encoding: "klingon" })).refusal).toMatch(/"klingon" is unknown/);
});

test("a list that is saved again after its check is still read as it was checked", async () => {
  const path = fileOf("alice\nbob\n");
  const list = await List.open(path, { by: "sub" });
  await list.check();
  writeFileSync(path, "1.2E+17\n");
  expect(await Array.fromAsync(list.values())).toEqual(["alice", "bob"]);
  await list.close();
});

test("characters and line ends that straddle two chunks of a long file are read whole", async () => {
  const ids = Array.from({ length: 30_000 }, (_, index) => `李${index}é`);
  for (const content of [
    `${ids.join("\r\n")}\r\n`,
    utf16(`\uFEFF${ids.join("\r\n")}`),
    JSON.stringify(ids),
  ]) {
    expect(await read(content)).toMatchObject({ values: ids, blank_rows: 0 });
  }
});

test("whatever the other cells hold, a well-formed table gives each of its values", async () => {
  const path = fileOf("");
  const other = fc.string({ unit: fc.constantFrom(...'ab é,;\t|"\n#') });
  const rows = fc.array(fc.tuple(other, fc.uuid(), other), { minLength: 1 });
  const property = fc.asyncProperty(rows, fc.constantFrom(",", ";", "\t"), async (cells, delimiter) => {
    const written = (cell) => (/[,;\t"\n]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell);
    const lines = [["a", "sub", "b"], ...cells].map((row) => row.map(written).join(delimiter));
    writeFileSync(path, lines.join("\r\n"));
    const { values, refusal } = await readPath(path);
    // Such a cell cannot be told from one whose quote ran on.
    if (cells.flat().some((cell) => /^".*\n/s.test(cell))) expect(refusal).toMatch(/a quote/);
    else expect(values).toEqual(cells.map(([, id]) => id));
  });
  await fc.assert(property, { seed: 7, numRuns: 150 });
});
