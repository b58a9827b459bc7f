import * as z from "zod/mini";
import type { Call } from "../base/call.ts";
import { type Endpoint, type Exchange, endpoint } from "../http/endpoint.ts";
import { invalid, LARGEST_BODY, readForm } from "../http/input.ts";
import { tokenHolder } from "../http/token-holder.ts";
import { claimsAbout } from "../people/person.ts";

/** A posted form may hold the token as `access_token` (RFC 6750, section 2.2). It is then judged as if it were in the header. */
async function withPostedToken({ request, call }: Exchange): Promise<Call> {
  const isForm = /^application\/x-www-form-urlencoded\b/i.test(call.headers.get("content-type") ?? "");
  const token = call.method === "POST" && isForm && (await readForm(request, LARGEST_BODY)).access_token;
  if (typeof token !== "string") return call;
  if (call.headers.has("authorization"))
    throw invalid("access_token: cannot go with an Authorization header");
  if (!/^[\x21-\x7e]+$/.test(token)) throw invalid("access_token: is not a token");
  const headers = new Headers(call.headers);
  headers.set("authorization", `Bearer ${token}`);
  return { ...call, headers };
}

export const userinfoEndpoints: Endpoint[] = (["GET", "POST"] as const).map((method) =>
  endpoint({
    method,
    path: "/userinfo",
    summary: "Say who the holder of an access token is, as far as its scopes allow (OpenID Connect)",
    needs: [{ token: ["openid"] }],
    isCrossOrigin: true,
    answer: z.looseObject({ sub: z.string() }),
    async handle(exchange) {
      const call = await withPostedToken(exchange);
      const { person, scopes, roles } = await tokenHolder({ ...exchange, call }, ["openid"]);
      return { sub: person.id, ...claimsAbout(person, scopes), roles: roles.length > 0 ? roles : undefined };
    },
  }),
);
