import { isPublic } from "../apps/apps.ts";
import { noteAppSession } from "../backchannel/sessions.ts";
import { activePerson, endSession, withPersonalClaims } from "../people/sessions.ts";
import { type Ticket, useTicket } from "../people/tickets.ts";
import type { Query } from "../storage/database.ts";
import { issueTokens, type TokenResponse } from "../tokens/issuer.ts";
import { OAuthError } from "./errors.ts";
import { type GrantRequest, grantedAudience } from "./grant-request.ts";
import { signIdToken } from "./id-token.ts";
import { asPersonStands } from "./person-grant.ts";

/** What is sealed into a code. A device's code has none of it, and so cannot pass for an authorization code. */
export type CodeContents = Partial<
  Record<"redirect_uri" | "code_challenge" | "nonce" | "dpop_jkt", string | undefined>
>;

export type Code = Ticket<CodeContents>;

export function invalidGrant(detail: string): OAuthError {
  return new OAuthError("invalid_grant", detail);
}

/** Two parties hold the code and its verifier, and there is no telling which is the thief (RFC 6749, section 4.1.2). */
async function refuseReplay(request: GrantRequest, { row }: Code): Promise<never> {
  const sid = row.sid ?? "";
  const record = request.audit({
    actor: `app:${row.client_id}`,
    action: "replay.code",
    target: `sid:${sid}`,
  });
  await endSession(request, sid, "An authorization code was replayed.", record);
  throw invalidGrant("The code had been used already, so its session is now revoked.");
}

/** The audit record, and what lets the app be told when this session ends. */
function recordsOf({ app, audit }: GrantRequest, { row }: Code): Query[] {
  const { client_id, backchannel_logout_uri: uri, id_token_signed_response_alg: algorithm } = app;
  const { sub, sid, position } = row;
  const details = { client_id, sid };
  const record = audit({ actor: `app:${client_id}`, action: "person.authorized", target: sub, details });
  if (!uri || !sid) return [record];
  return [record, noteAppSession({ sid, client_id, sub, uri, algorithm, position })];
}

/** Trades a code that has passed its grant's checks for the person's tokens. */
export async function redeem(
  request: GrantRequest,
  code: Code,
): Promise<TokenResponse & { id_token: string | undefined }> {
  const { services, call, app, proof } = request;
  if (code.row.used_at !== null) return refuseReplay(request, code);
  const person = await activePerson(request, code.row.sub);
  if (!person) throw invalidGrant("The person can no longer sign in.");

  const grant = asPersonStands(services, app, code.grant, person);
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
  if (!(await useTicket(request, code, recordsOf(request, code)))) return refuseReplay(request, code);
  // Leaving `scope` out would say that all which was asked for is granted (RFC 6749, section 5.1).
  return { ...response, scope: response.scope ?? "", id_token };
}
