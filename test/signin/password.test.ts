import { describe, expect, it, vi } from "vitest";
import { MINUTE } from "../../src/base/clock.ts";
import { down, rows, stolenText } from "../support/storage.ts";
import { GATEWAY } from "../support/world.ts";
import { before, createApp, createSite, PASSWORD } from "./support.ts";

const OPEN = { providers: { password: { type: "password", allow: "anyone" } } };
const NEW_PASSWORD = "another long password";

async function askForLink(browser, email, errand = "sign_up") {
  await browser.open(`/auth/password/${errand}`);
  return browser.submit({ email });
}

async function withAda(config?, bindings?) {
  const site = await createSite(config, bindings);
  const ada = await site.gateway.created("/people", {
    email: "ada@example.com",
    email_verified: true,
    password: PASSWORD,
  });
  return { ...site, ada };
}

/** Guesses are many and their hashing is not what is tested. */
const skipHashing = () => vi.spyOn(crypto.subtle, "deriveBits").mockResolvedValue(new ArrayBuffer(32));

describe("signing up", () => {
  it("makes an account only once the link is used, and then goes where the person was going", async () => {
    const { world, newBrowser, mails, lastLink, people } = await createSite({
      ...OPEN,
      routes: [{ path: "/app/*", sign_in: true }],
    });
    const browser = newBrowser();
    await browser.open("/app/report?year=2026");
    await browser.click("Create an account");
    expect((await browser.submit({ email: " Grace.Hopper@Example.com" })).title).toBe("Check your mail");
    expect(mails).toMatchObject([{ to: "grace.hopper@example.com", from: { email: "no-reply@api.test" } }]);
    for (const method of ["GET", "HEAD", "GET"])
      expect((await newBrowser().open(lastLink(), { method })).status).toBe(200);
    expect(await people()).toEqual([]);

    const phone = newBrowser();
    await phone.open(lastLink());
    const { body } = await phone.submit({ name: "Grace Hopper", password: PASSWORD });
    expect(body.url).toBe("https://origin.test/app/report?year=2026");
    expect(await people()).toMatchObject([
      { name: "Grace Hopper", email_verified: true, has_password: true },
    ]);
    expect((await browser.signIn("GRACE.hopper@example.com ")).title).toBe("Your account");
    expect((await stolenText()) + JSON.stringify(world.logs)).not.toMatch(
      /hopper|horse|pbkdf2|gatehouse_(link|session)_|192\.0\.2/i,
    );
  });

  it("lets a link be used once, even by racing requests", async () => {
    const { newBrowser, lastLink, people } = await createSite(OPEN);
    await askForLink(newBrowser(), "ada@example.com");
    const browsers = [newBrowser(), newBrowser()];
    for (const browser of browsers) await browser.open(lastLink());
    const pages = await Promise.all(
      browsers.map((browser, index) => browser.submit({ password: PASSWORD + index })),
    );
    expect(pages.map(({ title }) => title).sort()).toEqual(["This link no longer works", "Your account"]);
    expect(await people()).toHaveLength(1);
    expect((await newBrowser().open(lastLink())).title).toBe("This link no longer works");
  });

  it("lets a link last 20 minutes", async () => {
    const { world, newBrowser, lastLink } = await createSite(OPEN);
    const browser = newBrowser();
    await askForLink(browser, "ada@example.com");
    world.clock.advance(20 * MINUTE - 1);
    expect((await browser.open(lastLink())).title).toBe("Choose a password");
    world.clock.advance(1);
    expect((await browser.submit({ password: PASSWORD })).title).toBe("This link no longer works");
    expect((await browser.click("Ask for a new link")).title).toBe("Reset your password");
  });

  it("keeps a link through a weak password and an outage", async () => {
    const { gateway, newBrowser, lastLink } = await createSite(OPEN);
    const browser = newBrowser();
    await askForLink(browser, "ada@example.com");
    await browser.open(lastLink());
    const weak = await browser.submit({ name: "Ada", password: "tiny" });
    expect([weak.status, weak.text]).toEqual([
      400,
      expect.stringMatching(/value="Ada".*at least 10 characters/s),
    ]);
    expect(weak.text).not.toContain("tiny");
    gateway.faults.DB = (real, what) => (what.includes("INSERT INTO people") ? down(real, what) : real());
    expect(await browser.submit({ password: PASSWORD })).toMatchObject({
      status: 503,
      title: "Something went wrong on our side",
    });
    gateway.faults.DB = undefined;
    await browser.open(lastLink());
    expect((await browser.submit({ password: PASSWORD })).title).toBe("Your account");
  });

  it.each([
    [undefined, ["invited@example.com"]],
    [
      ["@Example.org", "Friend@example.net"],
      ["invited@example.com", "a@example.org", "friend@example.net"],
    ],
  ])("with allow = %j mails only %j", async (allow, expected) => {
    const { gateway, newBrowser, mails } = await createSite({
      providers: { password: { type: "password", allow } },
    });
    await gateway.created("/people", { email: "invited@example.com" });
    const others = [
      "a@example.org",
      "friend@example.net",
      "a@sub.example.org",
      "a@notexample.org",
      "foe@example.net",
    ];
    for (const email of ["invited@example.com", ...others]) await askForLink(newBrowser(), email);
    expect(mails.map(({ to }) => to)).toEqual(expected);
  });

  it("does not let an old link make an erased person anew", async () => {
    const { gateway, newBrowser, lastLink, ada } = await withAda(OPEN);
    await askForLink(newBrowser(), ada.email);
    await gateway.admin("DELETE", `/people/${ada.id}`);
    expect((await newBrowser().open(lastLink())).title).toBe("This link no longer works");
  });

  it("logs a refused mail without its recipient", async () => {
    const send = () =>
      Promise.reject(Object.assign(new Error("not to ada@example.com"), { code: "E_SENDER_NOT_VERIFIED" }));
    const { world, newBrowser } = await createSite(OPEN, { EMAIL: { send } });
    await askForLink(newBrowser(), "ada@example.com");
    expect(world.logs).toEqual([
      {
        event: "mail_failed",
        request_id: expect.any(String),
        reason: "EMAIL refused the mail: E_SENDER_NOT_VERIFIED",
      },
    ]);
  });
});

