import { passwordProvider } from "../browser/offer.ts";
import type { Config } from "../config/schema.ts";
import type { Endpoint } from "../http/endpoint.ts";
import { accountEndpoints } from "./account/account.ts";
import { choiceEndpoint } from "./choice.ts";
import { handOverEndpoints } from "./hand-over.ts";
import { passwordLinkEndpoints } from "./password/links.ts";
import { passwordEndpoint } from "./password/sign-in.ts";
import { providerEndpoints } from "./providers/flow.ts";
import type { Provider } from "./providers/providers.ts";

/** The pages on which people sign in. A gateway with no providers has none. */
export function signInEndpoints(config: Config, providers: Provider[]): Endpoint[] {
  if (Object.keys(config.providers).length === 0) return [];
  const password = passwordProvider(config);
  return [
    choiceEndpoint(config, "/sign_in"),
    ...providers.flatMap((provider) => providerEndpoints(config, provider)),
    ...(password ? [choiceEndpoint(config, `/${password}`), passwordEndpoint(config, password)] : []),
    ...(password && config.mail ? passwordLinkEndpoints(config, password) : []),
    ...accountEndpoints(config),
    ...handOverEndpoints(config),
  ];
}
