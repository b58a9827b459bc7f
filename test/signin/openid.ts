import { sha256 } from "../../src/base/bytes.ts";
import { createSite } from "./support.ts";

export const CLIENT = { client_id: "the-client", client_secret: "PROVIDER_SECRET", allow: "anyone" };
export const SECRET = { PROVIDER_SECRET: "s3cret" };
export const ADA = { email: "Ada@Example.com", email_verified: true, name: "Ada Lovelace" };
export const formOf = async (request) => Object.fromEntries(await request.formData());

/** Goes to the provider, and comes back as it would send the browser. */
export async function roundTrip(browser, name, provider, back = {}, query = "") {
  provider.asked = Object.fromEntries(
    new URL((await browser.open(`/auth/${name}${query}`)).location).searchParams,
  );
  const { redirect_uri, state } = provider.asked;
  return browser.open(`${redirect_uri}?${new URLSearchParams({ code: "the-code", state, ...back })}`);
}

/** An OpenID provider that checks PKCE, and takes each refresh token once. */
export async function withOpenId(settings = {}, url = "https://sso.test", config = {}) {
  const site = await createSite(
    { providers: { sso: { type: "oidc", issuer: url, ...CLIENT, ...settings } }, ...config },
    SECRET,
  );
  const signer = await site.world.issuer(url, "RS256");
  const provider: any = { signer, claims: ADA, userinfo: {}, tokens: {}, refreshes: 0, forms: [] };
  const answers = {
    "/.well-known/openid-configuration": () => ({
      issuer: url,
      ...{ authorization_endpoint: `${url}/authorize`, token_endpoint: `${url}/token` },
      ...{ userinfo_endpoint: `${url}/userinfo`, jwks_uri: `${url}/keys` },
      ...provider.discovery,
    }),
    "/keys": () => ({ keys: signer.keys.map(({ jwk }) => jwk) }),
    "/userinfo": () => ({ sub: "upstream-7", ...provider.userinfo }),
    async "/token"(request) {
      const form = await formOf(request);
      provider.forms.push({ ...form, authorization: request.headers.get("authorization") });
      const isRefresh = form.grant_type === "refresh_token";
      const isGood = isRefresh
        ? form.refresh_token === `upstream-refresh-${provider.refreshes}`
        : (await sha256(form.code_verifier)) === provider.asked.code_challenge;
      if (!isGood) return { error: "invalid_grant" };
      const count = isRefresh ? ++provider.refreshes : provider.refreshes;
      const claims = {
        aud: "the-client",
        sub: "upstream-7",
        nonce: provider.asked.nonce,
        ...provider.claims,
      };
      return {
        ...{ access_token: `upstream-access-${count}`, refresh_token: `upstream-refresh-${count}` },
        ...{ token_type: "Bearer", expires_in: 3600, id_token: await signer.sign(claims, {}, provider.key) },
        ...provider.tokens,
      };
    },
  };
  site.world.network[new URL(url).origin] = async (request) => {
    const pathname = request.url.slice(url.length);
    if (provider.broken?.[pathname]) return provider.broken[pathname]();
    const body = await answers[pathname](request);
    return Response.json(body, { status: body.error ? 400 : 200 });
  };
  const signIn = (back?, browser = site.newBrowser()) => roundTrip(browser, "sso", provider, back);
  const token = async (gateway = site.gateway) =>
    gateway.admin("GET", `/people/${(await site.people())[0].id}/providers/sso/token`);
  return { ...site, provider, signIn, token };
}
