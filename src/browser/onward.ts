import * as z from "zod/mini";
import { type Config, endpointUrl } from "../config/schema.ts";

/** With a provider's state it must fit in one sealed cookie. */
export const LONGEST_NEXT = 2200;

/** A path with its query. Only ever put after the issuer's origin, it cannot name another host. */
function localPath(next: string | undefined): string | undefined {
  const url = next && /^\/(?![/\\])\P{Cc}*$/u.test(next) ? URL.parse(`https://local${next}`) : null;
  const path = url?.href.slice(url.origin.length).replaceAll("\\", "%5C");
  return path && !path.startsWith("//") && path.length <= LONGEST_NEXT ? path : undefined;
}

/** Where a browser goes once it has signed in. Anything but a path here is dropped. */
export const nextField = z.pipe(z.optional(z.string()), z.transform(localPath));

/** What is carried from page to page while someone signs in. */
export interface Onward {
  next?: string | undefined;
  /** Set where a session that the browser has will not do. */
  fresh?: string | undefined;
}

export const onwardFields = {
  next: nextField,
  fresh: z.pipe(
    z.optional(z.string()),
    z.transform((value) => value && "1"),
  ),
};

/** A URL with more parameters. What it had stays as it was. */
export function withParameters(url: string, parameters: Record<string, string | undefined>): string {
  const added = new URLSearchParams(
    Object.entries(parameters).filter((pair): pair is [string, string] => pair[1] !== undefined),
  );
  return added.size === 0 ? url : `${url}${url.includes("?") ? "&" : "?"}${added}`;
}

export function pageUrl(config: Config, path: string, { next, fresh }: Onward = {}): string {
  return withParameters(endpointUrl(config, path), { next, fresh });
}

export function nextUrl(config: Config, next: string | undefined): string {
  return next ? new URL(config.issuer).origin + next : endpointUrl(config, "/account");
}

export function redirect(location: string): Response {
  const headers = { location, "cache-control": "no-store", "referrer-policy": "strict-origin" };
  return new Response(null, { status: 303, headers });
}
