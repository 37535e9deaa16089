// A grid of pages against time, on which a reference string is drawn with a pointer or with keys.

import { useState } from "preact/hooks";

const PAGES = 10;
const TIMES = 24;
/** The side of a square. The first column has the pages' numbers. */
const SIDE = 20;

/** The pages of a string that fits on the grid. Drawing replaces any other. */
function pagesOf(refs: string): number[] {
  const words = refs.split(/[\s,]+/).filter((word) => word);
  return words.length <= TIMES && words.every((word) => /^\d$/.test(word)) ? words.map(Number) : [];
}

const clamped = (value: number, most: number) => Math.min(Math.max(value, 0), most);

export function Canvas({ refs, onChange }: { refs: string; onChange: (refs: string) => void }) {
  const pages = pagesOf(refs);
  const [cursor, setCursor] = useState(0);
  const draw = (time: number, page: number) => {
    // A stroke that skips columns fills them, since a string has no gaps.
    const length = Math.max(pages.length, time + 1);
    onChange(Array.from({ length }, (_, at) => (at === time ? page : (pages[at] ?? page))).join(" "));
    setCursor(time);
  };
  const onPointer = (event: PointerEvent) => {
    if (event.buttons !== 1) return;
    const box = (event.currentTarget as Element).getBoundingClientRect();
    const time = Math.floor(((event.clientX - box.left) / box.width) * (TIMES + 1)) - 1;
    const page = PAGES - 1 - Math.floor(((event.clientY - box.top) / box.height) * PAGES);
    draw(clamped(time, TIMES - 1), clamped(page, PAGES - 1));
  };
  const onKey = (event: KeyboardEvent) => {
    const page = pages[cursor] ?? pages.at(-1) ?? 0;
    const actions: Record<string, () => void> = {
      ArrowLeft: () => setCursor(clamped(cursor - 1, TIMES - 1)),
      ArrowRight: () => setCursor(clamped(cursor + 1, Math.min(pages.length, TIMES - 1))),
      ArrowUp: () => draw(cursor, clamped(page + 1, PAGES - 1)),
      ArrowDown: () => draw(cursor, clamped(page - 1, PAGES - 1)),
    };
    if (actions[event.key]) event.preventDefault();
    actions[event.key]?.();
  };
  const startAgain = () => {
    onChange("0");
    setCursor(0);
  };
  const top = (page: number) => (PAGES - 1 - page) * SIDE;
  const square = (page: number, time: number) => `M${(time + 1) * SIDE + 2} ${top(page) + 2}h16v16h-16z`;
  const all = Array.from({ length: PAGES }, (_, page) => page);
  return (
    <>
      <div
        class="canvas"
        role="slider"
        tabIndex={0}
        aria-label={`The page at time ${cursor + 1}`}
        aria-orientation="vertical"
        aria-valuenow={pages[cursor] ?? 0}
        aria-valuemax={PAGES - 1}
        onPointerDown={onPointer}
        onPointerMove={onPointer}
        onKeyDown={onKey}
      >
        <svg viewBox={`0 0 ${(TIMES + 1) * SIDE} ${PAGES * SIDE}`} aria-hidden="true">
          {all.map((page) => (
            <g key={page}>
              <text x={5} y={top(page) + 15}>
                {page}
              </text>
              <path
                class="free"
                d={Array.from({ length: TIMES }, (_, time) => square(page, time)).join("")}
              />
            </g>
          ))}
          <path class="drawn" d={pages.map(square).join("")} />
          <rect class="cursor" x={(cursor + 1) * SIDE} width={SIDE} height={PAGES * SIDE} />
        </svg>
      </div>
      <div class="row">
        <button type="button" onClick={startAgain}>
          Start again
        </button>
        <span class="hint">Time runs to the right. Drag across the grid, or use the arrow keys on it.</span>
      </div>
    </>
  );
}
