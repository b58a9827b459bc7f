import { asTable } from "../config/load.ts";

/** Where the gateway's answers, and other issuers', put a token. */
const ANSWER_MEMBERS = ["access_token", "api_key", "token", "refresh_token"];
const SCHEME = /^(authorization:\s*)?(bearer|dpop)\s+/i;
const QUOTED = /^["'`“‘](.*)["'`”’][,;]?$/s;
const LABEL = /^"?(access_token|refresh_token|api_key)"?\s*[:=]\s*/;

function unwrapped(text: string): string {
  const unquoted = (inner: string): string => (QUOTED.exec(inner)?.[1] ?? inner).trim();
  return unquoted(unquoted(text.trim().replace(LABEL, "")).replace(SCHEME, ""));
}

/** A terminal or a mail breaks a long token over lines, and a form's field turns the breaks into spaces. */
function rejoined(text: string): string[] {
  const tokens: string[] = [];
  for (const piece of text.split(/(?:\\?\s|\u200b)+/)) {
    tokens.push(tokens.length === 0 || startsLikeToken(piece) ? piece : tokens.pop() + piece);
  }
  // Other text stays as it is: nothing shows whether its lines are one opaque token or several.
  return tokens.every(startsLikeToken) ? tokens : [text];
}

/**
 * The tokens in what was copied from a header, a terminal or a source file, or in a whole JSON answer,
 * whose access token comes first. Text that holds none comes back trimmed, for the caller to refuse.
 */
export function pastedTokens(text: string): string[] {
  const answer = /^\s*\{/.test(text) ? asTable(text.replace(/[\r\n]/g, "")) : undefined;
  const members = ANSWER_MEMBERS.map((name) => answer?.[name]).filter((value) => typeof value === "string");
  return (members.length > 0 ? members : [text]).flatMap((pasted) => rejoined(unwrapped(pasted)));
}

/** The same where one token is wanted. Of an answer it is the first, and several on their own stay as they are. */
export function pastedToken(text: string): string {
  const [first = "", second] = pastedTokens(text);
  return second === undefined || /^\s*\{/.test(text) ? first : text.trim();
}

/** Whether what was given as a subject, a jti or the like is a token itself. */
export function startsLikeToken(text: string): boolean {
  return /^(eyJ[\w-]+={0,2}\.eyJ[\w-]+={0,2}\.|gatehouse_(key|refresh)_)/.test(text);
}

/** The same for text that may have been pasted. It is asked of each row of a list, so most are ruled out cheaply. */
export function holdsToken(text: string): boolean {
  return /eyJ|gatehouse_/.test(text) && startsLikeToken(pastedToken(text));
}
