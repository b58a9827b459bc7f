import { env } from "cloudflare:workers";
import gateway, { type Env, Relay as NearRelay } from "../../src/index.ts";

export { Keyring } from "../../src/index.ts";

/** Milliseconds for a round trip. Half is spent on the way there, and half on the way back. */
const { d1, keyring, relay, kv } = Reflect.get(env, "TRIPS") as Record<string, number>;
const bindings = env as Env;

let counts = { calls: 0, rows: 0, relayCalls: 0 };
let fault = "";

async function afar<Value>(trip = 0, work: () => Promise<Value>): Promise<Value> {
  await scheduler.wait(trip / 2);
  const value = await work();
  await scheduler.wait(trip / 2);
  return value;
}

/** Prototypes are changed, and not the bindings, so that Durable Objects see the same distance. */
function alter<Value>(
  binding: object,
  name: string,
  change: (real: () => Value, values: unknown[]) => Value,
): void {
  const prototype = Object.getPrototypeOf(binding);
  const real = prototype[name];
  prototype[name] = function (this: unknown, ...values: unknown[]) {
    return change(() => real.apply(this, values), values);
  };
}

alter<Promise<D1Result[]>>(bindings.DB, "batch", async (real) => {
  counts.calls++;
  if (fault === "down") return afar(d1, () => Promise.reject(new Error("Network connection lost.")));
  if (fault === "hang once") {
    fault = "";
    await scheduler.wait(10_000);
  }
  const results = await afar(d1, real);
  for (const { meta } of results) counts.rows += meta.rows_read;
  return results;
});

for (const name of ["get", "getWithMetadata", "put"])
  alter<Promise<unknown>>(bindings.KEYS, name, (real) => afar(kv, real));

type Stub = Record<string | symbol, (...values: unknown[]) => Promise<unknown>>;

alter<Stub>(bindings.KEYRING, "get", (real, [id]) => {
  const [stub, isKeyring] = [real(), (id as DurableObjectId).name === "keyring"];
  return new Proxy(stub, {
    get:
      (_, method) =>
      (...values: unknown[]) => {
        if (!isKeyring && method !== "count") counts.relayCalls++;
        return afar(isKeyring ? keyring : relay, async () => stub[method]?.(...values));
      },
  });
});

export class Relay extends NearRelay {
  /** As a deploy does. */
  restart(): void {
    this.ctx.abort();
  }
}

/** The gateway, and a route that sets this isolate's fault and hands over its counts. */
export default {
  async fetch(request: Request, env: Env, context: ExecutionContext): Promise<Response> {
    if (!request.url.endsWith("/distance")) return gateway.fetch(request, env, context);
    const order = await request.json<{ fault: string; restart?: string }>();
    if (order.restart && env.RELAY) {
      const stub = env.RELAY.get(env.RELAY.idFromName(order.restart)) as unknown as Stub;
      await stub.restart?.().catch(() => undefined);
    }
    const answer = Response.json(counts);
    [fault, counts] = [order.fault, { calls: 0, rows: 0, relayCalls: 0 }];
    return answer;
  },
};
