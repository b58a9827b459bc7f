import { decodeJwt } from "jose";
import { sha256 } from "../../src/base/bytes.ts";
import { createSite, VERIFIER } from "../signin/support.ts";
import { post } from "../support/oauth.ts";
import { GATEWAY } from "../support/world.ts";

export const NOTES = `${GATEWAY}/notes`;
export const FILES = `${GATEWAY}/files`;
export const CALLBACK = "https://agent.example/callback";

export const CLIENTS = {
  metadata_documents: true,
  registration: true,
  scopes: {
    read: "Read your notes",
    write: "Change your notes",
    purge: "Delete everyone's notes",
    openid: "Know you",
  },
};

/** A gateway with two resources, which lets outside apps in. */
export function createOpenSite(config = {}) {
  return createSite({
    clients: CLIENTS,
    roles: [
      { name: "janitor", scopes: ["purge"] },
      { name: "boss", scopes: ["gatehouse:admin"] },
    ],
    routes: [
      { path: "/notes/*", resource: { name: "Team notes" }, scopes: ["read"] },
      { path: "/files", resource: true },
    ],
    ...config,
  });
}

export function register(gateway, metadata = {}, headers = {}) {
  const json = {
    client_name: "Agent",
    redirect_uris: [CALLBACK],
    token_endpoint_auth_method: "none",
    grant_types: ["authorization_code", "refresh_token"],
    ...metadata,
  };
  return gateway.request("/auth/register", { json, headers });
}

/** What the browser was sent back to the app with. */
export function answerIn({ location, title }) {
  if (!location) throw new Error(`The browser ended at "${title}".`);
  return Object.fromEntries(new URL(location).searchParams);
}

/** An app of any kind, as it would speak to the gateway. */
export async function speakAs(gateway, { client_id, client_secret }, usual = {}) {
  const code_challenge = await sha256(VERIFIER);
  const redirect_uri = usual.redirect_uri ?? CALLBACK;
  const app = {
    client_id,
    path: `/apps/${encodeURIComponent(client_id)}`,
    url(parameters = {}) {
      const all = {
        ...{ client_id, redirect_uri, response_type: "code", scope: "read", resource: NOTES, state: "xyz" },
        ...{ code_challenge, code_challenge_method: "S256", ...usual, ...parameters },
      };
      const pairs = Object.entries(all).flatMap(([name, values]) =>
        [values ?? []].flat().map((value) => [name, value]),
      );
      return `/auth/authorize?${new URLSearchParams(pairs)}`;
    },
    /** Allows it, if the person is asked. */
    async authorize(browser, parameters = {}) {
      const page = await browser.open(app.url(parameters));
      return answerIn(page.title === "Allow this app?" ? await browser.submit({ decision: "allow" }) : page);
    },
    post: (path, form) => post(gateway, path, form, { client_id, client_secret }),
    redeem: (code, form = {}) =>
      app.post("/token", {
        grant_type: "authorization_code",
        code,
        code_verifier: VERIFIER,
        redirect_uri,
        ...form,
      }),
    refresh: (refresh_token, form = {}) =>
      app.post("/token", { grant_type: "refresh_token", refresh_token, ...form }),
    async tokens(browser, parameters = {}) {
      const { body, text } = await app.redeem((await app.authorize(browser, parameters)).code);
      if (!body.access_token) throw new Error(text);
      return { ...body, claims: decodeJwt(body.access_token) };
    },
  };
  return app;
}

export async function outsideApp(gateway, metadata = {}, usual = {}) {
  const { status, body, text } = await register(gateway, metadata);
  if (status !== 201) throw new Error(text);
  return speakAs(gateway, body, usual);
}

export async function operatorsApp(gateway, settings = {}, usual = {}) {
  const app = await gateway.created("/apps", {
    name: "Wiki",
    redirect_uris: [CALLBACK],
    scopes: ["read"],
    ...settings,
  });
  return speakAs(gateway, app, { resource: undefined, ...usual });
}

/** Publishes a client ID metadata document on the test's network. Its `answer` can be replaced. */
export function publishDocument(world, fields = {}, url = "https://agent.example/client.json") {
  const published = {
    url,
    fetches: 0,
    document: {
      client_id: url,
      client_name: "Agent",
      redirect_uris: [CALLBACK],
      grant_types: ["authorization_code", "refresh_token"],
      ...fields,
    },
    answer: () => Response.json(published.document),
  };
  world.network[new URL(url).origin] = () => {
    published.fetches++;
    return published.answer();
  };
  return published;
}
