// The third view: several jobs in one pool of frames, under global and local allocation.

import { LineChart, Stack } from "./chart";
import type { Fields, Form } from "./exercise";
import { binder, Choices, Commands, Message, Outcome, Select, Table, Text } from "./fields";
import { groupBy, type Policy, type Result, type Results } from "./results";
import { count, grouped, percent } from "./text";
import { flag, probe, Refusal, type Upager, useUpager } from "./upager";
import type { TraceFile } from "./worker";

const MOST_JOBS = 8;
/** The references of each job. */
const LENGTH = 40_000;
/** The patterns of `upager gen`, with what a job of each does with its pages. */
const KINDS: Record<string, string> = {
  localities: "works in phases",
  loop: "loops",
  zipf: "has favourites",
  uniform: "picks at random",
};
const ALLOCATIONS: [string, string][] = [
  ["global", "lets a job take any job's frames"],
  ["equal", "gives each job the same share"],
  ["proportional", "shares by the jobs' sizes"],
  ["working-set", "gives a job its recent pages, or suspends it"],
  ["pff", "follows a job's rate of faults, or suspends it"],
  ["knee", "gives a job the knee of its lifetime curve"],
];

interface Job {
  kind: string;
  /** How many pages it uses at a time. */
  pages: string;
}

const jobsOf = (text: string) =>
  text.split(",").map((job): Job => ({ kind: job.split(":")[0] ?? "", pages: job.split(":")[1] ?? "" }));

function generating({ kind, pages }: Job, seed: number): string[] {
  // A job with phases moves among ten times the pages that it uses in one.
  const size =
    kind === "localities" && Number(pages) > 0
      ? [`--pages=${10 * Number(pages)}`, `--locality=${pages}`]
      : [`--pages=${pages}`];
  return ["gen", kind, ...size, `--length=${LENGTH}`, `--seed=${seed}`];
}

async function simulate(upager: Upager, fields: Fields<"jobs">) {
  const [frames, policy] = [`--frames=${fields.frames}`, `--policy=${fields.policy}`];
  const [allocation, cost] = [`--allocation=${fields.allocation}`, flag("fault-cost", fields["fault-cost"])];
  const probes = {
    frames: probe(frames),
    allocation: probe(allocation),
    policy: probe(policy, "--allocation=global"),
    "fault-cost": probe(...cost, "--allocation=global"),
  };
  return upager.blaming(probes, "jobs", async () => {
    const jobs = jobsOf(fields.jobs);
    if (jobs.length > MOST_JOBS) throw new Refusal(`the page takes at most ${MOST_JOBS} jobs`);
    const [files, commands]: [TraceFile[], string[][]] = [[], []];
    for (const [at, job] of jobs.entries()) {
      const [name, words] = [`job${at + 1}.trace`, generating(job, at + 1)];
      files.push({ name, bytes: new TextEncoder().encode(await upager.text(words)) });
      commands.push([...words, "-o", name]);
    }
    const words = ["sim", frames, policy, allocation, ...cost, ...files.map((file) => file.name)];
    const { results } = await upager.json<Results>(words, files);
    const curve = [...words, `--jobs=1..${Math.max(MOST_JOBS, 2 * jobs.length)}`];
    return { results, files, curve, commands: [...commands, words, curve] };
  });
}

export function Jobs({ fields, set, policies }: Form<"jobs"> & { policies: Policy[] }) {
  const work = useUpager((upager) => simulate(upager, fields), Object.values(fields));
  const bind = binder(fields, set, work.refusal);
  const { value } = work;
  return (
    <>
      <section class="card form">
        <fieldset class="wide">
          <legend>Jobs</legend>
          <JobList
            jobs={jobsOf(fields.jobs)}
            onChange={(jobs) => set({ jobs: jobs.map(({ kind, pages }) => `${kind}:${pages}`).join() })}
          />
          <Message
            {...bind("jobs", "")}
            hint={`Each makes ${grouped(LENGTH)} references, and uses so many pages at a time.`}
          />
        </fieldset>
        <Text {...bind("frames", "Frames")} hint="For all jobs together" />
        <Select {...bind("policy", "Policy")} options={policies.map((policy) => policy.name)} />
        <Text {...bind("fault-cost", "A fault takes")} hint="In references" />
        <div class="wide">
          <Choices {...bind("allocation", "")} legend="Allocations" options={ALLOCATIONS} />
          <Message {...bind("allocation", "")} />
        </div>
      </section>
      <Outcome work={work}>
        {value && (
          <>
            <div class="cards large">
              {value.results.map((result, at) => (
                <Pool key={at} result={result} />
              ))}
            </div>
            <Multiprogramming words={value.curve} files={value.files} />
            <Commands commands={value.commands} />
          </>
        )}
      </Outcome>
    </>
  );
}

