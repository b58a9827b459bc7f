import { expect, test } from "vitest";
import { pastedToken, pastedTokens } from "../../src/tokens/pasted.ts";

const part = (value) => Buffer.from(JSON.stringify(value)).toString("base64url");
const JWT = `${part({ alg: "ES256" })}.${part({ sub: "alice" })}.c2lnbmF0dXJl`;
const REFRESH = `gatehouse_refresh_${"0".repeat(64)}`;
const wrapped = (text, width, gap) => text.match(new RegExp(`.{1,${width}}`, "g")).join(gap);

test.each([
  ["in quotes", `"${JWT}"\n`],
  ["in curly quotes", `“${JWT}”`],
  ["as curl's header", `'Authorization: Bearer ${JWT}'`],
  ["as one line of an answer", `  "access_token": "${JWT}",`],
  ["wrapped over lines", wrapped(JWT, 20, "\r\n  ")],
  ["wrapped just before its second part", JWT.replace(".", ".\n")],
  ["wrapped, and then put in a form's field", `Bearer ${wrapped(JWT, 20, " ")}`],
  ["wrapped for a shell", wrapped(JWT, 20, "\\\n")],
  ["as the whole answer", JSON.stringify({ refresh_token: REFRESH, access_token: JWT }, null, 2)],
  ["as the whole answer, wrapped", wrapped(JSON.stringify({ access_token: JWT }), 20, "\n")],
])("a token is found %s", (_name, text) => {
  expect(pastedToken(text)).toBe(JWT);
});

test("two tokens are never run together, and neither is dropped", () => {
  expect(pastedTokens(JSON.stringify({ access_token: JWT, refresh_token: REFRESH }))).toEqual([JWT, REFRESH]);
  expect(pastedTokens(`${JWT}\n${REFRESH}\n`)).toEqual([JWT, REFRESH]);
  expect(pastedToken(`${JWT}\n${REFRESH}\n`)).toBe(`${JWT}\n${REFRESH}`);
});

test("other text stays as it is", () => {
  for (const text of ["", "two words", "two\nlines", "back\\slash", '{"error": "no"}'])
    expect(pastedToken(text)).toBe(text);
});
