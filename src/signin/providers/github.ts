import * as oauth from "oauth4webapi";
import * as z from "zod";
import { BadAnswer, httpOptions, type Memo, oauthStrategy } from "./oauth-client.ts";
import type { Strategy, StrategyContext } from "./strategy.ts";

const SERVER: oauth.AuthorizationServer = {
  // What GitHub sends as the callback's `iss` (RFC 9207).
  issuer: "https://github.com/login/oauth",
  authorization_endpoint: "https://github.com/login/oauth/authorize",
  token_endpoint: "https://github.com/login/oauth/access_token",
};

const user = z.looseObject({ id: z.int(), login: z.string() });
const emails = z.array(z.object({ email: z.string(), primary: z.boolean(), verified: z.boolean() }));

async function askApi<Answer>(
  context: StrategyContext,
  token: string,
  path: string,
  schema: z.ZodType<Answer>,
): Promise<Answer> {
  const url = new URL(path, "https://api.github.com");
  const headers = new Headers({ accept: "application/vnd.github+json", "user-agent": "gatehouse" });
  const response = await oauth.protectedResourceRequest(
    token,
    "GET",
    url,
    headers,
    null,
    httpOptions(context),
  );
  if (!response.ok) throw new BadAnswer(`GitHub answered ${response.status} at ${url.pathname}`);
  const answer = schema.safeParse(await response.json().catch(() => undefined));
  if (!answer.success) throw new BadAnswer(`GitHub's answer at ${url.pathname} has an unknown shape`);
  return answer.data;
}

/** GitHub has no ID tokens. Its profile shows only a public address, and not whether that is verified. */
export function githubStrategy(): Strategy<Memo> {
  return oauthStrategy({
    connect: async ({ settings, secret }) => ({
      server: SERVER,
      client: { client_id: settings.client_id ?? "" },
      authentication: oauth.ClientSecretPost(secret ?? ""),
    }),
    parameters: ({ settings, isFresh }) => ({
      ...(isFresh && { prompt: "select_account" }),
      ...settings.parameters,
      scope: [...new Set(["user:email", ...(settings.scopes ?? [])])].join(" "),
    }),
    // GitHub sends its errors with the status 200.
    async mend(answer) {
      const body: unknown = await answer
        .clone()
        .json()
        .catch(() => undefined);
      return Object(body).error ? Response.json(body, { status: 400 }) : answer;
    },
    async identify(phase, { server, client }, answer) {
      const tokens = await oauth.processAuthorizationCodeResponse(server, client, answer);
      const [{ id, login, name, avatar_url }, addresses] = await Promise.all([
        askApi(phase, tokens.access_token, "/user", user),
        askApi(phase, tokens.access_token, "/user/emails?per_page=100", emails),
      ]);
      const [email, ...other_emails] = addresses
        .filter(({ verified }) => verified)
        .toSorted((left, right) => Number(right.primary) - Number(left.primary))
        .map((address) => address.email);
      const info = {
        email,
        email_verified: email !== undefined,
        other_emails,
        name: name ?? login,
        picture: avatar_url,
      };
      return { uid: String(id), info, tokens };
    },
  });
}
