import { describe, expect, it } from "vitest";
import { DAY, MINUTE, SECOND } from "../../src/base/clock.ts";
import { loadConfig } from "../../src/config/load.ts";
import { isolateOn, refusing } from "../relay/support.ts";
import { before } from "../signin/support.ts";
import { trusting } from "../support/issuers.ts";
import { down, rows, stolenText } from "../support/storage.ts";
import { createWorld, GATEWAY } from "../support/world.ts";
import { caep, LOGOUT, messagesOf, risc } from "./support.ts";

async function setUp(events = {}, url?) {
  const site = await trusting({ url, trust: { name: "idp", events } });
  const from = messagesOf(site.idp, site.gateway);
  const verdicts = (...tokens) => Promise.all(tokens.map((token) => site.gateway.verdict(token)));
  return { ...site, from, verdicts, bob: from.subject("bob") };
}

const [OK, REVOKED] = ["ok", "token_revoked"];
const opaque = (id) => ({ format: "opaque", id });
const actions = async (from) => (await from.trail()).map(({ action }) => action);

describe("what a message ends", () => {
  it("is the session where it names one, and otherwise the subject", async () => {
    const { world, idp, from, verdicts, bob } = await setUp();
    const revoked = caep("session-revoked");
    const [session, subject] = [
      [REVOKED, OK, OK],
      [REVOKED, REVOKED, OK],
    ];
    const cases = [
      [(sid) => from.logout({ sub: "bob", sid }), 200, session],
      [(sid) => from.logout({ sid }), 200, session],
      [() => from.logout({ sub: "bob" }), 200, subject],
      [(sid) => from.logout({ sid, typ: "Logout", exp: undefined }, "JWT"), 200, session],
      [(sid) => from.event(revoked, { format: "complex", user: bob, session: opaque(sid) }), 202, session],
      [(sid) => from.event(revoked, opaque(sid)), 202, session],
      [() => from.event(revoked, opaque("bob")), 202, subject],
      [() => from.event(revoked, bob), 202, subject],
      [() => from.event(revoked, undefined, { subject: { user: bob, device: opaque("d") } }), 202, subject],
      [() => from.event(revoked, { format: "aliases", identifiers: [{ format: "did" }, bob] }), 202, subject],
      [(sid) => from.logout({ sid, events: { [LOGOUT]: {}, revoke_offline_access: true } }), 200, session],
      [() => from.event(caep("credential-change"), bob, { change_type: "update" }), 202, subject],
      [() => from.event(caep("credential-change"), bob, { change_type: "create" }), 202, [OK, OK, OK]],
      [() => from.event(risc("credential-compromise"), bob), 202, subject],
      [() => from.event(risc("account-purged"), bob), 202, subject],
      [() => from.revocation(bob), 204, subject],
      [async () => from.asRevocation(await from.bearer(), { subject: opaque("bob") }), 204, subject],
    ];
    for (const [index, [message, status, expected]] of cases.entries()) {
      world.clock.advance(2 * SECOND);
      const sid = `session-${index}`;
      const tokens = await Promise.all(
        [{ sid }, { sid: "other" }, { sub: "carol" }].map((each) => idp.sign(each)),
      );
      const answer = await from.send(message(sid));
      expect([index, answer.status, answer.text, await verdicts(...tokens)]).toEqual([
        index,
        status,
        "",
        expected,
      ]);
      expect(answer.headers.get("cache-control")).toBe("no-store");
    }
    expect(await from.trail()).toHaveLength(cases.length);
  });

  it("is the subject's tokens, for an issuer whose tokens name no session", async () => {
    const { idp, from, verdicts } = await setUp({ ends: "subject" });
    const token = await idp.sign();
    await from.send(from.logout({ sub: "bob", sid: "s" }));
    expect(await verdicts(token)).toEqual([REVOKED]);
  });

  it("is never another issuer's token, nor one of the gateway's own", async () => {
    const world = await createWorld();
    const [idp, other] = [await world.issuer(), await world.issuer("https://other.test")];
    const gateway = world.isolate({ trust: [{ ...idp.trust, events: {} }, other.trust] });
    const from = messagesOf(idp, gateway);
    const own = await gateway.token({ sub: "bob" });
    const theirs = await other.sign({ sid: "s" });
    await from.send(from.logout({ sub: "bob" }));
    await from.send(from.logout({ sid: "s" }));
    for (const iss of [other.url, GATEWAY])
      await from.send(from.event(risc("account-disabled"), from.subject("bob", iss)));
    expect([await gateway.verdict(own), await gateway.verdict(theirs)]).toEqual([OK, OK]);
    expect((await actions(from)).slice(2)).toEqual(["event.unmatched", "event.unmatched"]);
    expect(await messagesOf(other, gateway).status(messagesOf(other, gateway).logout({ sub: "bob" }))).toBe(
      400,
    );
    expect(await messagesOf(other, gateway, "other").status(from.logout({ sub: "bob" }))).toBe(404);
  });

  it("is one tenant's, where the issuer serves many", async () => {
    const world = await createWorld();
    const idp = await world.issuer();
    const [issuer, jwks_url] = [`${idp.url}/{tenantid}`, `${idp.url}/keys`];
    const gateway = world.isolate({
      trust: [{ ...idp.trust, issuer, jwks_url, tenants: ["a", "b"], events: {} }],
    });
    const from = messagesOf(idp, gateway);
    const [a, b] = ["a", "b"].map((tid) => ({ iss: `${idp.url}/${tid}`, tid }));
    await from.send(from.logout({ ...a, sub: "bob" }));
    await from.send(from.event(risc("sessions-revoked"), from.subject("bob", b.iss), {}, a));
    expect([await gateway.verdict(await idp.sign(a)), await gateway.verdict(await idp.sign(b))]).toEqual([
      REVOKED,
      OK,
    ]);
  });

  it("can be said in Google's spelling", async () => {
    const { idp, from, verdicts } = await setUp({ audience: "client-id" }, "https://accounts.google.com");
    const tokens = [await idp.sign(), await idp.sign({ iss: "accounts.google.com" })];
    const iss = "https://accounts.google.com/";
    const events = { [risc("sessions-revoked")]: { subject: { subject_type: "iss-sub", iss, sub: "bob" } } };
    expect(await from.status(from.asEvent(await from.sign({ iss, aud: "client-id", events }, "JWT")))).toBe(
      202,
    );
    expect(await verdicts(...tokens)).toEqual([REVOKED, REVOKED]);
  });

  it("can be said by a signer that is not the issuer, and then by that signer alone", async () => {
    const world = await createWorld();
    const [idp, signer] = [await world.issuer(), await world.issuer("https://signals.test")];
    for (const events of [{ issuer: signer.url }, { issuer: signer.url, jwks_url: `${signer.url}/keys` }]) {
      world.clock.advance(MINUTE);
      const gateway = world.isolate({ trust: [{ ...idp.trust, events }] });
      const [from, fromIssuer] = [messagesOf(signer, gateway), messagesOf(idp, gateway)];
      const token = await idp.sign();
      expect(await fromIssuer.status(fromIssuer.logout({ sub: "bob" }))).toBe(400);
      expect(await gateway.verdict(token)).toBe(OK);
      expect(await from.status(from.revocation(from.subject("bob", events.jwks_url && idp.url)))).toBe(204);
      expect(await gateway.verdict(token)).toBe(REVOKED);
      expect(await gateway.verdict(await signer.sign())).toBe("issuer_untrusted");
    }
  });
});

