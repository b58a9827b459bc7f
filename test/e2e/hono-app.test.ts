import { expect, onTestFinished, test } from "vitest";
import { bundle } from "../../scripts/bundle.ts";
import { startGateway } from "./support/gateway.ts";
import { exchange } from "./support/raw-http.ts";

test("the example guards a Hono app in its own Worker", async () => {
  const gateway = await startGateway({
    config: {},
    worker: { script: await bundle("examples/hono-app/worker.ts") },
  });
  onTestFinished(gateway.close);
  const token = await gateway.issue({ scope: "read" });
  const headers = { authorization: `Bearer ${token}` };
  const putNote = (user) =>
    exchange(gateway.url, `/users/${user}/note`, { method: "PUT", body: "hello", headers });

  expect(`${(await exchange(gateway.url, "/")).bytes}`).toBe("Anyone may read this.");
  expect((await exchange(gateway.url, "/me")).json.error.code).toBe("token_missing");
  expect((await exchange(gateway.url, "/me", { headers })).json).toEqual({ sub: "alice", scopes: ["read"] });
  const withBody = await exchange(gateway.url, "/me", {
    body: "{}",
    headers: { ...headers, "content-length": 2 },
  });
  expect(withBody.json.sub).toBe("alice");
  expect((await putNote("alice")).json).toEqual({ user: "alice", note: "hello" });
  expect((await putNote("bob")).json.error.code).toBe("rule_failed");

  await gateway.admin("POST", "/revocations", { token });
  expect((await exchange(gateway.url, "/me", { headers })).json.error.code).toBe("token_revoked");
});
