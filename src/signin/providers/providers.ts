import { namedBinding } from "../../base/env.ts";
import { type Config, endpointUrl } from "../../config/schema.ts";
import type { ProviderConfig } from "../../config/sign-in.ts";
import type { Services } from "../../services.ts";
import { githubStrategy } from "./github.ts";
import { googleStrategy, oidcStrategy } from "./oidc.ts";
import type { Strategies, Strategy, StrategyContext } from "./strategy.ts";

/** A provider that the browser is sent to. Passwords are the one kind that is not. */
export interface Provider {
  name: string;
  settings: ProviderConfig;
  strategy: Strategy;
}

const BUILT_IN: Partial<Record<ProviderConfig["type"], (settings: ProviderConfig) => Strategy>> = {
  google: googleStrategy,
  github: githubStrategy,
  oidc: ({ issuer = "" }) => oidcStrategy(issuer),
};

/** An isolate has one configuration, and all its users share what a strategy has discovered. */
const loaded = new WeakMap<Config, Provider[]>();

export function loadProviders(config: Config, custom: Strategies): Provider[] {
  const providers =
    loaded.get(config) ??
    Object.entries(config.providers).flatMap(([name, settings]) => {
      const strategy = settings.type === "custom" ? custom[name] : BUILT_IN[settings.type]?.(settings);
      return strategy ? [{ name, settings, strategy }] : [];
    });
  loaded.set(config, providers);
  return providers;
}

export function strategyContext(
  { config, env, clock }: Services,
  { name, settings }: Provider,
): StrategyContext {
  return {
    provider: name,
    settings,
    secret: settings.client_secret && namedBinding<string>(env, settings.client_secret),
    env,
    callbackUrl: endpointUrl(config, `/${name}/callback`),
    now: clock.now(),
    leeway: config.leeway,
  };
}
