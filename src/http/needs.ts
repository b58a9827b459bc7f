import { cookieName } from "../config/cookies.ts";
import type { Config } from "../config/schema.ts";

/**
 * One way in which a caller can prove who they are.
 * - `nothing`: they need not.
 * - `app`: an app's credentials, in `Authorization: Basic` or in the form.
 * - `session`: the cookie of a person who has signed in.
 * - `signed_message`: a JWT that a trusted issuer signed for this route, in the body or as the bearer.
 * - `{ token }`: an own token that has all of these scopes.
 */
export type Need = "nothing" | "app" | "session" | "signed_message" | { token: string[] };

/** OpenAPI's `security`: one of the list is enough, and an empty requirement stands for a caller who proves nothing. */
export function securityOf(needs: Need[]): Record<string, string[]>[] {
  if (needs.every((need) => need === "nothing")) return [];
  return needs.map((need) => {
    if (typeof need === "object") return { bearer: need.token };
    return need === "nothing" ? {} : { [need]: [] };
  });
}

export function securitySchemes(config: Config): Record<string, object> {
  return {
    bearer: {
      type: "http",
      scheme: "bearer",
      description: "An own token with the scope named. Admin routes also take ADMIN_TOKEN, or an API key.",
    },
    app: {
      type: "http",
      scheme: "basic",
      description:
        "An app's client_id and secret. They may be in the form instead, where a public app gives its client_id alone.",
    },
    session: {
      type: "apiKey",
      in: "cookie",
      name: cookieName(config, "session"),
      description: "The cookie that signing in sets",
    },
    signed_message: {
      type: "http",
      scheme: "bearer",
      bearerFormat: "JWT",
      description: "A JWT that a trusted issuer signed for this route, as the bearer or in the body",
    },
  };
}
