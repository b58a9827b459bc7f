import fc from "fast-check";
import { expect, test } from "vitest";
import { createFields, createVault } from "../../../src/vault/index.ts";
import { keyOf } from "../reference.ts";

const vault = createVault([{ tag: "a", key: keyOf(1) }]);
const { html, plainText } = createFields(vault);

test.each([
  ['<p>A <a href="https://example.com/?a=1&amp;b">link</a><br>é</p>', null],
  ["<p onclick=x() style=color:red>Hi<script>x()</script></p>", "<p>Hi</p>"],
  ['<a href="jav&#x61;script:x()">go</a>', "<a href>go</a>"],
  ["<img src=/a.png onerror=x()>", '<img src="/a.png">'],
  ["</div></p><a href=/x><b>open", '<a href="/x"><b>open</b></a>'],
  ["<ul><li>one<li>two</ul>", "<ul><li>one</li><li>two</li></ul>"],
  ["1 < b > 2 <!-- note -->", "1 &lt; b &gt; 2 "],
  ["<table><tr><td>10</td><td>20</td></tr><tr><td>30<td>40</table>", "10 20\n30 40"],
  ["<div>one</div><div>t<span>w</span>o</div>", "one\ntwo"],
  ["if a<b and c>d, <b>stop</b>", "if a&lt;b and c&gt;d, <b>stop</b>"],
  ["<a download href=/x>get</a> a List<String>", '<a href="/x">get</a> a List&lt;String&gt;'],
])("HTML %j", (given, stored) => {
  expect(html.normalize(given)).toBe(stored ?? given);
});

test.each([
  ["<h1>Hello</h1> <style>p{}</style>there", "Hello there"],
  ["I <3 <ada@example.com>", "I &lt;3 &lt;ada@example.com&gt;"],
  [`" onfocus='x()`, "&quot; onfocus=&#39;x()"],
  ["if a<b and c>d", "if a&lt;b and c&gt;d"],
  ["while i<n && j>0, or i<p or j=1 or k>2", "while i&lt;n && j&gt;0, or i&lt;p or j=1 or k&gt;2"],
  ["a<b>c, Box<T> and x<y z", "a&lt;b&gt;c, Box&lt;T&gt; and x&lt;y z"],
  ["an arrow <!-- and the rest", "an arrow &lt;!-- and the rest"],
  ["add a <script> tag", "add a &lt;script&gt; tag"],
  ["<p>10</p><p>20<br>30</p><td>40</td><td>50</td>", "10\n20\n30\n40 50"],
  ["<b>un</b>broken<img src=x onerror=y()>words <line><gap>", "unbroken words &lt;line&gt;&lt;gap&gt;"],
])("plain text %j", (given, stored) => {
  expect(plainText.normalize(given)).toBe(stored);
});

test("a tag too wordy to parse quickly is shown as text", () => {
  const words = "a=1 ".repeat(200);
  expect(html.normalize(`<b ${words}>`)).toBe(`&lt;b ${words}&gt;`);
});

test("what another writer stored is filtered on reading", async () => {
  const sealed = await vault.encrypt("<b>Hi</b><script>x()</script>");
  expect(await html.decrypt(sealed)).toBe("<b>Hi</b>");
  expect(await plainText.decrypt(sealed)).toBe("Hi");
});

/** Every element, attribute and link, as the runtime's own HTML parser sees them. */
async function parsed(markup: string) {
  const found: string[] = [];
  const element = ({ tagName, attributes }: any) => {
    found.push(tagName, ...[...attributes].map(([name, value]) => `${name}=${value}`));
  };
  await new HTMLRewriter().on("*", { element }).transform(new Response(markup)).text();
  return found;
}

test("no jumble of markup leaves anything that runs, or changes when filtered again", async () => {
  const pieces = [
    ..."<>/\"'= \n",
    ..."<script> </script> <svg <a <img <p> </p> <b> </a> <li> <!-- --> <style> <textarea> <td> </div> <gap> &#x6a;".split(
      " ",
    ),
    ...[" href=", " src=", " onload=", "javascript:x()", "/path", "<a href=", "<img src="],
  ];
  const jumble = fc
    .array(fc.constantFrom(...pieces), { maxLength: 20, size: "max" })
    .map((parts) => parts.join(""));
  const isSafe = fc.asyncProperty(jumble, async (markup) => {
    const [rich, plain] = [html.normalize(markup), plainText.normalize(markup)];
    for (const part of await parsed(rich)) expect(part).toMatch(/^(a|b|p|li|img|(href|src)=(\/.*)?)$/s);
    expect(plain).not.toMatch(/[<>"']/);
    expect([html.normalize(rich), plainText.normalize(plain)]).toEqual([rich, plain]);
  });
  await fc.assert(isSafe, { seed: 1, numRuns: 500 });
});
