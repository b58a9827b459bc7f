import { type App, isOutside } from "../apps/apps.ts";
import { type Resource, resourcesOf } from "../config/resources.ts";
import { type Config, ownAudience } from "../config/schema.ts";
import { OAuthError } from "./errors.ts";

// What a token is for: `resource`, of RFC 8707.

/** The resources that the gateway itself issues tokens for. */
export function ownResources(config: Config): Resource[] {
  return resourcesOf(config).filter(({ authorization_servers }) =>
    authorization_servers.includes(config.issuer),
  );
}

/** An outside app opens resources, and nothing else. */
export function targetsOf(config: Config, app: App): string[] {
  const resources = ownResources(config).map(({ url }) => url);
  return isOutside(app) ? resources : [...ownAudience(config), ...resources];
}

/** Clients add a final slash or drop one, and some write the scheme or the host in capitals. */
function plainSpelling(target: string): string {
  return URL.parse(target)?.href.replace(/\/$/, "") ?? target;
}

/** Each of `asked` as it is spelt in `allowed`. */
export function chosenTargets(asked: string[], allowed: string[]): string[] {
  const chosen = asked.map((target) => {
    const known = allowed.includes(target)
      ? target
      : allowed.find((other) => plainSpelling(other) === plainSpelling(target));
    if (known === undefined)
      throw new OAuthError("invalid_target", `The token can be issued only for ${allowed.join(" or ")}.`);
    return known;
  });
  return [...new Set(chosen)];
}

/** The audience that an app asks a person for. `undefined` is the gateway's own. */
export function askedAudience(config: Config, app: App, asked: string[]): string[] | undefined {
  const allowed = targetsOf(config, app);
  if (asked.length > 0) return chosenTargets(asked, allowed);
  if (!isOutside(app)) return undefined;
  // Early MCP clients name no resource. Where there is only one, it is what they mean.
  if (allowed.length === 1) return allowed;
  throw new OAuthError("invalid_target", `resource: is required, and must be ${allowed.join(" or ")}`);
}
