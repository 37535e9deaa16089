// The parts of upager's JSON that the page reads.

export interface Step {
  page: string;
  address?: string;
  access: "read" | "write";
  fault: boolean;
  victims: string[];
  writebacks: number;
  frames: (string | null)[];
  dirty: boolean[];
  bits: (string | null)[];
  hand: number | null;
  reason?: string;
}

export interface Job {
  faults: number;
  suspensions: number;
  slowdown: number;
}

export interface Result {
  policy: string;
  frames: number;
  allocation: string;
  faults: number;
  writebacks: number;
  hit_rate: number;
  references: number;
  pages: number;
  inexact_because: string[];
  read_as: { format: string };
  start?: Step;
  steps?: Step[];
  jobs: Job[];
  cpu_use?: number;
  thrashing?: boolean;
  course?: { time: number; frames: number[] }[];
}

export interface Anomaly {
  policy: string;
  frames: [number, number];
  faults: [number, number];
}

export interface Results {
  results: [Result, ...Result[]];
  anomalies?: Anomaly[];
}

export interface Policy {
  name: string;
  family: string;
  evicts: string;
  is_random: boolean;
}

/** Memory after the reference at `time`. The first is at time 1, and 0 is the start. */
export function memoryAt({ start, steps = [] }: Result, time: number): Step {
  const empty = steps[0]?.frames.map(() => null) ?? [];
  const nothing = { page: "", fault: false, victims: [], writebacks: 0, hand: null, dirty: [] };
  return steps[time - 1] ?? start ?? { ...nothing, access: "read", frames: empty, bits: empty };
}

/** A reference as it is typed. */
export function written(step: Step): string {
  return (step.address ?? step.page) + (step.access === "write" ? ":w" : "");
}

export function groupBy<T>(items: T[], key: (item: T) => string): [string, T[]][] {
  return [...new Set(items.map(key))].map((name) => [name, items.filter((item) => key(item) === name)]);
}
