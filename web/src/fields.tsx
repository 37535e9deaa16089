// The pieces of a form, and what stands around its results.

import type { ComponentChildren } from "preact";
import { commandLine } from "./text";
import type { Refusal, Work } from "./upager";

export interface FieldProps {
  name: string;
  label: string;
  value: string;
  onChange: (value: string) => void;
  refusal?: Refusal;
  hint?: string;
}

/** Gives the fields of a form their values, and each its own message. */
export function binder<F extends Record<string, string>>(
  fields: F,
  set: (changes: Partial<F>) => void,
  refusal?: Refusal,
) {
  return (name: keyof F & string, label: string): FieldProps => ({
    name,
    label,
    value: fields[name] ?? "",
    onChange: (value) => set({ [name]: value } as Partial<F>),
    refusal: refusal?.field === name ? refusal : undefined,
  });
}

export function Message({ name, refusal, hint }: Pick<FieldProps, "name" | "refusal" | "hint">) {
  return (
    <p id={`${name}-message`} class={refusal ? "error" : "hint"} aria-live="polite">
      {refusal?.message ?? hint}
    </p>
  );
}

function Labelled({
  children,
  isWide,
  ...field
}: FieldProps & { children: ComponentChildren; isWide?: boolean }) {
  return (
    <div class={isWide || field.refusal ? "field wide" : "field"}>
      <label for={field.name}>{field.label}</label>
      {children}
      <Message {...field} />
    </div>
  );
}

function control({ name, value, onChange, refusal }: FieldProps) {
  return {
    id: name,
    value,
    "aria-invalid": refusal !== undefined,
    "aria-describedby": `${name}-message`,
    onInput: (event: Event) => onChange((event.currentTarget as HTMLInputElement).value),
  };
}

const LITERAL = { spellcheck: false, autocapitalize: "off", autocomplete: "off" } as const;

export function Text(field: FieldProps & { isWide?: boolean }) {
  return (
    <Labelled {...field}>
      <input type="text" {...control(field)} {...LITERAL} />
    </Labelled>
  );
}

export function Lines({ onPaste, ...field }: FieldProps & { onPaste: (event: ClipboardEvent) => void }) {
  return (
    <Labelled {...field} isWide>
      <textarea rows={2} onPaste={onPaste} {...control(field)} {...LITERAL} />
    </Labelled>
  );
}

/** A link may give a value that is none of the options. */
export function Select({ options, ...field }: FieldProps & { options: string[] }) {
  return (
    <Labelled {...field}>
      <select {...control(field)}>
        {[...new Set([...options, field.value])].map((option) => (
          <option key={option}>{option}</option>
        ))}
      </select>
    </Labelled>
  );
}

interface ChoicesProps {
  legend: string;
  /** Each name with its meaning. */
  options: [string, string][];
  /** The chosen names, between commas. */
  value: string;
  onChange: (value: string) => void;
}

export function Choices({ legend, options, value, onChange }: ChoicesProps) {
  const chosen = value.split(",").flatMap((name) => name.trim() || []);
  const toggled = (name: string) =>
    chosen.includes(name) ? chosen.filter((other) => other !== name) : [...chosen, name];
  return (
    <fieldset class="choices">
      <legend>{legend}</legend>
      {options.map(([name, meaning]) => (
        <label key={name}>
          <input
            type="checkbox"
            checked={chosen.includes(name)}
            onChange={() => onChange(toggled(name).join())}
          />
          <span>
            <b>{name}</b> {meaning}
          </span>
        </label>
      ))}
    </fieldset>
  );
}

/** Shows the children once there is a result, and what no field is to blame for. */
export function Outcome({ work, children }: { work: Work<unknown>; children: ComponentChildren }) {
  return (
    <div class="outcome" aria-busy={work.isBusy}>
      <p class="busy">Simulating…</p>
      {work.refusal?.field === "" && <p class="error">{work.refusal.message}</p>}
      {work.warnings.map((warning) => (
        <p key={warning} class="note">
          {warning}
        </p>
      ))}
      {work.value !== undefined && children}
    </div>
  );
}

/** What is wider than the screen scrolls by itself, also by keys. */
export function Scrolling({ label, children }: { label: string; children: ComponentChildren }) {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: keys can scroll only what has the focus.
    <section class="scrolling" aria-label={label} tabIndex={0}>
      {children}
    </section>
  );
}

export function Table({ label, rows: [head = [], ...rows] }: { label: string; rows: string[][] }) {
  return (
    <Scrolling label={label}>
      <table class="figures">
        <thead>
          <tr>
            {head.map((cell) => (
              <th key={cell}>{cell}</th>
            ))}
          </tr>
        </thead>
        <tbody>
          {rows.map((row, at) => (
            <tr key={at}>
              {row.map((cell, column) => (
                <td key={column}>{cell}</td>
              ))}
            </tr>
          ))}
        </tbody>
      </table>
    </Scrolling>
  );
}

export function Commands({ commands }: { commands: string[][] }) {
  return (
    <details>
      <summary>The same on the command line</summary>
      <pre class="commands">{commands.map(commandLine).join("\n")}</pre>
    </details>
  );
}
