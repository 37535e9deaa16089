// The exam sheet and its solution, as `upager sim` prints them.

import { useState } from "preact/hooks";
import { Outcome, Scrolling, Select } from "./fields";
import { useUpager } from "./upager";
import type { TraceFile } from "./worker";

const ENDINGS: Record<string, string> = { text: "txt", markdown: "md", latex: "tex", svg: "svg" };

interface SheetsProps {
  /** The command that simulates the exercise. */
  words: string[];
  files: TraceFile[];
}

export function ForTeachers(props: SheetsProps) {
  const [isOpen, setOpen] = useState(false);
  return (
    <details id="sheets" onToggle={(event) => setOpen(event.currentTarget.open)}>
      <summary>For the teacher: the exam sheet and its solution</summary>
      {isOpen && <Sheets {...props} />}
    </details>
  );
}

function Sheets({ words, files }: SheetsProps) {
  const [format, setFormat] = useState("text");
  const work = useUpager(
    async (upager) => {
      const print = (what: string) =>
        upager.text(words.toSpliced(1, 0, what, `--steps-format=${format}`), files);
      return { sheet: await print("--blank"), solution: await print("--explain") };
    },
    [format, words, files],
  );
  return (
    <>
      <div class="form">
        <Select
          name="format"
          label="Format"
          value={format}
          onChange={setFormat}
          options={Object.keys(ENDINGS)}
        />
      </div>
      <Outcome work={work}>
        {Object.entries(work.value ?? {}).map(([name, text]) => (
          <div key={name} class="card">
            <a
              download={`${name}.${ENDINGS[format]}`}
              href={`data:text/plain;charset=utf-8,${encodeURIComponent(text)}`}
            >
              Save the {name}
            </a>
            <Scrolling label={`The ${name}`}>
              <pre id={name}>{text}</pre>
            </Scrolling>
          </div>
        ))}
      </Outcome>
    </>
  );
}
