import type { VNode } from "preact";
import { useState } from "preact/hooks";
import type { Explanation } from "../answers.ts";
import { Field, useSubmit, type Values } from "../parts/form.tsx";
import { Icon } from "../parts/icons.tsx";
import { CannotLook } from "../parts/loading.tsx";
import { Callout, Card, Facts, Failure, Heading, Value } from "../parts/text.tsx";
import { useSession } from "../session.ts";
import { IdentityFacts } from "./token-facts.tsx";

const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE", "HEAD", "OPTIONS"];

function headersOf(lines = ""): Record<string, string> {
  const pairs = lines
    .split("\n")
    .filter((line) => line.trim())
    .map((line, index) => {
      const [, name, value = ""] = /^\s*([^:\s]+)\s*:(.*)$/.exec(line.trimEnd()) ?? [];
      if (!name) throw new Error(`Header ${index + 1} is not of the form "Name: value".`);
      return [name, value.trim()];
    });
  return Object.fromEntries(pairs);
}

function questionOf(values: Values): object {
  // Split by hand: parsing it as a URL would tidy away the very path that is in question.
  const [, host, path] = /^(?:https?:\/\/([^/?]+))?(.*)$/.exec(values.text("path") ?? "") ?? [];
  const headers = headersOf(values.text("headers"));
  return { ...values.texts("method", "token"), host, path: path || "/", headers };
}

function shown(value: unknown): VNode | false {
  return value !== undefined && <Value>{JSON.stringify(value)}</Value>;
}

function Verdict({ allowed, status, code, mode, steps, identity }: Explanation): VNode {
  return (
    <>
      <Card title="Decision">
        <Callout tone={allowed ? "good" : "bad"} isAlert>
          <strong>{allowed ? "Allowed" : `Refused with ${status} ${code}`}</strong>
          {allowed && ". It would go on to the origin."}
          {!allowed && `: ${steps.at(-1)?.detail}`}
          {!allowed && mode === "report" && (
            <p>The route is in report mode, so it would be forwarded anyway.</p>
          )}
        </Callout>
        <ol class="steps">
          {steps.map(({ check, ok, detail, expected, found, expression, saw }, index) => (
            <li key={index} class={ok ? "good" : "bad"}>
              <span class="mark" role="img" aria-label={ok ? "Passed" : "Failed"}>
                <Icon name={ok ? "check" : "cross"} />
              </span>
              <strong>{check}</strong>
              <div>
                {detail}
                {(expression || expected !== undefined) && (
                  <Facts
                    facts={{
                      Expression: expression && <Value>{expression}</Value>,
                      Expected: shown(expected),
                      Found: shown(saw ?? found),
                    }}
                  />
                )}
              </div>
            </li>
          ))}
        </ol>
      </Card>
      {identity && (
        <Card title="What the token says">
          <IdentityFacts identity={identity} />
        </Card>
      )}
    </>
  );
}

export function Explain({ pasted }: { pasted: string | undefined }): VNode {
  const { api, can } = useSession();
  const [explanation, setExplanation] = useState<Explanation>();
  const { onSubmit, isBusy, error } = useSubmit(
    async (values) => {
      setExplanation(undefined);
      setExplanation(await api.send<Explanation>("POST", "/explain", questionOf(values)));
    },
    ["token", "path", "headers"],
  );
  return (
    <>
      <Heading
        title="Explain"
        lead="Each step of the decision on a request. Nothing is forwarded or used up."
      />
      <Card title="Request">
        {can("read") ? (
          <form onSubmit={onSubmit}>
            <div class="fields request">
              <Field
                label="Method"
                name="method"
                initial="GET"
                options={Object.fromEntries(METHODS.map((name) => [name, name]))}
              />
              <Field label="Path or URL" name="path" placeholder="/orders/42" required />
            </div>
            <Field label="Token (optional)" name="token" initial={pasted} />
            <details>
              <summary>Other headers</summary>
              <Field label="Headers" name="headers" type="lines" hint='One "Name: value" a line.' />
            </details>
            <Failure error={error} />
            <div>
              <button type="submit" class="primary" aria-disabled={isBusy}>
                Explain
              </button>
            </div>
          </form>
        ) : (
          <CannotLook />
        )}
      </Card>
      {explanation && <Verdict {...explanation} />}
    </>
  );
}
