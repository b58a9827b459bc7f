import { SECOND } from "../base/clock.ts";
import { keyFor } from "../revocation/rules.ts";
import type { RevocationRequest } from "../tokens/revoke.ts";
import { setDisabled } from "./blocks.ts";
import type { Message } from "./message.ts";
import { type Act, NOT_THE_SENDERS, UNUSABLE_SUBJECT, wordFinding } from "./outcome.ts";
import { subjectsIssuer } from "./senders.ts";
import type { Signal } from "./signal.ts";
import { writeDown } from "./write-down.ts";

/** A token is refused once it is `max_token_age` old, so that is how long each of these can match one. */
function endingsFor({ sender }: Message, signal: Signal, iss: string, now: number): RevocationRequest[] {
  const { max_token_age = 0, ends } = sender.trust?.events ?? {};
  const { action, subject, at } = signal;
  const { sub, isAmbiguous } = subject;
  const sid = action === "sign_out" && (ends === "session" || !sub) ? subject.sid : undefined;
  const common = { iss, reason: `${sender.name} signed them out.` };
  const endings: RevocationRequest[] = [];
  if (sid) endings.push({ ...common, selector: "sid", value: sid, keep_until: now + max_token_age });
  // A whole second is cut off, since that is all that a token's iat tells.
  if (sub && (!sid || isAmbiguous))
    endings.push({
      ...common,
      selector: "sub",
      value: sub,
      cut_off: at,
      keep_until: at + SECOND + max_token_age,
    });
  return endings;
}

/** Acts on a signal from a `trust` entry, whose tokens the gateway knows only by their claims. */
export const actAtIssuer: Act = async (asker, message, signal, receipt) => {
  const { action, subject, at } = signal;
  const iss = subjectsIssuer(message.sender, message.signer, subject.iss)?.iss;
  if (iss === undefined) return writeDown(asker, [], receipt(NOT_THE_SENDERS));
  const endings = endingsFor(message, signal, iss, asker.services.clock.now());
  const [first] = endings;
  if (!first) {
    const byAddress = {
      reason: "The subject is an address, and this issuer's tokens are known only by sub.",
    };
    return writeDown(asker, [], receipt({ ...UNUSABLE_SUBJECT, ...(subject.email && byAddress) }));
  }
  const about = { target: keyFor(first.selector, first.value), details: { iss } };
  if (action === "sign_out") return writeDown(asker, endings, receipt({ outcome: "signed_out", ...about }));
  const isDisabled = action === "disable";
  await setDisabled(
    asker,
    { iss, sub: first.value },
    {
      isDisabled,
      at,
      effects: async (isLate) => ({
        endings: isDisabled ? endings : [],
        alongside: receipt({ ...wordFinding(isDisabled, isLate), ...about }),
      }),
    },
  );
};
