"use strict";
// Values on hover. Names come from users, so they are only ever set as text.
const tip = document.getElementById("tip");

function element(tag, ...children) {
  const made = document.createElement(tag);
  made.append(...children);
  return made;
}

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

function row(name, value, colour) {
  const label = element("span", name);
  if (colour) label.prepend(Object.assign(element("i"), { className: colour }));
  return element("div", label, element("span", value));
}

function showTip(event, heading, rows) {
  tip.replaceChildren(element("b", heading), ...rows);
  tip.hidden = false;
  tip.style.left = "0";
  const { width, height } = tip.getBoundingClientRect();
  const fits = event.clientX + width + 32 < innerWidth;
  tip.style.left = Math.max(4, event.clientX + (fits ? 16 : -16 - width)) + "px";
  tip.style.top = Math.max(4, Math.min(event.clientY + 12, innerHeight - height - 4)) + "px";
}

// Calls `show` with the pointer's place in the picture, and a layer to draw a cursor on.
function onHover(svg, show) {
  const cursor = svg.appendChild(shape("g", { class: "cursor" }));
  const clear = () => {
    cursor.replaceChildren();
    tip.hidden = true;
  };
  const move = (event) => {
    clear();
    const place = new DOMPoint(event.clientX, event.clientY).matrixTransform(svg.getScreenCTM().inverse());
    show(event, place, cursor);
  };
  svg.addEventListener("pointermove", move);
  svg.addEventListener("pointerdown", move);
  svg.addEventListener("pointerleave", clear);
}

// A point is its left, its top, and its x and y in words.
for (const svg of document.querySelectorAll("svg[data-lines]")) {
  const lines = JSON.parse(svg.dataset.lines);
  const all = lines.flatMap((line) => line.points);
  onHover(svg, (event, place, cursor) => {
    const distance = (point) => Math.abs(point[0] - place.x);
    const [left, , heading] = all.reduce((best, point) => (distance(point) < distance(best) ? point : best));
    const found = lines.flatMap((line) => {
      const exact = line.points.find((point) => point[2] === heading);
      const point = exact ?? (line.holds && line.points.findLast((point) => point[0] <= left));
      return point ? [{ line, point, isExact: exact || !line.thinned }] : [];
    });
    found.sort((a, b) => a.point[1] - b.point[1]);
    cursor.append(shape("path", { d: `M${left} ${svg.dataset.top}V${svg.dataset.bottom}` }));
    for (const { line, point } of found) {
      cursor.append(shape("circle", { cx: left, cy: point[1], r: 4, class: line.style }));
    }
    const rows = found.map(({ line, point, isExact }) => row(line.name, (isExact ? "" : "≈ ") + point[3], line.style));
    showTip(event, heading, rows);
  });
  const series = svg.querySelectorAll(".series");
  svg.parentNode.querySelectorAll(".legend li:not(.ringed)").forEach((item, chosen) => {
    const highlight = (on) => () => series.forEach((line, at) => line.classList.toggle("dim", on && at !== chosen));
    for (const name of ["pointerenter", "focus"]) item.addEventListener(name, highlight(true));
    for (const name of ["pointerleave", "blur"]) item.addEventListener(name, highlight(false));
  });
}

for (const svg of document.querySelectorAll("svg[data-dots]")) {
  const dots = JSON.parse(svg.dataset.dots);
  onHover(svg, (event, place, cursor) => {
    const distance = (dot) => Math.hypot(dot[0] - place.x, dot[1] - place.y);
    const [cx, cy, time, address] = dots.reduce((best, dot) => (distance(dot) < distance(best) ? dot : best));
    cursor.append(shape("circle", { cx, cy, r: 5, class: "ring" }));
    showTip(event, address, [row("faulted after", time)]);
  });
}

for (const bar of document.querySelectorAll(".bars li")) {
  bar.addEventListener("pointermove", (event) => showTip(event, bar.dataset.name, [element("div", bar.dataset.detail)]));
  bar.addEventListener("pointerleave", () => (tip.hidden = true));
}

const theme = document.getElementById("theme");
let isDark = matchMedia("(prefers-color-scheme: dark)").matches;
theme.hidden = false;
theme.addEventListener("click", () => {
  isDark = !isDark;
  document.documentElement.style.colorScheme = isDark ? "dark" : "light";
});
