import { literalPrefix, parsePattern } from "./route-pattern.ts";
import type { RouteConfig } from "./routes.ts";
import type { Config } from "./schema.ts";
import { acceptedIssuers } from "./trust.ts";
import { isSecureUrl } from "./values.ts";

/** Where a protected resource (RFC 9728) is, and where it is described. */
export interface ResourceAddress {
  /** What a token must have as `aud`. A resource at the root ends in a slash, which tells it from the issuer. */
  url: string;
  metadataPath: string;
  metadataUrl: string;
}

/** Routes with one literal prefix, such as `/mcp` and `/mcp/*`, are one resource. */
export interface Resource extends ResourceAddress {
  name: string | undefined;
  /** As configured. Without them, the issuers that its routes name, or else the gateway. */
  authorization_servers: string[];
  /** Every scope that one of its routes asks for. */
  scopes: string[];
}

export function resourceAddress({ path, host }: RouteConfig, { issuer }: Config): ResourceAddress {
  const url = new URL(`/${literalPrefix(parsePattern(path)).join("/")}`, issuer);
  if (host) url.hostname = host;
  const metadataPath = `/.well-known/oauth-protected-resource${url.pathname === "/" ? "" : url.pathname}`;
  return { url: url.href, metadataPath, metadataUrl: url.origin + metadataPath };
}

function issuersNamed(names: string[], { issuer, trust }: Config): string[] {
  return names.flatMap((name) => {
    if (name === "self") return issuer;
    const entry = trust.find((other) => other.name === name);
    return entry ? acceptedIssuers(entry).flatMap(({ iss }) => (isSecureUrl(iss) ? iss : [])) : name;
  });
}

export function resourcesOf(config: Config): Resource[] {
  const marked = config.routes.filter(({ resource }) => resource);
  const groups = new Map<string, RouteConfig[]>();
  for (const route of marked) {
    const { url } = resourceAddress(route, config);
    groups.set(url, [...(groups.get(url) ?? []), route]);
  }
  return [...groups.values()].map((routes) => {
    const tables = routes.flatMap(({ resource }) => (typeof resource === "object" ? resource : []));
    const named = tables.flatMap(({ authorization_servers }) => authorization_servers ?? []);
    const servers = named.length > 0 ? named : routes.flatMap(({ issuers }) => issuers ?? "self");
    return {
      ...resourceAddress(routes[0] as RouteConfig, config),
      name: tables.find(({ name }) => name)?.name,
      authorization_servers: [...new Set(issuersNamed(servers, config))],
      scopes: [...new Set(routes.flatMap(({ scopes, any_scope }) => [...scopes, ...any_scope]))],
    };
  });
}
