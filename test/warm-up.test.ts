import { expect, test, vi } from "vitest";
import { Verifier } from "../src/access/verifier.ts";
import { loadConfig } from "../src/config/load.ts";
import { createServices } from "../src/services.ts";
import { warmUp } from "../src/warm-up.ts";
import { createWorld, GATEWAY, ORIGIN } from "./support/world.ts";

test.for([{}, { revocation: { max_staleness: "0s" }, token_from: ["cookie:t"] }])(
  "the rehearsal runs a whole request with no I/O, and its token opens nothing afterwards: %j",
  async (config) => {
    const world = await createWorld();
    const { env, calls } = world.isolate({}, { RELAY: true });
    const { value } = loadConfig({ issuer: GATEWAY, origin: ORIGIN, ...config });
    const services = await createServices(value, env, world.clock);
    vi.spyOn(globalThis, "setTimeout").mockImplementation(() => {
      throw new Error("Start-up allows no timer.");
    });
    const verify = vi.spyOn(Verifier.prototype, "verify");
    const answer = await warmUp(services);
    vi.mocked(setTimeout).mockRestore();
    expect([answer.status, answer.headers.get("x-seen")]).toEqual([200, "a"]);
    expect([calls, world.sent, world.logs, services.revocations.isCold]).toEqual([[], [], [], true]);
    const asking = services.identifier.identify(
      verify.mock.calls[0][0],
      { waitUntil() {} },
      { strict: false },
    );
    await expect(asking).rejects.toMatchObject({ code: "issuer_untrusted" });
  },
);
