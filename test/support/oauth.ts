import { calculateJwkThumbprint, exportJWK, generateKeyPair, SignJWT } from "jose";
import { sha256 } from "../../src/base/bytes.ts";
import { GATEWAY } from "./world.ts";

export const EXCHANGE = "urn:ietf:params:oauth:grant-type:token-exchange";
export const ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token";

export function registerApp(isolate, settings = {}) {
  return isolate.created("/apps", { name: "Reports", scopes: ["read", "write"], ...settings });
}

/** Posts a form to an OAuth endpoint as `app`, or as no app. */
export function post(isolate, path: string, form, app?, headers = {}) {
  const { client_id, client_secret } = app ?? {};
  const fields = Object.entries({ client_id, client_secret, ...form }).flatMap(([name, value]) =>
    [value ?? []].flat().map((item) => [name, item]),
  );
  return isolate.request(`/auth${path}`, { form: fields, headers });
}

export const credentials = (isolate, app, form = {}, headers = {}) =>
  post(isolate, "/token", { grant_type: "client_credentials", ...form }, app, headers);

export const refresh = (isolate, refresh_token, app?, form = {}, headers = {}) =>
  post(isolate, "/token", { grant_type: "refresh_token", refresh_token, ...form }, app, headers);

export const exchange = (isolate, subject_token, app, form = {}, headers = {}) =>
  post(
    isolate,
    "/token",
    { grant_type: EXCHANGE, subject_token, subject_token_type: ACCESS_TOKEN, ...form },
    app,
    headers,
  );

/** "ok", or the status and the RFC 6749 error. */
export async function outcome(answer) {
  const { status, body } = await answer;
  return status === 200 ? "ok" : `${status} ${body.error}`;
}

/** The body of an answer that must be a success. */
export async function granted(answer) {
  const { status, body, text } = await answer;
  if (status !== 200) throw new Error(`Answered ${status}: ${text}`);
  return body;
}

/** A client's DPoP key. */
export async function dpopKey(world, alg = "ES256") {
  const { privateKey, publicKey } = await generateKeyPair(alg, { extractable: true });
  const jwk = await exportJWK(publicKey);
  const proof = (claims = {}, header = {}) =>
    new SignJWT({
      jti: crypto.randomUUID(),
      iat: world.clock.seconds(),
      htm: "POST",
      htu: `${GATEWAY}/auth/token`,
      ...claims,
    })
      .setProtectedHeader({ alg, typ: "dpop+jwt", jwk, ...header })
      .sign(privateKey);
  return {
    jwk,
    privateKey,
    jkt: await calculateJwkThumbprint(jwk),
    /** Headers for the token endpoint. */
    forGrant: async (claims = {}) => ({ dpop: await proof(claims) }),
    /** Headers for `GET /data` with a bound token. */
    forToken: async (token: string, claims = {}, header = {}) => ({
      authorization: `DPoP ${token}`,
      dpop: await proof({ htm: "GET", htu: `${GATEWAY}/data`, ath: await sha256(token), ...claims }, header),
    }),
  };
}

/** A rate limit binding that allows `limit` calls for each key. The real one keeps its counts between tests. */
export function rateLimit(limit: number) {
  const counts = new Map<string, number>();
  return {
    async limit({ key }) {
      counts.set(key, (counts.get(key) ?? 0) + 1);
      return { success: counts.get(key) <= limit };
    },
  };
}

/** Fails every try of the storage calls that match, before or after they take effect. */
export function failing(pattern: RegExp, when: "before" | "after") {
  return async (real, what: string) => {
    if (!pattern.test(what)) return real();
    if (when === "after") await real();
    throw new Error("Network connection lost.");
  };
}

/** Loses the answer to the first matching call, which took effect. */
export function losingOnce(pattern: RegExp) {
  let isLost = false;
  return (real, what: string) => {
    if (isLost || !pattern.test(what)) return real();
    isLost = true;
    return failing(pattern, "after")(real, what);
  };
}

/** Runs `meanwhile` just before the first matching call. */
export function preceding(pattern: RegExp, meanwhile: () => Promise<unknown>) {
  let isDone = false;
  return async (real, what: string) => {
    if (!isDone && pattern.test(what)) {
      isDone = true;
      await meanwhile();
    }
    return real();
  };
}
