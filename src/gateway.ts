import "./assets.ts";
import { env as envAtStartUp } from "cloudflare:workers";
import { readCall } from "./base/call.ts";
import { type Clock, systemClock } from "./base/clock.ts";
import type { Background, Env } from "./base/env.ts";
import { asRefusal, Refusal } from "./base/errors.ts";
import { log } from "./base/log.ts";
import { refuse } from "./base/problem.ts";
import { withLocalKeys } from "./config/load.ts";
import type { GatewayConfig } from "./config/schema.ts";
import type { PasswordHashes } from "./people/imported/matching.ts";
import type { OnRefusal } from "./proxy/on-refusal.ts";
import type { OwnOrigin } from "./proxy/own-origin.ts";
import { type Delegates, type OwnRoutes, RequestPath } from "./request-path.ts";
import type { Services } from "./services.ts";
import type { Strategies } from "./signin/providers/strategy.ts";
import { type Broken, startUp } from "./start-up.ts";
import { warmUp } from "./warm-up.ts";

export interface GatewayOptions<Bindings = Env> {
  /** Answers in this Worker, in place of the configuration's `origin`. A Hono app's `fetch` fits. */
  origin?: OwnOrigin<Bindings>;
  /** Words the refusals of proxied routes. */
  onRefusal?: OnRefusal;
  /** Ways to sign in of your own, each under the name of a provider with `type = "custom"`. */
  strategies?: Strategies;
  /** Checks imported bcrypt and Argon2 hashes. It comes from "gatehouse/password-hashes". */
  passwordHashes?: PasswordHashes;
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
  path: Pick<RequestPath, "serve">;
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

/** The runtime has no flag for this, but it refuses random values until a request has come. */
function isStartingUp(): boolean {
  try {
    crypto.getRandomValues(new Uint8Array(1));
    return false;
  } catch {
    return true;
  }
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

const helpBrowser: Delegates["helpBrowser"] = async (rebuff) =>
  (await import("./signin/protected-route.ts")).helpBrowser(rebuff);

/** Answers every request with one refusal, but for health where the faults are known. */
function closedPath(refusal: Refusal, broken?: Broken): Isolate["path"] {
  return {
    async serve(_request, call) {
      const response =
        call.path === broken?.healthPath
          ? (await import("./http/health.ts")).healthResponse(broken.faults)
          : refuse(refusal, call, undefined);
      response.headers.set("x-request-id", call.id);
      return response;
    },
  };
}

function problemsOf({ faults }: Broken): string {
  return faults.map(({ problem }) => problem).join("; ");
}

function brokenPath(broken: Broken): Isolate["path"] {
  const detail = `The gateway is not set up correctly. ${broken.healthPath} says why.`;
  return closedPath(new Refusal("config_invalid", detail, { reason: problemsOf(broken) }), broken);
}

/** Makes a gateway. With no configuration it reads the `GATEWAY` var. All of an isolate's state hangs from the result. */
export function createGateway<Bindings = Env>(
  config?: GatewayConfig,
  { clock = systemClock, strategies = {}, passwordHashes, origin, onRefusal }: GatewayOptions<Bindings> = {},
): Gateway {
  let isolate: Isolate | undefined;

  async function build(source: Env): Promise<Isolate> {
    const env = { ...source };
    const written = withLocalKeys(config ?? env.GATEWAY, env.GATEWAY_LOCAL);
    const state = await startUp(written, env, {
      clock,
      strategies,
      passwordHashes,
      hasOwnOrigin: origin !== undefined,
    });
    const path =
      "faults" in state
        ? brokenPath(state)
        : new RequestPath(state, {
            ownRoutes: lazyOwnRoutes(state, strategies),
            helpBrowser,
            origin: origin as OwnOrigin | undefined,
            onRefusal,
          });
    return { env, source, settings: settingsOf(source), state, path };
  }

  /** An isolate can outlive a change to a var or a secret, and must then start afresh. */
  async function isolateFor(source: Env): Promise<Isolate> {
    const settings = settingsOf(source);
    if (isolate?.settings !== settings) {
      const built = await build(source);
      // Of racing first requests, the first to finish supplies the state for all.
      if (isolate?.settings !== settings) {
        isolate = built;
        if ("faults" in built.state)
          for (const fault of built.state.faults) log("error", "config_invalid", { ...fault });
      }
    }
    Object.assign(isolate.env, source);
    isolate.source = source;
    return isolate;
  }

  /** Start-up has CPU time of its own. Whatever goes wrong there goes wrong again in a request, which reports it. */
  async function buildEarly(source: Env): Promise<void> {
    if ((config ?? source.GATEWAY) === undefined) return;
    const built = await build(source);
    if ("faults" in built.state) return;
    isolate ??= built;
    await warmUp(built.state);
    // The first request brings another object for the same bindings, and so comes through here.
    await isolateFor(source);
  }

  if (isStartingUp()) buildEarly(envAtStartUp as Env).catch(() => undefined);

  return {
    fetch(request, env, context) {
      const call = readCall(request.method, request.url, request.headers, context);
      if (isolate?.source === env) return isolate.path.serve(request, call);
      return isolateFor(env).then(
        ({ path }) => path.serve(request, call),
        (error: unknown) => closedPath(asRefusal(error)).serve(request, call),
      );
    },

    async scheduled(_controller, env) {
      const { state } = await isolateFor(env);
      if ("faults" in state) throw new Error(`Not set up correctly: ${problemsOf(state)}`);
      await (await import("./upkeep/cron.ts")).runCron(state);
    },
  };
}
