import * as z from "zod/mini";
import type { Identity } from "../access/identity.ts";
import { routeName } from "../access/route.ts";
import type { RouteMatches } from "../access/router.ts";
import { Trace } from "../access/trace.ts";
import { type Call, readCall } from "../base/call.ts";
import { timestamp } from "../base/clock.ts";
import type { Background } from "../base/env.ts";
import { asRefusal, Refusal } from "../base/errors.ts";
import { headerName } from "../config/values.ts";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { timeText } from "../http/fields.ts";
import { placeOf } from "../proxy/token-places.ts";
import { isReporting } from "../request-path.ts";
import type { Services } from "../services.ts";
import { pastedToken } from "../tokens/pasted.ts";

const question = z.strictObject({
  method: z._default(
    z.string().check(z.regex(/^[A-Za-z]{1,20}$/, "must be an HTTP method"), z.toUpperCase()),
    "GET",
  ),
  path: z.string().check(z.regex(/^\//, 'must start with "/"'), z.maxLength(16 * 1024)),
  token: z.optional(z.string()),
  host: z.optional(z.string().check(z.regex(/^[\w.:[\]-]+$/, "must be a host name"))),
  headers: z._default(
    z
      .record(headerName, z.string().check(z.regex(/^[\x20-\x7e]*$/, "must be printable ASCII")))
      .check(z.describe("Others that the decision reads, such as DPoP, User-Agent or Origin.")),
    {},
  ),
});

export const holder = z.object({
  issuer: z.string(),
  iss: z.string(),
  sub: z.optional(z.string()),
  jti: z.optional(z.string()),
  client_id: z.optional(z.string()),
  tenant: z.optional(z.string()),
  scopes: z.array(z.string()),
  roles: z.array(z.string()),
  expires_at: z.nullable(timeText),
});

const explanation = z.object({
  allowed: z.boolean(),
  status: z.int().check(z.describe("200 stands for whatever the origin would answer.")),
  code: z.optional(z.string()),
  route: z.nullable(z.string()),
  mode: z
    .enum(["enforce", "report"])
    .check(z.describe("In report mode a request that is not allowed is forwarded all the same.")),
  identity: z.optional(holder.check(z.describe("What the token says, where it verifies."))),
  steps: z.array(
    z.object({
      check: z.string(),
      ok: z.boolean(),
      detail: z.string(),
      expected: z.optional(z.unknown()),
      found: z.optional(z.unknown()),
      expression: z.optional(z.string()),
      saw: z.optional(z.record(z.string(), z.unknown()).check(z.describe("What the expression read."))),
    }),
  ),
});

export function describeHolder({
  issuer,
  iss,
  sub,
  jti,
  client_id,
  tenant,
  scopes,
  roles,
  expiresAt,
}: Identity): z.output<typeof holder> {
  const expires_at = expiresAt === Infinity ? null : timestamp(expiresAt);
  return { issuer: issuer.name, iss, sub, jti, client_id, tenant, scopes, roles, expires_at };
}

/** The call as it would be with the token where the route looks first. */
function carrying(call: Call, token: string, matches: RouteMatches): Call {
  const source = (matches.find(({ route }) => route.auth !== "none") ?? matches[0]).route.token_from[0] ?? "";
  const place = placeOf(source);
  const { kind, name } = place;
  // Encoding keeps a pasted text that is no token from breaking the header. It is then refused as malformed.
  const safe = token.toWellFormed().replace(/[^\x21-\x7e]|[",;\\]/gu, encodeURIComponent);
  if (kind === "query") {
    const query = new URLSearchParams(call.query);
    query.set(name, token);
    return { ...call, query: `?${query}` };
  }
  const headers = new Headers(call.headers);
  if (kind === "basic") headers.set(name, `Basic ${btoa(`explain:${safe}`)}`);
  else if (place.kind === "header")
    headers.set(name, `${place.scheme ?? (headers.has("dpop") ? "DPoP" : "Bearer")} ${safe}`.trim());
  else if (kind === "cookie") headers.set("cookie", `${name}=${safe}`);
  else {
    headers.set("upgrade", "websocket");
    headers.set("sec-websocket-protocol", `bearer.${safe}`);
  }
  return { ...call, headers };
}

async function explain(
  services: Services,
  asked: z.output<typeof question>,
  background: Background,
): Promise<z.output<typeof explanation>> {
  const { config, router, gate, verifier } = services;
  const { protocol, host } = new URL(config.issuer);
  const call = readCall(
    asked.method,
    `${protocol}//${asked.host ?? host}${asked.path}`,
    new Headers(asked.headers),
    background,
  );
  const token = pastedToken(asked.token ?? "");
  const trace = new Trace();
  let matches: RouteMatches | undefined;
  let refusal: Refusal | undefined;
  try {
    matches = router.match(call);
    if (router.isOwn(matches[0].route))
      throw new Refusal("not_found", "The gateway answers this path itself. It never reaches the origin.");
    for (const route of new Set(matches.map((match) => match.route))) {
      const named =
        route.index === undefined
          ? "no route matches, so the default applies"
          : `routes[${route.index}], ${route.path}`;
      trace.pass(
        "route",
        `${route === matches[0].route ? "" : "as some origins read the path: "}${named} (auth ${route.auth})`,
      );
    }
    ({ refusal } = await gate.decide(token ? carrying(call, token, matches) : call, matches, trace));
  } catch (error) {
    refusal = asRefusal(error);
    trace.fail(refusal);
  }
  // An opaque token is not shown to its issuer a second time, nor at all where the route would not have shown it.
  const identity =
    trace.identity ??
    (token ? await verifier.verify(token, background, { anyOwnAudience: true }).catch(() => null) : null);
  return {
    allowed: !refusal,
    status: refusal?.status ?? 200,
    code: refusal?.code,
    route: matches ? routeName(matches[0].route) : null,
    mode: matches && isReporting(matches) ? "report" : "enforce",
    identity: identity ? describeHolder(identity) : undefined,
    steps: trace.steps,
  };
}

export const explainEndpoints: Endpoint[] = [
  endpoint({
    method: "POST",
    path: "/admin/explain",
    summary: "Show each step of the decision on a request. Nothing is forwarded or used up",
    admin: "read",
    body: question,
    answer: explanation,
    handle: ({ services, body, call }) => explain(services, body, call.background),
  }),
];
