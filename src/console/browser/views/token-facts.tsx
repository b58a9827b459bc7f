import type { VNode } from "preact";
import type { Finding, Identity, Selector, Token } from "../answers.ts";
import { Badge, Chips, Facts, Link, type Tone, Value } from "../parts/text.tsx";
import { Moment } from "../parts/time.tsx";
import { TokensLink } from "./revoke.tsx";
import { RolesWithScopes } from "./roles.tsx";

export const KINDS: Record<Token["type"], string> = {
  access: "Access token",
  refresh: "Refresh token",
  api_key: "API key",
};

const TONES: Record<Finding["status"], Tone> = {
  active: "good",
  revoked: "bad",
  invalid: "warn",
  used: "plain",
  expired: "plain",
};

export function Status({
  of: { status, revocation_id },
}: {
  of: Pick<Finding, "status" | "revocation_id">;
}): VNode {
  return (
    <>
      <Badge tone={TONES[status]}>{status}</Badge>{" "}
      {revocation_id && (
        <Link view="revocations" query={{ id: revocation_id }}>
          Why?
        </Link>
      )}
    </>
  );
}

function scopesOf({ scope }: Token): string[] {
  return scope ? scope.split(" ") : [];
}

export function Permissions({ token }: { token: Token }): VNode {
  return <Chips items={[...token.roles.map((role) => `role ${role}`), ...scopesOf(token)]} />;
}

function link(by: Selector, value: string | null | undefined): VNode | undefined {
  return value ? <TokensLink by={by} value={value} /> : undefined;
}

export function TokenFacts({ token }: { token: Token }): VNode {
  const limits = [token.one_time && "works once", token.bound_to && `bound by ${token.bound_to}`];
  return (
    <Facts
      facts={{
        Status: <Status of={token} />,
        Kind: [KINDS[token.type], ...limits].filter(Boolean).join(", "),
        Name: token.name,
        Subject: link("sub", token.sub),
        App: link("client_id", token.client_id),
        Tenant: link("tenant", token.tenant),
        Scopes: <Chips items={scopesOf(token)} />,
        Roles: token.roles.length > 0 && <RolesWithScopes names={token.roles} />,
        Issued: <Moment time={token.issued_at} />,
        Expires: <Moment time={token.expires_at} />,
        "Last used": token.type === "api_key" && <Moment time={token.last_used_at} />,
        "Token id": <Value>{token.jti}</Value>,
        Session: link("sid", token.sid),
        "Signing key": link("kid", token.kid),
      }}
    />
  );
}

/** What a token says of itself. Another issuer's token has nothing more. */
export function IdentityFacts({ identity, status }: { identity: Identity; status?: VNode }): VNode {
  return (
    <Facts
      facts={{
        Status: status,
        Issuer: (
          <>
            {identity.issuer}
            <small>{identity.iss}</small>
          </>
        ),
        Subject: link("sub", identity.sub),
        App: link("client_id", identity.client_id),
        Tenant: link("tenant", identity.tenant),
        Scopes: <Chips items={identity.scopes} />,
        Roles: <Chips items={identity.roles} />,
        Expires: <Moment time={identity.expires_at} />,
        "Token id": link("jti", identity.jti),
      }}
    />
  );
}
