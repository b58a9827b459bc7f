import { SECOND, toSeconds } from "../base/clock.ts";
import { findIdentity, identitiesOf, identityHash } from "../people/identities.ts";
import { emailField } from "../people/profile.ts";
import { sessionsBegunAt } from "../people/provider-sessions.ts";
import { findPersonByEmail } from "../people/table.ts";
import type { RevocationRequest } from "../tokens/revoke.ts";
import { setDisabled } from "./blocks.ts";
import { type Act, type Finding, NOT_THE_SENDERS, UNUSABLE_SUBJECT, wordFinding } from "./outcome.ts";
import { subjectsIssuer } from "./senders.ts";
import type { Signal } from "./signal.ts";
import type { Subject } from "./subject.ts";
import { type Asker, writeDown } from "./write-down.ts";

const NOBODY: Finding = { outcome: "unknown", reason: "Nobody has signed in here as that subject." };

interface Named {
  personId: string | undefined;
  /** The hashes of the identities meant. One that has never signed in can still be blocked. */
  identities: string[];
}

/** An address names only someone who has an identity from this provider. */
async function whoIs(asker: Asker, provider: string, { sub, email }: Subject): Promise<Named> {
  if (sub) {
    const hash = await identityHash(asker, provider, sub);
    return { personId: (await findIdentity(asker, hash))?.person_id, identities: [hash] };
  }
  const address = emailField.safeParse(email).data;
  const person = address ? await findPersonByEmail(asker, address) : undefined;
  const linked = person ? await identitiesOf(asker, [person.id]) : [];
  const identities = linked.filter((identity) => identity.provider === provider).map(({ hash }) => hash);
  return { personId: identities.length > 0 ? person?.id : undefined, identities };
}

/** The sessions that a signal ends, of those that began by `until`. */
async function sessionsMeant(
  asker: Asker,
  provider: string,
  { action, subject }: Signal,
  identities: string[],
  until: number,
): Promise<{ sid: string; person_id: string }[]> {
  if (action === "enable") return [];
  const sid = action === "sign_out" ? subject.sid : undefined;
  const identity = subject.isAmbiguous ? undefined : identities[0];
  const searches = (!sid || subject.isAmbiguous ? identities : []).map((identity) =>
    sessionsBegunAt(asker, provider, { identity }, until),
  );
  // The provider's clock may be behind, and a session that it names must not escape by that.
  if (sid)
    searches.push(sessionsBegunAt(asker, provider, { sid, identity }, until + asker.services.config.leeway));
  return (await Promise.all(searches)).flat();
}

/** Acts on a signal from a sign-in provider. A person's other ways in are not that provider's to end. */
export const actAtProvider: Act = async (asker, { sender, signer }, signal, receipt) => {
  const { name } = sender;
  const { action, subject, at } = signal;
  if (!subjectsIssuer(sender, signer, subject.iss)) return writeDown(asker, [], receipt(NOT_THE_SENDERS));
  const namesSession = action === "sign_out" && subject.sid !== undefined;
  if (!namesSession && !subject.sub && !subject.email) return writeDown(asker, [], receipt(UNUSABLE_SUBJECT));

  const { personId, identities } = await whoIs(asker, name, subject);
  const common = { iss: asker.services.config.issuer, reason: `${name} signed them out.` };
  const findEndings = async (until: number) => {
    const sessions = await sessionsMeant(asker, name, signal, identities, until);
    const sids = [...new Set(sessions.map(({ sid }) => sid))];
    const endings = sids.map((value): RevocationRequest => ({ ...common, selector: "sid", value }));
    return { endings, target: personId ?? sessions[0]?.person_id, details: { sessions: sids.length } };
  };
  // A message gives its time in whole seconds.
  const until = (toSeconds(at) + 1) * SECOND - 1;
  if (action === "sign_out") {
    const { endings, ...about } = await findEndings(until);
    // A session that is not found has most often ended already.
    const isKnown = about.target !== undefined || (namesSession && !subject.sub && !subject.email);
    return writeDown(asker, endings, receipt(isKnown ? { outcome: "signed_out", ...about } : NOBODY));
  }
  if (identities.length === 0) return writeDown(asker, [], receipt(NOBODY));

  const isDisabled = action === "disable";
  for (const sub of identities) {
    const effects = async (isLate: boolean) => {
      if (sub !== identities.at(-1)) return { endings: [], alongside: [] };
      // An account that stays blocked keeps no session, whenever that began.
      const { endings, target, details } = await findEndings(isLate ? until : Infinity);
      const finding = { ...wordFinding(isDisabled, isLate), target, details: { ...details, identities } };
      return { endings, alongside: receipt(finding) };
    };
    await setDisabled(asker, { iss: `provider:${name}`, sub }, { isDisabled, at, effects });
  }
};
