import type { Config } from "./schema.ts";
import { acceptedIssuers, type TrustConfig } from "./trust.ts";

/** The entries whose tokens a revocation for `iss` can match. With no `iss` that is all of them. */
function reachedBy({ trust }: Config, iss: string | undefined): TrustConfig[] {
  return trust.filter(
    (entry) =>
      iss === undefined || iss === entry.issuer || acceptedIssuers(entry).some((it) => it.iss === iss),
  );
}

/** Identity providers always give `iat`. Apps that sign for themselves often do not. */
function mayLackIat({
  lifetime,
  events,
  hasIss,
  audience,
  require_exp,
  secret,
  public_key,
}: TrustConfig): boolean {
  const isAppsOwn = !hasIss || audience === false || !require_exp || Boolean(secret ?? public_key);
  return isAppsOwn && lifetime === undefined && !events;
}

const namesOf = (entries: TrustConfig[]): string => entries.map(({ name }) => name).join(" or ");

/** For the answer to the revocation of a subject, an app or a tenant, which should end only earlier tokens. */
export function laterTokensWarning(config: Config, iss: string | undefined): string | undefined {
  const names = namesOf(reachedBy(config, iss).filter(mayLackIat));
  return names
    ? `If tokens of ${names} have no iat, later ones are ended too, until this is lifted. Set the issuer's lifetime to tell them apart.`
    : undefined;
}

/** The names of the issuers within a revocation's reach whose tokens may never expire, or "". */
export function issuersOfEndlessTokens(config: Config, iss: string | undefined): string {
  return namesOf(reachedBy(config, iss).filter(({ require_exp, events }) => !require_exp && !events));
}
