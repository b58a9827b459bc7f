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

async function sessionsMeant(
  asker: Asker,
  provider: string,
  { action, subject, at }: Signal,
  identities: string[],
): Promise<{ sid: string; person_id: string }[]> {
  if (action === "enable") return [];
  const sid = action === "sign_out" ? subject.sid : undefined;
  const searches = [
    ...(sid ? [{ sid, identity: subject.isAmbiguous ? undefined : identities[0] }] : []),
    ...(!sid || subject.isAmbiguous ? identities.map((identity) => ({ identity })) : []),
  ];
  // A message gives its time in whole seconds.
  const until = (toSeconds(at) + 1) * SECOND - 1;
  return (await Promise.all(searches.map((by) => sessionsBegunAt(asker, provider, by, until)))).flat();
}

/** Acts on a signal from a sign-in provider. A person's other ways in are not that provider's to end. */
export const actAtProvider: Act = async (asker, { sender, signer }, signal, receipt) => {
  const { name } = sender;
  const { action, subject, at } = signal;
  if (!subjectsIssuer(sender, signer, subject.iss)) return writeDown(asker, [], receipt(NOT_THE_SENDERS));
  const namesSession = action === "sign_out" && subject.sid !== undefined;
  if (!namesSession && !subject.sub && !subject.email) return writeDown(asker, [], receipt(UNUSABLE_SUBJECT));

  const { personId, identities } = await whoIs(asker, name, subject);
  const sessions = await sessionsMeant(asker, name, signal, identities);
  const sids = [...new Set(sessions.map(({ sid }) => sid))];
  const common = { iss: asker.services.config.issuer, reason: `${name} signed them out.` };
  const endings = sids.map((value): RevocationRequest => ({ ...common, selector: "sid", value }));
  const about = { target: personId ?? sessions[0]?.person_id, details: { sessions: sids.length } };
  if (action === "sign_out") {
    // A session that is not found has most often ended already.
    const isKnown = about.target !== undefined || (namesSession && !subject.sub && !subject.email);
    return writeDown(asker, endings, receipt(isKnown ? { outcome: "signed_out", ...about } : NOBODY));
  }
  if (identities.length === 0) return writeDown(asker, [], receipt(NOBODY));

  const isDisabled = action === "disable";
  const details = { ...about.details, identities };
  for (const sub of identities) {
    const isLast = sub === identities.at(-1);
    await setDisabled(
      asker,
      { iss: `provider:${name}`, sub },
      {
        isDisabled,
        at,
        endings: isLast ? endings : [],
        alongside: (isLate) =>
          isLast ? receipt({ ...wordFinding(isDisabled, isLate), ...about, details }) : [],
      },
    );
  }
};
