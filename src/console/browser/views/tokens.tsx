import type { VNode } from "preact";
import type { Finding, Selector, Token } from "../answers.ts";
import { at, type Query, UUID, withQuery } from "../api.ts";
import { Loaded, useLoad } from "../parts/loading.tsx";
import { Callout, Card, Choices, Heading, Link, Value } from "../parts/text.tsx";
import { useSession } from "../session.ts";
import { findPerson, PersonLink } from "./names.tsx";
import { RevocationList } from "./revocations.tsx";
import { Revoke, SELECTORS, titleOf } from "./revoke.tsx";
import { IdentityFacts, Status, TokenFacts } from "./token-facts.tsx";
import { TokenList } from "./token-list.tsx";

const READINGS: Selector[] = ["sub", "jti", "sid", "client_id", "tenant"];
const NOT_LISTED = "Other issuers' tokens are not listed, but a revocation ends them too.";

function PastedToken({ token }: { token: string }): VNode {
  const { api } = useSession();
  const loading = useLoad(token, () => api.send<Finding>("POST", "/tokens/lookup", { token }));
  const { record, identity, family, status } = loading.value ?? {};
  const sub = (record ?? identity ?? family)?.sub;
  return (
    <>
      <Heading title="Pasted token" lead="Looking at a token does not use it up.">
        {sub && <Revoke by="sub" value={sub} label="Revoke its subject" />}
        {(sub || status !== "invalid") && (
          <Revoke by="token" value={token} label="Revoke this token" isMain />
        )}
      </Heading>
      <Card title="What the gateway knows">
        <Loaded from={loading}>
          {(finding) => (
            <>
              {finding.problem && (
                <Callout tone="warn">
                  {finding.problem}
                  {record?.status === "active" &&
                    " It is a damaged copy of the token below, which still works."}
                </Callout>
              )}
              {family && (
                <p>
                  <Status of={finding} />
                </p>
              )}
              {record && <TokenFacts token={record} />}
              {!record && identity && <IdentityFacts identity={identity} status={<Status of={finding} />} />}
            </>
          )}
        </Loaded>
      </Card>
    </>
  );
}

function OneToken({ jti }: { jti: string }): VNode {
  const { api } = useSession();
  const loading = useLoad(jti, () => api.find<Token>(at`/tokens/${jti}`));
  return (
    <Loaded from={loading}>
      {(token) =>
        token ? (
          <TokenFacts token={token} />
        ) : (
          <p class="empty">This gateway has no token with that id. {NOT_LISTED}</p>
        )
      }
    </Loaded>
  );
}

function PersonBehind({ sub }: { sub: string }): VNode | null {
  const { api } = useSession();
  const person = useLoad(sub, () => findPerson(api, sub)).value;
  if (!person) return null;
  return (
    <Callout tone="info">
      This is {person.id !== sub && "the address of "}
      <PersonLink person={person} />, who can sign in again after a revocation unless blocked or suspended.
    </Callout>
  );
}

function Found({ by, value }: { by: Selector; value: string }): VNode {
  const { can } = useSession();
  const { noun } = SELECTORS[by];
  return (
    <>
      <Heading
        title={<Value>{value}</Value>}
        lead={
          <Choices
            view="tokens"
            query={{ by, value }}
            name="by"
            options={Object.fromEntries(READINGS.map((reading) => [reading, titleOf(reading)]))}
          >
            Read as
          </Choices>
        }
      >
        <Revoke
          by={by}
          value={value}
          label={by === "jti" ? "Revoke this token" : `Revoke this ${noun}`}
          isMain
        />
      </Heading>
      {!can("read") && (
        <Callout tone="warn">
          Check what this is read as: a revocation of the wrong kind ends nothing.
        </Callout>
      )}
      {by === "sub" && UUID.test(value) && (
        <Callout tone="info">
          If this is a request id, revoking it ends nothing.{" "}
          <Link view="refusals" query={{ request_id: value }}>
            Find its refusal
          </Link>
        </Callout>
      )}
      {by === "sub" && <PersonBehind sub={value} />}
      {by === "jti" ? (
        <Card title="Token">
          <OneToken jti={value} />
        </Card>
      ) : (
        <Card title="Tokens">
          <TokenList
            filter={{ [by]: value }}
            empty={`This gateway holds no token for that ${noun}. ${NOT_LISTED}`}
          />
        </Card>
      )}
      <Card title="Revocations">
        <RevocationList
          path={withQuery("/revocations", { selector: by, value })}
          empty={`None names this ${noun}.`}
        />
      </Card>
    </>
  );
}

export function Tokens({ query, pasted }: { query: Query; pasted: string | undefined }): VNode {
  const by = READINGS.find((reading) => reading === query.by);
  if (query.by === "token" && pasted) return <PastedToken token={pasted} />;
  if (by && query.value) return <Found by={by} value={query.value} />;
  return (
    <>
      <Heading title="Tokens" lead="What this gateway has issued." />
      <Card title="Newest first">
        <TokenList filter={{}} empty="No token has been issued yet." />
      </Card>
    </>
  );
}
