import type { Problems } from "./problems.ts";
import { resourcesOf } from "./resources.ts";
import type { Config } from "./schema.ts";

/** Each of these would let an outside app in only to fail it, or its user, later. */
export function* clientsProblems(config: Config): Problems {
  const { clients, providers, tokens, issuer } = config;
  if (!clients || !(clients.metadata_documents || clients.registration)) return;
  if (Object.keys(providers).length === 0) yield "clients: needs at least one entry in providers";
  if (!resourcesOf(config).some(({ authorization_servers }) => authorization_servers.includes(issuer)))
    yield "clients: an outside app opens only a resource, so a route that takes own tokens needs resource = true";
  if (!tokens.refresh_rotation)
    yield "clients: needs tokens.refresh_rotation, since most outside apps have no secret to guard a refresh token";
  if (clients.registration && Object.hasOwn(providers, "register"))
    yield "providers.register: has the name of the route that clients.registration adds";
}
