import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { type Address, go } from "./address.ts";
import type { Page } from "./answers.ts";
import { at, holdsToken, type Query, UUID, withQuery } from "./api.ts";
import { useSubmit } from "./parts/form.tsx";
import { Icon } from "./parts/icons.tsx";
import { Failure } from "./parts/text.tsx";
import { type Session, useSession } from "./session.ts";
import { findPerson } from "./views/names.tsx";

/** A request id, a jti or an address that was taken for a subject would show no tokens, and revoking it would end none. */
async function addressOf(value: string, { api, can }: Session): Promise<Address> {
  const tokensBy = (by: string): Address => ({ view: "tokens", query: { by, value } });
  if (/^app_[0-9a-f]{24}$/.test(value)) return tokensBy("client_id");
  if (!can("read")) return tokensBy("sub");
  const finds = async (path: string, query: Query): Promise<unknown> =>
    (await api.get<Page<unknown>>(withQuery(path, { ...query, limit: "1" }))).items[0];
  const query = { request_id: value };
  // Refusals are kept apart from the database, and either may be down without the other.
  if (await finds("/refusals", query).catch(() => false)) return { view: "refusals", query };
  if (await finds("/tokens", { sub: value })) return tokensBy("sub");
  if (UUID.test(value) && (await api.find(at`/tokens/${value}`))) return tokensBy("jti");
  const person = await findPerson(api, value);
  return person ? { view: "people", query: { id: person.id } } : tokensBy("sub");
}

export function Search({ onPasted }: { onPasted(token: string): void }): VNode {
  const session = useSession();
  const input = useRef<HTMLInputElement>(null);

  // An ordinary effect waits for the next paint, and would miss a key that is pressed before it.
  useLayoutEffect(() => {
    const focusOnSlash = (event: KeyboardEvent): void => {
      if (event.key !== "/" || (event.target as Element).closest("input, textarea, select, dialog")) return;
      event.preventDefault();
      input.current?.focus();
    };
    addEventListener("keydown", focusOnSlash);
    return () => removeEventListener("keydown", focusOnSlash);
  }, []);

  const { onSubmit, isBusy, error } = useSubmit(async (values) => {
    const text = values.text("token");
    input.current?.form?.reset();
    if (!text) return;
    if (holdsToken(text)) {
      onPasted(text);
      go("tokens", { by: "token" });
      return;
    }
    session.api.keepOut(text);
    // Where the gateway cannot say what it is, the operator must still get to the button that revokes it.
    const { view, query } = await addressOf(text, session).catch(() => ({
      view: "tokens",
      query: { by: "sub", value: text },
    }));
    go(view, query);
  });

  const label = "Find a subject or a request id, or paste a token";
  return (
    <search>
      <form onSubmit={onSubmit}>
        <Icon name="search" />
        <input
          ref={input}
          name="token"
          aria-label={label}
          placeholder={label}
          aria-keyshortcuts="/"
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
        />
        <button type="submit" aria-disabled={isBusy}>
          Find
        </button>
        <button type="button" aria-label="Refresh" title="Refresh" onClick={session.refresh}>
          <Icon name="refresh" />
        </button>
      </form>
      <Failure error={error} />
    </search>
  );
}
