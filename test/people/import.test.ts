import { describe, expect, it, vi } from "vitest";
import { passwordHashes } from "../../src/password-hashes.ts";
import { isRightPassword } from "../../src/people/passwords.ts";
import { before, createApp, createSite } from "../signin/support.ts";
import { rows, stolenText } from "../support/storage.ts";

const PASSWORD = "pâss wörd";
const SALT = "++++++++++++++++AQIDBA";
const BCRYPT = "$2b$04$abcdefghijklmnopqrstuuWaRdt4JGRnVEOeJgx1D3Qc9tBajuaLu";
const ARGON2ID = `$argon2id$v=19$m=64,t=2,p=2$${SALT}$rIs75NUf9Kd70yPkyEt2iWPqwnXLjTJvd7NQpmWpHr0`;
const DJANGO = "pbkdf2_sha256$1000$seasalt$ekf+rAdYAf2b8N++Z5XkIaW1R4PVPHhM0zTahfbnxXw=";
const MANY_ROUNDS = "pbkdf2_sha256$100001$seasalt$8bumr4N165TtfgfhhdgNss0K/XWnsW3dqj5rp8ylYo0=";

/** Computed by libxcrypt, the reference libargon2 and Python's hashlib, and laid out as each system does. */
const HASHES = {
  bcrypt: BCRYPT,
  "PHP's bcrypt": BCRYPT.replace("2b", "2y"),
  "Spring's bcrypt": `{bcrypt}${BCRYPT.replace("2b", "2a")}`,
  "Django's bcrypt": "bcrypt_sha256$$2b$04$abcdefghijklmnopqrstuu63bN.k20HXMniLglOsO935yWnaGhcTS",
  Argon2id: ARGON2ID,
  "Django's Argon2": `argon2${ARGON2ID}`,
  Argon2i: `$argon2i$v=19$m=64,t=2,p=2$${SALT}$y/uJQp2NrjYvaIglcvpHdNrc8G4rLLdIIYa2ye31N1E`,
  Argon2d: `$argon2d$v=19$m=64,p=2,t=2$${SALT}$tL8ajRTICiyJ7DSqnJYCQP27G5dEbrgupf8IoVyYol8`,
  "Django's PBKDF2": DJANGO,
  "Werkzeug's PBKDF2":
    "pbkdf2:sha512:1000$seasalt$26cf1761d3b3be326cbbb3fe822984eb0061143f5018dbb2300604e120c70814dca330bd94b1aaf23f14c7d2408d71742b8078655120cba6dd9e054021e299d7",
  "passlib's PBKDF2":
    "$pbkdf2-sha256$1000$................AQIDBA$KT7OSqemSAe1kdReVpy6aC81/Ad6l1pyReI/.vqK3tc",
  "passlib's with SHA-1": "$pbkdf2$1000$................AQIDBA$djIzfgh7/E7TLly95nA5iwHm08o",
  "PHC PBKDF2": `$pbkdf2-sha512$i=1000,l=32$${SALT}$rcVVu0nUUIBqzxYxF2IgX+uIt9rVSjQHZay8DSBO1vA`,
  "ASP.NET Identity 2": "APvvvvvvvvvvvvvvvgECAwR2MjN+CHv8TtMuXL3mcDmLAebTytWeTBC4wDA0Aq98Gg==",
  "ASP.NET Identity 3":
    "AQAAAAIAAAPoAAAAEPvvvvvvvvvvvvvvvgECAwStxVW7SdRQgGrPFjEXYiBf64i32tVKNAdlrLwNIE7W8A==",
};

const ada = { id: "auth0|42", email: "ada@example.com", email_verified: true, password_hash: BCRYPT };

