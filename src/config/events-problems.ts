import type { EventsConfig } from "./events.ts";
import type { Problems } from "./problems.ts";
import type { Config } from "./schema.ts";
import { TENANT_PLACEHOLDER } from "./trust.ts";
import { isSecureUrl } from "./values.ts";

function* signerProblems(
  events: EventsConfig | undefined,
  issuer: string | undefined,
  where: string,
): Problems {
  const signer = events?.issuer;
  if (signer !== undefined && signer !== issuer && !events?.jwks_url && !isSecureUrl(signer))
    yield `${where}.events.jwks_url: is required, since events.issuer is no https URL at which to look for keys`;
}

export function* eventsProblems({ trust, providers }: Config): Problems {
  for (const [index, { events, issuer, hasIss, tenants, lifetime = 0 }] of trust.entries()) {
    const where = `trust[${index}]`;
    // A message ends tokens by their `iss`, so without one of its own a sender would end others' too.
    if (events && !hasIss) yield `${where}.events: needs an issuer`;
    if (events && tenants && !issuer.includes(TENANT_PLACEHOLDER))
      yield `${where}.events: needs ${TENANT_PLACEHOLDER} in the issuer, so that a tenant ends only its own tokens`;
    // A token with no `iat` counts as issued `lifetime` before its `exp`, so even a new one could be too old.
    if (events && lifetime > events.max_token_age)
      yield `${where}.events.max_token_age: must be at least the entry's lifetime`;
    yield* signerProblems(events, issuer, where);
  }
  for (const [name, { events, issuer }] of Object.entries(providers))
    yield* signerProblems(events, issuer, `providers.${name}`);
}