function JobList({ jobs, onChange }: { jobs: Job[]; onChange: (jobs: Job[]) => void }) {
  const last = jobs.at(-1);
  return (
    <>
      <ol class="jobs">
        {jobs.map((job, at) => (
          <li key={at} class="row">
            <b>{at + 1}</b>
            <select
              aria-label={`Job ${at + 1}`}
              value={job.kind}
              onChange={(event) => onChange(jobs.with(at, { ...job, kind: event.currentTarget.value }))}
            >
              {Object.entries(KINDS).map(([kind, text]) => (
                <option key={kind} value={kind}>
                  {text}
                </option>
              ))}
            </select>
            <input
              type="number"
              min={1}
              aria-label={`Pages of job ${at + 1}`}
              value={job.pages}
              onInput={(event) => onChange(jobs.with(at, { ...job, pages: event.currentTarget.value }))}
            />
            pages
          </li>
        ))}
      </ol>
      <div class="row">
        <button
          type="button"
          aria-disabled={jobs.length >= MOST_JOBS}
          onClick={() => last && jobs.length < MOST_JOBS && onChange([...jobs, last])}
        >
          One job more
        </button>
        <button
          type="button"
          aria-disabled={jobs.length === 1}
          onClick={() => jobs.length > 1 && onChange(jobs.slice(0, -1))}
        >
          One job less
        </button>
      </div>
    </>
  );
}

function Pool({ result }: { result: Result }) {
  const { allocation, faults, cpu_use, thrashing, course, frames } = result;
  const rows = result.jobs.map((job, at) => [
    String(at + 1),
    grouped(job.faults),
    `${job.slowdown.toFixed(1)}×`,
    grouped(job.suspensions),
  ]);
  return (
    <article class="card pool">
      <h2>
        {allocation}, {count(frames, "frame")}
      </h2>
      <p class={thrashing ? "alarm" : "calm"}>
        <b>{thrashing ? "Thrashing." : "No thrashing."}</b> {count(faults, "fault")}
        {cpu_use !== undefined && `, and the processor works ${percent(cpu_use)} of the time`}.
      </p>
      {course && (
        <Stack
          title={`The frames of each job under ${allocation}`}
          x="time, in references"
          y="frames, by job"
          height={frames}
          columns={course.map((moment) => [moment.time, moment.frames])}
        />
      )}
      <Table
        label={`The jobs under ${allocation}`}
        rows={[["job", "faults", "slowdown", "suspensions"], ...rows]}
      />
    </article>
  );
}

function Multiprogramming({ words, files }: { words: string[]; files: TraceFile[] }) {
  const work = useUpager((upager) => upager.json<Results>(words, files), [words, files]);
  const results: Result[] = work.value?.results ?? [];
  const point = (result: Result): [number, number] => [result.jobs.length, 100 * (result.cpu_use ?? 1)];
  const byAllocation = groupBy(results, (result) => `${result.allocation}, ${count(result.frames, "frame")}`);
  return (
    <section id="multiprogramming" class="card">
      <h2>The processor's use against the number of jobs</h2>
      <p class="hint">The jobs above are taken in their order, and over again.</p>
      <Outcome work={work}>
        <LineChart
          title="The processor's use against the number of jobs"
          x="jobs at once"
          y="% of the time"
          series={byAllocation.map(([name, all]) => [name, all.map(point)])}
          rings={results.filter((result) => result.thrashing).map(point)}
          ringed="thrashing"
        />
      </Outcome>
    </section>
  );
}
