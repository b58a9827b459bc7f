import { utf8 } from "../base/bytes.ts";
import { type ClaimPath, type Claims, claimAt } from "../config/claims.ts";

export type HeaderList = [name: string, value: string][];

/** The configuration's `headers`: each header's name, and the claim that it holds. */
export type MappedClaims = Record<string, ClaimPath>;

/** Who is calling, as the origin is told. The last two fields are kept here for the token's next request. */
export interface Caller {
  iss: string;
  sub: string | undefined;
  jti: string | undefined;
  client_id: string | undefined;
  tenant: string | undefined;
  scopes: string[];
  roles: string[];
  claims: Claims;
  readyHeaders: { mapped: MappedClaims; list: HeaderList } | undefined;
  assertion: ReadyAssertion | undefined;
}

export interface ReadyAssertion {
  token: string;
  origin: object;
  renewAt: number;
}

/** HTTP drops a value's outer spaces, which would make "admin " read as "admin", so those are encoded too. */
const UNSAFE = /[^\x20-\x24\x26-\x7e]+|^ | $/g;
const SAFE = /^[\x21-\x24\x26-\x7e]+(?: [\x21-\x24\x26-\x7e]+)*$/;

/** What the origin is told of every caller, where there is something to tell. */
export const IDENTITY_HEADERS = [
  "subject",
  "issuer",
  "token-id",
  "scopes",
  "roles",
  "client",
  "tenant",
  "verdict",
].map((name) => `x-gatehouse-${name}`);

function encodeItem(item: unknown): string {
  const text = typeof item === "string" ? item : JSON.stringify(item);
  return SAFE.test(text) ? text : text.replace(UNSAFE, percentEncoded);
}

function percentEncoded(run: string): string {
  return utf8(run).toHex().toUpperCase().replace(/../g, "%$&");
}

function addHeader(headers: HeaderList, name: string, value: unknown): void {
  if (value === undefined || value === null) return;
  const text = Array.isArray(value)
    ? value.map((item) => encodeItem(item).replaceAll(",", "%2C")).join(",")
    : encodeItem(value);
  if (text !== "") headers.push([name, text]);
}

export function identityHeaders(caller: Caller, mapped: MappedClaims): HeaderList {
  const headers: HeaderList = [];
  addHeader(headers, "x-gatehouse-subject", caller.sub);
  addHeader(headers, "x-gatehouse-issuer", caller.iss);
  addHeader(headers, "x-gatehouse-token-id", caller.jti);
  addHeader(headers, "x-gatehouse-scopes", caller.scopes.join(" "));
  if (caller.roles.length > 0) addHeader(headers, "x-gatehouse-roles", caller.roles);
  addHeader(headers, "x-gatehouse-client", caller.client_id);
  addHeader(headers, "x-gatehouse-tenant", caller.tenant);
  for (const name in mapped) addHeader(headers, name, claimAt(caller.claims, mapped[name] ?? name));
  return headers;
}

/** Tells who is calling, and what report mode set aside. */
export function setIdentity(
  headers: Headers,
  caller: Caller | undefined,
  verdict: string | undefined,
  mapped: MappedClaims,
): void {
  if (verdict) headers.set("x-gatehouse-verdict", verdict);
  if (!caller) return;
  if (caller.readyHeaders?.mapped !== mapped)
    caller.readyHeaders = { mapped, list: identityHeaders(caller, mapped) };
  for (const header of caller.readyHeaders.list) headers.set(header[0], header[1]);
}
