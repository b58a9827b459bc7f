import { checkProofKey } from "../access/possession.ts";
import { isPublic } from "../apps/apps.ts";
import { isSameSecret, sha256 } from "../base/bytes.ts";
import { activePerson, endSession, withPersonalClaims, withRoles } from "../people/sessions.ts";
import { findTicket, type Ticket, useTicket } from "../people/tickets.ts";
import { issueTokens, type TokenResponse } from "../tokens/issuer.ts";
import { OAuthError } from "./errors.ts";
import { type GrantRequest, grantedAudience, required } from "./grant-request.ts";
import { signIdToken } from "./id-token.ts";

/** What an authorization request sealed into its code. */
export type CodeContents = Record<
  "redirect_uri" | "code_challenge" | "nonce" | "dpop_jkt",
  string | undefined
>;

/** RFC 7636, section 4.1. */
const VERIFIER = /^[\w.~-]{43,128}$/;

function invalidGrant(detail: string): OAuthError {
  return new OAuthError("invalid_grant", detail);
}

async function checkedCode(request: GrantRequest): Promise<Ticket<CodeContents>> {
  const { body, app, proof } = request;
  const code = await findTicket<CodeContents>(request, "code", required(body, "code"));
  if (code?.row.client_id !== app.client_id)
    throw invalidGrant("The code is unknown, expired, revoked or another app's.");
  const { redirect_uri, code_challenge = "", dpop_jkt } = code.contents;
  // PKCE makes it needless, so OAuth 2.1 lets a client leave it out.
  if ((body.redirect_uri ?? redirect_uri) !== redirect_uri)
    throw invalidGrant("redirect_uri: is not the one that the code was sent to");
  const verifier = body.code_verifier ?? "";
  if (!VERIFIER.test(verifier) || !(await isSameSecret(await sha256(verifier), code_challenge))) {
    throw invalidGrant("code_verifier: does not match the code_challenge");
  }
  checkProofKey(dpop_jkt, proof);
  return code;
}

/** Two parties hold the code and its verifier, and there is no telling which is the thief (RFC 6749, section 4.1.2). */
async function refuseReplay(request: GrantRequest, { row }: Ticket<CodeContents>): Promise<never> {
  const sid = row.sid ?? "";
  const record = request.audit({
    actor: `app:${row.client_id}`,
    action: "replay.code",
    target: `sid:${sid}`,
  });
  await endSession(request, sid, "An authorization code was replayed.", record);
  throw invalidGrant("The code had been used already, so its session is now revoked.");
}

/** RFC 6749, section 4.1.3, and OpenID Connect Core, section 3.1.3. */
export async function codeGrant(
  request: GrantRequest,
): Promise<TokenResponse & { id_token: string | undefined }> {
  const { services, call, app, proof } = request;
  const code = await checkedCode(request);
  if (code.row.used_at !== null) return refuseReplay(request, code);
  const person = await activePerson(request, code.row.sub);
  if (!person) throw invalidGrant("The person can no longer sign in.");

  const grant = withRoles(code.grant, person);
  const cnf = proof && { jkt: proof.jkt };
  const audience = grantedAudience(request, grant.terms.audience);
  const access = withPersonalClaims({ ...grant, terms: { ...grant.terms, audience, cnf } }, person);
  const lasting = isPublic(app) ? { ...grant, terms: { ...grant.terms, cnf } } : grant;
  const refresh = app.grant_types.includes("refresh_token") ? lasting : undefined;
  await request.spendProof();
  const { response } = await issueTokens(services, access, { refresh, basis: code.lineage }, call.background);
  const id_token = grant.terms.scopes.includes("openid")
    ? await signIdToken(request, grant, person, code.contents.nonce)
    : undefined;

  // Last, so that a failure leaves the code unused. The loser of a race is never handed its tokens.
  const details = { client_id: app.client_id, sid: grant.sid };
  const record = request.audit({
    actor: `app:${app.client_id}`,
    action: "person.authorized",
    target: person.id,
    details,
  });
  if (!(await useTicket(request, code, [record]))) return refuseReplay(request, code);
  // Leaving `scope` out would say that all which was asked for is granted (RFC 6749, section 5.1).
  return { ...response, scope: response.scope ?? "", id_token };
}
