import type { VNode } from "preact";
import { useRef, useState } from "preact/hooks";
import { holdsToken, type Query } from "../api.ts";
import { session } from "../session.ts";

/** What was typed into a form. */
export class Values {
  readonly #data: FormData;

  constructor(data: FormData) {
    this.#data = data;
  }

  all(name: string): string[] {
    return this.#data.getAll(name).map(String);
  }

  /** Trimmed. A blank field counts as not given. */
  text(name: string): string | undefined {
    return this.all(name)[0]?.trim() || undefined;
  }

  /** Several fields, by their names. */
  texts(...names: string[]): Query {
    return Object.fromEntries(names.map((name) => [name, this.text(name)]));
  }

  words(name: string): string[] {
    return this.text(name)?.split(/\s+/) ?? [];
  }

  isChecked(name: string): boolean {
    return this.#data.has(name);
  }

  /** A `datetime-local` field, read as UTC. */
  time(name: string): string | undefined {
    const text = this.text(name);
    return text && new Date(`${text}Z`).toISOString();
  }
}

interface Submission {
  onSubmit(event: Event): void;
  isBusy: boolean;
  error: Error | undefined;
}

/**
 * Runs `work` on a form's values, one submission at a time. A token in any field but `tokenFields` is
 * refused here, since from there it would reach a URL or the audit trail.
 */
export function useSubmit(work: (values: Values) => Promise<void>, tokenFields = ["token"]): Submission {
  const [state, setState] = useState<{ isBusy: boolean; error?: Error }>({ isBusy: false });
  // State would come too late for a double click.
  const isRunning = useRef(false);

  async function onSubmit(event: Event): Promise<void> {
    event.preventDefault();
    if (isRunning.current) return;
    isRunning.current = true;
    setState({ isBusy: true });
    try {
      const data = new FormData(event.currentTarget as HTMLFormElement);
      for (const [name, value] of data) {
        if (tokenFields.includes(name)) continue;
        session?.api.keepOut(String(value));
        if (holdsToken(String(value)))
          throw new Error("That holds a token, so it was not sent. The search box takes tokens.");
      }
      await work(new Values(data));
      setState({ isBusy: false });
    } catch (error) {
      setState({ isBusy: false, error: error as Error });
    }
    isRunning.current = false;
  }

  return { onSubmit, isBusy: state.isBusy, error: state.error };
}

interface FieldProps {
  label: string;
  name: string;
  hint?: string | undefined;
  initial?: string | null | undefined;
  required?: boolean;
  placeholder?: string;
  maxLength?: number;
  type?: "password" | "datetime-local" | "lines";
  /** Makes it a choice: values, and their labels. */
  options?: Record<string, string>;
  onChoose?(value: string): void;
}

let fieldCount = 0;

export function Field({ label, hint, initial, type, options, onChoose, ...rest }: FieldProps): VNode {
  const [id] = useState(() => `field-${++fieldCount}`);
  const shared = { id, "aria-describedby": hint && `${id}-hint`, ...rest };
  // Without these, a browser would keep what was typed, or send it off to be spell-checked.
  const typed = { ...shared, defaultValue: initial ?? "", autocomplete: "off", spellcheck: false };

  function control(): VNode {
    if (type === "lines") return <textarea rows={3} autocapitalize="off" {...typed} />;
    if (!options) return <input type={type as "text"} autocapitalize="off" {...typed} />;
    return (
      <select {...shared} onChange={({ currentTarget }) => onChoose?.(currentTarget.value)}>
        {Object.entries(options).map(([value, text]) => (
          <option key={value} value={value} selected={value === initial}>
            {text}
          </option>
        ))}
      </select>
    );
  }

  return (
    <div class="field">
      <label for={id}>{label}</label>
      {control()}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  );
}

interface CheckProps {
  label: string;
  name: string;
  value?: string;
  initial?: boolean | undefined;
}

export function Check({ label, name, value = "on", initial = false }: CheckProps): VNode {
  return (
    <label class="check">
      <input type="checkbox" name={name} value={value} defaultChecked={initial} />
      {label}
    </label>
  );
}

export function Reason({ required = false }: { required?: boolean }): VNode {
  return (
    <Field
      label={required ? "Reason" : "Reason (optional)"}
      name="reason"
      required={required}
      maxLength={500}
      hint="For the audit trail. Keep personal data out of it."
    />
  );
}
