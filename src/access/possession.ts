import type { Call } from "../base/call.ts";
import { isObject } from "../config/claims.ts";
import { deviceHash } from "../tokens/device.ts";
import type { Confirmation } from "../tokens/grant.ts";
import type { TokenServices } from "../tokens/issuer.ts";
import type { Credential } from "./credential.ts";
import { invalidProof, type Proof, verifyProof } from "./dpop.ts";
import type { Identity } from "./identity.ts";

const LONGEST_REMEMBERED_USER_AGENT = 256;

/** A token bound in a way that the gateway cannot check, such as to a TLS certificate, must not pass as a bearer's. */
export function confirmationOf({ claims: { cnf }, issuer }: Identity): Confirmation | undefined {
  if (cnf === undefined) return undefined;
  const { jkt, device } = isObject(cnf) ? cnf : ({} as Record<string, unknown>);
  const confirmation = {
    jkt: typeof jkt === "string" ? jkt : undefined,
    device: typeof device === "string" && !issuer.trust ? device : undefined,
  };
  if (confirmation.jkt || confirmation.device) return confirmation;
  throw invalidProof("The token is bound in a way that the gateway cannot check.");
}

export async function checkDevice(
  { keyedHash }: TokenServices,
  device: string | undefined,
  call: Call,
): Promise<void> {
  if (device === undefined) return;
  if (device !== (await deviceHash(call.headers.get("user-agent") ?? "", keyedHash, call.background))) {
    throw invalidProof("The token was issued for another device.");
  }
}

export function checkProofKey(jkt: string | undefined, proof: Proof | undefined): void {
  if (jkt === undefined || jkt === proof?.jkt) return;
  throw invalidProof("The token is bound to a key, and needs a DPoP proof made with that key.", {
    name: "the proof's key",
    expected: jkt,
    found: proof?.jkt,
  });
}

/** Checks that the caller holds what the token is bound to. Answers with the DPoP proof to spend, if there is one. */
export async function checkPossession(
  services: TokenServices,
  identity: Identity,
  credential: Credential,
  call: Call,
): Promise<Proof | undefined> {
  const { jkt, device } = confirmationOf(identity) ?? {};
  const userAgent = call.headers.get("user-agent") ?? "";
  if (device && identity.provenUserAgent !== userAgent) {
    await checkDevice(services, device, call);
    if (userAgent.length <= LONGEST_REMEMBERED_USER_AGENT) identity.provenUserAgent = userAgent;
  }
  if (!jkt && credential.isDpop) throw invalidProof("The token is not bound to a key. Send it as Bearer.");
  if (!jkt) return undefined;
  if (!credential.isDpop) throw invalidProof("The token is bound to a key. Send it as DPoP, with a proof.");
  const proof = await verifyProof(call, services.config, services.clock.now(), credential.token);
  checkProofKey(jkt, proof);
  return proof;
}
