import { SourceMap } from "node:module";
import { expect, onTestFinished, vi } from "vitest";
import { startGateway } from "../e2e/support/gateway.ts";
import { echoOrigin } from "../e2e/support/servers.ts";

const CONTROL_PLANE =
  /\/(src|dist)\/((admin|oauth|signin|browser|console|people)\/|control-plane|endpoints)|\/hono-base|\/oauth4webapi\//;

/** esbuild wraps each module that a lazy import reaches in a function. This makes each log its source when it runs. */
function instrument({ script, map }) {
  const sources = new SourceMap(map);
  const [, lazyModule] = /Promise\.resolve\(\)\.then\(\(\)=>\(([\w$]+)\(\)/.exec(script);
  const [, wrapper] = new RegExp(`(?<![\\w$])${literal(lazyModule)}=([\\w$]+)\\(\\(\\)=>\\{`).exec(script);
  const wrapped = [];
  const lines = script.split("\n").map((text, line) =>
    text.replace(new RegExp(`=${literal(wrapper)}\\(\\(\\)=>\\{`, "g"), (opening, column) => {
      const source = sources.findEntry(line, column + opening.length).originalSource;
      wrapped.push(source);
      return `${opening}console.log(${JSON.stringify(`evaluated ${source}`)});`;
    }),
  );
  return { script: lines.join("\n"), wrapped };
}

const literal = (name) => name.replaceAll("$", "\\$");

/** Runs a bundle in workerd, and fails unless its control plane waits for the first call of one of its routes. */
export async function expectLazyControlPlane(bundle) {
  const { script, wrapped } = instrument(bundle);
  const isUnwrapped = (source) => CONTROL_PLANE.test(source) && !wrapped.includes(source);
  expect(bundle.map.sources.filter(isUnwrapped), "modules that run at start-up").toEqual([]);

  const origin = await echoOrigin();
  onTestFinished(origin.close);
  const gateway = await startGateway({ config: { origin: origin.url }, worker: { script } });
  onTestFinished(gateway.close);
  /** Logs arrive in order, so a refusal's line shows that all before it are in. */
  async function evaluatedSoFar() {
    const { request_id } = await (await fetch(`${gateway.url}/a`)).json();
    await vi.waitUntil(() => gateway.logs.join().includes(request_id), { timeout: 60_000 });
    return gateway.logs.filter((line) => line.startsWith("evaluated ") && CONTROL_PLANE.test(line));
  }

  const token = await gateway.issue();
  expect(await evaluatedSoFar()).toContainEqual(expect.stringMatching(/control-plane\.[jt]s$/));

  gateway.logs.length = 0;
  await gateway.redeploy({ A_NEW_ISOLATE: "yes" });
  const response = await fetch(`${gateway.url}/a`, { headers: { authorization: `Bearer ${token}` } });
  expect((await response.json()).headers["x-gatehouse-subject"]).toBe("alice");
  expect(await evaluatedSoFar()).toEqual([]);
  expect(gateway.logs).toContainEqual(expect.stringMatching(/^evaluated .*config\/schema\.[jt]s$/));
}
