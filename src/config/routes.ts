import * as z from "zod";
import { routeConnectionKeys } from "./events.ts";
import { origin, routeForwardingKeys } from "./origin.ts";
import { patternProblem } from "./route-pattern.ts";
import { bindingName, claimRules, nonEmpty, scopeName, tokenSource } from "./values.ts";

export const mode = z.enum(["enforce", "report"]);
export const tokenFrom = z.array(tokenSource).min(1);
const expression = nonEmpty.max(4096, "must be at most 4096 characters");
const choice = z.strictObject({
  when: expression,
  origin: origin.optional(),
  rate_limit: bindingName.optional(),
});
const resource = z.strictObject({
  name: nonEmpty.optional(),
  authorization_servers: z.array(nonEmpty).min(1).optional(),
});
const roleReference = z.union([nonEmpty, z.int()]).transform(String);

export const route = z.strictObject({
  path: z.string().superRefine((path, context) => {
    const problem = patternProblem(path);
    if (problem) context.addIssue(problem);
  }),
  methods: z
    .array(
      z
        .string()
        .toUpperCase()
        .pipe(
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
    .min(1)
    .optional(),
  host: z
    .string()
    .regex(
      /^(\*\.)?[a-z\d-]+(\.[a-z\d-]+)*$/i,
      'must be a host such as "api.example.com" or "*.example.com", with no port',
    )
    .toLowerCase()
    .optional(),
  auth: z.enum(["required", "optional", "lenient", "none"]).default("required"),
  issuers: z.array(nonEmpty).min(1).optional(),
  scopes: z.array(scopeName).default([]),
  any_scope: z.array(scopeName).min(1).default([]),
  roles: z.array(roleReference).default([]),
  claims: claimRules.default({}),
  require: expression.optional(),
  choose: z.array(choice).default([]),
  resource: z.union([z.boolean(), resource], "must be true, false or a table").default(false),
  revocation: z.enum(["bounded", "strict"]).default("bounded"),
  one_time: z.boolean().default(false),
  proof: z.enum(["optional", "required"]).default("optional"),
  sign_in: z.boolean().default(false),
  rate_limit: bindingName.optional(),
  forward_token: z.boolean().optional(),
  ...routeForwardingKeys,
  ...routeConnectionKeys,
  mode: mode.optional(),
  token_from: tokenFrom.optional(),
});

export type RouteConfig = z.output<typeof route>;

export function routeWithDefaults(written: z.input<typeof route>): RouteConfig {
  return route.parse(written);
}
