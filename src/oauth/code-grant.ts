import { checkProofKey } from "../access/possession.ts";
import { isSameSecret, sha256 } from "../base/bytes.ts";
import { findTicket } from "../people/tickets.ts";
import type { TokenResponse } from "../tokens/issuer.ts";
import { type GrantRequest, required } from "./grant-request.ts";
import { type CodeContents, invalidGrant, redeem } from "./redeem.ts";

/** RFC 7636, section 4.1. */
const VERIFIER = /^[\w.~-]{43,128}$/;

/** A flow that began with PKCE ends with it, and one that did not cannot pass for one that did (RFC 9700, section 4.8). */
async function checkVerifier({ body, app }: GrantRequest, challenge: string | undefined): Promise<void> {
  const verifier = body.code_verifier;
  if (challenge === undefined) {
    if (verifier !== undefined || app.require_pkce)
      throw invalidGrant("code_verifier: the request had no code_challenge");
  } else if (
    !verifier ||
    !VERIFIER.test(verifier) ||
    !(await isSameSecret(await sha256(verifier), challenge))
  ) {
    throw invalidGrant("code_verifier: does not match the code_challenge");
  }
}

/** RFC 6749, section 4.1.3, and OpenID Connect Core, section 3.1.3. */
export async function codeGrant(request: GrantRequest): Promise<TokenResponse> {
  const { body, app, proof } = request;
  const code = await findTicket<CodeContents>(request, "code", required(body, "code"));
  if (code?.row.client_id !== app.client_id || code.contents.redirect_uri === undefined)
    throw invalidGrant("The code is unknown, expired, revoked or another app's.");
  const { redirect_uri, code_challenge, dpop_jkt } = code.contents;
  // PKCE makes it needless, so OAuth 2.1 lets a client leave it out.
  if ((body.redirect_uri ?? (code_challenge && redirect_uri)) !== redirect_uri)
    throw invalidGrant("redirect_uri: is not the one that the code was sent to");
  await checkVerifier(request, code_challenge);
  checkProofKey(dpop_jkt, proof);
  return redeem(request, code);
}
