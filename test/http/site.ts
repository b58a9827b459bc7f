import { createSite } from "../signin/support.ts";

/** A gateway with every feature that adds routes or statements of its own. */
export async function createFullSite(config = {}, bindings = {}) {
  const idp = { name: "idp", issuer: "https://idp.test", audience: "api", events: { audience: "api" } };
  const site = await createSite(
    {
      personal_details_scope: "account",
      clients: { registration: true, metadata_documents: true, scopes: { read: "Read your notes" } },
      roles: [{ name: "editor", scopes: ["write"] }],
      trust: [idp],
      routes: [
        { path: "/mcp/*", resource: true },
        { path: "/app/*", sign_in: true },
        { path: "/strict", revocation: "strict" },
      ],
      ...config,
    },
    bindings,
  );
  return { ...site, idp: await site.world.issuer() };
}

/** Each of the gateway's own routes as `METHOD /path`, with its operation in OpenAPI. */
export async function operations(gateway): Promise<Record<string, any>> {
  const { paths } = (await gateway.request("/auth/openapi.json")).body;
  return Object.fromEntries(
    Object.entries(paths).flatMap(([path, methods]) =>
      Object.entries(methods).map(([method, operation]) => [`${method.toUpperCase()} ${path}`, operation]),
    ),
  );
}

/** The method and a path that reaches a route. */
export function addressOf(route: string) {
  const [method, path] = route.split(" ");
  return { method, path: path.replace("events/{name}", "events/idp").replace(/{\w+}/g, "1") };
}
