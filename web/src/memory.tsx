// The frames at one time, and the lecture's table up to then.

import { useEffect, useRef } from "preact/hooks";
import { Scrolling } from "./fields";
import { memoryAt, type Result, type Step, written } from "./results";

/** The table shows this many of the latest references. */
const MOST_COLUMNS = 40;

export const MARKS = "▶ is the hand, * a dirty page, and ( ) the policy's bits, count or rank.";

function Content({ step, frame }: { step: Step; frame: number }) {
  const bits = step.bits[frame];
  return (
    <>
      {step.hand === frame && <span class="hand">▶</span>}
      <bdi class="page">{step.frames[frame] ?? "-"}</bdi>
      {step.dirty[frame] && "*"}
      {bits && <small>({bits})</small>}
    </>
  );
}

/** The class of a frame, if the step has used it. */
function useOf(step: Step, frame: number): string | undefined {
  if (step.frames[frame] === step.page) return step.fault ? "fault" : "hit";
}

interface FramesProps {
  step: Step;
  /** Makes each page a button. The latest reference is not marked then. */
  onPick?: (page: string) => void;
}

export function Frames({ step, onPick }: FramesProps) {
  return (
    <ol class="frames">
      {step.frames.map((page, frame) => (
        <li key={frame}>
          <span class="number">{frame}</span>
          {onPick && page !== null ? (
            <button type="button" class="frame" onClick={() => onPick(page)}>
              <Content step={step} frame={frame} />
            </button>
          ) : (
            <span class={`frame ${useOf(step, frame) ?? ""}`}>
              <Content step={step} frame={frame} />
            </span>
          )}
        </li>
      ))}
    </ol>
  );
}

export function History({ result, time }: { result: Result; time: number }) {
  const table = useRef<HTMLTableElement>(null);
  useEffect(() => table.current?.parentElement?.scrollTo(table.current.scrollWidth, 0), [time]);
  const first = Math.max(result.start ? 0 : 1, time + 1 - MOST_COLUMNS);
  const times = Array.from({ length: time + 1 - first }, (_, at) => first + at);
  const row = (heading: string, cell: (step: Step, time: number) => string) => (
    <tr>
      <th scope="row">{heading}</th>
      {times.map((at) => (
        <td key={at}>{at > 0 && <bdi>{cell(memoryAt(result, at), at)}</bdi>}</td>
      ))}
    </tr>
  );
  return (
    <Scrolling label={`The steps of ${result.policy} so far`}>
      <table class="history" ref={table}>
        <tbody>
          {row("time", (_, at) => String(at))}
          {row("reference", written)}
          {memoryAt(result, 0).frames.map((_, frame) => (
            <tr key={frame}>
              <th scope="row">frame {frame}</th>
              {times.map((at) => (
                <td key={at} class={at > 0 ? useOf(memoryAt(result, at), frame) : undefined}>
                  <Content step={memoryAt(result, at)} frame={frame} />
                </td>
              ))}
            </tr>
          ))}
          {row("fault", (step) => (step.fault ? "F" : ""))}
          {row("victim", (step) => step.victims.join())}
          {result.writebacks > 0 && row("write-back", (step) => "W".repeat(step.writebacks))}
        </tbody>
      </table>
    </Scrolling>
  );
}
