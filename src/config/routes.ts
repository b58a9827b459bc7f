import * as z from "zod";
import { routeForwardingKeys } from "./origin.ts";
import { patternProblem } from "./route-pattern.ts";
import { bindingName, claimRules, nonEmpty, scopeName, tokenSource } from "./values.ts";

export const mode = z.enum(["enforce", "report"]);
export const tokenFrom = z.array(tokenSource).min(1);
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
  auth: z.enum(["required", "optional", "none"]).default("required"),
  issuers: z.array(nonEmpty).min(1).optional(),
  scopes: z.array(scopeName).default([]),
  roles: z.array(roleReference).default([]),
  claims: claimRules.default({}),
  revocation: z.enum(["bounded", "strict"]).default("bounded"),
  one_time: z.boolean().default(false),
  proof: z.enum(["optional", "required"]).default("optional"),
  sign_in: z.boolean().default(false),
  rate_limit: bindingName.optional(),
  ...routeForwardingKeys,
  mode: mode.optional(),
  token_from: tokenFrom.optional(),
});

export type RouteConfig = z.output<typeof route>;

export function routeWithDefaults(written: z.input<typeof route>): RouteConfig {
  return route.parse(written);
}