describe("who has an account stays hidden", () => {
  it("answers a request for a link alike, and before it looks the address up", async () => {
    const { gateway, newBrowser, mails } = await withAda();
    const browser = newBrowser();
    await browser.open("/auth/password/forgot");
    const { action, fields } = browser.form();
    const { promise: lookUp, resolve: allowLookUp } = Promise.withResolvers<void>();
    gateway.faults.DB = (real, what) => (what.includes("FROM people") ? lookUp.then(real) : real());
    const pages = [];
    for (const email of ["ada@example.com", "bob@example.com"]) {
      const response = await gateway.send(action, {
        method: "POST",
        headers: { cookie: browser.cookies() },
        body: new URLSearchParams({ ...fields, email }),
      });
      pages.push([response.status, (await response.text()).replace(email, "")]);
    }
    expect(pages[0]).toEqual([200, pages[1][1]]);
    allowLookUp();
    await gateway.settle();
    expect(mails.map(({ to }) => to)).toEqual(["ada@example.com"]);
  });

  it("spends 600,000 rounds, in calls within the platform's cap, and the same queries on any address", async () => {
    const { gateway, newBrowser } = await withAda();
    await gateway.created("/people", { email: "eve@example.com" });
    const browser = newBrowser();
    const derive = vi.spyOn(crypto.subtle, "deriveBits");
    const outcomes = [];
    for (const email of ["ada@example.com", "bob@example.com", "eve@example.com"]) {
      derive.mockClear();
      gateway.calls.length = 0;
      const { status, text } = await browser.signIn(email, "not the password");
      outcomes.push({
        status,
        text: text.replace(email, ""),
        calls: [...gateway.calls],
        rounds: derive.mock.calls.map(([{ iterations }]) => iterations),
      });
    }
    expect(outcomes[0]).toMatchObject({
      status: 400,
      text: expect.stringContaining("do not match"),
      rounds: Array(6).fill(100_000),
    });
    expect(outcomes.slice(1)).toEqual([outcomes[0], outcomes[0]]);
  });
});

describe("limits", () => {
  it("stops racing guesses at ten, lets the owner in from elsewhere, and forgets after 15 minutes", async () => {
    const { world, gateway, newBrowser } = await withAda();
    const guesser = newBrowser();
    await guesser.open("/auth/sign_in");
    const hashing = skipHashing();
    const guesses = await Promise.all(
      Array.from({ length: 14 }, () =>
        guesser.submit({ email: "ada@example.com", password: "a wrong guess" }),
      ),
    );
    hashing.mockRestore();
    expect(guesses.filter(({ status }) => status === 400)).toHaveLength(10);
    expect(await guesser.signIn()).toMatchObject({
      status: 429,
      text: expect.stringContaining("reset your password"),
    });
    expect((await newBrowser({ address: "192.0.2.2" }).signIn()).title).toBe("Your account");
    world.clock.advance(15 * MINUTE);
    expect((await guesser.signIn()).title).toBe("Your account");
    await gateway.cron();
    expect(await rows("SELECT * FROM attempts")).toEqual([]);
  });

  it("stops guesses from many networks at fifty, until a reset", async () => {
    const { newBrowser, lastLink } = await withAda();
    const hashing = skipHashing();
    for (let index = 0; index < 50; index++)
      await newBrowser({ address: `198.51.100.${index}` }).signIn("ada@example.com", "a wrong guess");
    hashing.mockRestore();
    const owner = newBrowser();
    expect((await owner.signIn()).status).toBe(429);
    await askForLink(owner, "ada@example.com", "forgot");
    await owner.open(lastLink());
    await owner.submit({ password: NEW_PASSWORD });
    expect((await newBrowser().signIn("ada@example.com", NEW_PASSWORD)).title).toBe("Your account");
  });

  it("obeys AUTH_LIMIT", async () => {
    const { newBrowser } = await withAda({}, { AUTH_LIMIT: { limit: async () => ({ success: false }) } });
    expect((await newBrowser().signIn("bob@example.com")).status).toBe(429);
    expect((await newBrowser().signIn()).status).toBe(429);
  });

  it("mails an address five times in 20 minutes at most", async () => {
    const { newBrowser, mails } = await createSite(OPEN);
    const statuses = [];
    for (let index = 0; index < 6; index++)
      statuses.push(
        (await askForLink(newBrowser({ address: `192.0.2.${index}` }), "ada@example.com")).status,
      );
    expect([statuses, mails.length]).toEqual([[200, 200, 200, 200, 200, 429], 5]);
  });
});

