import { expect, inject, onTestFinished, test, vi } from "vitest";
import { startGateway } from "./support/gateway.ts";
import { echoOrigin } from "./support/servers.ts";

/** Notes when a configuration's URLs are checked, and when a response is finished, before the first request or in it. */
const SPY = `{
  const phase = () => { try { crypto.randomUUID(); return "in a request"; } catch { return "at start-up"; } };
  const notes = (globalThis.notes = new Set());
  const { parse } = URL;
  URL.parse = (url, ...rest) => (url.endsWith("/marked") && notes.add("parsed " + phase()), parse(url, ...rest));
  const { set } = Headers.prototype;
  Headers.prototype.set = function (name, value) {
    if (name === "x-gatehouse-subject") notes.add("forwarded " + phase());
    if (name === "x-request-id" && phase() === "in a request") console.log([...notes].join());
    return set.call(this, name, value);
  };
}`;

test("the configuration is parsed and the path rehearsed at start-up, and not in the first request", async () => {
  const origin = await echoOrigin();
  onTestFinished(origin.close);
  const gateway = await startGateway({
    config: {
      origin: `${origin.url}/marked`,
      routes: [{ path: "/*", auth: "optional", require: 'sub == ""' }],
    },
    worker: { script: SPY + inject("bundle") },
  });
  onTestFinished(gateway.close);
  expect((await fetch(`${gateway.url}/a`)).status).toBe(200);
  await vi.waitUntil(() => gateway.logs.length >= 2, { timeout: 60_000 });
  expect(new Set(gateway.logs)).toEqual(new Set(["parsed at start-up,forwarded at start-up"]));
});
