// The first view: a string or a trace under any policies.

import { useEffect, useRef, useState } from "preact/hooks";
import { Canvas } from "./canvas";
import { Curve } from "./curve";
import type { Fields, Form } from "./exercise";
import { binder, Choices, Commands, Lines, Message, Outcome, Table, Text } from "./fields";
import { groupBy, type Policy, type Results } from "./results";
import { ForTeachers } from "./sheets";
import { Stepper } from "./stepper";
import { count, fromBase64, grouped, percent, toBase64 } from "./text";
import { flag, probe, Refusal, type Upager, useUpager } from "./upager";
import type { TraceFile } from "./worker";

/** Beyond these, drawing the steps would hold the page up. */
const [MOST_STEPS, MOST_ROWS, MOST_CELLS] = [2000, 400, 50_000];
const [LARGEST_FILE, LARGEST_IN_LINK] = [256 << 20, 16 << 10];
/** A longer text is taken as a file, since a field would take seconds to lay it out. */
const LONGEST_PASTE = 50_000;

const EXAMPLES = {
  Textbook: { refs: "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1", frames: "3", policy: "fifo,lru,clock,min" },
  "Belady's anomaly": { refs: "1 2 3 4 1 2 5 1 2 3 4 5", frames: "3,4", policy: "fifo,lru" },
  "A loop": { refs: "1 2 3 4 1 2 3 4 1 2 3 4 1 2 3 4", frames: "3", policy: "lru,mru,min" },
  "Dirty pages": { refs: "1:w 2 3 4 1 2:w 5 3 2 4 1 5", frames: "3", policy: "clock,enhanced-clock" },
};
const NO_FILE = { file: "", bytes: "" };
const READ_AS_DETECTED = { "page-size": "", "trace-format": "", column: "" };

async function filesOf({ file: name, bytes }: Fields<"steps">, chosen?: File): Promise<TraceFile[]> {
  if (!name) return [];
  try {
    if (bytes) return [{ name, bytes: fromBase64(bytes) }];
  } catch {
    throw new Refusal(`the link's copy of ${name} is damaged; ask for the link again, or choose the file`);
  }
  if (chosen?.name !== name) throw new Refusal(`${name} is too large for a link; choose that file here`);
  if (chosen.size > LARGEST_FILE) throw new Refusal(`${name} has over 256 MiB; use the command line for it`);
  return [{ name, bytes: new Uint8Array(await chosen.arrayBuffer()) }];
}

async function simulate(upager: Upager, fields: Fields<"steps">, chosen?: File) {
  const [frames, policy] = [`--frames=${fields.frames}`, `--policy=${fields.policy}`];
  const [preload, seed] = [flag("preload", fields.preload), flag("seed", fields.seed)];
  const pageSize = flag("page-size", fields["page-size"]);
  const format = flag("trace-format", fields["trace-format"]);
  const reading = [...pageSize, ...format, ...flag("column", fields.column)];
  const { file } = fields;
  const input = file ? [...(file.startsWith("-") ? ["--"] : []), file] : [`--refs=${fields.refs}`];
  const subject = [policy, ...reading, ...(fields.seed === "1" ? [] : seed), ...input];
  const words = ["sim", frames, ...preload, ...subject];
  const probes = {
    frames: probe(frames),
    policy: probe(policy),
    preload: probe(frames, ...preload),
    "page-size": probe(...pageSize),
    // No string fits every format, so this probe reads none.
    "trace-format": probe(...format, "--help"),
    seed: probe(...seed),
  };
  return upager.blaming(probes, file ? "file" : "refs", async () => {
    const files = await filesOf(fields, chosen);
    const counted = await upager.json<Results>(words, files);
    const { references, pages } = counted.results[0];
    const rows = counted.results.reduce((sum, result) => sum + Math.min(result.frames, pages), 0);
    const hasSteps = references <= MOST_STEPS && rows <= MOST_ROWS && references * rows <= MOST_CELLS;
    const explained = words.toSpliced(1, 0, "--explain");
    const { results } = hasSteps ? await upager.json<Results>(explained, files) : counted;
    return { results, hasSteps, subject, words, command: hasSteps ? explained : words, files };
  });
}

