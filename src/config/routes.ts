import * as z from "zod/mini";
import { routeConnectionKeys } from "./events.ts";
import { origin, routeForwardingKeys } from "./origin.ts";
import { patternProblem } from "./route-pattern.ts";
import { bindingName, claimRules, nonEmpty, scopeName, tokenSource } from "./values.ts";

export const mode = z.enum(["enforce", "report"]);
export const tokenFrom = z.array(tokenSource).check(z.minLength(1));
const expression = nonEmpty.check(z.maxLength(4096, "must be at most 4096 characters"));
const choice = z.strictObject({
  when: expression,
  origin: z.optional(origin),
  rate_limit: z.optional(bindingName),
});
const resource = z.strictObject({
  name: z.optional(nonEmpty),
  authorization_servers: z.optional(z.array(nonEmpty).check(z.minLength(1))),
});
const roleReference = z.pipe(z.union([nonEmpty, z.int()]), z.transform(String));

export const route = z.strictObject({
  path: z.string().check(
    z.superRefine((path, context) => {
      const problem = patternProblem(path);
      if (problem) context.addIssue(problem);
    }),
  ),
  methods: z.optional(
    z
      .array(
        z.pipe(
          z.string().check(z.toUpperCase()),
          z.enum([
            "GET",
            "HEAD",
            "POST",
            "PUT",
            "PATCH",
            "DELETE",
            "OPTIONS",
            "QUERY",
            "PROPFIND",
            "PROPPATCH",
            "MKCOL",
            "COPY",
            "MOVE",
            "LOCK",
            "UNLOCK",
            "REPORT",
            "SEARCH",
            "PURGE",
          ]),
        ),
      )
      .check(z.minLength(1)),
  ),
  host: z.optional(
    z
      .string()
      .check(
        z.regex(
          /^(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*$/i,
          'must be a host such as "api.example.com" or "*.example.com", with no port',
        ),
        z.toLowerCase(),
      ),
  ),
  auth: z._default(z.enum(["required", "optional", "lenient", "none"]), "required"),
  issuers: z.optional(z.array(nonEmpty).check(z.minLength(1))),
  scopes: z._default(z.array(scopeName), []),
  any_scope: z._default(z.array(scopeName).check(z.minLength(1)), []),
  roles: z._default(z.array(roleReference), []),
  claims: z._default(claimRules, {}),
  require: z.optional(expression),
  choose: z._default(z.array(choice), []),
  resource: z._default(z.union([z.boolean(), resource], "must be true, false or a table"), false),
  revocation: z._default(z.enum(["bounded", "strict"]), "bounded"),
  one_time: z._default(z.boolean(), false),
  proof: z._default(z.enum(["optional", "required"]), "optional"),
  sign_in: z._default(z.boolean(), false),
  rate_limit: z.optional(bindingName),
  forward_token: z.optional(z.boolean()),
  ...routeForwardingKeys,
  ...routeConnectionKeys,
  mode: z.optional(mode),
  token_from: z.optional(tokenFrom),
});

export type RouteConfig = z.output<typeof route>;

export function routeWithDefaults(written: z.input<typeof route>): RouteConfig {
  return route.parse(written);
}