describe("a message that is late or repeated", () => {
  it("leaves alone what began after it", async () => {
    const { world, idp, from, verdicts, bob, restart } = await setUp();
    const [earlier, then] = [await idp.sign(), world.clock.seconds()];
    const messages = [
      from.logout({ sub: "bob" }),
      from.event(caep("session-revoked"), bob),
      from.revocation(bob),
    ];
    await Promise.all(messages);
    world.clock.advance(10 * SECOND);
    const later = await idp.sign();
    world.clock.advance(10 * SECOND);
    messages.push(
      from.event(caep("session-revoked"), bob, { event_timestamp: then }),
      from.event(caep("session-revoked"), bob, { event_timestamp: then * 1000 }),
      from.event(risc("sessions-revoked"), bob, {}, { toe: then }),
    );
    for (const message of messages) expect(await from.status(message)).toBeLessThan(300);
    const written = await rows("SELECT * FROM revocations");
    for (const message of messages) expect(await from.status(message, restart())).toBeLessThan(300);
    expect(await verdicts(earlier, later)).toEqual([REVOKED, OK]);
    expect(await rows("SELECT * FROM revocations")).toEqual(written);
    expect(await from.trail()).toHaveLength(messages.length);
  });

  it("costs D1 little however often it comes, and keeps no new one out", async () => {
    const { gateway, from } = await setUp();
    const message = await from.logout({ sub: "bob" });
    for (let count = 0; count < 300; count++) expect(await from.status(message)).toBe(200);
    expect(gateway.calls.filter((call) => call.startsWith("DB")).length).toBeLessThan(25);
    expect(await from.status(from.logout({ sub: "carol" }))).toBe(200);
  });

  it("cannot lend its bearer to another subject", async () => {
    const { idp, from, verdicts, bob } = await setUp();
    const bearer = await from.bearer();
    expect(await from.status(from.asRevocation(bearer, { sub_id: bob }))).toBe(204);
    expect(await from.status(from.asRevocation(bearer, { sub_id: from.subject("carol") }))).toBe(401);
    expect(await verdicts(await idp.sign({ sub: "carol" }))).toEqual([OK]);
  });
});

