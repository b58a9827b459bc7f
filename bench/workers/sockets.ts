import type { Background, Env } from "../../src/base/env.ts";
import { createGateway } from "../../src/index.ts";

export { Keyring, Relay } from "../../src/index.ts";

const gateway = createGateway();
const calls = { DB: 0, RELAY: 0 };
let counted: Env | undefined;

/** Each call to D1 is one `batch`, and each call to a relay makes a stub of its own with `get`. */
function counting<Binding extends object>(
  binding: Binding,
  name: keyof typeof calls,
  method: string,
): Binding {
  return new Proxy(binding, {
    get(target, key) {
      if (key === method) calls[name]++;
      const value: unknown = Reflect.get(target, key);
      return typeof value === "function" ? value.bind(target) : value;
    },
  });
}

/** The gateway, with a count at /storage-calls of the calls that this isolate has made. */
export default {
  async fetch(request: Request, env: Env, context: Background): Promise<Response> {
    if (request.url.endsWith("/storage-calls")) return Response.json(calls);
    counted ??= {
      ...env,
      DB: counting(env.DB, "DB", "batch"),
      RELAY: env.RELAY && counting(env.RELAY, "RELAY", "get"),
    };
    return gateway.fetch(request, counted, context);
  },
};
