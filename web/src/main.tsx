// The classroom page: its heading, and one of its three views.

import { render } from "preact";
import { useState } from "preact/hooks";
import { type Form, linkTo, useExercise, type View } from "./exercise";
import { Jobs } from "./jobs";
import { Practice } from "./practice";
import type { Policy } from "./results";
import { Steps } from "./steps";
import { useUpager } from "./upager";

const TITLES: [View, string][] = [
  ["steps", "Step through"],
  ["practice", "Practise"],
  ["jobs", "Several jobs"],
];

function switchTheme() {
  const { style } = document.documentElement;
  const isDark = style.colorScheme
    ? style.colorScheme === "dark"
    : matchMedia("(prefers-color-scheme: dark)").matches;
  style.colorScheme = isDark ? "light" : "dark";
}

function Page() {
  const [exercise, change] = useExercise();
  const [copied, setCopied] = useState({ exercise, said: "" });
  const listing = useUpager((upager) => upager.json<{ policies: Policy[] }>(["policies"]), []);
  const form = <V extends View>(view: V): Form<V> & { policies: Policy[] } => ({
    fields: exercise[view],
    set: (changes) => change((before) => ({ ...before, [view]: { ...before[view], ...changes } })),
    policies: listing.value?.policies ?? [],
  });
  const copyLink = async () => {
    try {
      await navigator.clipboard.writeText(linkTo(exercise));
      setCopied({ exercise, said: "Copied." });
    } catch {
      setCopied({ exercise, said: "The browser forbids that. Copy the address: it is the link." });
    }
  };
  return (
    <>
      <header class="row">
        <h1>
          upager <span>classroom</span>
        </h1>
        <output class="hint">{copied.exercise === exercise && copied.said}</output>
        <button type="button" onClick={copyLink}>
          Copy link
        </button>
        <button type="button" onClick={switchTheme}>
          Theme
        </button>
      </header>
      <nav>
        {TITLES.map(([view, title]) => (
          <button
            key={view}
            type="button"
            aria-current={view === exercise.view}
            onClick={() => change((before) => ({ ...before, view }))}
          >
            {title}
          </button>
        ))}
      </nav>
      <main>
        {exercise.view === "steps" && <Steps {...form("steps")} />}
        {exercise.view === "practice" && <Practice {...form("practice")} />}
        {exercise.view === "jobs" && <Jobs {...form("jobs")} />}
      </main>
    </>
  );
}

render(<Page />, document.getElementById("app") ?? document.body);
