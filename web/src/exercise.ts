// All that the user has chosen. The address of the page holds it, so a link is the whole exercise.

import { useEffect, useState } from "preact/hooks";

/** The fields of each view, with their values at the start. Their names stand in links, and must stay. */
const VIEWS = {
  steps: {
    refs: "7 0 1 2 0 3 0 4 2 3 0 3 2 1 2 0 1 7 0 1",
    file: "",
    bytes: "",
    frames: "3",
    policy: "fifo,lru,clock,min",
    preload: "",
    "page-size": "",
    "trace-format": "",
    column: "",
    seed: "1",
    time: "0",
  },
  practice: { policy: "clock", frames: "3", pages: "6", length: "14", writes: "0%", seed: "1", refs: "" },
  jobs: {
    jobs: "localities:15,loop:40,loop:40,loop:40",
    frames: "100",
    policy: "clock",
    allocation: "global,equal,working-set",
    "fault-cost": "100",
  },
};

export type View = keyof typeof VIEWS;
export type Fields<V extends View> = (typeof VIEWS)[V];
export type Exercise = typeof VIEWS & { view: View };

export interface Form<V extends View> {
  fields: Fields<V>;
  set: (changes: Partial<Fields<V>>) => void;
}

function fromAddress(before: Exercise): Exercise {
  const given = new URLSearchParams(location.hash.slice(1));
  const view = (Object.keys(VIEWS) as View[]).find((name) => name === given.get("view")) ?? "steps";
  const fields = Object.entries(VIEWS[view]).map(([name, usual]) => [name, given.get(name) ?? usual]);
  return { ...before, view, [view]: Object.fromEntries(fields) };
}

export function linkTo(exercise: Exercise): string {
  const fields = new URLSearchParams({ view: exercise.view, ...exercise[exercise.view] });
  return new URL(`#${fields}`, location.href).href;
}

export function useExercise(): [Exercise, (change: (before: Exercise) => Exercise) => void] {
  const [exercise, change] = useState(() => fromAddress({ ...VIEWS, view: "steps" }));
  useEffect(() => addEventListener("hashchange", () => change(fromAddress)), []);
  useEffect(() => {
    // Browsers refuse an address that changes many times a second, as while a key is held.
    const timer = setTimeout(() => history.replaceState(null, "", linkTo(exercise)), 200);
    return () => clearTimeout(timer);
  }, [exercise]);
  return [exercise, change];
}
