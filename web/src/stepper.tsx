// Steps through a string, with the policies side by side.

import { useEffect } from "preact/hooks";
import { Frames, History, MARKS } from "./memory";
import { memoryAt, type Result, written } from "./results";
import { count } from "./text";

/** How many references the strip shows on either side of the present one. */
const REACH = 24;

interface StepperProps {
  results: [Result, ...Result[]];
  time: number;
  onTime: (time: number) => void;
}

export const setting = (result: Result) => `${result.policy}, ${count(result.frames, "frame")}`;

export function Stepper({ results, time: wanted, onTime }: StepperProps) {
  const steps = results[0].steps ?? [];
  const within = (time: number) => Math.min(Math.max(Math.trunc(time) || 0, 0), steps.length);
  const time = within(wanted);
  useEffect(() => {
    const onKey = (event: KeyboardEvent) => {
      const moves: Record<string, number> = { ArrowLeft: time - 1, ArrowRight: time + 1 };
      const to = moves[event.key];
      const hasOwnUse = (event.target as Element).closest("input, textarea, select, .scrolling, .canvas");
      if (to === undefined || hasOwnUse || event.altKey || event.ctrlKey || event.metaKey) return;
      event.preventDefault();
      onTime(within(to));
    };
    addEventListener("keydown", onKey);
    return () => removeEventListener("keydown", onKey);
  });
  const button = (label: string, to: number) => (
    <button type="button" aria-disabled={within(to) === time} onClick={() => onTime(within(to))}>
      {label}
    </button>
  );
  const first = Math.max(0, Math.floor((time - 1) / REACH) * REACH);
  return (
    <section class="stepper">
      <div class="controls">
        <div class="row">
          {button("Start", 0)}
          {button("← Back", time - 1)}
          {button("Next →", time + 1)}
          {button("End", steps.length)}
          <input
            type="range"
            aria-label="Time"
            max={steps.length}
            value={time}
            onInput={(event) => onTime(event.currentTarget.valueAsNumber)}
          />
          <output id="time">
            Time {time} of {steps.length}
          </output>
        </div>
        <ol class="strip">
          {steps.slice(first, first + 2 * REACH).map((step, at) => (
            <li
              key={first + at}
              aria-current={first + at + 1 === time}
              class={first + at < time ? "past" : ""}
            >
              <bdi>{written(step)}</bdi>
            </li>
          ))}
          {first + 2 * REACH < steps.length && <li>…</li>}
        </ol>
      </div>
      <div class="cards" aria-live="polite">
        {results.map((result, at) => (
          <Card key={at} result={result} time={time} />
        ))}
      </div>
      <p class="hint">{MARKS} The arrow keys step.</p>
      <details open={results.length <= 4}>
        <summary>The tables so far</summary>
        <div class="tables">
          {results.map((result, at) => (
            <div key={at} class="card">
              <h3>{setting(result)}</h3>
              <History result={result} time={time} />
            </div>
          ))}
        </div>
      </details>
    </section>
  );
}

function Card({ result, time }: { result: Result; time: number }) {
  const step = memoryAt(result, time);
  const faults = result.steps?.slice(0, time).filter((past) => past.fault).length ?? 0;
  return (
    <article class="card">
      <h3>{setting(result)}</h3>
      <p class="hint">{count(faults, "fault")} so far</p>
      <Frames step={time > 0 ? step : { ...step, page: "" }} />
      {time > 0 && (
        <p class="reason">
          <b>
            {step.fault ? "Fault" : "Hit"} on <bdi>{step.page}</bdi>.
          </b>{" "}
          {step.reason}
          {step.writebacks > 0 && ` That takes ${count(step.writebacks, "write-back")}.`}
        </p>
      )}
    </article>
  );
}
