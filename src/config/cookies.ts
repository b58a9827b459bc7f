import type { Config } from "./schema.ts";

/** `access` holds a `sign_in` route's token. The others are the gateway's alone, and no origin is sent them. */
export type OwnCookie = "access" | "session" | "browser" | "choose" | `flow_${string}`;

/** No other host can set a `__Host-` cookie. Browsers take one only over https. */
export function cookieName({ issuer }: Config, cookie: OwnCookie): string {
  return `${issuer.startsWith("https:") ? "__Host-" : ""}gatehouse_${cookie}`;
}

export function ownCookieNamed(name: string): string | undefined {
  return /^(?:__Host-)?gatehouse_(access|session|browser|choose|flow_\w+)$/.exec(name)?.[1];
}
