import { sha256 } from "../../src/base/bytes.ts";
import { createWorld, GATEWAY } from "../support/world.ts";

export const PASSWORD = "correct horse battery";
export const REDIRECT_URI = "https://wiki.test/callback";
export const VERIFIER = "a-verifier-of-the-length-that-rfc-7636-asks-for";

const ENTITIES = { amp: "&", lt: "<", gt: ">", quot: '"', "#39": "'" };
const unescaped = (text: string) => text.replace(/&(amp|lt|gt|quot|#39);/g, (_, name) => ENTITIES[name]);

/** Keeps cookies by host, follows redirects among `hosts`, and sends the forms that it is shown. */
export function createBrowser(gateway, clock, { address = "192.0.2.1", hosts = [GATEWAY] } = {}) {
  const jars: Record<string, Map<string, { value: string; until: number }>> = {};
  const jar = (origin = GATEWAY) => {
    jars[origin] ??= new Map();
    for (const [name, { until }] of jars[origin]) if (clock.now() >= until) jars[origin].delete(name);
    return jars[origin];
  };
  const browser = {
    gateway,
    jar,
    page: undefined as any,
    /** Every URL that it was sent to. */
    history: [] as string[],
    cookies: (origin = GATEWAY) => [...jar(origin)].map(([name, { value }]) => `${name}=${value}`).join("; "),

    async send(target: string, init: any = {}) {
      const { href, origin } = new URL(target, GATEWAY);
      const headers = {
        accept: "text/html",
        cookie: browser.cookies(origin),
        "cf-connecting-ip": address,
        ...init.headers,
      };
      const response = await browser.gateway.request(href, { ...init, headers });
      for (const cookie of response.headers.getSetCookie()) {
        const [, name, value, maxAge] = /^([^=]+)=([^;]*); Max-Age=(\d+)/.exec(cookie);
        jar(origin).set(name, { value, until: clock.now() + Number(maxAge) * 1000 });
      }
      const title = /<h1>(.*?)<\/h1>/.exec(response.text)?.[1];
      return {
        ...response,
        url: href,
        location: response.headers.get("location"),
        title: title && unescaped(title),
      };
    },

    /** Ends at a page, or at a redirect that leaves the gateway. */
    async open(target: string, init?) {
      browser.page = await browser.send(target, init);
      for (let hops = 0; browser.page.location; hops++) {
        if (hops > 10) throw new Error(`A redirect loop at ${browser.page.url}`);
        browser.history.push(browser.page.location);
        if (!hosts.includes(new URL(browser.page.location).origin)) break;
        browser.page = await browser.send(browser.page.location);
      }
      return browser.page;
    },

    /** The action and hidden fields of the page's form that holds `label`. */
    form(label = "") {
      const form = browser.page.text.match(/<form.*?<\/form>/gs)?.find((markup) => markup.includes(label));
      if (!form) throw new Error(`"${browser.page.title}" has no such form.`);
      const hidden = [...form.matchAll(/type="hidden" name="(\w+)" value="([^"]*)"/g)];
      const action = new URL(/action="([^"]*)"/.exec(form)[1], browser.page.url).href;
      return {
        action,
        fields: Object.fromEntries(hidden.map(([, name, value]) => [name, unescaped(value)])),
      };
    },

    submit(values = {}, label = "") {
      const { action, fields } = browser.form(label);
      return browser.open(action, {
        form: { ...fields, ...values },
        headers: { origin: new URL(action).origin },
      });
    },

    click(label: string) {
      const link = browser.page.text.match(/<a .*?<\/a>/gs)?.find((markup) => markup.includes(label));
      if (!link) throw new Error(`"${browser.page.title}" has no link "${label}".`);
      return browser.open(unescaped(/href="([^"]*)"/.exec(link)[1]));
    },

    async signIn(email = "ada@example.com", password = PASSWORD) {
      await browser.open("/auth/sign_in?fresh=1");
      return browser.submit({ email, password });
    },
  };
  return browser;
}

/** A provider that vouches for whoever `visitor` is when the browser comes back. It spares tests a password's hashing. */
function trustingStrategy(visitor) {
  return {
    request: async ({ callbackUrl, state }) => ({ url: `${callbackUrl}?state=${state}` }),
    callback: async ({ provider }) => ({ provider, ...structuredClone(visitor) }),
  };
}

/** A gateway with passwords, mail, and the provider "badge". */
export async function createSite({ providers = {}, ...config }: any = {}, bindings = {}, options = {}) {
  const world = await createWorld();
  const mails = [];
  const visitor: any = {
    uid: "1",
    info: { email: "ada@example.com", email_verified: true, name: "Ada Lovelace" },
  };
  const isolate = (moreBindings = {}, moreOptions = {}) =>
    world.isolate(
      {
        mail: { from: "no-reply@api.test" },
        providers: {
          password: { type: "password" },
          badge: { type: "custom", allow: "anyone" },
          ...providers,
        },
        ...config,
      },
      { EMAIL: { send: async (mail) => mails.push(mail) }, ...bindings, ...moreBindings },
      { strategies: { badge: trustingStrategy(visitor) }, ...options, ...moreOptions },
    );
  const gateway = isolate();
  const newBrowser = (options?) => createBrowser(gateway, world.clock, options);
  const people = async () => (await gateway.admin("GET", "/people")).body.items;
  return {
    world,
    gateway,
    isolate,
    mails,
    visitor,
    newBrowser,
    people,
    lastLink: () => /https:\S+/.exec(mails.at(-1).text)[0],
    /** A browser in which `visitor` has signed in. */
    async signedIn(options?) {
      const browser = newBrowser(options);
      const { title } = await browser.open("/auth/badge");
      if (title !== "Your account") throw new Error(`Signing in ended at "${title}".`);
      return browser;
    },
  };
}

/** An app, as it would speak to the gateway. */
export async function createApp(gateway, settings = {}) {
  const { client_id, client_secret } = await gateway.created("/apps", {
    name: "Wiki",
    redirect_uris: [REDIRECT_URI],
    ...settings,
  });
  const code_challenge = await sha256(VERIFIER);
  const app = {
    client_id,
    url(parameters = {}) {
      const all = {
        ...{ client_id, redirect_uri: REDIRECT_URI, response_type: "code", scope: "openid email profile" },
        ...{ state: "s t&ate", code_challenge, code_challenge_method: "S256", ...parameters },
      };
      return `/auth/authorize?${new URLSearchParams(all)}`;
    },
    /** What comes back to the redirect URI. */
    async authorize(browser, parameters = {}) {
      const { location, title } = await browser.open(app.url(parameters));
      if (!location?.startsWith(REDIRECT_URI))
        throw new Error(`Authorizing ended at "${title ?? location}".`);
      return Object.fromEntries(new URL(location).searchParams);
    },
    token: (form, through = gateway) =>
      through.request("/auth/token", { form: { client_id, client_secret: client_secret ?? "", ...form } }),
    redeem: (code, form = {}) =>
      app.token({
        grant_type: "authorization_code",
        code,
        code_verifier: VERIFIER,
        redirect_uri: REDIRECT_URI,
        ...form,
      }),
    refresh: (refresh_token) => app.token({ grant_type: "refresh_token", refresh_token }),
    tokens: async (browser, parameters = {}) =>
      (await app.redeem((await app.authorize(browser, parameters)).code)).body,
  };
  return app;
}

/** Runs `interloper` once, just before the isolate's first query that holds `text`. */
export function before(gateway, text: string, interloper) {
  const race = { hasRun: false };
  gateway.faults.DB = async (real, what) => {
    if (what.includes(text)) {
      gateway.faults.DB = undefined;
      await interloper();
      race.hasRun = true;
    }
    return real();
  };
  return race;
}
