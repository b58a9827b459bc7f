import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import type { Enforcement, Level } from "../answers.ts";
import { withQuery } from "../api.ts";
import { useSession } from "../session.ts";
import { useSubmit, type Values } from "./form.tsx";
import { Callout, type Children, Facts, Failure, Value } from "./text.tsx";

function Dialog({ title, isBusy, children }: Children & { title: string; isBusy?: boolean }): VNode {
  const { showDialog } = useSession();
  const dialog = useRef<HTMLDialogElement>(null);
  useLayoutEffect(() => {
    const element = dialog.current;
    element?.showModal();
    // Closing, unlike removing, hands the focus back to the button that opened it.
    return () => element?.close();
  }, []);
  return (
    <dialog
      ref={dialog}
      aria-label={title}
      onCancel={(event) => {
        event.preventDefault();
        if (!isBusy || !event.cancelable) showDialog(null);
      }}
    >
      <h2>{title}</h2>
      {children}
    </dialog>
  );
}

function CloseButton({ label, isBusy }: { label: string; isBusy?: boolean }): VNode {
  const { showDialog } = useSession();
  return (
    <button type="button" disabled={isBusy} onClick={() => showDialog(null)}>
      {label}
    </button>
  );
}

/** A dialog that asks nothing. */
export function Note({ title, children }: Children & { title: string }): VNode {
  return (
    <Dialog title={title}>
      {children}
      <div class="buttons">
        <CloseButton label="Close" />
      </div>
    </Dialog>
  );
}

/** Something that the gateway gives once, and keeps only as a hash. */
interface Secret {
  name: string;
  value: string | undefined;
  facts?: Record<string, ComponentChildren>;
}

function SecretDialog({ name, value = "", facts = {} }: Secret): VNode {
  const [label, setLabel] = useState("Copy");
  async function copy(): Promise<void> {
    try {
      await navigator.clipboard.writeText(value);
      setLabel("Copied");
    } catch {
      setLabel("Cannot copy");
    }
  }
  return (
    <Dialog title={`Save the ${name}`}>
      <Callout tone="warn">It is shown this once. The gateway keeps only its hash.</Callout>
      <p class="secret">
        <Value>{value}</Value>
      </p>
      <Facts facts={facts} />
      <div class="buttons">
        <button type="button" class="primary" aria-live="polite" onClick={copy}>
          {label}
        </button>
        <CloseButton label="Done" />
      </div>
    </Dialog>
  );
}

interface ChangeProps extends Children {
  title: string;
  /** On the button that makes the change. */
  verb: string;
  isDangerous?: boolean;
  /** The form's reason is added to the body, or without one to the query. */
  request(values: Values): [method: string, path: string, body?: object];
  /** What the notice says afterwards. */
  done: string | ((values: Values) => string);
  /** May give a secret from the answer, to be shown. */
  onDone?: ((answer: Record<string, string>) => Secret | undefined) | (() => void);
}

function ChangeDialog({ title, verb, isDangerous, request, done, onDone, children }: ChangeProps): VNode {
  const { api, announce, refresh, showDialog } = useSession();
  const { onSubmit, isBusy, error } = useSubmit(async (values) => {
    const [method, path, body] = request(values);
    const why = { reason: values.text("reason") };
    const answer = await api.send<Enforcement & Record<string, string>>(
      method,
      body ? path : withQuery(path, why),
      body && { ...body, ...why },
    );
    // The notice outlives the session, so it is given no more of the answer than it shows.
    const { enforced_by, lagging, matched, warning } = answer;
    const secret = onDone?.(answer);
    showDialog(secret?.value ? <SecretDialog {...secret} /> : null);
    announce({
      enforced_by,
      lagging,
      matched,
      warning,
      done: typeof done === "string" ? done : done(values),
    });
    refresh();
  });
  return (
    <Dialog title={title} isBusy={isBusy}>
      <form onSubmit={onSubmit}>
        {children}
        <Failure error={error} />
        <div class="buttons">
          <CloseButton label="Cancel" isBusy={isBusy} />
          <button type="submit" class={isDangerous ? "primary danger" : "primary"} aria-disabled={isBusy}>
            {verb}
          </button>
        </div>
      </form>
    </Dialog>
  );
}

export interface ActionLook {
  label?: string;
  /** The one thing that a view is for. */
  isMain?: boolean;
}

interface ActionProps extends ChangeProps, ActionLook {
  needs?: Level;
}

/** A button for a change, which asks first. Its children are the dialog's text and fields. */
export function Action({ needs = "admin", label, isMain, ...change }: ActionProps): VNode {
  const { can, showDialog } = useSession();
  const isAllowed = can(needs);
  const refusal = `This token cannot do that. It needs the scope gatehouse:${needs}.`;
  // Not `disabled`: a keyboard or a finger must be able to ask why.
  const whyNot = <Note title={change.title}>{refusal}</Note>;
  return (
    <button
      type="button"
      class={isAllowed ? `${isMain ? "primary" : ""} ${change.isDangerous ? "danger" : ""}` : "locked"}
      title={isAllowed ? change.title : refusal}
      onClick={() => showDialog(isAllowed ? <ChangeDialog {...change} /> : whyNot)}
    >
      {label ?? change.verb}
    </button>
  );
}
