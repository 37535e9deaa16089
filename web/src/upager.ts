// The upager command line, as the page calls it.

import { useEffect, useState } from "preact/hooks";
import { fromBase64 } from "./text";
import type { Reply, Request, TraceFile } from "./worker";

/** How long the user must pause before a change is simulated, in milliseconds. */
const PAUSE = 120;

const embedded = (id: string) => document.getElementById(id)?.textContent ?? "";
const workerAddress = URL.createObjectURL(new Blob([embedded("worker")], { type: "text/javascript" }));
const idle: Worker[] = [];
let compiled: Promise<WebAssembly.Module> | undefined;

async function compile(): Promise<WebAssembly.Module> {
  const packed = new Blob([fromBase64(embedded("simulator"))]).stream();
  const unpacked = new Response(packed.pipeThrough(new DecompressionStream("gzip")));
  return WebAssembly.compile(await unpacked.arrayBuffer());
}

/** The command line's message, and the field that it is about. */
export class Refusal extends Error {
  field = "";
}

/** The commands of one piece of work. They stop when its result is no longer wanted. */
export class Upager {
  /** What the commands have said beside their output. */
  readonly warnings = new Set<string>();

  constructor(private readonly signal: AbortSignal) {}

  async text(words: string[], files: TraceFile[] = []): Promise<string> {
    const { hasFailed, output, errors } = await this.send(words, files);
    const said = errors.trim().replaceAll(/^upager: /gm, "");
    if (hasFailed) throw new Refusal(said);
    if (said) this.warnings.add(said);
    return output;
  }

  async json<T>([command = "", ...words]: string[], files: TraceFile[] = []): Promise<T> {
    return JSON.parse(await this.text([command, "--json=-", ...words], files));
  }

  /** Does `work`. If that is refused, the first field whose own command fails too gets the message. */
  async blaming<T>(fields: Record<string, string[]>, otherwise: string, work: () => Promise<T>): Promise<T> {
    try {
      return await work();
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      for (const [field, words] of Object.entries(fields)) {
        if ((await this.send(words, [])).hasFailed) {
          await this.blaming({}, field, () => this.text(words));
        }
      }
      throw Object.assign(error, { field: otherwise });
    }
  }

  private async send(words: string[], files: TraceFile[]): Promise<Reply> {
    compiled ??= compile();
    const module = await compiled;
    this.signal.throwIfAborted();
    const worker = idle.pop() ?? new Worker(workerAddress);
    return new Promise((resolve, reject) => {
      const stop = () => {
        worker.terminate();
        reject(new Error("the simulator's worker has stopped"));
      };
      this.signal.addEventListener("abort", stop);
      worker.onerror = stop;
      worker.onmessage = (event: MessageEvent<Reply>) => {
        this.signal.removeEventListener("abort", stop);
        idle.push(worker);
        resolve(event.data);
      };
      worker.postMessage({ module, words, files } satisfies Request);
    });
  }
}

export interface Work<T> {
  /** While it is busy, the value is the one before. */
  isBusy: boolean;
  value?: T;
  refusal?: Refusal;
  warnings: string[];
}

/** Does `work` anew whenever one of its `inputs` changes. */
export function useUpager<T>(work: (upager: Upager) => Promise<T>, inputs: unknown[]): Work<T> {
  const [done, setDone] = useState<Omit<Work<T>, "isBusy"> & { inputs?: unknown[] }>({ warnings: [] });
  useEffect(() => {
    const control = new AbortController();
    const upager = new Upager(control.signal);
    const start = async () => {
      const outcome = await work(upager).then(
        (value) => ({ value }),
        (error) => ({ refusal: error instanceof Refusal ? error : new Refusal(String(error)) }),
      );
      if (!control.signal.aborted) setDone({ ...outcome, warnings: [...upager.warnings], inputs });
    };
    const timer = setTimeout(start, done.inputs ? PAUSE : 0);
    return () => {
      clearTimeout(timer);
      control.abort();
    };
  }, inputs);
  return { ...done, isBusy: !done.inputs?.every((input, at) => input === inputs[at]) };
}

/** A flag with its value in one word, so that the value may start with a dash. Nothing, if that is blank. */
export function flag(name: string, value: string): string[] {
  return value.trim() ? [`--${name}=${value}`] : [];
}

/** A command that can fail only because of these flags. */
export function probe(...flags: string[]): string[] {
  const hasFrames = flags.some((word) => word.startsWith("--frames"));
  return ["sim", "--refs=1", ...(hasFrames ? [] : ["--frames=1"]), ...flags];
}
