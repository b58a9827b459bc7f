import { type App, dropSurplusApps, insertApp, NO_SECRET, newApp, updateApp } from "../apps/apps.ts";
import { DocumentError, fetchDocument } from "../apps/documents.ts";
import { LARGEST_METADATA, readClientMetadata, UNUSED_LIFE } from "../apps/outside.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../base/clock.ts";
import type { Exchange } from "../http/endpoint.ts";
import { directoryOf } from "./directory.ts";

// An app whose client_id is the URL of its metadata (draft-ietf-oauth-client-id-metadata-document).

/** As the document's host asks, within bounds. A minute lets one sign-in finish on one fetch. */
function cacheLife(headers: Headers): number {
  const control = headers.get("cache-control") ?? "";
  const maxAge = /\bno-(store|cache)\b/i.test(control) ? "0" : /\bmax-age=(\d+)/i.exec(control)?.[1];
  return maxAge === undefined ? HOUR : Math.min(Math.max(Number(maxAge) * SECOND, MINUTE), DAY);
}

export function isStale({ services }: Pick<Exchange, "services">, { stale_at }: App): boolean {
  return stale_at !== null && services.clock.now() >= stale_at;
}

/** Fetches the document of a `client_id` that `documentUrlProblem` has passed, and stores the app. */
export async function fetchApp({ services, floods, call }: Exchange, client_id: string): Promise<App> {
  const { config, clock, db } = services;
  await floods.spend(call, "metadata document", 4);
  const { document, headers } = await fetchDocument(client_id, LARGEST_METADATA);
  if (document.client_id !== client_id) throw new DocumentError("has another client_id than its own URL");
  if (typeof document.client_name !== "string") throw new DocumentError("has no client_name");
  const described = await readClientMetadata(config, document, "none");
  if (typeof described === "string") throw new DocumentError(`is not valid (${described})`);
  if (described.method.startsWith("client_secret") || document.client_secret)
    throw new DocumentError("is public, and so can have no shared secret");

  const now = clock.now();
  const fetched = {
    ...described.settings,
    secret_hash: described.method === "none" ? null : NO_SECRET,
    stale_at: now + cacheLife(headers),
  };
  const app = newApp({
    ...fetched,
    client_id,
    source: "metadata_document",
    created_at: now,
    sweep_at: now + UNUSED_LIFE,
  });
  await db.batch([insertApp(app), updateApp(client_id, fetched), dropSurplusApps()]);
  // The row may be older than this fetch, and blocked.
  return (await directoryOf(services).read(call, client_id)) ?? app;
}