describe("a disabled account", () => {
  const [DISABLED, ENABLED] = [risc("account-disabled"), risc("account-enabled")];

  it("is blocked until it is enabled, which revives no token", async () => {
    const { world, idp, from, verdicts, bob } = await setUp();
    const old = await idp.sign();
    await from.send(from.event(DISABLED, bob));
    world.clock.advance(MINUTE);
    expect(await verdicts(old, await idp.sign())).toEqual([REVOKED, REVOKED]);
    await from.send(from.event(ENABLED, bob));
    expect(await verdicts(old, await idp.sign())).toEqual([REVOKED, OK]);
    expect(await actions(from)).toEqual(["event.account_disabled", "event.account_enabled"]);
  });

  it.each(["before", "after"])("stays under a block that an admin made %s it", async (order) => {
    const { world, idp, gateway, from, verdicts, bob } = await setUp();
    const block = () => gateway.revoke({ sub: "bob", iss: idp.url, block: true });
    const first = order === "before" && (await block());
    await from.send(from.event(DISABLED, bob));
    const { id } = first || (await block());
    await from.send(from.event(ENABLED, bob));
    world.clock.advance(MINUTE);
    expect(await verdicts(await idp.sign())).toEqual([REVOKED]);
    await from.send(from.event(DISABLED, bob));
    await gateway.admin("DELETE", `/revocations/${id}`);
    world.clock.advance(MINUTE);
    expect(await verdicts(await idp.sign())).toEqual([REVOKED]);
  });

  it.each([
    [DISABLED, ENABLED, OK],
    [ENABLED, DISABLED, REVOKED],
  ])("follows the later word, when %s is overtaken or raced by %s", async (older, newer, verdict) => {
    const { world, idp, gateway, restart, from } = await setUp();
    for (const how of ["overtaken", "raced", "racing"]) {
      const subject = from.subject(how);
      const first = await from.event(older, subject);
      world.clock.advance(MINUTE);
      const second = await from.event(newer, subject);
      const [slow, quick] = how === "racing" ? [second, first] : [first, second];
      const overtake = () => from.send(quick, restart());
      const race = how === "overtaken" ? await overtake() : before(gateway, "INTO account_states", overtake);
      expect(await from.status(slow)).toBe(202);
      expect(race.hasRun ?? true).toBe(true);
      world.clock.advance(MINUTE);
      expect([how, await gateway.verdict(await idp.sign({ sub: how }))]).toEqual([how, verdict]);
    }
  });
});

