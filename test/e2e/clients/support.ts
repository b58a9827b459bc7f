import { expect } from "vitest";

export const EMAIL = "grace.hopper@example.com";
export const PASSWORD = "correct horse battery";

/** A person who can sign in with a password. */
export async function addPerson(gateway, email = EMAIL) {
  const { id } = await gateway.admin("POST", "/people", { email, name: "Grace Hopper" });
  return gateway.admin("PATCH", `/people/${id}`, { password: PASSWORD, email_verified: true });
}

/** A browser tab. `done()` fails if a Content Security Policy blocked anything in it. */
export async function openTab(browser, options = {}) {
  const context = await browser.newContext(options);
  const page = await context.newPage();
  const blocked = [];
  page.on(
    "console",
    (message) => message.text().includes("Content Security Policy") && blocked.push(message.text()),
  );
  const press = (name) => page.getByRole("button", { name, exact: true }).click();
  return {
    page,
    press,
    sees: (name) => page.getByRole("heading", { name, exact: true }).waitFor(),
    async signIn(email = EMAIL) {
      await page.getByLabel("E-mail address", { exact: true }).fill(email);
      await page.getByLabel("Password", { exact: true }).fill(PASSWORD);
      await press("Sign in");
    },
    async done() {
      await context.close();
      expect(blocked).toEqual([]);
    },
  };
}

/** What an MCP client keeps between calls. Both SDKs take it as their `authProvider`. */
export function mcpAuth(
  redirectUrl,
  { clientMetadataUrl, grant_types = ["authorization_code", "refresh_token"] } = {},
) {
  const kept = {};
  const keeps = (name) => (value) => {
    kept[name] = value;
  };
  return {
    kept,
    redirectUrl,
    clientMetadataUrl,
    clientMetadata: {
      client_name: "Test agent",
      redirect_uris: [redirectUrl],
      grant_types,
      token_endpoint_auth_method: "none",
    },
    clientInformation: () => kept.client,
    saveClientInformation: keeps("client"),
    tokens: () => kept.tokens,
    saveTokens: keeps("tokens"),
    codeVerifier: () => kept.verifier,
    saveCodeVerifier: keeps("verifier"),
    discoveryState: () => kept.discovery,
    saveDiscoveryState: keeps("discovery"),
    redirectToAuthorization: keeps("url"),
    invalidateCredentials: (name) => keeps(name)(undefined),
  };
}
