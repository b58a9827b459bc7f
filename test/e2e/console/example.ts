import { setTimeout as pause } from "node:timers/promises";
import { inject } from "vitest";
import { startGateway } from "../support/gateway.ts";
import { listen } from "../support/servers.ts";

/** Moved by a var, and a little further by the query of any request. */
const MOVABLE_CLOCK = `
import { env as movableClock } from "cloudflare:workers";
let minutesAhead = 0;
Date.now = ((real) => () => real() + ((movableClock.HOURS_AHEAD ?? 0) * 60 + minutesAhead) * 60_000)(Date.now);
const realUrl = Object.getOwnPropertyDescriptor(Request.prototype, "url").get;
Object.defineProperty(Request.prototype, "url", {
  get() {
    const url = realUrl.call(this);
    minutesAhead = Number(url.split("?minute=")[1] ?? minutesAhead);
    return url;
  },
});
`;

/** Answers after `?wait=` milliseconds, with the status in `?status=`. */
function startOrigin() {
  return listen(async (request, response) => {
    const asked = new URL(request.url, "http://origin").searchParams;
    await pause(Number(asked.get("wait")));
    response.writeHead(Number(asked.get("status") ?? 200)).end("{}");
  });
}

/** An hour of real requests, with a few bad minutes at the origin. */
async function sendTraffic({ url, admin }, customer, importer, operator) {
  const send = (path, token) =>
    fetch(url + path, { headers: token && { authorization: `Bearer ${token}` } }).then((answer) =>
      answer.text(),
    );
  for (let minute = 0; minute <= 60; minute++) {
    // A skipped minute would leave the isolate cold, and its counts unsent, as a real one does not.
    await send(`/auth/admin/whoami?minute=${minute}`, operator);
    if (minute % 10 === 0) await admin("GET", "/traffic");
    const isBad = minute >= 21 && minute <= 24;
    const requests = Array.from(
      { length: Math.round(6 + 2 * Math.sin(minute / 7) + ((minute * 7) % 3)) },
      (_, index) =>
        send(`/orders/1?wait=${isBad ? 70 : 20}&status=${isBad && index % 2 ? 502 : 200}`, customer),
    );
    if (minute % 3 === 0) requests.push(send("/orders/1"));
    if (minute % 7 === 0) requests.push(send("/invoices/1", customer));
    requests.push(send("/reports/1?wait=20", minute % 5 ? customer : importer));
    await Promise.all(requests);
  }
}

/** A gateway that has been in use for two weeks. Its clock ends up that far ahead of the browser's. */
export async function startExample() {
  const origin = await startOrigin();
  const gateway = await startGateway({
    worker: { script: MOVABLE_CLOCK + inject("bundle") },
    config: {
      origin: origin.url,
      tokens: { max_ttl: "72h" },
      roles: [
        { id: 1, name: "support", scopes: ["orders:read", "customers:read"] },
        { id: 2, name: "finance", scopes: ["invoices:read", "invoices:write"] },
      ],
      routes: [
        { path: "/orders/*", scopes: ["orders:read"] },
        { path: "/invoices/*", scopes: ["invoices:write"] },
        { path: "/reports/*", require: '"orders:read" in scopes || "finance" in roles', mode: "report" },
      ],
    },
  });
  const post = (path, body) => gateway.admin("POST", path, body);
  const skipTo = async (days) => {
    await gateway.redeploy({ HOURS_AHEAD: days * 24 });
    await gateway.cron();
  };

  await gateway.issue();
  const shop = await post("/apps", {
    name: "Web shop",
    public: true,
    scopes: ["orders:read", "orders:write"],
    redirect_uris: ["https://shop.example.com/callback"],
  });
  await post("/apps", { name: "Billing", scopes: ["invoices:write"], grant_types: ["client_credentials"] });
  await post("/api-keys", { name: "Nightly export", sub: "reporting", scope: "orders:read", ttl: "90d" });
  const onCall = await post("/api-keys", {
    name: "On call",
    sub: "on-call",
    scope: "gatehouse:read gatehouse:revoke",
  });
  await post("/people", { email: "accounts@example.com", roles: ["finance"] });
  const person = await post("/people", {
    email: "desk@example.com",
    name: "Support desk",
    roles: ["support"],
  });
  await post("/tokens", { sub: person.id, roles: ["support"], refresh: true });

  await skipTo(7.01);
  await skipTo(13.9);
  const importer = await post("/tokens", { sub: "importer", scope: "orders:write", ttl: "72h" });
  await post("/revocations", { tenant: "trial-208", block: true, reason: "Trial abused for scraping" });
  await skipTo(14.02);

  await skipTo(15.3);
  const customer = { sub: "user-4821", client_id: shop.client_id, scope: "orders:read orders:write" };
  const old = await post("/api-keys", { name: "Old script", sub: customer.sub, scope: "orders:read" });
  await skipTo(15.4);
  await post("/revocations", { jti: old.jti, reason: "Committed to a public repository" });
  await skipTo(15.43);
  const { access_token } = await post("/tokens", { ...customer, refresh: true, ttl: "3h" });
  await skipTo(15.433);
  await sendTraffic(gateway, access_token, importer.access_token, onCall.api_key);
  await gateway.cron();
  return { gateway, origin, person, token: access_token };
}
