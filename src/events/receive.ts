import { auditQuery } from "../audit/trail.ts";
import { sha256 } from "../base/bytes.ts";
import { timestamp } from "../base/clock.ts";
import { Refusal } from "../base/errors.ts";
import { log } from "../base/log.ts";
import { type Query, sql } from "../storage/database.ts";
import { actAtIssuer } from "./at-issuer.ts";
import { actAtProvider } from "./at-provider.ts";
import type { Message } from "./message.ts";
import type { Finding, Outcome } from "./outcome.ts";
import type { Signal } from "./signal.ts";
import { type Asker, writeDown } from "./write-down.ts";

export interface Received {
  outcome: Outcome;
  isRepeat: boolean;
}

const isUnmatched = (outcome: Outcome): boolean => outcome === "unsupported" || outcome === "unknown";

/** Acts on one signal of a verified message, once. Two that race both act, which does nothing the second time. */
export async function receive(asker: Asker, message: Message, signal: Signal): Promise<Received> {
  const { services, call } = asker;
  const { db, clock, keyedHash, enforcer } = services;
  const { sender, signer, jti, acceptedUntil } = message;
  const { name, trust } = sender;
  const id = await sha256(JSON.stringify([name, trust ? "trust" : "provider", signer.iss, jti, signal.type]));
  const key = `event ${id}`;
  // A revocation request's subject is in its body, which is not signed. Its bearer may serve for one alone.
  const about = await keyedHash.of("event subject", JSON.stringify([id, signal.subject]), call.background);

  const earlier = await db.first<{ spent_by: string }>(sql("SELECT spent_by FROM spent WHERE key = ?", key));
  if (earlier) {
    const [outcome, wasAbout] = earlier.spent_by.split(" ");
    if (wasAbout !== about)
      throw new Refusal("token_used", "The token's jti has been used for another subject.");
    await enforcer.confirmHead();
    return { outcome: outcome as Outcome, isRepeat: true };
  }

  let found: Finding = { outcome: "ignored" };
  const receipt = (finding: Finding): Query[] => {
    found = finding;
    const { outcome, target, reason, details } = finding;
    return [
      auditQuery({
        id: key,
        at: clock.now(),
        actor: `issuer:${name}`,
        action: `event.${isUnmatched(outcome) ? "unmatched" : outcome}`,
        target,
        reason,
        details: { ...details, type: signal.type, jti: jti.slice(0, 128), happened_at: timestamp(signal.at) },
        requestId: call.id,
      }),
      sql(
        "INSERT OR IGNORE INTO spent (key, spent_by, expires_at) VALUES (?, ?, ?)",
        ...[key, `${outcome} ${about}`, acceptedUntil],
      ),
    ];
  };
  if (signal.action) await (trust ? actAtIssuer : actAtProvider)(asker, message, signal, receipt);
  else await writeDown(asker, [], receipt(found));

  const { outcome, reason } = found;
  if (isUnmatched(outcome))
    log("warn", "event_unmatched", { request_id: call.id, sender: name, type: signal.type, reason });
  return { outcome, isRepeat: false };
}
