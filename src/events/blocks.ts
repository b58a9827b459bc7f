import { sha256 } from "../base/bytes.ts";
import { keyFor } from "../revocation/rules.ts";
import { lift } from "../revocation/writes.ts";
import type { Services } from "../services.ts";
import { type Query, rowsOf, sql } from "../storage/database.ts";
import type { RevocationRequest } from "../tokens/revoke.ts";
import { type Asker, writeDown } from "./write-down.ts";

/** A subject, as the revocation log knows it. */
export interface Account {
  iss: string;
  sub: string;
}

/** This tells an issuer's block from an admin's, so changing it would strand the blocks that are stored. */
const BLOCK_REASON = "The issuer said that the account is disabled.";

const accountKey = ({ iss, sub }: Account): Promise<string> => sha256(JSON.stringify([iss, sub]));

/** The issuer's newest word on an account, and the blocks that its words have left in the log. */
async function standingOf(
  { db }: Services,
  account: Account,
): Promise<{ isDisabled: boolean; saidAt: number; blocks: number[] }> {
  const [states, blocks] = await db.batch([
    sql("SELECT is_disabled, said_at FROM account_states WHERE account = ?", await accountKey(account)),
    sql(
      "SELECT seq FROM revocations WHERE key = ? AND iss = ? AND block = 1 AND reason = ? AND lifts IS NULL",
      ...[keyFor("sub", account.sub), account.iss, BLOCK_REASON],
    ),
  ]);
  const [state] = rowsOf<{ is_disabled: number; said_at: number }>(states);
  return {
    isDisabled: state?.is_disabled === 1,
    saidAt: state?.said_at ?? 0,
    blocks: rowsOf<{ seq: number }>(blocks).map(({ seq }) => seq),
  };
}

export interface Word {
  isDisabled: boolean;
  at: number;
  /** What is written with it. Unlike the block, `endings` are never lifted, so enabling revives no token. */
  effects(isLate: boolean): Promise<{ endings: RevocationRequest[]; alongside: Query[] }>;
}

/** Blocks an account, or lifts that block. Of two words the one that was said later holds, whichever arrives first. */
export async function setDisabled(asker: Asker, account: Account, word: Word): Promise<void> {
  const { services } = asker;
  const block = {
    selector: "sub",
    value: account.sub,
    iss: account.iss,
    block: true,
    reason: BLOCK_REASON,
  } as const;
  const bringTo = async (
    isDisabled: boolean,
    blocks: number[],
    endings: RevocationRequest[],
    alongside: Query[],
  ): Promise<void> => {
    if (isDisabled || blocks.length === 0)
      return writeDown(asker, isDisabled && blocks.length === 0 ? [...endings, block] : endings, alongside);
    const lifting = await lift(services.db, blocks, services.clock.now(), alongside);
    await services.enforcer.enforce(lifting);
  };

  const before = await standingOf(services, account);
  const isLate = word.at < before.saidAt;
  const { endings, alongside } = await word.effects(isLate);
  if (isLate) return writeDown(asker, endings, alongside);
  const note = sql(
    `INSERT INTO account_states (account, is_disabled, said_at) VALUES (?1, ?2, ?3)
     ON CONFLICT (account) DO UPDATE SET is_disabled = ?2, said_at = ?3 WHERE said_at <= ?3`,
    ...[await accountKey(account), Number(word.isDisabled), word.at],
  );
  await bringTo(word.isDisabled, before.blocks, endings, [note, ...alongside]);

  // The opposite word may have been written since the first reading.
  const { isDisabled, blocks } = await standingOf(services, account);
  if (isDisabled !== blocks.length > 0) await bringTo(isDisabled, blocks, [], []);
}
