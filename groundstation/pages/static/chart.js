// One value over time: its mean, the band between its lowest and highest, its limits, and the passes.

import { drawing, label, route, shape } from "./plots.js";

const [LEFT, RIGHT, TOP, BOTTOM] = [64, 14, 8, 24];
const STEPS_S = [1, 5, 15, 60, 300, 900, 3600, 10800, 21600, 43200, 86400, 172800, 604800, 1209600];
export const shortNumber = (value) => String(Number(value.toPrecision(6)));
export const isoTime = (seconds) => new Date(seconds * 1000).toISOString();

function valueTicks(low, high) {
  const rough = (high - low) / 5;
  const step = [1, 2, 5, 10].map((each) => each * 10 ** Math.floor(Math.log10(rough))).find((each) => each >= rough);
  return Array.from({ length: 7 }, (_, index) => (Math.ceil(low / step) + index) * step).filter((each) => each <= high);
}

function timeTicks(start, end, most) {
  const step = STEPS_S.find((each) => (end - start) / each <= most);
  if (step) {
    const times = Array.from({ length: most + 1 }, (_, index) => (Math.ceil(start / step) + index) * step);
    const part = (time) => (time % 86400 ? [11, step < 60 ? 19 : 16] : [5, 10]);
    return times.filter((time) => time <= end).map((time) => [time, isoTime(time).slice(...part(time))]);
  }
  const [first, months] = [new Date(start * 1000), Math.ceil((end - start) / 2629800 / most)];
  const times = Array.from({ length: most + 1 }, (_, index) => Date.UTC(first.getUTCFullYear(), first.getUTCMonth() + 1 + index * months) / 1000);
  return times.filter((time) => time <= end).map((time) => [time, isoTime(time).slice(0, 7)]);
}

// A line is not drawn across a time in which nothing was heard.
function stretches(points, windowS) {
  const steps = points.slice(1).map((point, index) => point[0] - points[index][0]).sort((a, b) => a - b);
  const longest = Math.max(5 * (steps[steps.length >> 1] ?? 0), windowS / 150);
  const found = [];
  points.forEach((point, index) => (index && point[0] - points[index - 1][0] <= longest ? found.at(-1).push(point) : found.push([point])));
  return found;
}

export function timeChart({ start, end, points, passes }, { name, limits }, width, { onPoint, onZoom }) {
  const height = Math.min(Math.max(width / 4.5, 190), innerHeight / 2);
  const levels = [...points.flatMap(([, lowest, highest]) => [lowest, highest]), ...Object.values(limits)];
  const [least, most] = [Math.min(...levels), Math.max(...levels)];
  const room = (most - least || Math.abs(most) || 1) * 0.07;
  const [low, high, foot] = [least - room, most + room, height - BOTTOM];
  const across = (time) => LEFT + (Math.min(Math.max(time - start, 0), end - start) / (end - start)) * (width - LEFT - RIGHT);
  const up = (value) => foot - ((value - low) / (high - low)) * (foot - TOP);
  const line = (part, column) => part.map((point) => [across(point[0]), up(point[column])]);
  const parts = stretches(points, end - start);
  // Where passes are too many to tell apart, they only tick the foot.
  const passTop = passes.length > width / 12 ? foot - 4 : TOP;
  const chosen = shape("rect", { class: "chosen", y: TOP, height: foot - TOP });
  const chart = drawing(`0 0 ${width} ${height}`, `${name} over time`,
    shape("path", { class: "pass", d: passes.map(([aos, los]) => `M${across(aos)} ${passTop}H${Math.max(across(los), across(aos) + 1)}V${foot}H${across(aos)}Z`).join("") }),
    valueTicks(low, high).flatMap((value) => [
      shape("path", { class: "grid", d: `M${LEFT} ${up(value)}H${width - RIGHT}` }), label(LEFT - 6, up(value) + 4, shortNumber(value), "end"),
    ]),
    timeTicks(start, end, Math.max(Math.floor(width / 110), 3)).flatMap(([time, text]) => [
      shape("path", { class: "grid", d: `M${across(time)} ${TOP}V${foot + 4}` }), label(Math.min(across(time), width - 26), height - 6, text),
    ]),
    Object.entries(limits).flatMap(([kind, value]) => [
      shape("path", { class: `limit ${kind.split("_")[0]}`, d: `M${LEFT} ${up(value)}H${width - RIGHT}` }),
      kind.startsWith("warning") ? label(LEFT + 4, up(value) - 3, `warning ${value}`, "start") : label(LEFT + 100, up(value) - 3, `critical ${value}`, "start"),
    ]),
    shape("path", { class: "band", d: parts.map((part) => `${route([...line(part, 2), ...line(part, 1).reverse()])}Z`).join("") }),
    shape("path", { class: "first mean", d: parts.map((part) => `${route(line(part, 3))}h0`).join("") }),
    chosen);
  const timeAt = (event) => {
    const box = chart.getBoundingClientRect();
    return start + ((((event.clientX - box.left) / box.width) * width - LEFT) / (width - LEFT - RIGHT)) * (end - start);
  };
  let from = null;
  chart.onpointerdown = (event) => { from = timeAt(event); chart.setPointerCapture(event.pointerId); };
  chart.onpointercancel = () => { from = null; chosen.setAttribute("width", 0); };
  chart.onpointermove = (event) => {
    const time = timeAt(event);
    onPoint(points.reduce((best, each) => (Math.abs(each[0] - time) < Math.abs(best[0] - time) ? each : best)));
    if (from === null) return;
    chosen.setAttribute("x", across(Math.min(from, time)));
    chosen.setAttribute("width", Math.abs(across(time) - across(from)));
  };
  chart.onpointerup = (event) => {
    const ends = [from ?? timeAt(event), timeAt(event)].sort((a, b) => a - b);
    chart.onpointercancel();
    if (across(ends[1]) - across(ends[0]) > 8) onZoom(ends[0], ends[1] + 1);
  };
  return chart;
}
