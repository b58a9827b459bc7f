import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { hrefOf, useAddress } from "./address.ts";
import type { Level } from "./answers.ts";
import type { Query } from "./api.ts";
import { Brand, Icon, type IconName } from "./parts/icons.tsx";
import { Callout } from "./parts/text.tsx";
import { When } from "./parts/time.tsx";
import { Search } from "./search.tsx";
import { type Outcome, type Session, type SignedIn, useAsSession } from "./session.ts";
import { ApiKeys } from "./views/api-keys.tsx";
import { Apps } from "./views/apps.tsx";
import { Audit } from "./views/audit.tsx";
import { Configuration } from "./views/configuration.tsx";
import { Explain } from "./views/explain.tsx";
import { Overview } from "./views/overview.tsx";
import { People } from "./views/people.tsx";
import { Refusals } from "./views/refusals.tsx";
import { Revocations } from "./views/revocations.tsx";
import { Tokens } from "./views/tokens.tsx";

interface View {
  name: string;
  title: string;
  icon: IconName;
  Body(props: { query: Query; pasted: string | undefined }): VNode;
}

const VIEWS: [View, ...View[]] = [
  { name: "", title: "Overview", icon: "pulse", Body: Overview },
  { name: "refusals", title: "Refusals", icon: "shield", Body: Refusals },
  { name: "configuration", title: "Configuration", icon: "sliders", Body: Configuration },
  { name: "tokens", title: "Tokens", icon: "ticket", Body: Tokens },
  { name: "revocations", title: "Revocations", icon: "ban", Body: Revocations },
  { name: "api-keys", title: "API keys", icon: "key", Body: ApiKeys },
  { name: "apps", title: "Apps", icon: "grid", Body: Apps },
  { name: "people", title: "People", icon: "person", Body: People },
  { name: "explain", title: "Explain", icon: "steps", Body: Explain },
  { name: "audit", title: "Audit trail", icon: "clock", Body: Audit },
];

function limitsOf({ can }: Session): string | undefined {
  if (can("admin")) return undefined;
  if (!can("revoke")) return "This token can look, but cannot revoke or change anything.";
  const limits = can("read") ? "look and revoke, but cannot" : "revoke, but cannot look,";
  return `This token can ${limits} lift a revocation or change anything else.`;
}

interface Props {
  signedIn: SignedIn;
  announce(outcome: Outcome): void;
  signOut(): void;
}

export function Shell({ signedIn, announce, signOut }: Props): VNode {
  const { view: name, query } = useAddress();
  const view = VIEWS.find((candidate) => candidate.name === name) ?? VIEWS[0];
  const [version, setVersion] = useState(0);
  const [dialog, showDialog] = useState<ComponentChildren>(null);
  // A token that was searched for is kept here, and never in the address.
  const [pasted, setPasted] = useState<string>();
  const main = useRef<HTMLElement>(null);
  const { bearer } = signedIn;
  const session: Session = {
    ...signedIn,
    can: (level: Level) => bearer.can.includes(level),
    version,
    refresh: () => setVersion((last) => last + 1),
    announce,
    showDialog,
  };
  useAsSession(session);
  const limits = limitsOf(session);

  useLayoutEffect(() => {
    document.title = `${view.title} · Gatehouse`;
    showDialog(null);
    scrollTo(0, 0);
    main.current?.focus({ preventScroll: true });
  }, [view, hrefOf(name, query)]);

  return (
    <>
      <div class="shell">
        <header class="side">
          <button type="button" class="skip" onClick={() => main.current?.focus()}>
            Skip to content
          </button>
          <Brand />
          <nav aria-label="Console">
            {VIEWS.map((item) => (
              <a key={item.name} href={hrefOf(item.name)} aria-current={item === view ? "page" : undefined}>
                <Icon name={item.icon} />
                {item.title}
              </a>
            ))}
          </nav>
          <div class="bearer">
            <p>
              <bdi>{bearer.sub ?? "Admin token"}</bdi>
              <small>
                {session.can("admin") ? "Full access" : `Can ${bearer.can.join(" and ")}`}
                {bearer.expires_at && <When before=", expires " time={bearer.expires_at} />}
              </small>
            </p>
            <button type="button" onClick={signOut}>
              Sign out
            </button>
          </div>
        </header>
        <Search onPasted={setPasted} />
        <main ref={main} tabIndex={-1}>
          {limits && <Callout tone="info">{limits}</Callout>}
          <view.Body query={query} pasted={pasted} />
        </main>
      </div>
      {dialog}
    </>
  );
}
