import type { VNode } from "preact";
import { Action } from "../parts/dialog.tsx";
import { Check, Field, Reason } from "../parts/form.tsx";
import { Card, Heading } from "../parts/text.tsx";
import { RoleChecks } from "./roles.tsx";
import { TokenList } from "./token-list.tsx";

const LIFETIMES = { "1d": "1 day", "30d": "30 days", "90d": "90 days", "365d": "1 year", "": "Never" };

function NewApiKey(): VNode {
  return (
    <Action
      title="New API key"
      label="New API key"
      verb="Create"
      isMain
      request={(values) => [
        "POST",
        "/api-keys",
        {
          ...values.texts("name", "sub", "scope", "tenant", "ttl"),
          roles: values.all("roles"),
          admin_only: values.isChecked("admin_only"),
        },
      ]}
      done="Created the API key"
      onDone={({ api_key }) => ({ name: "API key", value: api_key })}
    >
      <div class="fields">
        <Field label="Name" name="name" required maxLength={200} />
        <Field label="Subject" name="sub" required />
      </div>
      <Field label="Scopes" name="scope" hint="Separated by spaces." />
      <Check name="admin_only" label="Only for the admin API" />
      <RoleChecks />
      <div class="fields">
        <Field label="Tenant (optional)" name="tenant" />
        <Field label="Expires after" name="ttl" options={LIFETIMES} initial="90d" />
      </div>
      <Reason />
    </Action>
  );
}

export function ApiKeys(): VNode {
  return (
    <>
      <Heading title="API keys" lead="Last use is noted about once an hour.">
        <NewApiKey />
      </Heading>
      <Card title="Newest first">
        <TokenList filter={{ type: "api_key" }} empty="There are no API keys." />
      </Card>
    </>
  );
}
