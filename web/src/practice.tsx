// The second view: the student picks each victim of a seeded exercise.

import { useEffect, useRef, useState } from "preact/hooks";
import type { Fields, Form } from "./exercise";
import { binder, Commands, Outcome, Select, Text } from "./fields";
import { Frames, History, MARKS } from "./memory";
import { memoryAt, type Policy, type Result, type Results, written } from "./results";
import { ForTeachers } from "./sheets";
import { setting } from "./stepper";
import { count } from "./text";
import { flag, probe, Refusal, type Upager, useUpager } from "./upager";
import type { TraceFile } from "./worker";

const [MOST_REFERENCES, MOST_FRAMES] = [200, 32];
const NO_FILES: TraceFile[] = [];
/** What `min` shows for a page that is never used again. */
const NEVER = "∞";

async function prepare(upager: Upager, fields: Fields<"practice">) {
  const given = (name: keyof typeof fields) => flag(name, fields[name]);
  const draw = ["gen", "uniform", "--no-repeats"];
  const drawing = (name: keyof typeof fields) => [...draw, "--length=1", ...given(name)];
  const [frames, policy] = [`--frames=${fields.frames}`, `--policy=${fields.policy}`];
  const probes = {
    frames: probe(frames),
    policy: probe(policy),
    pages: drawing("pages"),
    writes: drawing("writes"),
    seed: drawing("seed"),
  };
  const tooLong = new Refusal(`an exercise has from 1 to ${MOST_REFERENCES} references`);
  return upager.blaming(probes, fields.refs.trim() ? "refs" : "length", async () => {
    let refs = fields.refs.trim();
    if (!refs) {
      if (!(Number(fields.length) <= MOST_REFERENCES) || !fields.length.trim()) throw tooLong;
      const flags = (["pages", "length", "writes", "seed"] as const).flatMap(given);
      refs = (await upager.text([...draw, ...flags])).trim().replaceAll("\n", " ");
    }
    const words = ["sim", frames, policy, `--refs=${refs}`];
    const { results } = await upager.json<Results>([...words, "--explain"]);
    if (results[0].references > MOST_REFERENCES) throw tooLong;
    return { results, words };
  });
}

export function Practice({ fields, set, policies }: Form<"practice"> & { policies: Policy[] }) {
  const work = useUpager(async (upager) => {
    const { results, words } = await prepare(upager, fields);
    if (results.length > 1 || results[0].frames > MOST_FRAMES) {
      const refusal = new Refusal(`give one policy and one number of frames, up to ${MOST_FRAMES}`);
      throw Object.assign(refusal, { field: "frames" });
    }
    return { result: results[0], words };
  }, Object.values(fields));
  const bind = binder(fields, set, work.refusal);
  // Nobody can foresee a random choice.
  const options = policies.filter((policy) => !policy.is_random).map((policy) => policy.name);
  const rule = policies.find((policy) => policy.name === fields.policy)?.evicts;
  const { value } = work;
  return (
    <>
      <section class="card form">
        <Select {...bind("policy", "Policy")} options={options} />
        <Text {...bind("frames", "Frames")} />
        <Text {...bind("pages", "Pages")} />
        <Text {...bind("length", "References")} />
        <Text {...bind("writes", "Writes")} />
        <Text {...bind("seed", "Seed")} />
        <Text {...bind("refs", "Or a string of your own")} isWide />
        <div class="row wide">
          <button
            type="button"
            onClick={() => set({ seed: String((Number(fields.seed) || 0) + 1), refs: "" })}
          >
            Another exercise
          </button>
        </div>
      </section>
      <Outcome work={work}>
        {value && (
          <>
            <Quiz key={value.words.join()} result={value.result} rule={rule} />
            <ForTeachers words={value.words} files={NO_FILES} />
            <Commands commands={[[...value.words, "--explain"]]} />
          </>
        )}
      </Outcome>
    </>
  );
}

type Verdict = "right" | "as good" | "wrong";

function judge(result: Result, time: number, pick: string): Verdict {
  if (memoryAt(result, time).victims.includes(pick)) return "right";
  const before = memoryAt(result, time - 1);
  return before.bits[before.frames.indexOf(pick)] === NEVER ? "as good" : "wrong";
}

function Quiz({ result, rule }: { result: Result; rule?: string }) {
  const steps = result.steps ?? [];
  const questions = steps.flatMap((step, at) => (step.victims.length > 0 ? at + 1 : []));
  const [picks, setPicks] = useState<string[]>([]);
  const [asked, setAsked] = useState(0);
  const [time, pick] = [questions[asked], picks[asked]];
  const score = picks.filter((page, at) => judge(result, questions[at] ?? 0, page) !== "wrong").length;

  // The button that was pressed is gone, so the focus moves on to the next one.
  const stage = useRef<HTMLDivElement>(null);
  useEffect(() => {
    if (document.activeElement === document.body && picks.length + asked > 0) {
      stage.current?.querySelector("button")?.focus();
    }
  }, [picks, asked]);

  const again = () => {
    setPicks([]);
    setAsked(0);
  };
  // The times of the next uses would give min's answer away.
  const hidesBits = result.policy.startsWith("min");
  const shown = hidesBits ? { ...result, steps: steps.map((step) => ({ ...step, bits: [] })) } : result;
  return (
    <section id="quiz" class="card">
      <h2>{setting(result)}</h2>
      {rule && <p class="hint">It evicts {rule}.</p>}
      <ol class="strip">
        {steps.map((step, at) => (
          <li key={at} aria-current={at + 1 === time} class={at < (time ?? steps.length) ? "past" : ""}>
            <bdi>{written(step)}</bdi>
          </li>
        ))}
      </ol>
      <div ref={stage} aria-live="polite">
        {time === undefined ? (
          <div key="end">
            <p id="score" class="question">
              {questions.length > 0
                ? `You chose ${score} of ${count(questions.length, "victim")} rightly.`
                : "All pages fit, so there is no victim to choose. Take fewer frames."}{" "}
              The policy makes {count(result.faults, "fault")}.
            </p>
            <button type="button" onClick={again}>
              Once more
            </button>
          </div>
        ) : pick === undefined ? (
          <div key="question">
            <p id="question" class="question">
              Time {time}: page <bdi>{memoryAt(result, time).page}</bdi> is used, and{" "}
              {memoryAt(result, time).fault ? "faults" : "hits"}. Which page goes?
            </p>
            <Frames step={memoryAt(shown, time - 1)} onPick={(page) => setPicks([...picks, page])} />
          </div>
        ) : (
          <div key="answer">
            <Answer verdict={judge(result, time, pick)} pick={pick} reason={memoryAt(result, time).reason} />
            <Frames step={memoryAt(shown, time)} />
            <button type="button" onClick={() => setAsked(asked + 1)}>
              Go on
            </button>
          </div>
        )}
      </div>
      <p class="hint">
        {score} right of {picks.length} so far, and {questions.length - picks.length} to go. {MARKS}
      </p>
      <History
        result={shown}
        time={time === undefined ? steps.length : time - (pick === undefined ? 1 : 0)}
      />
    </section>
  );
}

function Answer({ verdict, pick, reason }: { verdict: Verdict; pick: string; reason?: string }) {
  const openings: Record<Verdict, string> = {
    right: "✓ Right.",
    "as good": `✓ As good, since page ${pick} is never used again either.`,
    wrong: `✗ Wrong: page ${pick} stays.`,
  };
  return (
    <p id="verdict" class={verdict === "wrong" ? "alarm" : "praise"}>
      <b>{openings[verdict]}</b> {reason}
    </p>
  );
}