describe("a message that is refused", () => {
  it("gets its specification's answer, and costs no D1 call", async () => {
    const { world, idp, gateway, from, bob } = await setUp();
    const forger = { ...(await (await world.issuer("https://forger.test")).addKey()), kid: idp.keys[0].kid };
    const now = world.clock.seconds();
    const cases = [
      [{}, "invalid_key", forger],
      [{}, "invalid_key", { ...forger, kid: "unknown" }],
      [{ iss: "https://forger.test" }, "invalid_issuer"],
      [{ aud: "api" }, "invalid_audience"],
      [{ aud: undefined }, "invalid_audience"],
      [{ jti: undefined }, "invalid_request"],
      [{ iat: undefined }, "invalid_request"],
      [{ iat: now + 3600 }, "invalid_request"],
      [{ iat: now - 31 * 86_400 }, "invalid_request"],
      [{ exp: now - 60 }, "invalid_request"],
      [{ nonce: "n" }, "invalid_request"],
    ];
    for (const [claims, err, key] of cases) {
      const pushed = await from.send(from.event(caep("session-revoked"), bob, {}, claims, key));
      expect([claims, pushed.status, pushed.body]).toEqual([
        claims,
        400,
        { err, description: expect.any(String) },
      ]);
      expect(pushed.headers.get("content-language")).toBe("en");
      const logout = await from.send(from.logout({ sub: "bob", ...claims }, undefined, key));
      expect([claims, logout.status, logout.body.error]).toEqual([claims, 400, "invalid_request"]);
      expect([claims, await from.status(from.revocation(bob, claims, key))]).toEqual([claims, 401]);
    }
    const unsigned = `${btoa('{"alg":"none"}').replaceAll("=", "")}.${(await from.bearer()).split(".")[1]}.`;
    for (const token of ["", "junk", "x".repeat(70_000), unsigned])
      expect([await from.status(from.asLogout(token)), await from.status(from.asEvent(token))]).toEqual([
        400, 400,
      ]);
    expect(await from.status({ body: "{}", headers: { "content-type": "application/json" } })).toBe(401);
    expect(await from.status({ body: "hello" })).toBe(400);
    expect(gateway.calls.filter((call) => call.startsWith("DB"))).toEqual([]);
  });

  it("may be an access token or an ID token, or a message of another kind", async () => {
    const { idp, from, verdicts, bob } = await setUp({ audience: "api" });
    const [logout, event] = [{ [LOGOUT]: {} }, { [risc("sessions-revoked")]: {} }];
    for (const token of [
      await idp.sign(),
      await idp.sign({ nonce: "n" }, { typ: "JWT" }),
      await idp.sign({ events: logout }, { typ: "at+jwt" }),
      await idp.sign({ events: event }, { typ: "at+jwt" }),
      await idp.sign({ events: logout, typ: "Bearer" }),
      await idp.sign({ events: event, token_use: "id" }),
    ]) {
      const messages = [from.asLogout(token), from.asEvent(token), from.asRevocation(token, { sub_id: bob })];
      expect(await Promise.all(messages.map((message) => from.status(message)))).toEqual([400, 400, 401]);
    }
    expect(await from.status(from.asEvent(await idp.sign({ events: logout })))).toBe(400);
    expect(await from.status(from.asLogout(await idp.sign({ events: event })))).toBe(400);
    expect(await from.status(from.logout({}))).toBe(400);
    expect(await from.status(from.revocation(bob, { exp: undefined }))).toBe(401);
    expect(await verdicts(await idp.sign())).toEqual([OK]);

    const asAccessTokens = await verdicts(
      await idp.sign({ events: logout }, { typ: "JWT" }),
      await idp.sign({ events: event }, { typ: "JWT" }),
      await idp.sign({ events: { "https://vendor.test/event": {} } }),
      await from.bearer({ aud: "api" }),
    );
    expect(asAccessTokens).toEqual(Array(4).fill("token_malformed"));
  });

  it("may be signed with a key that has been revoked", async () => {
    const { idp, gateway, from, bob } = await setUp();
    await gateway.revoke({ kid: idp.keys[0].kid, iss: idp.url });
    expect((await from.send(from.event(risc("account-enabled"), bob))).body.err).toBe("invalid_key");
  });
});

it("answers an outage with a 503, and acts on the sender's next try", async () => {
  const { world, idp, gateway, restart, from, verdicts } = await setUp();
  const serveKeys = world.network[idp.url];
  const messages = {
    ann: await from.logout({ sub: "ann" }),
    bob: await from.event(risc("account-disabled"), from.subject("bob")),
    cy: await from.revocation(from.subject("cy")),
  };
  const statuses = async (through?) => {
    const all = [];
    for (const message of Object.values(messages)) all.push(await from.status(message, through));
    return all;
  };
  world.network[idp.url] = () => new Response(null, { status: 500 });
  expect(await statuses(restart())).toEqual([503, 503, 503]);
  world.network[idp.url] = serveKeys;
  gateway.faults.DB = (real, what) => (what.includes("INTO revocations") ? down(real, what) : real());
  expect(await statuses()).toEqual([503, 503, 503]);
  expect(await from.trail()).toEqual([]);
  gateway.faults.DB = undefined;
  expect(await statuses()).toEqual([200, 202, 204]);
  const tokens = await Promise.all(Object.keys(messages).map((sub) => idp.sign({ sub })));
  expect(await verdicts(...tokens)).toEqual([REVOKED, REVOKED, REVOKED]);
});

