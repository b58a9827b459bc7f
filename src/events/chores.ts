import { sendDueLogoutTokens } from "../backchannel/courier.ts";
import type { Chores } from "../storage/chores.ts";
import { sweepAccountStates } from "./blocks.ts";

export const eventChores: Chores = {
  jobs: { logout_tokens: sendDueLogoutTokens },
  sweeps: { account_states: sweepAccountStates },
};