describe("an imported hash", () => {
  it.each(Object.entries(HASHES))("takes its password and no other: %s", async (_, hash) => {
    expect([
      await isRightPassword(PASSWORD, hash, passwordHashes),
      await isRightPassword("pass word", hash, passwordHashes),
    ]).toEqual([true, false]);
  });

  it("never asks WebCrypto for more rounds than Cloudflare allows", async () => {
    const derive = vi.spyOn(crypto.subtle, "deriveBits");
    expect(await isRightPassword(PASSWORD, MANY_ROUNDS, undefined)).toBe(true);
    // SHA-1 needs two blocks for these 32 bytes.
    expect(
      await isRightPassword(
        PASSWORD,
        `$pbkdf2-sha1$i=100001$${SALT}$XTpNXAWpD+3Grmv7l0h9Ftph4ipJaeI1PtKf1ikvAX8`,
        undefined,
      ),
    ).toBe(true);
    expect(derive).not.toHaveBeenCalled();
    derive.mockRestore();
    expect(await isRightPassword("pass word", MANY_ROUNDS, undefined)).toBe(false);
  }, 60_000);

  it("needs the add-on only for bcrypt and Argon2, and says which lines add it", async () => {
    const { gateway, people } = await createSite();
    for (const [name, password_hash] of Object.entries(HASHES)) {
      const needsIt = /bcrypt|Argon2/.test(name);
      const { status, body } = await gateway.admin("POST", `/people?dry_run=${!needsIt}`, {
        ...ada,
        password_hash,
      });
      expect([name, status, body.code]).toEqual(
        needsIt ? [name, 409, "add_on_missing"] : [name, 200, undefined],
      );
      if (needsIt)
        expect(body.detail).toContain("import { passwordHashes } from 'gatehouse/password-hashes';");
      else expect(await isRightPassword(PASSWORD, password_hash, undefined)).toBe(true);
    }
    expect(await people()).toEqual([]);
  });

  it("is never called wrong, nor counted as a guess, once the add-on has gone", async () => {
    const { isolate, newBrowser } = await createSite();
    await isolate({}, { passwordHashes }).created("/people", ada);
    for (const password of [PASSWORD, "not the password"]) {
      const { status, title } = await newBrowser().signIn(ada.email, password);
      expect([status, title]).toEqual([409, "This site is not set up to check your password"]);
    }
    expect(await rows("SELECT 1 FROM attempts")).toEqual([]);
  });

  it("is refused, unquoted, where it is unknown, damaged or too costly", async () => {
    const { gateway, people } = await createSite({}, {}, { passwordHashes });
    for (const [password_hash, hint] of [
      ["5f4dcc3b5aa765d61d8327deb882cf99", "is not a bcrypt, Argon2 or PBKDF2 hash"],
      ["", "is not a bcrypt"],
      [BCRYPT.slice(0, 50), "cut short"],
      [BCRYPT.replace("$04$", "$15$"), "the most is 14"],
      [ARGON2ID.replace("m=64", "m=102400"), "the most is 65536"],
      [ARGON2ID.replace("m=64,t=2", "m=65536,t=5"), "the most is 262144"],
      [ARGON2ID.replace("p=2", "p=0"), "m, t and p"],
      [ARGON2ID.replace(/\$[^$]+$/, "$AAAA"), "16 to 128 bytes"],
      [DJANGO.replace("1000", "2000001"), "the most is 2000000"],
      [DJANGO.replace("1000", "0"), "no PBKDF2 iterations"],
      [DJANGO.slice(0, -12), "whole digest"],
      [DJANGO.replace("ekf+", "ek!+"), "not base64"],
    ]) {
      const { status, body } = await gateway.admin("POST", "/people", { ...ada, password_hash });
      expect([status, body.detail]).toEqual([400, expect.stringMatching(`^password_hash: .*${hint}`)]);
      expect(body.detail).not.toMatch(/seasalt|abcdefgh|AQIDBA|5f4dcc/);
    }
    expect(await people()).toEqual([]);
  });

  it("is replaced at the first sign-in, in racing tabs too, and ends no token", async () => {
    const { gateway, newBrowser, people } = await createSite({}, {}, { passwordHashes });
    await gateway.created("/people", ada);
    const token = await gateway.token({ sub: ada.id });
    expect(await stolenText()).not.toContain("abcdefgh");
    expect((await newBrowser().signIn(ada.email, "not the password")).status).toBe(400);
    expect(await people()).toMatchObject([{ has_password: true, password_imported: true }]);
    const pages = await Promise.all([1, 2].map(() => newBrowser().signIn(ada.email, PASSWORD)));
    expect(pages.map(({ title }) => title)).toEqual(["Your account", "Your account"]);
    expect(await people()).toMatchObject([{ has_password: true, password_imported: false }]);
    const browser = newBrowser();
    await browser.signIn(ada.email, PASSWORD);
    const { access_token } = await (await createApp(gateway)).tokens(browser);
    expect((await gateway.request("/auth/userinfo", { token: access_token })).body.sub).toBe(ada.id);
    expect(await gateway.verdict(token)).toBe("ok");
  });

  it("does not come back over a reset that races its first sign-in", async () => {
    const { gateway, isolate, newBrowser } = await createSite({}, {}, { passwordHashes });
    await gateway.created("/people", { ...ada, id: 42 });
    const race = before(gateway, "INSERT INTO people", () =>
      isolate().admin("PATCH", "/people/42", { password: null }),
    );
    expect([(await newBrowser().signIn(ada.email, PASSWORD)).status, race.hasRun]).toEqual([400, true]);
    expect((await gateway.admin("GET", "/people/42")).body.has_password).toBe(false);
  });
});

