import type { Problems } from "./problems.ts";
import { Roles } from "./roles.ts";
import type { RouteConfig } from "./routes.ts";
import type { Config } from "./schema.ts";
import { isSharedEntraIssuer, type ProviderConfig } from "./sign-in.ts";

/** A provider's routes lie under its name, so it cannot have the name of one of the gateway's own. */
const OWN_ROUTES =
  "account admin arrive authorize confirm_email console hand_over health introspect logout personal_details revoke sign_in token userinfo";

const CLIENT_KEYS = ["client_id", "client_secret", "scopes", "parameters", "recheck"] as const;
const OPENID_KEYS = [...CLIENT_KEYS, "roles", "events"] as const;
const PROVIDER_KEYS = [...OPENID_KEYS, "issuer", "trust_email", "email_claim"] as const;
type ProviderKey = (typeof PROVIDER_KEYS)[number];

const KEYS_BY_TYPE: Record<ProviderConfig["type"], Record<"needs" | "takes", readonly ProviderKey[]>> = {
  google: { needs: ["client_id", "client_secret"], takes: OPENID_KEYS },
  github: { needs: ["client_id", "client_secret"], takes: CLIENT_KEYS },
  oidc: { needs: ["issuer", "client_id"], takes: PROVIDER_KEYS },
  password: { needs: [], takes: [] },
  custom: { needs: [], takes: [...OPENID_KEYS, "issuer", "trust_email"] },
};

const OWN_PARAMETERS = /^(client_id|redirect_uri|response_type|scope|state|nonce|code_challenge(_method)?)$/;

function* providerProblems(settings: ProviderConfig, hasMail: boolean): Problems {
  const { type, allow, parameters = {} } = settings;
  const { needs, takes } = KEYS_BY_TYPE[type];
  for (const key of PROVIDER_KEYS) {
    if (settings[key] === undefined && needs.includes(key)) yield `${key}: is required with type = "${type}"`;
    if (settings[key] !== undefined && !takes.includes(key)) yield `${key}: has no use with type = "${type}"`;
  }
  for (const name of Object.keys(parameters)) {
    if (OWN_PARAMETERS.test(name)) yield `parameters.${name}: is set by the gateway`;
  }
  if (!/^(query|form_post)$/.test(parameters.response_mode ?? "query"))
    yield 'parameters.response_mode: must be "query" or "form_post"';
  if (type === "custom" && settings.events && !(settings.issuer ?? settings.events.issuer))
    yield "events: needs an issuer, by which its messages are verified";
  if (type === "password" && allow !== "invited" && !hasMail) {
    yield "allow: people sign up through a link in a mail, so mail.from must be set";
  }
}

function* roleProblems({ roles, issuer = "" }: ProviderConfig, known: Roles): Problems {
  if (roles && isSharedEntraIssuer(issuer))
    yield "roles: cannot go with an issuer that stands for every tenant, since anyone can make a tenant with any groups";
  for (const [value, references] of Object.entries(roles?.map ?? {})) {
    for (const problem of references.flatMap((reference) => known.problemWith(String(reference)) ?? []))
      yield `roles.map.${value}: ${problem}`;
  }
}

/** Each of these would send a browser to sign in for a token that the route then refuses, or never wants. */
function* routeProblems(route: RouteConfig, hasProviders: boolean): Problems {
  if (!hasProviders) yield "needs at least one entry in providers";
  if (route.auth !== "required") yield 'goes only with auth = "required"';
  if (route.issuers?.includes("self") === false) yield 'needs "self" among the issuers';
  if (route.proof === "required")
    yield 'cannot go with proof = "required", since a cookie is bound to nothing';
  if (route.one_time) yield "cannot go with one_time, since a cookie is sent many times";
}

export function* signInProblems(config: Config): Problems {
  const entries = Object.entries(config.providers);
  for (const [name, settings] of entries) {
    if (OWN_ROUTES.split(" ").includes(name))
      yield `providers.${name}: is the name of one of the gateway's own routes`;
    for (const problem of [
      ...providerProblems(settings, config.mail !== undefined),
      ...roleProblems(settings, new Roles(config.roles)),
    ])
      yield `providers.${name}.${problem}`;
  }
  for (const [name] of entries.filter(([, { type }]) => type === "password").slice(1)) {
    yield `providers.${name}: a person has one password, so only one provider can have type = "password"`;
  }
  for (const [index, route] of config.routes.entries()) {
    if (!route.sign_in) continue;
    for (const problem of routeProblems(route, entries.length > 0))
      yield `routes[${index}].sign_in: ${problem}`;
  }
}

/** Whether the strategies passed to `createGateway` and the custom providers name each other. */
export function* strategyProblems(config: Config, strategies: string[]): Problems {
  for (const [name, { type }] of Object.entries(config.providers)) {
    if (type === "custom" && !strategies.includes(name)) {
      yield `providers.${name}: needs its strategy, as in createGateway(config, { strategies: { ${name} } })`;
    }
  }
  for (const name of strategies) {
    if (config.providers[name]?.type !== "custom")
      yield `providers.${name}: must have type = "custom", since a strategy has that name`;
  }
}
