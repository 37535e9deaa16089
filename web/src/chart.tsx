// Lines and stacks. Series differ by marker, dashes or number as well as by colour.

import type { ComponentChildren } from "preact";
import { useEffect, useRef, useState } from "preact/hooks";

type Point = [x: number, y: number];

const HEIGHT = 230;
const [LEFT, TOP, RIGHT, BOTTOM] = [52, 14, 18, HEIGHT - 42];
const MARKERS = [
  "m-4 0a4 4 0 1 0 8 0a4 4 0 1 0-8 0",
  "m-3.5-3.5h7v7h-7z",
  "m0-5l4.5 8h-9z",
  "m0-5l5 5l-5 5l-5-5z",
  "m0 5l4.5-8h-9z",
  "m-1.5-4.5h3v3h3v3h-3v3h-3v-3h-3v-3h3z",
  "m-4-4h8l-8 8h8z",
];
/** A line with more points has markers on only some. */
const MOST_MARKERS = 24;
const TAG_HEIGHT = 13;

const style = (nth: number) => `series c${nth % 8} d${nth % 5}`;
const marker = (nth: number, [x, y]: Point) => `M${x} ${y}${MARKERS[nth % MARKERS.length]}`;
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 }).format;

/** Round whole numbers from 0 to `most` or just beyond. */
function ticks(most: number): number[] {
  const decade = 10 ** Math.floor(Math.log10(Math.max(most / 5, 1)));
  const step = decade * ([1, 2, 5].find((factor) => most / (decade * factor) <= 6) ?? 10);
  return Array.from({ length: Math.max(Math.ceil(most / step), 1) + 1 }, (_, at) => at * step);
}

interface Axes {
  title: string;
  x: string;
  y: string;
}

interface PlotProps extends Axes {
  most: Point;
  draw: (place: (point: Point) => Point) => ComponentChildren;
}

function Plot({ title, x, y, most, draw }: PlotProps) {
  const picture = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(320);
  useEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(entry?.contentRect.width ?? 0));
    if (picture.current) observer.observe(picture.current);
    return () => observer.disconnect();
  }, []);
  const heights = ticks(most[1]);
  const place = ([across, up]: Point): Point => [
    LEFT + (across / Math.max(most[0], 1)) * (width - LEFT - RIGHT),
    BOTTOM - (up / Math.max(...heights)) * (BOTTOM - TOP),
  ];
  return (
    <div ref={picture}>
      <svg class="plot" height={HEIGHT} role="img" aria-label={title}>
        {heights.map((height) => (
          <g key={height} transform={`translate(${place([0, height])})`}>
            <path class="rule" d={`M0 0h${width - LEFT - RIGHT}`} />
            <text x={-6} y={4} text-anchor="end">
              {short(height)}
            </text>
          </g>
        ))}
        {ticks(most[0])
          .filter((across) => across <= most[0])
          .map((across) => (
            <text key={across} x={place([across, 0])[0]} y={BOTTOM + 17}>
              {short(across)}
            </text>
          ))}
        <text x={(LEFT + width - RIGHT) / 2} y={HEIGHT - 5}>
          {x}
        </text>
        <text transform={`translate(11 ${(TOP + BOTTOM) / 2}) rotate(-90)`}>{y}</text>
        {draw(place)}
      </svg>
    </div>
  );
}

interface LinesProps extends Axes {
  series: [name: string, points: Point[]][];
  /** The points that get a ring, and what a ring means. */
  rings: Point[];
  ringed: string;
}

export function LineChart({ series, rings, ringed, ...axes }: LinesProps) {
  const all = series.flatMap(([, points]) => points);
  const most: Point = [Math.max(...all.map(([x]) => x)), Math.max(...all.map(([, y]) => y))];
  const line = (points: Point[], nth: number) => {
    const every = Math.ceil(points.length / MOST_MARKERS);
    const marked = points.filter((_, at) => at % every === nth % every);
    return (
      <g key={nth} class={style(nth)}>
        <path d={`M${points.join("L")}`} />
        <path class="markers" d={marked.map((point) => marker(nth, point)).join("")} />
      </g>
    );
  };
  const ring = ([x, y]: Point) => <circle key={`${x} ${y}`} class="ring" cx={x} cy={y} r={9} />;
  const draw: PlotProps["draw"] = (place) => [
    series.map(([, points], nth) => line(points.map(place), nth)),
    rings.map(place).map(ring),
  ];
  return (
    <>
      <Plot {...axes} most={most} draw={draw} />
      <ul class="legend">
        {series.map(([name], nth) => (
          <li key={name}>
            <svg class={style(nth)} aria-hidden="true">
              <path d="M0 11h34" />
              <path class="markers" d={marker(nth, [17, 11])} />
            </svg>
            {name}
          </li>
        ))}
        {rings.length > 0 && (
          <li>
            <svg aria-hidden="true">{ring([17, 11])}</svg>
            {ringed}
          </li>
        )}
      </ul>
    </>
  );
}

interface StackProps extends Axes {
  /** At each x, a value for each layer. */
  columns: [x: number, values: number[]][];
  height: number;
}

/** Each layer bears its number, from 1, where it is thickest. */
export function Stack({ columns, height, ...axes }: StackProps) {
  const edge = (layers: number) =>
    columns.map(([x, values]): Point => [x, values.slice(0, layers).reduce((sum, it) => sum + it, 0)]);
  const layers = columns[0]?.[1] ?? [];
  const draw: PlotProps["draw"] = (place) => {
    const bands = layers.map((_, nth) => [edge(nth).map(place), edge(nth + 1).map(place)] as const);
    return [
      bands.map(([low, high], nth) => (
        <path key={nth} class={`layer c${nth % 8}`} d={`M${[...low, ...high.toReversed()].join("L")}Z`} />
      )),
      bands.map(([low, high], nth) => tag(low, high, nth + 1)),
    ];
  };
  return <Plot {...axes} most={[columns.at(-1)?.[0] ?? 0, height]} draw={draw} />;
}

function tag(low: Point[], high: Point[], number: number) {
  const rooms = low.map(([x]) => {
    const near = (edge: Point[]) => edge.flatMap(([other, y]) => (Math.abs(other - x) <= 5 ? y : []));
    const [bottom, top] = [Math.min(...near(low)), Math.max(...near(high))];
    return { x, y: (bottom + top) / 2, room: bottom - top };
  });
  const inside = rooms.filter(({ x }) => x > LEFT + 6 && x < (low.at(-1)?.[0] ?? 0) - 6);
  const [best] = inside.toSorted((a, b) => b.room - a.room);
  return (
    best &&
    best.room >= TAG_HEIGHT && (
      <text key={number} class="tag" x={best.x} y={best.y + 4}>
        {number}
      </text>
    )
  );
}