it("records what it does not act on, and reports a subject that it cannot match", async () => {
  const { world, from, bob } = await setUp();
  const address = { format: "email", email: "bob@example.com" };
  const verification = "https://schemas.openid.net/secevent/ssf/event-type/verification";
  expect(await from.status(from.event(verification, opaque("stream")))).toBe(202);
  expect(await from.status(from.event(risc("account-disabled"), address))).toBe(202);
  expect(
    await from.status(from.event(caep("session-revoked"), { format: "complex", tenant: opaque("t") })),
  ).toBe(202);
  expect(await from.status(from.revocation(address))).toBe(400);
  expect(await from.status(from.revocation({ format: { toString: 1 } }))).toBe(400);
  expect(await rows("SELECT * FROM revocations")).toEqual([]);
  const events = { [risc("identifier-changed")]: {}, [risc("sessions-revoked")]: {} };
  expect(await from.status(from.event(verification, bob, {}, { events }))).toBe(202);
  expect(await from.trail()).toMatchObject([
    { action: "event.ignored", details: { type: verification } },
    { action: "event.unmatched", reason: expect.stringContaining("an address") },
    { action: "event.unmatched" },
    { action: "event.unmatched" },
    { action: "event.unmatched" },
    { action: "event.ignored" },
    { action: "event.signed_out", actor: "issuer:idp", target: "sub:bob" },
  ]);
  expect(world.logs.filter(({ event }) => event === "event_unmatched")).toHaveLength(4);
  expect((await stolenText()) + JSON.stringify(world.logs)).not.toContain("bob@");
});

it("sweeps what it stored once no token can match it, and not before", async () => {
  const { world, idp, gateway, restart, from, bob } = await setUp({ max_token_age: "2d" });
  const exp = world.clock.seconds() + 365 * 86_400;
  const tokens = [await idp.sign({ exp }), await idp.sign({ exp, sub: "carol", sid: "s" })];
  const verdicts = async () => {
    await gateway.cron();
    return Promise.all(tokens.map((token) => restart().verdict(token)));
  };
  await from.send(from.logout({ sid: "s" }));
  await from.send(from.event(risc("account-disabled"), bob));
  await from.send(from.event(risc("account-enabled"), bob));
  world.clock.advance(2 * DAY);
  expect(await verdicts()).toEqual([REVOKED, REVOKED]);
  world.clock.advance(MINUTE);
  expect(await verdicts()).toEqual(["token_expired", "token_expired"]);
  expect(await rows("SELECT * FROM revocations WHERE lifts IS NULL")).toEqual([]);
  world.clock.advance(29 * DAY);
  await gateway.cron();
  expect([await rows("SELECT * FROM spent"), await rows("SELECT * FROM account_states")]).toEqual([[], []]);
});

it("tells the relays on a repeat, in case the first isolate died before it could", async () => {
  const world = await createWorld();
  const idp = await world.issuer();
  const config = { trust: [{ ...idp.trust, events: {} }] };
  const [reader, token] = [isolateOn(world, "EU", config), await idp.sign()];
  expect(await reader.verdict(token)).toBe(OK);
  world.relays.faults.weur = refusing;
  // Without the binding it stores the message, and tells no relay.
  const from = messagesOf(idp, world.isolate(config));
  const message = await from.logout({ sub: "bob" });
  await from.send(message);
  world.clock.advance(5 * SECOND);
  expect(await reader.verdict(token)).toBe(OK);
  world.relays.faults.weur = undefined;
  const writer = isolateOn(world, "NA", config);
  expect(await from.status(message, writer)).toBe(200);
  expect(writer.calls).toContain("RELAY weur push");
  world.faults.DB = refusing;
  world.relays.faults.weur = refusing;
  world.clock.advance(5 * SECOND);
  expect(await reader.verdict(token)).toBe(REVOKED);
});

it.each([
  [{ issuer: false, secret: "SECRET", events: {} }, "trust[0].events: needs an issuer"],
  [
    { tenants: ["a"], jwks_url: "https://idp.test/{tenantid}", events: {} },
    "trust[0].events: needs {tenantid}",
  ],
  [{ lifetime: "90d", events: {} }, "trust[0].events.max_token_age: must be at least the entry's lifetime"],
  [{ events: { issuer: "signals" } }, "trust[0].events.jwks_url: is required"],
])("refuses the entry %j", (entry, problem) => {
  const trust = [{ name: "idp", issuer: "https://idp.test", audience: "api", ...entry }];
  expect(loadConfig({ issuer: GATEWAY, origin: "https://origin.test", trust }).problems).toEqual([
    expect.stringContaining(problem),
  ]);
});
