import * as z from "zod/mini";
import { isLoopback, isSecureUrl } from "../config/values.ts";

/** Schemes that a browser or the system acts on itself, and that so belong to no app. */
const SYSTEM_SCHEMES =
  /^(https?|wss?|s?ftps?|file|filesystem|data|blob|about|javascript|vbscript|livescript|mocha|jar|view-source|resource|res|mhtml|mk|content|intent|android-app|mailto|tel|sms|smb|ssh|telnet|gopher|ldaps?|shell|search(-ms)?|devtools|(ms|moz|chrome|edge|opera|safari|x-safari|x-apple|microsoft-edge|itms)([-.].*)?|(googlechrome|firefox).*|web\+.*):$/;

/** Editors whose MCP clients use a scheme that is no reversed domain name. */
const EDITOR_SCHEMES = ["cursor:", "vscode:", "vscode-insiders:", "windsurf:"];

/** A scheme that an app has claimed on a phone or a desktop (RFC 8252, section 7.1). */
function privateScheme(text: string): string | undefined {
  const url = /^[a-z][a-z\d+.-]+:\/[\x21\x22\x24-\x5b\x5d-\x7e]*$/.test(text) ? URL.parse(text) : null;
  const isPlain = url && !url.username && !url.password;
  return isPlain && !SYSTEM_SCHEMES.test(url.protocol) ? url.protocol : undefined;
}

/** It is sent in a `Location` header, which takes no control character. */
function isWebRedirect(text: string): boolean {
  return isSecureUrl(text) && !/\p{Cc}/u.test(text);
}

export const redirectUri = z
  .string()
  .check(
    z.refine(
      (text) => isWebRedirect(text) || privateScheme(text) !== undefined,
      'must be an https URL, an http one on the loopback address, or one with the app\'s own scheme, such as "com.example.app:/callback"; and have no fragment or password',
    ),
  );

/** No list of dangerous schemes is ever whole, so a stranger's must be a reversed domain name, as RFC 8252 asks. */
export function suitsOutsideApp(text: string): boolean {
  const scheme = privateScheme(text);
  if (scheme) return scheme.includes(".") || EDITOR_SCHEMES.includes(scheme);
  return isWebRedirect(text) && /^[\x21-\x7e]+$/.test(text);
}

function withoutLoopbackPort(text: string): string {
  return text.replace(/^(http:\/\/(?:localhost|127(?:\.\d+){3}|\[::1\])):\d{1,5}(?=[/?]|$)/, "$1");
}

/** Exactly as registered. Only a loopback port may differ, since the system picks it (RFC 8252, section 7.3). */
export function isRegistered(registered: string[], asked: string): boolean {
  return (
    URL.canParse(asked) && registered.some((uri) => withoutLoopbackPort(uri) === withoutLoopbackPort(asked))
  );
}

/** Where an answer goes, as a person is told. */
export interface Destination {
  kind: "site" | "loopback" | "scheme";
  /** A host, in ASCII so that no look-alike letter deceives; or a scheme. */
  name: string;
}

export function destinationOf(uri: string): Destination {
  const url = new URL(uri);
  if (!/^https?:$/.test(url.protocol)) return { kind: "scheme", name: url.protocol };
  return isLoopback(url) ? { kind: "loopback", name: url.hostname } : { kind: "site", name: url.host };
}
