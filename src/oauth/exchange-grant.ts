import { checkDevice, checkProofKey, confirmationOf } from "../access/possession.ts";
import { checkUnspent, spendToken } from "../access/single-use.ts";
import { isPublic } from "../apps/apps.ts";
import { toSeconds } from "../base/clock.ts";
import { type Grant, isAdminScope } from "../tokens/grant.ts";
import { issueTokens, type TokenResponse } from "../tokens/issuer.ts";
import { OAuthError } from "./errors.ts";
import {
  type GrantRequest,
  grantedAudience,
  grantedScopes,
  required,
  rolesWithin,
  type TokenForm,
} from "./grant-request.ts";

const ACCESS_TOKEN = "urn:ietf:params:oauth:token-type:access_token";
const JWT = "urn:ietf:params:oauth:token-type:jwt";
/** GitHub Actions, Google and Kubernetes call what they give a workload an ID token. */
const SUBJECT_TYPES = [ACCESS_TOKEN, JWT, "urn:ietf:params:oauth:token-type:id_token"];
/** Each exchange adds its parent's traits to the token. */
const LONGEST_LINEAGE = 4;

function unacceptable(detail: string): OAuthError {
  return new OAuthError("invalid_request", detail);
}

function checkForm(form: TokenForm): void {
  if (!SUBJECT_TYPES.includes(required(form, "subject_token_type")))
    throw unacceptable("subject_token_type: is not supported");
  if (![ACCESS_TOKEN, JWT].includes(form.requested_token_type ?? ACCESS_TOKEN)) {
    throw unacceptable("requested_token_type: only access tokens are issued");
  }
  if (form.actor_token !== undefined) throw unacceptable("actor_token: delegation is not supported");
}

/** RFC 8693. The new token is never wider than the old in scope, roles, lifetime or binding, and is revoked with it. */
export async function exchangeGrant(
  request: GrantRequest,
): Promise<TokenResponse & { issued_token_type: string }> {
  const { services, call, body, app, proof } = request;
  checkForm(body);
  const subject = await services.identifier.identify(required(body, "subject_token"), call.background, {
    strict: true,
    call,
  });
  const { sub, tenant, expiresAt, isOneTime } = subject;
  const lineage = await subject.lineage();
  if (sub === undefined) throw unacceptable("The subject token has no sub.");
  if (lineage.length >= LONGEST_LINEAGE)
    throw unacceptable("The subject token has been exchanged too many times.");
  if (toSeconds(expiresAt) <= toSeconds(services.clock.now()))
    throw unacceptable("The subject token has expired.");
  const cnf = confirmationOf(subject);
  await checkDevice(services, cnf?.device, call);
  checkProofKey(cnf?.jkt, proof);

  const isOwn = !subject.issuer.trust;
  const allowed = subject.scopes.filter(
    (scope) => app.scopes.includes(scope) && (isOwn || !isAdminScope(scope)),
  );
  const scopes = grantedScopes(body, allowed);
  const audience = isOwn && subject.key ? [subject.claims.aud].flat().map(String) : undefined;
  const terms = {
    scopes,
    roles: rolesWithin(services, subject.roles, scopes),
    audience: grantedAudience(request, audience),
    cnf: proof ? { ...cnf, jkt: proof.jkt } : cnf,
    one_time: isOneTime,
    parents: lineage,
  };
  const grant: Grant = { sub, client_id: app.client_id, tenant, terms };
  if (isOneTime) await checkUnspent(services, subject);
  // The operator's own backend may exchange on every request. Through a public app, it is the holder who repeats it.
  if (isPublic(app)) await request.writes.take(call, sub);
  await request.spendProof();
  const { response } = await issueTokens(
    services,
    grant,
    { basis: lineage, notAfter: expiresAt },
    call.background,
  );
  // Last, so that a failure leaves it unused. The loser of a race is never handed its token.
  if (isOneTime) await spendToken(services, subject, call);
  services.identifier.noteUse(subject, call.background);
  return { ...response, issued_token_type: body.requested_token_type ?? ACCESS_TOKEN };
}
