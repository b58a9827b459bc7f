import type { ComponentChildren, VNode } from "preact";
import { hrefOf } from "../address.ts";
import { ApiError, type Query } from "../api.ts";

export type Tone = "good" | "bad" | "warn" | "info" | "plain";

export interface Children {
  children?: ComponentChildren;
}

/** An id or a name exactly as it is: its spaces show, and it cannot reorder the text around it. */
export function Value({ children }: { children: string }): VNode {
  return <code dir="ltr">{children}</code>;
}

/** A link within the console. Its text may be anybody's, so it cannot reorder the text around it. */
export function Link({ view, query, children }: Children & { view: string; query?: Query }): VNode {
  return (
    <a href={hrefOf(view, query)}>
      <bdi>{children}</bdi>
    </a>
  );
}

interface ChoicesProps extends Children {
  view: string;
  query: Query;
  name: string;
  /** Values of the parameter `name`, and their labels. */
  options: Record<string, string>;
}

/** Links that each change one parameter of the address. */
export function Choices({ view, query, name, options, children }: ChoicesProps): VNode {
  return (
    <span class="readings">
      {children}
      {Object.entries(options).map(([value, label]) => (
        <a key={value} href={hrefOf(view, { ...query, [name]: value })} aria-current={value === query[name]}>
          {label}
        </a>
      ))}
    </span>
  );
}

export function Badge({ tone, children }: Children & { tone: Tone }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

export function Chips({ items }: { items: string[] }): VNode {
  if (items.length === 0) return <span class="quiet">None</span>;
  return (
    <span class="chips">
      {items.map((item) => (
        <Value key={item}>{item}</Value>
      ))}
    </span>
  );
}

export function Callout({ tone, isAlert, children }: Children & { tone: Tone; isAlert?: boolean }): VNode {
  return (
    <div class={`callout ${tone}`} role={isAlert ? "alert" : undefined}>
      {children}
    </div>
  );
}

export function Failure({ error }: { error: Error | undefined }): VNode | null {
  if (!error) return null;
  return (
    <Callout tone="bad" isAlert>
      {error.message}
      {error instanceof ApiError && error.status >= 500 && <small>Request {error.requestId}</small>}
    </Callout>
  );
}

/** Names and their values. One without a value is left out. */
export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts)
        .filter(([, value]) => value)
        .map(([name, value]) => (
          <div key={name}>
            <dt>{name}</dt>
            <dd>{value}</dd>
          </div>
        ))}
    </dl>
  );
}

/** A view's title, with its buttons as children. */
export function Heading({
  title,
  lead,
  children,
}: Children & { title: ComponentChildren; lead: ComponentChildren }): VNode {
  return (
    <div class="heading">
      <div>
        <h1>{title}</h1>
        <p class="quiet">{lead}</p>
      </div>
      <div class="buttons">{children}</div>
    </div>
  );
}

export function Card({
  title,
  aside,
  children,
}: Children & { title: string; aside?: ComponentChildren }): VNode {
  return (
    <section class="card" aria-label={title}>
      <div class="heading">
        <h2>{title}</h2>
        {aside}
      </div>
      {children}
    </section>
  );
}
