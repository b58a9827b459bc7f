import * as z from "zod";
import { type Endpoint, endpoint } from "../http/endpoint.ts";
import { tokenHolder } from "../http/token-holder.ts";
import { claimsAbout } from "../people/person.ts";

export const userinfoEndpoints: Endpoint[] = (["GET", "POST"] as const).map((method) =>
  endpoint({
    method,
    path: "/userinfo",
    summary: "Say who the holder of an access token is, as far as its scopes allow (OpenID Connect)",
    isCrossOrigin: true,
    answer: z.looseObject({ sub: z.string() }),
    async handle(exchange) {
      const { person, scopes, roles } = await tokenHolder(exchange, ["openid"]);
      return { sub: person.id, ...claimsAbout(person, scopes), roles: roles.length > 0 ? roles : undefined };
    },
  }),
);