describe("a person who is brought in", () => {
  it("keeps their id, status, date and identities, after a dry run that writes nothing", async () => {
    const { gateway, visitor, signedIn, people } = await createSite({}, {}, { passwordHashes });
    const whole = { ...ada, created_at: "2019-03-01T00:00:00Z", identities: [{ provider: "badge", uid: 1 }] };
    const dry = await gateway.admin("POST", "/people?dry_run=true", whole);
    expect([
      dry.status,
      await people(),
      await rows("SELECT 1 FROM audit WHERE action GLOB 'person.*'"),
    ]).toEqual([200, [], []]);
    expect(await gateway.created("/people", whole)).toEqual(dry.body);
    expect((await gateway.admin("GET", `/people/${encodeURIComponent(ada.id)}`)).body).toEqual(dry.body);
    expect(dry.body.created_at).toMatch(/^2019-03-01/);
    visitor.info = {};
    expect((await signedIn()).page.text).toContain(ada.email);
    const gone = await gateway.created("/people", { email: "gone@example.com", status: "suspended" });
    expect((await gateway.admin("GET", "/people?status=suspended")).body.items).toEqual([gone]);
  });

  it("never takes the place of another person or of an app", async () => {
    const { gateway, people } = await createSite({}, {}, { passwordHashes });
    const first = await gateway.created("/people", { ...ada, identities: [{ provider: "badge", uid: "1" }] });
    const { client_id } = await createApp(gateway);
    for (const [change, status, hint] of [
      [{ id: ada.id }, 409, "That id is taken"],
      [{ email: ada.email }, 409, "That address belongs to auth0|42"],
      [{ identities: [{ provider: "badge", uid: "1" }] }, 409, "That identity belongs to auth0|42"],
      [{ identities: [{ provider: "nobody", uid: "1" }] }, 400, "identities[0].provider"],
      [{ id: client_id }, 400, "an app's id"],
      [{ id: "a/b" }, 400, "id: "],
      [{ id: ".." }, 400, "id: "],
      [{ id: 2 ** 60 }, 400, "id: "],
      [{ password: "a long password", password_hash: BCRYPT }, 400, "cannot go with password"],
    ]) {
      for (const path of ["/people", "/people?dry_run=true"]) {
        const answer = await gateway.admin("POST", path, { email: "bo@example.com", ...change });
        expect([answer.status, answer.body.detail]).toEqual([status, expect.stringContaining(hint)]);
      }
    }
    expect(await people()).toEqual([first]);
    const racing = await Promise.all(
      [1, 2, 3].map((each) => gateway.admin("POST", "/people", { id: "7", email: `${each}@example.com` })),
    );
    expect(racing.map(({ status }) => status).sort()).toEqual([201, 409, 409]);
  });
});