export function Steps({ fields, set, policies }: Form<"steps"> & { policies: Policy[] }) {
  const [chosen, setChosen] = useState<File>();
  const { time, ...question } = fields;
  const work = useUpager((upager) => simulate(upager, fields, chosen), [...Object.values(question), chosen]);
  const bind = binder(fields, set, work.refusal);
  const choose = async (file?: File) => {
    if (!file) return;
    const bytes = file.size <= LARGEST_IN_LINK ? toBase64(new Uint8Array(await file.arrayBuffer())) : "";
    setChosen(file);
    set({ file: file.name, bytes, time: "0" });
  };
  const onPaste = (event: ClipboardEvent) => {
    const text = event.clipboardData?.getData("text") ?? "";
    if (text.length <= LONGEST_PASTE) return;
    event.preventDefault();
    choose(new File([text], "pasted.txt"));
  };
  // It opens when it has something to show, and only the user closes it.
  const more = useRef<HTMLDetailsElement>(null);
  const isNamed = /--(page-size|trace-format|column)/.test(work.refusal?.message ?? "");
  const isSet = fields.preload || fields["page-size"] || fields["trace-format"] || fields.column;
  const hasMore = Boolean(isNamed || isSet || fields.seed !== "1");
  useEffect(() => {
    if (hasMore && more.current) more.current.open = true;
  }, [hasMore]);
  const isLinked = fields.bytes ? "" : " It is too large for a link.";
  const { value } = work;
  return (
    <>
      <section class="card form">
        {fields.file ? (
          <div class="field wide">
            <div class="row">
              <b class="file">{fields.file}</b>
              <button type="button" onClick={() => set(NO_FILE)}>
                Type a string instead
              </button>
            </div>
            <Message {...bind("file", "")} hint={`The file stays on this device.${isLinked}`} />
          </div>
        ) : (
          <Lines
            {...bind("refs", "Reference string")}
            hint="Numbers or words. 3:w writes page 3."
            onPaste={onPaste}
          />
        )}
        <Text {...bind("frames", "Frames")} hint="Like 3, or 3,4" />
        <div class="double">
          <Text {...bind("policy", "Policies")} hint="Like fifo,clock:bits=2" />
        </div>
        <div class="row wide">
          {Object.entries(EXAMPLES).map(([name, example]) => (
            <button
              key={name}
              type="button"
              class="example"
              onClick={() => set({ ...example, ...NO_FILE, ...READ_AS_DETECTED, preload: "", time: "0" })}
            >
              {name}
            </button>
          ))}
        </div>
        <details class="wide">
          <summary>Pick from {policies.length} policies</summary>
          {groupBy(policies, (policy) => policy.family).map(([family, members]) => (
            <Choices
              key={family}
              {...bind("policy", "")}
              legend={family}
              options={members.map(({ name, evicts }) => [name, `evicts ${evicts}`])}
            />
          ))}
        </details>
        <details class="wide">
          <summary>Draw a string</summary>
          <Canvas refs={fields.refs} onChange={(refs) => set({ refs, ...NO_FILE })} />
        </details>
        <details class="wide" ref={more}>
          <summary>A trace file, how to read it, and memory at the start</summary>
          <div class="form">
            <div class="field wide">
              <label for="file">Trace file</label>
              <input
                id="file"
                type="file"
                onChange={({ currentTarget: input }) => {
                  choose(input.files?.[0]);
                  input.value = "";
                }}
              />
            </div>
            <Text {...bind("preload", "Preload")} hint="Pages in memory at the start, the oldest first" />
            <Text {...bind("page-size", "Page size")} hint="If the string has addresses" />
            <Text {...bind("trace-format", "Trace format")} hint="If it is in doubt, like ids or csv" />
            <Text {...bind("column", "Column")} hint="Of a table: its name or number" />
            <Text {...bind("seed", "Seed")} hint="For random policies" />
          </div>
        </details>
      </section>
      <Outcome work={work}>
        {value?.hasSteps ? (
          <Stepper results={value.results} time={Number(time)} onTime={(to) => set({ time: String(to) })} />
        ) : (
          <p class="note">
            To step through it, take at most {grouped(MOST_STEPS)} references, or fewer frames and policies.
          </p>
        )}
        {value && (
          <>
            <div class="halves">
              <Totals results={value.results} />
              <Curve subject={value.subject} files={value.files} known={value.results[0]} />
            </div>
            {value.hasSteps && <ForTeachers words={value.words} files={value.files} />}
            <Commands commands={[value.command]} />
          </>
        )}
      </Outcome>
    </>
  );
}

function Totals({ results }: Results) {
  const { references, pages, read_as } = results[0];
  const rows = results.map(({ policy, frames, faults, writebacks, hit_rate }) => [
    policy,
    ...[frames, faults, writebacks].map(grouped),
    percent(hit_rate),
  ]);
  return (
    <section id="totals" class="card">
      <h2>At the end</h2>
      <p class="hint">
        {count(references, "reference")} to {count(pages, "page")}, read as {read_as.format}
      </p>
      <Table label="Totals" rows={[["policy", "frames", "faults", "write-backs", "hits"], ...rows]} />
      {[...new Set(results.flatMap((result) => result.inexact_because))].map((doubt) => (
        <p key={doubt} class="hint">
          Inexact: {doubt}.
        </p>
      ))}
    </section>
  );
}
