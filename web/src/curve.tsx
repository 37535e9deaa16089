// Faults against frames, with Belady's anomaly.

import { LineChart } from "./chart";
import { Outcome, Table } from "./fields";
import { groupBy, type Result, type Results } from "./results";
import { count, grouped } from "./text";
import { useUpager } from "./upager";
import type { TraceFile } from "./worker";

/** Every size is simulated if there are at most so many, and that takes at most so many references. */
const [MOST_SIZES, MOST_REFERENCES] = [100, 2e7];
const FEW_SIZES = 12;
const MOST_NAMED = 6;

function sizesFor({ pages, references }: Result): number[] {
  const length =
    pages <= MOST_SIZES && pages * references <= MOST_REFERENCES ? pages : Math.min(pages, FEW_SIZES);
  return Array.from({ length }, (_, at) => Math.ceil(((at + 1) * pages) / length));
}

interface CurveProps {
  /** The words that give the string and the policies. */
  subject: string[];
  files: TraceFile[];
  /** Any result for that string. */
  known: Result;
}

export function Curve({ subject, files, known }: CurveProps) {
  const sizes = sizesFor(known).join();
  const work = useUpager(
    (upager) => upager.json<Results>(["sim", `--frames=${sizes}`, ...subject], files),
    [JSON.stringify(subject), files, sizes],
  );
  const { results = [], anomalies = [] } = work.value ?? {};
  const byPolicy = groupBy(results, (result) => result.policy);
  const bySize = groupBy(results, (result) => grouped(result.frames));
  return (
    <section id="curve" class="card">
      <h2>Faults against frames</h2>
      <Outcome work={{ ...work, warnings: [] }}>
        <LineChart
          title="Faults against frames"
          x="frames, empty at the start"
          y="faults"
          series={byPolicy.map(([name, all]) => [name, all.map((result) => [result.frames, result.faults])])}
          rings={anomalies.map(({ frames, faults }) => [frames[1], faults[1]])}
          ringed="Belady's anomaly"
        />
        {anomalies.slice(0, MOST_NAMED).map(({ policy, frames, faults }) => (
          <p key={policy + frames} class="note">
            Belady's anomaly: {policy} makes {count(faults[1], "fault")} with {count(frames[1], "frame")}, but{" "}
            {grouped(faults[0])} with {grouped(frames[0])}.
          </p>
        ))}
        <details>
          <summary>As a table</summary>
          <Table
            label="Faults by frames and policy"
            rows={[
              ["frames", ...byPolicy.map(([name]) => name)],
              ...bySize.map(([size, all]) => [size, ...all.map((result) => grouped(result.faults))]),
            ]}
          />
        </details>
      </Outcome>
    </section>
  );
}
