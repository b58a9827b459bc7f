import { Refusal } from "../../base/errors.ts";
import { log } from "../../base/log.ts";
import { personRecord, signIn } from "../../browser/session.ts";
import { suspended } from "../../browser/setback.ts";
import type { Visit } from "../../browser/visit.ts";
import { claimAt, identifier, isObject } from "../../config/claims.ts";
import { admit, type Newcomer, type Rejection } from "../../people/admission.ts";
import { identityHash } from "../../people/identities.ts";
import type { Person } from "../../people/person.ts";
import { emailField, usableProfile } from "../../people/profile.ts";
import { blockTraits, providerSessionHash } from "../../people/provider-sessions.ts";
import { recordFailure } from "../failures.ts";
import type { Provider } from "./providers.ts";
import { addressTaken, disabledThere, noAccount, setbackFor } from "./setbacks.ts";
import type { Authentication } from "./strategy.ts";

// From a provider's word on who someone is to their session here.

const MOST_ADDRESSES = 100;
/** A block, the identity, the address's holder, and the record of the refusal. */
const REFUSAL_COST = 4;

function warn({ call }: Visit, event: string, { name }: Provider, cause: string): void {
  log("warn", event, { request_id: call.id, reason: `provider ${name}: ${cause}` });
}

function rolesOf(
  visit: Visit,
  provider: Provider,
  { claims = {}, gap }: Authentication,
): string[] | undefined {
  const { roles } = provider.settings;
  if (!roles) return [];
  const said = claimAt(claims, roles.claim);
  if (said === undefined && gap?.failure === "unavailable") return undefined;
  // Entra leaves the groups out of the token of someone who is in very many, and says where to ask instead.
  const isElsewhere =
    isObject(claims._claim_names) && Object.hasOwn(claims._claim_names, String(roles.claim));
  if (said === undefined && (isElsewhere || claims.hasgroups))
    warn(
      visit,
      "provider_groups_omitted",
      provider,
      "it left the groups out of the ID token, so they give no role",
    );
  const references = [said].flat().flatMap((item) => {
    const value = identifier(item) ?? "";
    return Object.hasOwn(roles.map, value) ? (roles.map[value] ?? []) : [];
  });
  return visit.services.roles.names(references.map(String));
}

async function newcomerOf(visit: Visit, provider: Provider, outcome: Authentication): Promise<Newcomer> {
  const { uid, info, credentials, gap } = outcome;
  // Were it let through, everyone would be the same person.
  if (typeof uid !== "string" || uid === "")
    throw new Refusal("internal", `The strategy of ${provider.name} gave no uid.`);
  const verified = [...(info.email_verified === true ? [info.email] : []), ...(info.other_emails ?? [])];
  return {
    ...{ provider: provider.name, uid, hash: await identityHash(visit, provider.name, uid), credentials },
    addresses: verified.flatMap((email) => emailField.safeParse(email).data ?? []).slice(0, MOST_ADDRESSES),
    profile: usableProfile(info),
    roles: rolesOf(visit, provider, outcome),
    isIncomplete: gap !== undefined,
  };
}

async function admitted(
  visit: Visit,
  provider: Provider,
  newcomer: Newcomer,
  { gap }: Authentication,
): Promise<Person> {
  const { config, revocations } = visit.services;
  const { name, settings } = provider;
  const failed = (reason: string, personId?: string): void =>
    recordFailure(visit, { provider: name, reason, personId });
  if (settings.events && (await revocations.findNow([blockTraits(name, newcomer.hash)]))) {
    failed("disabled at the provider");
    throw disabledThere(config, name);
  }
  const turnAway = (why: Rejection): Error => {
    if (why === "address_taken") return addressTaken(config, name);
    if (why === "incomplete") return setbackFor(config, name, gap ?? { failure: "unavailable" });
    failed(newcomer.addresses.length > 0 ? "no account" : "no verified address");
    return noAccount(config, newcomer);
  };
  const person = await admit(visit, newcomer, {
    turnAway,
    record: (action, id, details) =>
      action === "person.link_refused"
        ? visit.audit({ action, target: id, details: { provider: name } })
        : personRecord(visit, action, id, { ...details, provider: name }),
    beforeWriting: (id) => visit.writes.take(visit.call, id),
  });
  if (person.status === "active") return person;
  failed("suspended", person.id);
  throw suspended();
}

export async function enter(visit: Visit, provider: Provider, outcome: Authentication): Promise<Response> {
  const { name, settings } = provider;
  const newcomer = await newcomerOf(visit, provider, outcome);
  const person = await visit.floods.attempt(visit.call, { kind: "identity", cost: REFUSAL_COST }, () =>
    admitted(visit, provider, newcomer, outcome),
  );
  if (outcome.gap) warn(visit, "provider_incomplete", provider, outcome.gap.reason ?? outcome.gap.failure);
  if (settings.recheck && settings.type === "oidc" && !outcome.credentials?.refresh_token)
    warn(
      visit,
      "recheck_impossible",
      provider,
      "it gave no refresh token; it may want the scope offline_access",
    );
  const session = outcome.sid ? await providerSessionHash(visit, name, outcome.sid) : undefined;
  return signIn(visit, person, { provider: name, identity: newcomer.hash, session });
}
