import type { VNode } from "preact";
import type { App } from "../answers.ts";
import { at } from "../api.ts";
import { Action } from "../parts/dialog.tsx";
import { Check, Field, Reason, type Values } from "../parts/form.tsx";
import { type Columns, List } from "../parts/list.tsx";
import { Badge, Card, Chips, Heading, Value } from "../parts/text.tsx";
import { exactly } from "../parts/time.tsx";
import { TokensLink } from "./revoke.tsx";

const GRANTS: Record<string, string> = {
  authorization_code: "Authorization code",
  refresh_token: "Refresh token",
  client_credentials: "Client credentials",
  "urn:ietf:params:oauth:grant-type:token-exchange": "Token exchange",
  "urn:ietf:params:oauth:grant-type:device_code": "Device code",
};

const OPTIONAL = {
  backchannel_logout_uri: "Back-channel logout URI",
  jwks_uri: "Key set URI",
  id_token_signed_response_alg: "ID token algorithm",
};

const OVERLAPS = {
  "24h": "For a day",
  "7d": "For a week",
  "1h": "For an hour",
  "0s": "Not at all: it has leaked",
};

function Settings({ app }: { app?: App }): VNode {
  const granted = app?.grant_types ?? ["authorization_code", "refresh_token"];
  return (
    <>
      <Field label="Name" name="name" initial={app?.name} required maxLength={200} />
      <Field
        label="Scopes"
        name="scopes"
        initial={app?.scopes.join(" ")}
        hint="The most that it may ask for, separated by spaces."
      />
      <Field
        label="Redirect URIs"
        name="redirect_uris"
        type="lines"
        initial={app?.redirect_uris.join("\n")}
        hint="One a line."
      />
      <fieldset>
        <legend>Grants</legend>
        {Object.entries(GRANTS).map(([type, label]) => (
          <Check key={type} name="grant_types" value={type} label={label} initial={granted.includes(type)} />
        ))}
      </fieldset>
      {!app && <Check name="public" label="Public: it has no secret, as in a browser" />}
      <details>
        <summary>More</summary>
        <Check name="consent" label="Ask the person first" initial={app?.consent} />
        <Check name="require_pkce" label="Require PKCE" initial={app?.require_pkce ?? true} />
        {Object.entries(OPTIONAL).map(([name, label]) => (
          <Field key={name} label={label} name={name} initial={app?.[name as keyof typeof OPTIONAL]} />
        ))}
      </details>
      <Reason />
    </>
  );
}

function settingsOf(values: Values): object {
  return {
    name: values.text("name"),
    scopes: values.words("scopes"),
    redirect_uris: values.words("redirect_uris"),
    grant_types: values.all("grant_types"),
    consent: values.isChecked("consent"),
    require_pkce: values.isChecked("require_pkce"),
    ...Object.fromEntries(Object.keys(OPTIONAL).map((name) => [name, values.text(name) ?? null])),
  };
}

function NewApp(): VNode {
  return (
    <Action
      title="New app"
      label="New app"
      verb="Register"
      isMain
      request={(values) => ["POST", "/apps", { ...settingsOf(values), public: values.isChecked("public") }]}
      done="Registered the app"
      onDone={({ client_id = "", client_secret }) => ({
        name: "client secret",
        value: client_secret,
        facts: { "Client id": <Value>{client_id}</Value> },
      })}
    >
      <Settings />
    </Action>
  );
}

function AppActions({ app }: { app: App }): VNode {
  const path = at`/apps/${app.client_id}`;
  const verb = app.blocked ? "Unblock" : "Block";
  return (
    <>
      {app.outside ? (
        <Action
          title={`${verb} ${app.name}`}
          verb={verb}
          isDangerous={!app.blocked}
          request={() => [app.blocked ? "DELETE" : "PUT", `${path}/block`]}
          done={`${verb}ed ${app.name}`}
        >
          <p>While it is blocked, its tokens end, and it can get no more.</p>
          <Reason required />
        </Action>
      ) : (
        <Action
          title={`Edit ${app.name}`}
          label="Edit"
          verb="Save"
          request={(values) => ["PATCH", path, settingsOf(values)]}
          done={`Saved ${app.name}`}
        >
          <Settings app={app} />
        </Action>
      )}
      {!(app.public || app.outside || app.jwks || app.jwks_uri) && (
        <Action
          title={`Replace the secret of ${app.name}`}
          label="New secret"
          verb="Replace"
          request={(values) => ["POST", `${path}/secret`, values.texts("overlap")]}
          done={`Replaced the secret of ${app.name}`}
          onDone={({ client_secret, old_secret_expires_at = "" }) => ({
            name: "client secret",
            value: client_secret,
            facts: { "Old one ends": exactly(old_secret_expires_at) },
          })}
        >
          <p>Tokens that the app already holds go on working. After a leak, revoke those too.</p>
          <Field label="The old secret works on" name="overlap" options={OVERLAPS} initial="24h" />
          <Reason />
        </Action>
      )}
      <Action
        title={`Delete ${app.name}`}
        verb="Delete"
        isDangerous
        request={() => ["DELETE", path]}
        done={`Deleted ${app.name}`}
      >
        <p>Its tokens end, and it can get no more. This cannot be undone.</p>
        <Reason required />
      </Action>
    </>
  );
}

const columns: Columns<App> = {
  App: (app) => (
    <>
      <bdi>{app.name}</bdi> {app.public && <Badge tone="plain">public</Badge>}{" "}
      {app.blocked && <Badge tone="bad">blocked</Badge>}
      <small>
        <TokensLink by="client_id" value={app.client_id} />
      </small>
    </>
  ),
  Scopes: ({ scopes }) => <Chips items={scopes} />,
  Grants: ({ grant_types, redirect_uris }) => (
    <>
      {grant_types.map((type) => GRANTS[type] ?? type).join(", ")}
      {redirect_uris.map((uri) => (
        <small key={uri}>{uri}</small>
      ))}
    </>
  ),
};

export function Apps(): VNode {
  const list = (isOutside: boolean, empty: string): VNode => (
    <List
      path={`/apps?outside=${isOutside}`}
      columns={columns}
      idOf={({ client_id }) => client_id}
      actions={(app) => <AppActions app={app} />}
      empty={empty}
    />
  );
  return (
    <>
      <Heading title="Apps" lead="The OAuth clients of this gateway.">
        <NewApp />
      </Heading>
      <Card title="Registered">{list(false, "No app is registered.")}</Card>
      <Card title="Outside apps">{list(true, "No app has registered itself.")}</Card>
    </>
  );
}
