import { type Call, readCall } from "./base/call.ts";
import { type Clock, systemClock } from "./base/clock.ts";
import type { Background, Env } from "./base/env.ts";
import { asRefusal, Refusal } from "./base/errors.ts";
import { refuse } from "./base/problem.ts";
import { withLocalKeys } from "./config/load.ts";
import type { GatewayConfig } from "./config/schema.ts";
import { type ControlPlane, type OwnRoutes, serve } from "./request-path.ts";
import type { Services } from "./services.ts";
import type { Strategies } from "./signin/providers/strategy.ts";
import { type Broken, startUp } from "./start-up.ts";

export interface GatewayOptions {
  /** Ways to sign in of your own, each under the name of a provider with `type = "custom"`. */
  strategies?: Strategies;
  /** Stands in for the time, in tests. */
  clock?: Clock;
}

export interface Gateway {
  fetch(request: Request, env: Env, context: Background): Promise<Response>;
  scheduled(controller: unknown, env: Env, context: Background): Promise<void>;
}

interface Isolate {
  /** The bindings that the services read: a copy, so that it can follow the runtime's. */
  env: Env;
  /** The object that the runtime last passed, and what of it the services were built from. */
  source: Env;
  settings: string;
  state: Services | Broken;
  control: ControlPlane;
}

/** Vars and secrets by value, and other bindings by their presence. */
function settingsOf(env: Env): string {
  const entries = Object.entries(env);
  return JSON.stringify(
    entries.map(([name, value]) => [
      name,
      name === "GATEWAY" || typeof value === "string" ? value : typeof value,
    ]),
  );
}

/** The control plane is loaded on first use, so that it costs a proxied request nothing. */
function lazyOwnRoutes(services: Services, strategies: Strategies): OwnRoutes {
  let routes: OwnRoutes | undefined;
  return async (request, call) => {
    if (!routes) {
      const { createControlPlane } = await import("./control-plane.ts");
      routes ??= createControlPlane(services, strategies);
    }
    return routes(request, call);
  };
}

const helpBrowser: ControlPlane["helpBrowser"] = async (rebuff) =>
  (await import("./signin/protected-route.ts")).helpBrowser(rebuff);

function brokenRoutes({ faults, healthPath }: Broken): OwnRoutes {
  return async (_request: Request, call: Call) => {
    if (call.path === healthPath) return (await import("./http/health.ts")).healthResponse(faults);
    const reason = faults.map(({ problem }) => problem).join("; ");
    return refuse(
      new Refusal("config_invalid", `The gateway is not set up correctly. ${healthPath} says why.`, {
        reason,
      }),
      call,
      undefined,
    );
  };
}

/** Makes a gateway. With no configuration it reads the `GATEWAY` var. All of an isolate's state hangs from the result. */
export function createGateway(
  config?: GatewayConfig,
  { clock = systemClock, strategies = {} }: GatewayOptions = {},
): Gateway {
  let isolate: Isolate | undefined;

  /** An isolate can outlive a change to a var or a secret, and must then start afresh. */
  async function isolateFor(source: Env): Promise<Isolate> {
    const settings = settingsOf(source);
    if (isolate?.settings !== settings) {
      const env = { ...source };
      const state = await startUp(
        withLocalKeys(config ?? env.GATEWAY, env.GATEWAY_LOCAL),
        env,
        clock,
        Object.keys(strategies),
      );
      const ownRoutes = "faults" in state ? brokenRoutes(state) : lazyOwnRoutes(state, strategies);
      // Of racing first requests, the first to finish supplies the state for all.
      if (isolate?.settings !== settings)
        isolate = { env, source, settings, state, control: { ownRoutes, helpBrowser } };
    }
    Object.assign(isolate.env, source);
    isolate.source = source;
    return isolate;
  }

  return {
    async fetch(request, env, context) {
      const call = readCall(request.method, request.url, request.headers, context);
      let response: Response;
      try {
        const { state, control } = isolate?.source === env ? isolate : await isolateFor(env);
        response = await ("faults" in state
          ? control.ownRoutes(request, call)
          : serve(state, request, call, control));
      } catch (error) {
        response = refuse(asRefusal(error), call, undefined);
      }
      response.headers.set("x-request-id", call.id);
      return response;
    },

    async scheduled(_controller, env) {
      const { state } = await isolateFor(env);
      if ("faults" in state)
        throw new Error(`Not set up correctly: ${state.faults.map(({ problem }) => problem).join("; ")}`);
      await (await import("./upkeep/cron.ts")).runCron(state);
    },
  };
}
