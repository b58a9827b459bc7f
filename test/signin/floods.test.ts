import { describe, expect, it, vi } from "vitest";
import { MINUTE } from "../../src/base/clock.ts";
import { rows, stolenText } from "../support/storage.ts";
import { createApp, createSite, PASSWORD } from "./support.ts";

const WIKI = "https://wiki.corp.test";
const routes = [
  { path: "/*", host: "wiki.corp.test", sign_in: true },
  { path: "/app/*", sign_in: true },
];

async function setUp() {
  const site = await createSite({ routes, providers: { badge: { type: "custom" } } });
  const ada = await site.gateway.created("/people", { email: "ada@example.com", email_verified: true });
  const stranger = site.newBrowser({ address: "203.0.113.9" });
  await stranger.open("/auth/sign_in");
  const { csrf } = stranger.form().fields;
  const post = (path, form) => stranger.send(path, { form: { csrf, ...form } });
  return { ...site, ada, stranger, post };
}

async function deadCookie({ signedIn, gateway, ada }) {
  const cookie = (await signedIn()).cookies();
  await gateway.revoke({ sub: ada.id });
  return { headers: { cookie } };
}

async function mailedLink({ post, lastLink }) {
  await post("/auth/password/forgot", { email: "ada@example.com" });
  return lastLink();
}

/** Each makes what a stranger sends as their request number `count`. */
const FLOODS = {
  "wrong passwords":
    ({ post }) =>
    () =>
      post("/auth/password/callback", { email: "ada@example.com", password: "guess" }),
  "passwords for many addresses, on the way to many apps":
    ({ post }) =>
    (count) =>
      post("/auth/password/callback", {
        email: `${count}@example.com`,
        password: "guess",
        next: `/auth/authorize?client_id=app_${count}`,
      }),
  "reset mail":
    ({ post }) =>
    () =>
      post("/auth/password/forgot", { email: "ada@example.com" }),
  "sign-ups":
    ({ post }) =>
    (count) =>
      post("/auth/password/sign_up", { email: `${count}@example.com` }),
  "the sign-in page, for made-up apps":
    ({ stranger }) =>
    (count) =>
      stranger.send(`/auth/sign_in?next=/auth/authorize?client_id=${count}`),
  async "the sign-in page, for a real app"({ stranger, gateway }) {
    const { client_id } = await createApp(gateway);
    return () => stranger.send(`/auth/sign_in?next=/auth/authorize?client_id=${client_id}`);
  },
  async "a mailed link"(site) {
    const link = await mailedLink(site);
    return () => site.stranger.send(link);
  },
  async "a mailed link, as an address's"(site) {
    const link = (await mailedLink(site)).replace("password/link", "confirm_email");
    return () => site.stranger.send(link);
  },
  "made-up links, codes and states":
    ({ stranger }) =>
    (count) =>
      stranger.send(
        `${WIKI}/auth/${["password/link?token", "arrive?code", "badge/callback?state"][count % 3]}=gatehouse_link_${count}`,
      ),
  async "a revoked cookie, on every page"(site) {
    const init = await deadCookie(site);
    const paths = ["/app/", "/auth/account", "/auth/sign_in", `/auth/hand_over?to=${WIKI}&mark=m`];
    return (count) => site.stranger.send(paths[count % paths.length], init);
  },
  async "another browser's code"({ signedIn, stranger }) {
    const browser = await signedIn();
    const { location } = await browser.open((await browser.send(`${WIKI}/page`)).location);
    return () => stranger.send(location);
  },
  "a provider's accounts that are not invited":
    ({ visitor, newBrowser }) =>
    (count) => {
      Object.assign(visitor, {
        uid: `${count}`,
        info: { email: `${count}@example.com`, email_verified: true },
      });
      return newBrowser({ address: "203.0.113.9" }).open("/auth/badge");
    },
};

describe("a thousand requests from one address", () => {
  it.each(Object.entries(FLOODS))(
    "cost at most 50 D1 calls, and keep no one else out: %s",
    async (_, prepare) => {
      const site = await setUp();
      const send = await prepare(site);
      // The hashing is not what is counted.
      vi.spyOn(crypto.subtle, "deriveBits").mockResolvedValue(new ArrayBuffer(32));
      site.gateway.calls.length = 0;
      for (let count = 0; count < 1000; count += 50)
        await Promise.all(Array.from({ length: 50 }, (_, index) => send(count + index)));
      expect(site.gateway.calls.filter((call) => call.startsWith("DB")).length).toBeLessThanOrEqual(50);
      Object.assign(site.visitor, { uid: "1", info: { email: "ada@example.com", email_verified: true } });
      await site.signedIn();
    },
  );
});

describe("one person", () => {
  it("has a burst of sign-ins, and then a rate", async () => {
    const { world, newBrowser } = await setUp();
    const statuses = [];
    for (let count = 0; count < 62; count++)
      statuses.push(
        (await newBrowser({ address: `192.0.2.${count}`, hosts: ["https://api.test"] }).open("/auth/badge"))
          .status,
      );
    expect([statuses.indexOf(429), statuses.at(-1)]).toEqual([60, 429]);
    world.clock.advance(MINUTE);
    expect((await newBrowser().open("/auth/badge")).status).toBe(200);
  });
});

describe("a failed sign-in", () => {
  it("is in the audit trail, counted and not repeated, with nothing that was typed", async () => {
    const { gateway, ada, post, visitor, stranger } = await setUp();
    await gateway.admin("PATCH", `/people/${ada.id}`, { password: PASSWORD, status: "suspended" });
    for (const [email, password] of [
      ["ada@example.com", "a wrong guess"],
      ["ada@example.com", "another guess"],
      ["nobody@example.com", "a wrong guess"],
      ["ada@example.com", PASSWORD],
    ])
      await post("/auth/password/callback", { email, password });
    visitor.info.email = "nobody@example.com";
    await stranger.open("/auth/badge");
    expect(
      await rows(
        `SELECT details ->> 'provider' AS provider, reason, target, details ->> 'count' AS count FROM audit
         WHERE action = 'person.sign_in_failed' ORDER BY number`,
      ),
    ).toEqual([
      { provider: "password", reason: "wrong password", target: ada.id, count: 2 },
      { provider: "password", reason: "no account", target: null, count: 1 },
      { provider: "password", reason: "suspended", target: ada.id, count: 1 },
      { provider: "badge", reason: "no account", target: null, count: 1 },
    ]);
    expect(await stolenText()).not.toMatch(/nobody|guess|203\.0/);
  });
});
