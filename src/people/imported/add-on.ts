// bcrypt and Argon2, which WebCrypto lacks. Only "gatehouse/password-hashes" leads here.
import { isSameSecret, utf8 } from "../../base/bytes.ts";
import type { PasswordCheck } from "./matching.ts";
import { base64, checked, damaged, type Salted } from "./spellings.ts";

interface Bcrypt {
  text: string;
  /** Django can hash the password with SHA-256 first. */
  isPrehashed: boolean;
}

interface Argon2 extends Salted {
  kind: "argon2id" | "argon2i" | "argon2d";
  work: { version: number; m: number; t: number; p: number };
}

// Anyone who knows an address can make the gateway do this work, so each cap is a few seconds of CPU.
const MOST_BCRYPT_COST = 14;
/** In KiB. An isolate has 128 MB in all. */
const MOST_ARGON2_MEMORY = 64 * 1024;
const MOST_ARGON2_WORK = 4 * MOST_ARGON2_MEMORY;

const BCRYPT = /^(\{bcrypt\}|bcrypt(?:_sha256)?\$)?(\$2[aby]\$(\d\d)\$[./A-Za-z\d]{53})$/;
const ARGON2 = /^(?:argon2|\{argon2[^}]*\})?\$(argon2(?:id|i|d))\$(?:v=(16|19)\$)?([^$]+)\$([^$]+)\$([^$]+)$/;

function bcrypt([, prefix, text = "", cost]: string[]): Bcrypt {
  if (Number(cost) < 4) damaged("has a bcrypt cost under 4");
  if (Number(cost) > MOST_BCRYPT_COST)
    throw new Error(`has a bcrypt cost of ${cost}, and the most is ${MOST_BCRYPT_COST}`);
  return { text, isPrehashed: prefix === "bcrypt_sha256$" };
}

function argon2([, kind, version = "16", parameters = "", salt = "", hash = ""]: string[]): Argon2 {
  const [m = 0, t = 0, p = 0] = ["m", "t", "p"].map((name) =>
    Number(new RegExp(`(?:^|,)${name}=(\\d+)(?:,|$)`).exec(parameters)?.[1] ?? 0),
  );
  if (parameters.split(",").length !== 3 || t < 1 || p < 1 || m < 8 * p)
    damaged("must have Argon2's m, t and p, and no other parameter");
  if (m > MOST_ARGON2_MEMORY)
    throw new Error(`needs ${m} KiB of memory for Argon2, and the most is ${MOST_ARGON2_MEMORY}`);
  if (m * t > MOST_ARGON2_WORK)
    throw new Error(`has Argon2's m times t at ${m * t}, and the most is ${MOST_ARGON2_WORK}`);
  const read = { salt: base64(salt), hash: base64(hash), work: { version: Number(version), m, t, p } };
  if (read.salt.length < 8) damaged("has an Argon2 salt of under 8 bytes");
  return checked({ kind: kind as Argon2["kind"], ...read });
}

async function matchesBcrypt(password: string, { text, isPrehashed }: Bcrypt): Promise<boolean> {
  const { compareSync } = await import("bcryptjs");
  const digest = isPrehashed && new Uint8Array(await crypto.subtle.digest("SHA-256", utf8(password)));
  return compareSync(digest ? digest.toHex() : password, text);
}

/** It runs to its end without yielding, so an isolate never holds the memory of two at once. */
async function matchesArgon2(password: string, { kind, work, salt, hash }: Argon2): Promise<boolean> {
  const { argon2id, argon2i, argon2d } = await import("@noble/hashes/argon2.js");
  const derived = { argon2id, argon2i, argon2d }[kind](utf8(password), salt, { ...work, dkLen: hash.length });
  return isSameSecret(derived.toHex(), hash.toHex());
}

export function readBcryptOrArgon2(text: string): PasswordCheck {
  if (/^[${]?argon2/.test(text)) {
    const stored = argon2(ARGON2.exec(text) ?? damaged("is not a whole Argon2 hash"));
    return (password) => matchesArgon2(password, stored);
  }
  const stored = bcrypt(BCRYPT.exec(text) ?? damaged("is not the 60 characters of a bcrypt hash"));
  return (password) => matchesBcrypt(password, stored);
}
