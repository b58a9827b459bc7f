// The admin API's answers, as far as the console reads them. Times are RFC 3339.

import type { Sample } from "../../traffic/tally.ts";

export type Level = "read" | "revoke" | "admin";
export type Selector = "token" | "jti" | "sub" | "sid" | "client_id" | "tenant" | "kid";

export interface Page<Item> {
  items: Item[];
  next_cursor: string | null;
}

export interface Bearer {
  actor: string;
  sub: string | null;
  can: Level[];
  expires_at: string | null;
  now: string;
}

export interface Health {
  faults: { part: string; problem: string }[];
}

export interface SigningKey {
  kid: string;
  alg: string;
  use: "tokens" | "id_tokens";
  state: "next" | "active" | "retired";
  created_at: string;
  activated_at: string | null;
  retired_at: string | null;
  changes_at: string;
}

export interface Token {
  jti: string;
  type: "access" | "refresh" | "api_key";
  sub: string;
  status: "active" | "revoked" | "used" | "expired";
  name: string | null;
  client_id: string;
  tenant: string | null;
  sid: string | null;
  kid: string | null;
  scope: string;
  roles: string[];
  one_time: boolean;
  bound_to: string | null;
  revocation_id: string | null;
  issued_at: string;
  expires_at: string | null;
  last_used_at: string | null;
}

export interface Identity {
  issuer: string;
  iss: string;
  sub?: string;
  jti?: string;
  client_id?: string;
  tenant?: string;
  scopes: string[];
  roles: string[];
  expires_at: string | null;
}

export interface Finding {
  status: Token["status"] | "invalid";
  problem?: string;
  revocation_id: string | null;
  record?: Token;
  /** Whose a used refresh token was. */
  family?: { sub: string };
  identity?: Identity;
}

export interface Enforcement {
  enforced_by?: string;
  lagging?: string[];
  matched?: number;
  warning?: string;
}

export interface Revocation {
  id: string;
  selector: Selector;
  value: string;
  iss: string | null;
  only_client: string | null;
  block: boolean;
  reason: string | null;
  created_at: string;
  can_lift: boolean;
  swept_at: string | null;
  swept_at_is_final: boolean;
}

export interface App {
  client_id: string;
  name: string;
  public: boolean;
  redirect_uris: string[];
  scopes: string[];
  grant_types: string[];
  outside: boolean;
  blocked: boolean;
  consent: boolean;
  require_pkce: boolean;
  id_token_signed_response_alg: string | null;
  jwks: object | null;
  jwks_uri: string | null;
  backchannel_logout_uri: string | null;
}

export interface Role {
  id?: string | number;
  name: string;
  scopes: string[];
}

export interface Explanation {
  allowed: boolean;
  status: number;
  code?: string;
  mode: "enforce" | "report";
  identity?: Identity;
  steps: {
    check: string;
    ok: boolean;
    detail: string;
    expected?: unknown;
    found?: unknown;
    expression?: string;
    saw?: object;
  }[];
}

export interface AuditRecord {
  id: string;
  created_at: string;
  actor: string;
  actor_name: string | null;
  action: string;
  target: string | null;
  target_name: string | null;
  reason: string | null;
  details: Record<string, unknown>;
  request_id: string | null;
}

export interface Person {
  id: string;
  status: "active" | "suspended";
  email: string | null;
  email_verified: boolean;
  email_locked: boolean;
  name: string | null;
  has_password: boolean;
  roles: { role: string; client_id: string | null; provider?: string }[];
  providers: { name: string; uid?: string }[];
  refused_identities?: { name: string; uid: string }[];
  damaged: boolean;
  doubled: string[];
  created_at: string;
  last_sign_in_at: string | null;
}

export type Counts = Record<"passed" | "refused" | "would_refuse" | "failed", number>;
export type Latencies = Record<"gateway" | "origin", { mean: number; p95: number } | null>;
export type Point = Counts & { at: string; latency: Latencies };
export type Item = Counts & { key: string; name?: string; who?: { sub: string | null; count: number }[] };

export interface Traffic {
  step: number;
  total: Counts;
  latency: Latencies;
  items: Item[];
  series: Point[];
  unreachable: string[];
}

export type Refusal = Omit<Sample, "at"> & { at: string };

export interface Part {
  kind?: string;
  state: "ok" | "idle" | "degraded" | "failing";
  title: string;
  detail: string;
}

export type Terms = Record<string, string>;

export interface Configured {
  routes: {
    name: string;
    methods?: string[];
    host?: string;
    auth: string;
    mode: string;
    origin: string;
    needs: Terms;
  }[];
  issuers: { name: string; issuer: string | null; audience: string[] | null; keys: string }[];
  providers: { name: string; type: string }[];
  settings: Terms;
}

/** A page of an export in JSON lines. */
export interface Lines {
  lines: string;
  cursor: string | undefined;
}
