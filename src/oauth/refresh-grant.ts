import { checkDevice, checkProofKey } from "../access/possession.ts";
import { isPublic } from "../apps/apps.ts";
import { vouchedPerson, withPersonalClaims } from "../people/sessions.ts";
import { findOpaqueToken, type TokenResponse } from "../tokens/issuer.ts";
import { renew } from "../tokens/refresh.ts";
import { grantOf } from "../tokens/table.ts";
import { OAuthError } from "./errors.ts";
import { type GrantRequest, grantedAudience, required, rolesWithin } from "./grant-request.ts";
import { asPersonStands, narrowedScopes, writerOf } from "./person-grant.ts";

/** RFC 6749, section 6. */
export async function refreshGrant(request: GrantRequest): Promise<TokenResponse> {
  const { services, call, body, app, proof, audit } = request;
  const token = required(body, "refresh_token");
  const row = await findOpaqueToken(services, "refresh", token, call.background);
  if (row?.client_id !== app.client_id) {
    throw new OAuthError(
      "invalid_grant",
      "This app has no such refresh token.",
      row && "the refresh token is another app's",
    );
  }
  const stored = await grantOf(row, services.vault);
  // A person's tokens follow their roles and details as those now are.
  const person = stored.terms.signed_in_at === undefined ? null : await vouchedPerson(request, stored);
  if (person === undefined) throw new OAuthError("invalid_grant", "The person can no longer sign in.");
  const grant = person ? asPersonStands(services, app, stored, person) : stored;
  const { terms } = grant;
  await checkDevice(services, terms.cnf?.device, call);
  checkProofKey(terms.cnf?.jkt, proof);

  const bound = proof ? { ...terms.cnf, jkt: proof.jkt } : terms.cnf;
  const isNarrowed = body.scope !== undefined;
  const scopes = isNarrowed ? narrowedScopes(services, app, terms, body) : terms.scopes;
  const roles = isNarrowed ? rolesWithin(services, terms.roles, scopes) : terms.roles;
  const narrowed = {
    ...grant,
    terms: { ...terms, scopes, roles, audience: grantedAudience(request, terms.audience), cnf: bound },
  };
  const access = person ? withPersonalClaims(narrowed, person) : narrowed;
  // A confidential app's secret already guards its refresh token, and it may change keys (RFC 9449, section 5).
  const successor = isPublic(app) ? { ...grant, terms: { ...terms, cnf: bound } } : grant;
  const replayRecord = audit({
    actor: `app:${app.client_id}`,
    action: "replay.refresh",
    target: `sid:${row.sid}`,
  });
  // Neither a dead token nor a replay counts: the first could use up the person's rate, and the second must end the family.
  const isReplay =
    row.used_at !== null && services.clock.now() - row.used_at >= services.config.tokens.reuse_grace;
  const beforeWriting = async (): Promise<void> => {
    if (!isReplay) await request.writes.take(call, writerOf(app.client_id, row.sub));
    await request.spendProof();
  };
  const renewal = { token, row, access, successor, replayRecord, beforeWriting };
  return renew(services, renewal, call.background);
}
