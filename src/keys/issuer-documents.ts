import { readAtMost, textOf } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import { causeOf } from "../base/errors.ts";
import { type Claims, isObject, parseClaims } from "../config/claims.ts";
import { isLoopback, isSecureUrl } from "../config/values.ts";

const PATIENCE = 5 * SECOND;
const LARGEST_DOCUMENT = 512 * 1024;
const MOST_REDIRECTS = 3;

/** The issuer answered, and not with what was asked for. */
export class Declined extends Error {
  readonly status: number;

  constructor(message: string, status: number) {
    super(message);
    this.status = status;
  }
}

/** For the log. A query may hold an API key. */
function shown(url: string): string {
  return url.replace(/\?.*/, "").slice(0, 256);
}

/** A URL that an issuer points to must be as safe as one that the operator could have configured. */
export function followedUrl(target: string, from: string): string {
  const url = URL.parse(target, from);
  if (!url || !isSecureUrl(url.href) || (isLoopback(url) && !isLoopback(new URL(from)))) {
    throw new Error(`${shown(from)} does not point to a public https URL`);
  }
  return url.href;
}

/** Gives all of `work`'s calls to an issuer one deadline. */
export async function withDeadline<Value>(work: (signal: AbortSignal) => Promise<Value>): Promise<Value> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), PATIENCE);
  try {
    return await work(deadline.signal);
  } finally {
    clearTimeout(timer);
  }
}

function tableIn(bytes: Uint8Array): Claims | undefined {
  try {
    const value = parseClaims(textOf(bytes));
    return isObject(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** A form that holds secrets, and so goes to the URL that it was meant for and follows no redirect. */
export interface Posting {
  form: URLSearchParams;
  authorization: string;
}

export async function fetchDocument(
  url: string,
  signal: AbortSignal,
  posting?: Posting,
  redirects = 0,
): Promise<Claims> {
  const place = shown(url);
  const cutOff = (error: unknown): never => {
    if (signal.aborted) throw new Error(`${place} did not answer within 5 s`);
    throw new Error(`${place} cannot be reached: ${causeOf(error).replaceAll(url, place)}`);
  };
  const common = { "user-agent": "Gatehouse", accept: "application/json" };
  const asking: RequestInit = posting
    ? { method: "POST", body: posting.form, headers: { ...common, authorization: posting.authorization } }
    : { headers: { ...common, accept: "application/json, application/jwk-set+json" } };
  const response = await fetch(url, { ...asking, signal, redirect: "manual", cache: "no-store" }).catch(
    cutOff,
  );
  if (!response.ok) {
    await response.body?.cancel().catch(() => undefined);
    const location = response.status < 400 && !posting ? response.headers.get("location") : null;
    if (!location) throw new Declined(`${place} answered ${response.status}`, response.status);
    if (redirects === MOST_REDIRECTS) throw new Error(`${place} redirects more than ${MOST_REDIRECTS} times`);
    return fetchDocument(followedUrl(location, url), signal, undefined, redirects + 1);
  }
  const bytes = await readAtMost(response, LARGEST_DOCUMENT).catch(cutOff);
  if (!bytes) throw new Error(`${place} is larger than 512 KiB`);
  const document = tableIn(bytes);
  if (!document) throw new Declined(`${place} is not a JSON object`, response.status);
  return document;
}
