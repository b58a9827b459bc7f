import fc from "fast-check";

const at = fc.nat(2);
export const pick = fc.nat(30);
const sub = fc.constantFrom("ada", "bo");
const tenant = fc.constantFrom("acme", "globex");
export const step = (weight, kind, fields = {}) => ({
  weight,
  arbitrary: fc.record({ kind: fc.constant(kind), at, ...fields }),
});
export const STEPS = [
  step(5, "issue", {
    sub,
    tenant,
    type: fc.constantFrom("access", "refresh", "refresh", "one_time", "api_key", "foreign"),
  }),
  step(12, "use", { pick, path: fc.constantFrom("/data", "/data", "/data", "/strict", "/once") }),
  step(4, "revoke", {
    pick,
    selector: fc.constantFrom("token", "jti", "sub", "sid", "tenant", "kid"),
    block: fc.constantFrom(false, false, false, true),
  }),
  step(2, "incident", { pick, selector: fc.constantFrom("token", "jti", "sub", "sid") }),
  step(2, "lift", { pick }),
  step(4, "refresh", { pick }),
  step(1, "rotate"),
  step(2, "cron"),
  step(1, "fill"),
  step(6, "wait", {
    time: fc.constantFrom(1, 300, 999, 1000, 2500, 4999, 5000, 11_000, 11_000, 600_000, 90_000_000),
  }),
  step(1, "restart"),
  step(1, "evict"),
  step(1, "emptyKv"),
  step(2, "fault", { part: fc.constantFrom("DB", "KEYS", "KEYRING") }),
  step(3, "mend"),
];
