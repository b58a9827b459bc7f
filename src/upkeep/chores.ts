import { appChores } from "../apps/chores.ts";
import { sweepAudit } from "../audit/trail.ts";
import { sendDueLogoutTokens } from "../backchannel/courier.ts";
import { sealedHashKeys } from "../keys/hash-keys.ts";
import { peopleChores } from "../people/chores.ts";
import { relayChores } from "../relay/chores.ts";
import { logChores } from "../revocation/chores.ts";
import { sweepRevocations } from "../revocation/sweep.ts";
import type { Chores } from "../storage/chores.ts";
import { sweepAccountStates } from "../tokens/account-states.ts";
import { stillNeeded } from "../tokens/matching.ts";
import { sweepSpent } from "../tokens/spent.ts";
import { sealedClaims, sweepReplaced, sweepTokens } from "../tokens/table.ts";
import { sweepWriteRates } from "../tokens/write-rates.ts";
import { tendKeys } from "./keys.ts";

/** A request may have checked a token's time just before it ran out, and spend it just after. */
const SPENDING_MARGIN = 10_000;
/** Longer than a refresh can take, so that none finds its row gone when it comes to mark it. */
const REFRESH_MARGIN = 30_000;

/** A token is accepted for `leeway` past its expiry, so its rows are needed that much longer. */
const tokenChores: Chores = {
  jobs: { keys: tendKeys },
  sweeps: {
    tokens: ({ db, config }, now, limit) => sweepTokens(db, now - config.leeway, limit),
    replaced: ({ db, config }, now, limit) =>
      sweepReplaced(db, now - config.tokens.reuse_grace - REFRESH_MARGIN, limit),
    revocations: ({ db, config }, now, limit) =>
      sweepRevocations(db, config, now - config.leeway, limit, (due) =>
        stillNeeded(db, due, now - config.leeway),
      ),
    write_rates: ({ db }, now, limit) => sweepWriteRates(db, now, limit),
    spent: ({ db, config }, now, limit) => sweepSpent(db, now - config.leeway - SPENDING_MARGIN, limit),
    audit: ({ db, config }, now, limit) => sweepAudit(db, now - config.audit.retention, limit),
  },
  sealed: [sealedHashKeys, sealedClaims],
};

const signOutChores: Chores = {
  jobs: { logout_tokens: sendDueLogoutTokens },
  sweeps: { account_states: sweepAccountStates },
};

const PARTS = [tokenChores, logChores, relayChores, peopleChores, appChores, signOutChores];

export const JOBS = PARTS.flatMap(({ jobs = {} }) => Object.entries(jobs));
export const SWEEPS = PARTS.flatMap(({ sweeps = {} }) => Object.entries(sweeps));
export const SEALED_COLUMNS = PARTS.flatMap(({ sealed = [] }) => sealed);
