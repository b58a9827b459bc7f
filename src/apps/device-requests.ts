import { MINUTE } from "../base/clock.ts";
import { type Database, type Query, rowsOf, sql } from "../storage/database.ts";

export const DEVICE_REQUEST_LIFE = 10 * MINUTE;

/** A device that waits for a person's answer (RFC 8628). */
export interface DeviceRequest {
  /** Of its device code. */
  hash: string;
  user_code_hash: string;
  client_id: string;
  asked: { scopes: string[]; audience?: string[] | undefined };
  decision: "allow" | "deny" | null;
  expires_at: number;
}

/** Consonants alone spell no word, and none looks like a digit (RFC 8628, section 6.1). */
const ALPHABET = "BCDFGHJKLMNPQRSTVWXZ";
const USER_CODE = new RegExp(`^([${ALPHABET}]{4})([${ALPHABET}]{4})$`);

/** A user code as it is shown, however it was typed. `undefined`: it cannot be one. */
export function readUserCode(typed: string): string | undefined {
  const letters = typed
    .normalize("NFKC")
    .toUpperCase()
    .replace(/[^\p{L}\p{N}]/gu, "");
  return USER_CODE.exec(letters)?.slice(1).join("-");
}

export function newUserCode(): string {
  const letters = Array.from(
    crypto.getRandomValues(new Uint32Array(8)),
    (number) => ALPHABET[number % ALPHABET.length],
  );
  return letters.toSpliced(4, 0, "-").join("");
}

/** Answers false where another request has the same user code. */
export async function addDeviceRequest(
  db: Database,
  request: Omit<DeviceRequest, "decision">,
): Promise<boolean> {
  const { hash, user_code_hash, client_id, asked, expires_at } = request;
  const [, stored] = await db.batch([
    sql(
      "INSERT OR IGNORE INTO device_requests (hash, user_code_hash, client_id, asked, expires_at) VALUES (?, ?, ?, ?, ?)",
      ...[hash, user_code_hash, client_id, JSON.stringify(asked), expires_at],
    ),
    sql("SELECT 1 FROM device_requests WHERE hash = ?", hash),
  ]);
  return rowsOf(stored).length > 0;
}

export async function findDeviceRequest(
  db: Database,
  column: "hash" | "user_code_hash",
  value: string,
): Promise<DeviceRequest | undefined> {
  const row = await db.first<Omit<DeviceRequest, "asked"> & { asked: string }>(
    sql(`SELECT * FROM device_requests WHERE ${column} = ?`, value),
  );
  return row && { ...row, asked: JSON.parse(row.asked) };
}

/** Of racing answers the first stands. Says whether that is the one of the request `id`. */
export async function decideDeviceRequest(
  db: Database,
  hash: string,
  decision: "allow" | "deny",
  id: string,
  alongside: Query[],
): Promise<boolean> {
  const [first] = await db.batch([
    sql(
      `UPDATE device_requests SET decision = coalesce(decision, ?), decided_by = coalesce(decided_by, ?)
       WHERE hash = ? RETURNING decided_by`,
      ...[decision, id, hash],
    ),
    ...alongside,
  ]);
  return rowsOf<{ decided_by: string }>(first)[0]?.decided_by === id;
}

export function sweepDeviceRequests(db: Database, now: number, limit: number): Promise<number> {
  return db.run(
    sql(
      "DELETE FROM device_requests WHERE hash IN (SELECT hash FROM device_requests WHERE expires_at <= ? LIMIT ?)",
      now,
      limit,
    ),
  );
}
