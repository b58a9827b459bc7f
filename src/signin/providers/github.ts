import * as oauth from "oauth4webapi";
import * as z from "zod/mini";
import { asFailure, BadAnswer, bodyOf, httpOptions, type Memo, oauthStrategy } from "./oauth-client.ts";
import type { Credentials, RefreshPhase, Strategy, StrategyContext, StrategyFailure } from "./strategy.ts";

const SERVER: oauth.AuthorizationServer = {
  // What GitHub sends as the callback's `iss` (RFC 9207).
  issuer: "https://github.com/login/oauth",
  authorization_endpoint: "https://github.com/login/oauth/authorize",
  token_endpoint: "https://github.com/login/oauth/access_token",
};

const API = "https://api.github.com";

const user = z.looseObject({ id: z.int(), login: z.string() });
const emails = z.array(z.object({ email: z.string(), primary: z.boolean(), verified: z.boolean() }));

/** GitHub separates the scopes that it granted with commas. */
export function withSpaces(scope: string): string {
  return scope.split(/[ ,]+/).filter(Boolean).join(" ");
}

function callApi(context: StrategyContext, token: string, url: URL): Promise<Response> {
  const headers = new Headers({ accept: "application/vnd.github+json", "user-agent": "gatehouse" });
  return oauth.protectedResourceRequest(token, "GET", url, headers, null, httpOptions(context));
}

/** An OAuth app's token has no end and no refresh token, so the way to ask whether it stands is to use it. */
async function stillGood(phase: RefreshPhase): Promise<Credentials | StrategyFailure> {
  const statusOf = (error: unknown): { status: number } => {
    if (error instanceof oauth.WWWAuthenticateChallengeError) return error;
    throw error;
  };
  try {
    const { status } = await callApi(phase, phase.credentials.access_token, new URL("/user", API)).catch(
      statusOf,
    );
    if (status === 200) return phase.credentials;
    return {
      failure: status === 401 ? "denied" : "unavailable",
      reason: `GitHub answered ${status} at /user`,
    };
  } catch (error) {
    return asFailure(error);
  }
}

async function askApi<Answer>(
  context: StrategyContext,
  token: string,
  path: string,
  schema: z.ZodMiniType<Answer>,
): Promise<Answer> {
  const url = new URL(path, API);
  const response = await callApi(context, token, url);
  if (!response.ok) throw new BadAnswer(`GitHub answered ${response.status} at ${url.pathname}`);
  const answer = schema.safeParse(await response.json().catch(() => undefined));
  if (!answer.success) throw new BadAnswer(`GitHub's answer at ${url.pathname} has an unknown shape`);
  return answer.data;
}

/** GitHub has no ID tokens. Its profile shows only a public address, and not whether that is verified. */
export function githubStrategy(): Strategy<Memo> {
  const flow = oauthStrategy({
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
    choicePrompt: () => "select_account",
    // GitHub sends its errors with the status 200.
    async mend(answer, connection) {
      const body = await bodyOf(answer);
      if (body.error) return { connection, answer: Response.json(body, { status: 400 }) };
      if (typeof body.scope !== "string") return { connection, answer };
      const mended = Response.json({ ...body, scope: withSpaces(body.scope) }, { status: answer.status });
      return { connection, answer: mended };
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
  return {
    ...flow,
    refresh: (phase) =>
      phase.credentials.refresh_token && flow.refresh ? flow.refresh(phase) : stillGood(phase),
  };
}
