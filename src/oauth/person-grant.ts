import { type App, isOutside, isOutsideId } from "../apps/apps.ts";
import { splitScope } from "../config/claims.ts";
import type { Config } from "../config/schema.ts";
import { type Person, rolesIn } from "../people/person.ts";
import { type Session, withRoles } from "../people/sessions.ts";
import type { Services } from "../services.ts";
import { type Grant, isAdminScope, type Terms } from "../tokens/grant.ts";
import { OAuthError } from "./errors.ts";
import { grantedScopes, type TokenForm } from "./grant-request.ts";
import { ownResources } from "./targets.ts";

// What an app may hold for a person.

export const OPENID_SCOPES = ["openid", "email", "profile", "offline_access"];
/** OpenID Connect's other scopes. Clients ask for them unprompted, and the gateway holds no such details. */
const IDLE_SCOPES = ["address", "phone"];

/** What an app asks a person for. */
export interface Access {
  scopes: string[];
  /** `undefined` is the gateway's own. */
  audience?: string[] | undefined;
}

/** An app's admin scopes are for the app itself. A person has one only through a role. */
function appScopes(app: App): string[] {
  return app.scopes.filter((scope) => !isAdminScope(scope));
}

function isOfferedOutside({ clients }: Config, scope: string): boolean {
  return Object.hasOwn(clients?.scopes ?? {}, scope);
}

/** A stranger's app cannot know what is on offer, so it is granted the part that is (RFC 6749, section 3.3). */
function outsideScopes(config: Config, asked: string[]): string[] {
  const offered = asked.filter((scope) => isOfferedOutside(config, scope));
  if (offered.length > 0 || asked.every((scope) => [...OPENID_SCOPES, ...IDLE_SCOPES].includes(scope)))
    return offered;
  const all = Object.keys(config.clients?.scopes ?? {}).join(" ") || "none";
  throw new OAuthError("invalid_scope", `scope: holds none that an outside app may have. Those are: ${all}`);
}

/** The scopes that `scope` asks for and that the app may hold, whoever the person turns out to be. */
export function askedScopes(config: Config, app: App, scope: string | undefined): string[] {
  const asked = scope === undefined ? appScopes(app) : [...new Set(splitScope(scope))];
  if (isOutside(app)) return outsideScopes(config, asked);
  // A role's scopes come with the role alone, so that they can never outlive it.
  const held = [...OPENID_SCOPES, ...appScopes(app)];
  const known = [...held, ...IDLE_SCOPES, ...config.roles.flatMap(({ scopes }) => scopes)];
  if (asked.every((name) => known.includes(name))) return asked.filter((name) => held.includes(name));
  throw new OAuthError(
    "invalid_scope",
    "scope: holds one that is neither OpenID Connect's, the app's nor a role's",
  );
}

/** Of an outside app's scopes, those on offer. One that some role grants needs such a role. */
export function scopesWithin(
  { config, roles }: Services,
  app: App,
  person: Person,
  scopes: string[],
): string[] {
  if (!isOutside(app)) return scopes;
  const reserved = config.roles.flatMap((role) => role.scopes);
  const earned = roles.scopes(rolesIn(person, app.client_id));
  return scopes.filter(
    (scope) => isOfferedOutside(config, scope) && (!reserved.includes(scope) || earned.includes(scope)),
  );
}

/** Whose write rate a grant counts against. Outside apps share one apart, or a stranger's could keep the person from signing in. */
export function writerOf(clientId: string, sub: string): string {
  return isOutsideId(clientId) ? `outside apps of ${sub}` : sub;
}

/** The grant that a code stands for. With a `sid` of its own, it can end without signing the person out of anything else. */
export function grantFrom({ grant }: Session, app: App, access: Access, hasOwnFamily: boolean): Grant {
  const sid = hasOwnFamily ? crypto.randomUUID() : grant.sid;
  return { ...grant, sid, client_id: app.client_id, terms: { ...grant.terms, ...access } };
}

/** A stored grant, as the person's roles and the configuration now allow it. An outside app gets no role. */
export function asPersonStands(services: Services, app: App, grant: Grant, person: Person): Grant {
  if (!isOutside(app)) return withRoles(grant, person);
  const { terms } = grant;
  const audience = ownResources(services.config).flatMap(({ url }) =>
    terms.audience?.includes(url) ? url : [],
  );
  if (audience.length === 0)
    throw new OAuthError("invalid_grant", "The resource that this was granted for is gone.");
  const scopes = scopesWithin(services, app, person, terms.scopes);
  return { ...grant, terms: { ...terms, scopes, audience, roles: [] } };
}

/** The scopes of a refresh that names some. Clients repeat what they first asked for, granted or not. */
export function narrowedScopes(
  { config, roles }: Services,
  app: App,
  terms: Terms,
  form: TokenForm,
): string[] {
  const held = [...terms.scopes, ...roles.scopes(terms.roles)];
  const wasPassedOver = (scope: string): boolean =>
    !held.includes(scope) &&
    (isOutside(app) ? !isOfferedOutside(config, scope) : IDLE_SCOPES.includes(scope));
  const scope = splitScope(form.scope ?? "").filter((name) => !wasPassedOver(name));
  return grantedScopes({ ...form, scope: scope.join(" ") }, held);
}
