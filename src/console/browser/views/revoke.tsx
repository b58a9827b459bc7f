import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Selector } from "../answers.ts";
import { Action, type ActionLook } from "../parts/dialog.tsx";
import { Check, Field, Reason, type Values } from "../parts/form.tsx";
import { type Children, Link, Value } from "../parts/text.tsx";

const EARLIER_TOKENS = "issued until now, with refresh tokens and API keys. New ones will work.";

export const SELECTORS: Record<Selector, { noun: string; effect: string; canBlock?: boolean }> = {
  sub: { noun: "subject", effect: `Ends all of its tokens ${EARLIER_TOKENS}`, canBlock: true },
  token: { noun: "token", effect: "Ends this token. A refresh token takes its whole session with it." },
  jti: { noun: "token id", effect: "Ends this token. A refresh token takes its whole session with it." },
  sid: { noun: "session", effect: "Ends every token of this session, which signs one device out." },
  client_id: { noun: "app", effect: `Ends all of its tokens ${EARLIER_TOKENS}`, canBlock: true },
  tenant: { noun: "tenant", effect: `Ends all of its tokens ${EARLIER_TOKENS}`, canBlock: true },
  kid: {
    noun: "signing key",
    effect:
      "Ends every token that this key signed. A key of this gateway is destroyed, and that cannot be undone.",
  },
};

export function titleOf(selector: Selector): string {
  return SELECTORS[selector].noun.replace(/^./, (first) => first.toUpperCase());
}

/** A subject, an app or the like, as a link to its tokens. */
export function TokensLink({ by, value }: { by: Selector; value: string }): VNode {
  if (by === "token" || by === "kid") return <Value>{value}</Value>;
  return (
    <Link view="tokens" query={{ by, value }}>
      <Value>{value}</Value>
    </Link>
  );
}

type Target = [selector: Selector, value: string | undefined];

function Revoking({
  targetOf,
  ...rest
}: ActionLook & Children & { title: string; targetOf(values: Values): Target }): VNode {
  return (
    <Action
      {...rest}
      needs="revoke"
      verb="Revoke"
      isDangerous
      request={(values) => {
        const [selector, value] = targetOf(values);
        const block = values.isChecked("block") || undefined;
        return [
          "POST",
          "/revocations",
          { [selector]: value, iss: values.text("iss"), expires_at: values.time("expires_at"), block },
        ];
      }}
      done={(values) => {
        const [selector, value] = targetOf(values);
        const what = selector === "token" ? "the token" : `${SELECTORS[selector].noun} ${value}`;
        return `${values.isChecked("block") ? "Blocked" : "Revoked"} ${what}`;
      }}
    />
  );
}

function Terms({ selector }: { selector: Selector }): VNode {
  return (
    <>
      <p>{SELECTORS[selector].effect}</p>
      <Reason required />
      {SELECTORS[selector].canBlock && (
        <Check name="block" label="Block new tokens too, until this is lifted" />
      )}
    </>
  );
}

export function Revoke({ by, value, ...look }: ActionLook & { by: Selector; value: string }): VNode {
  return (
    <Revoking
      {...look}
      title={`Revoke this ${by === "jti" ? "token" : SELECTORS[by].noun}`}
      targetOf={() => [by, value]}
    >
      {by !== "token" && (
        <p class="target">
          <Value>{value}</Value>
        </p>
      )}
      <Terms selector={by} />
    </Revoking>
  );
}

const fieldOf = (selector: Selector): string => (selector === "token" ? "token" : "value");

function AnySelector(): VNode {
  const [selector, setSelector] = useState<Selector>("sub");
  const options = Object.fromEntries(
    (Object.keys(SELECTORS) as Selector[]).map((name) => [name, `${titleOf(name)} (${name})`]),
  );
  return (
    <>
      <Field
        label="Revoke by"
        name="by"
        options={options}
        initial={selector}
        onChoose={(name) => setSelector(name as Selector)}
      />
      <Field label={titleOf(selector)} name={fieldOf(selector)} required />
      <Terms selector={selector} />
      <details>
        <summary>Narrow it</summary>
        <Field
          label="Issuer"
          name="iss"
          hint='Its URL, its name in trust, or "self". Blank for every issuer.'
        />
        <Field
          label="Needed until (UTC)"
          name="expires_at"
          type="datetime-local"
          hint="When a block ends, and other issuers' tokens will have expired."
        />
      </details>
    </>
  );
}

export function RevokeAnything(): VNode {
  function targetOf(values: Values): Target {
    const selector = values.text("by") as Selector;
    return [selector, values.text(fieldOf(selector))];
  }
  return (
    <Revoking title="New revocation" label="New revocation" isMain targetOf={targetOf}>
      <AnySelector />
    </Revoking>
  );
}
