// Runs one upager command at a time, off the page's thread. src/host/sys/page.rs is the other side.

export interface TraceFile {
  name: string;
  bytes: Uint8Array;
}

export interface Request {
  module: WebAssembly.Module;
  words: string[];
  files: TraceFile[];
}

export interface Reply {
  hasFailed: boolean;
  output: string;
  errors: string;
}

const STDOUT = 1;

async function run({ module, words, files }: Request): Promise<Reply> {
  const request = { arguments: ["upager", ...words], files: files.map((file) => file.name) };
  const inputs = [new TextEncoder().encode(JSON.stringify(request)), ...files.map((file) => file.bytes)];
  const output: BlobPart[] = [];
  const errors: BlobPart[] = [];
  const memory = () => new Uint8Array((exports.memory as WebAssembly.Memory).buffer);
  // WebAssembly hands addresses over as signed numbers.
  const page = {
    length: (input: number) => inputs[input]?.length,
    read: (input: number, into: number) => memory().set(inputs[input] ?? [], into >>> 0),
    write: (stream: number, from: number, length: number) =>
      (stream === STDOUT ? output : errors).push(memory().slice(from >>> 0, (from >>> 0) + length)),
  };
  const { exports }: WebAssembly.Instance = await WebAssembly.instantiate(module, { page });
  const hasFailed = (exports.main as () => number)() !== 0;
  return { hasFailed, output: await new Blob(output).text(), errors: await new Blob(errors).text() };
}

self.onmessage = (event: MessageEvent<Request>) =>
  run(event.data).then(postMessage, (error) => {
    const errors = `the simulator stopped (${error}). If the trace is too large for a browser, use the command line`;
    postMessage({ hasFailed: true, output: "", errors } satisfies Reply);
  });
