import { readAtMost, textOf } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import { asTable } from "../config/load.ts";
import type { Config } from "../config/schema.ts";
import { isLoopback } from "../config/values.ts";

const PATIENCE = 5 * SECOND;
const PUBLIC_NAME = /^([a-z\d]([a-z\d-]*[a-z\d])?\.)+[a-z][a-z\d-]+$/;
const PRIVATE_NAME =
  /\.(localhost|localdomain|local|internal|intranet|private|corp|home|lan|svc|arpa|onion)$/;

/** Whether a URL that a stranger chose may be fetched. A gateway on the loopback address is someone's own trial. */
export function mayFetch({ issuer }: Config, text: string): boolean {
  const url = URL.parse(text);
  // A URL that parsing changes has dot segments, or a disguised address.
  if (url?.href !== text || url.username || url.password || text.includes("#")) return false;
  const own = new URL(issuer);
  if (isLoopback(url)) return isLoopback(own) && /^https?:$/.test(url.protocol);
  // A Worker's fetch of its own host goes around it, to whatever it guards.
  const isPublic = PUBLIC_NAME.test(url.hostname) && !PRIVATE_NAME.test(url.hostname);
  return url.protocol === "https:" && isPublic && url.hostname !== own.hostname;
}

export interface Fetched {
  document: Record<string, unknown>;
  headers: Headers;
}

/** Why a document cannot be had. The message quotes nothing of the answer. */
export class DocumentError extends Error {}

async function readDocument(url: string, largest: number, signal: AbortSignal): Promise<Fetched> {
  const headers = { accept: "application/json", "user-agent": "Gatehouse" };
  const response = await fetch(url, { signal, headers, redirect: "manual", cache: "no-store" });
  if (response.status !== 200) {
    await response.body?.cancel();
    const isRedirect = response.headers.has("location");
    throw new DocumentError(
      `answered ${response.status}${isRedirect ? ", and no redirect is followed" : ""}`,
    );
  }
  const bytes = await readAtMost(response, largest);
  if (!bytes) throw new DocumentError(`is larger than ${largest / 1024} KiB`);
  const document = asTable(textOf(bytes));
  if (!document) throw new DocumentError("is not a JSON object");
  return { document, headers: response.headers };
}

/** An app's JSON document, within `largest` bytes and five seconds. It throws nothing but a `DocumentError`. */
export async function fetchDocument(url: string, largest: number): Promise<Fetched> {
  const deadline = new AbortController();
  const timer = setTimeout(() => deadline.abort(), PATIENCE);
  try {
    return await readDocument(url, largest, deadline.signal);
  } catch (error) {
    if (error instanceof DocumentError) throw error;
    throw new DocumentError(deadline.signal.aborted ? "did not answer within 5 s" : "cannot be reached");
  } finally {
    clearTimeout(timer);
  }
}
