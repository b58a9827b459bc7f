import { utf8 } from "../base/bytes.ts";
import { type ClaimPath, type Claims, claimAt } from "../config/claims.ts";

export type HeaderList = [name: string, value: string][];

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
  readyHeaders: HeaderList | undefined;
  assertion: ReadyAssertion | undefined;
}

export interface ReadyAssertion {
  token: string;
  origin: object;
  renewAt: number;
}

/** HTTP drops a value's outer spaces, which would make "admin " read as "admin", so those are encoded too. */
const UNSAFE = /[^\x20-\x24\x26-\x7e]+|^ | $/g;

function encodeItem(item: unknown): string {
  const text = typeof item === "string" ? item : JSON.stringify(item);
  return text.replace(UNSAFE, percentEncoded);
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

export function identityHeaders(caller: Caller, mapped: [name: string, path: ClaimPath][]): HeaderList {
  const headers: HeaderList = [];
  addHeader(headers, "x-gatehouse-subject", caller.sub);
  addHeader(headers, "x-gatehouse-issuer", caller.iss);
  addHeader(headers, "x-gatehouse-token-id", caller.jti);
  addHeader(headers, "x-gatehouse-scopes", caller.scopes.join(" "));
  addHeader(headers, "x-gatehouse-roles", caller.roles);
  addHeader(headers, "x-gatehouse-client", caller.client_id);
  addHeader(headers, "x-gatehouse-tenant", caller.tenant);
  for (const [name, path] of mapped) addHeader(headers, name, claimAt(caller.claims, path));
  return headers;
}
