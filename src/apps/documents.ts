import { readAtMost, textOf } from "../base/bytes.ts";
import { SECOND } from "../base/clock.ts";
import { asTable } from "../config/load.ts";
import { originsOf } from "../config/origin-problems.ts";
import { coversHost } from "../config/route-pattern.ts";
import type { Config } from "../config/schema.ts";
import { isLoopback } from "../config/values.ts";

const PATIENCE = 5 * SECOND;
const PUBLIC_NAME = /^([a-z\d]([a-z\d-]*[a-z\d])?\.)+[a-z][a-z\d-]+$/;
const PRIVATE_NAME =
  /\.(localhost|localdomain|local|internal|intranet|private|corp|home|lan|svc|arpa|onion)$/;

/** A Worker's fetch of one of its own hosts goes around it, and an origin may let in whatever the Worker sends. */
function isGuarded(config: Config, hostname: string): boolean {
  const urls = [config.issuer, ...Array.from(originsOf(config), ([{ url }]) => url)];
  return (
    urls.some((url) => url && new URL(url).hostname === hostname) ||
    config.routes.some(({ host }) => host && coversHost(host, hostname))
  );
}

/** Whether a URL that a stranger chose may be fetched. A gateway on the loopback address is someone's own trial. */
export function mayFetch(config: Config, text: string): boolean {
  const url = URL.parse(text);
  // A URL that parsing changes has dot segments, or a disguised address.
  if (url?.href !== text || url.username || url.password || text.includes("#")) return false;
  if (isLoopback(url)) return isLoopback(new URL(config.issuer)) && /^https?:$/.test(url.protocol);
  const isPublic = PUBLIC_NAME.test(url.hostname) && !PRIVATE_NAME.test(url.hostname);
  return url.protocol === "https:" && isPublic && !isGuarded(config, url.hostname);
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
