import { appChores } from "../apps/chores.ts";
import { sweepAudit } from "../audit/trail.ts";
import { eventChores } from "../events/chores.ts";
import { sealedHashKeys } from "../keys/hash-keys.ts";
import { peopleChores } from "../people/chores.ts";
import { relayChores } from "../relay/chores.ts";
import { logChores } from "../revocation/chores.ts";
import { sweepRevocations } from "../revocation/sweep.ts";
import type { Chores } from "../storage/chores.ts";
import { sweepSpent } from "../tokens/spent.ts";
import { lastExpiries, sealedClaims, sweepTokens } from "../tokens/table.ts";
import { tendKeys } from "./keys.ts";

/** A request may have checked a token's time just before it ran out, and spend it just after. */
const SPENDING_MARGIN = 10_000;

/** A token is accepted for `leeway` past its expiry, so its rows are needed that much longer. */
const tokenChores: Chores = {
  jobs: { keys: tendKeys },
  sweeps: {
    revocations: ({ db, config: { leeway } }, now, limit) =>
      sweepRevocations(db, now - leeway, limit, (due) => lastExpiries(db, due, now - leeway)),
    tokens: ({ db, config }, now, limit) => sweepTokens(db, now - config.leeway, limit),
    spent: ({ db, config }, now, limit) => sweepSpent(db, now - config.leeway - SPENDING_MARGIN, limit),
    audit: ({ db, config }, now, limit) => sweepAudit(db, now - config.audit.retention, limit),
  },
  sealed: [sealedHashKeys, sealedClaims],
};

const PARTS = [tokenChores, logChores, relayChores, peopleChores, appChores, eventChores];

export const JOBS = PARTS.flatMap(({ jobs = {} }) => Object.entries(jobs));
export const SWEEPS = PARTS.flatMap(({ sweeps = {} }) => Object.entries(sweeps));
export const SEALED_COLUMNS = PARTS.flatMap(({ sealed = [] }) => sealed);