describe("a reset", () => {
  it("signs out everywhere, and ends the old password and the other links", async () => {
    const { gateway, newBrowser, lastLink } = await withAda();
    const [laptop, phone] = [newBrowser(), newBrowser()];
    await laptop.signIn();
    const app = await createApp(gateway);
    const tokens = await app.tokens(laptop);
    await askForLink(phone, "ada@example.com", "forgot");
    const firstLink = lastLink();
    await askForLink(phone, "ada@example.com", "forgot");
    expect(await gateway.verdict(tokens.access_token)).toBe("ok");

    await phone.open(lastLink());
    expect((await phone.submit({ password: NEW_PASSWORD })).title).toBe("Your account");
    expect(await gateway.verdict(tokens.access_token)).toBe("token_revoked");
    expect((await app.refresh(tokens.refresh_token)).body.error).toBe("invalid_grant");
    expect((await laptop.open("/auth/account")).title).toBe("Sign in");
    expect((await laptop.open(firstLink)).title).toBe("This link no longer works");
    expect((await laptop.signIn()).status).toBe(400);
  });

  it.each([
    ["a new password", "PATCH", { password: NEW_PASSWORD }],
    ["a suspension", "PATCH", { status: "suspended" }],
    ["an erasure", "DELETE", undefined],
  ])("leaves no session to a sign-in that races %s", async (_, method, body) => {
    const { gateway, isolate, newBrowser, ada } = await withAda();
    const race = before(gateway, "INSERT INTO people", () =>
      isolate().admin(method, `/people/${ada.id}`, body),
    );
    expect((await newBrowser().signIn()).status).toBeGreaterThanOrEqual(400);
    expect(race.hasRun).toBe(true);
    expect(
      await rows("SELECT 1 FROM tokens UNION ALL SELECT 1 FROM audit WHERE action = 'person.signed_in'"),
    ).toEqual([]);
  });
});

describe("the pages", () => {
  it("take a form only from the browser that was given it, on this origin", async () => {
    const { newBrowser } = await withAda();
    const [victim, attacker] = [newBrowser(), newBrowser()];
    for (const browser of [victim, attacker]) await browser.open("/auth/sign_in");
    const { action, fields } = victim.form();
    const post = async (browser, extra, headers = {}) =>
      (
        await browser.send(action, {
          form: { email: "ada@example.com", password: PASSWORD, ...extra },
          headers,
        })
      ).status;
    expect(await post(victim, {})).toBe(403);
    expect(await post(victim, attacker.form().fields)).toBe(403);
    expect(await post(newBrowser(), fields)).toBe(403);
    expect(await post(victim, fields, { origin: "https://elsewhere.test" })).toBe(403);
    expect(await post(victim, fields, { origin: GATEWAY })).toBe(303);
  });

  it("allow no script or frame, and show users' text as text", async () => {
    const { gateway, newBrowser } = await createSite();
    const markup = '"><script>alert(1)</script>';
    const app = await createApp(gateway, { name: markup });
    const browser = newBrowser();
    await browser.open(app.url({ state: markup }));
    const { text, headers } = await browser.submit({ email: markup, password: "x" });
    expect(text).not.toContain("<script");
    expect(text.split("&lt;script&gt;")).toHaveLength(3);
    expect(headers.get("content-security-policy")).toMatch(
      /^default-src 'none'; style-src 'sha256-[^ ]+';.*frame-ancestors 'none'/,
    );
  });

  it("offer no sign-up or reset without mail", async () => {
    const { newBrowser } = await withAda({ mail: undefined });
    const browser = newBrowser();
    expect((await browser.open("/auth/sign_in")).text).not.toMatch(/Forgot|Create an account/);
    expect((await browser.open("/auth/password/forgot")).status).toBe(404);
    expect((await browser.signIn()).title).toBe("Your account");
  });
});
