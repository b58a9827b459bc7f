import type { Chores } from "../storage/chores.ts";
import { sweepAttempts } from "./attempts.ts";
import { sealedIdentities } from "./identities.ts";
import { sealedPeople } from "./table.ts";

export const peopleChores: Chores = {
  sweeps: { attempts: ({ db }, now, limit) => sweepAttempts(db, now, limit) },
  sealed: [sealedPeople, sealedIdentities],
};
