import type { VNode } from "preact";
import type { Token } from "../answers.ts";
import { type Query, withQuery } from "../api.ts";
import { type Columns, List } from "../parts/list.tsx";
import { Link } from "../parts/text.tsx";
import { When } from "../parts/time.tsx";
import { useAppNames } from "./names.tsx";
import { Revoke, TokensLink } from "./revoke.tsx";
import { KINDS, Permissions, Status } from "./token-facts.tsx";

export function TokenList({ filter, empty }: { filter: Query; empty: string }): VNode {
  const appNames = useAppNames();
  const columns: Columns<Token> = {
    Token: ({ jti, name, type, client_id }) => (
      <>
        <Link view="tokens" query={{ by: "jti", value: jti }}>
          {name ?? KINDS[type]}
        </Link>
        <small>
          {name && !filter.type && `${KINDS[type]} · `}
          {jti.slice(0, 8)}
          {client_id !== "gatehouse" && ` · ${appNames.get(client_id) ?? client_id}`}
        </small>
      </>
    ),
    ...(filter.sub ? {} : { Subject: ({ sub }: Token) => <TokensLink by="sub" value={sub} /> }),
    Permissions: (token) => <Permissions token={token} />,
    ...(filter.type === "api_key"
      ? { "Last used": ({ last_used_at }: Token) => <When time={last_used_at} /> }
      : { Issued: ({ issued_at }: Token) => <When time={issued_at} /> }),
    Expires: ({ expires_at }) => <When time={expires_at} />,
    Status: (token) => <Status of={token} />,
  };
  return (
    <List
      path={withQuery("/tokens", filter)}
      columns={columns}
      idOf={({ jti }) => jti}
      actions={({ jti, status }) => status === "active" && <Revoke by="jti" value={jti} />}
      empty={empty}
    />
  );
}
