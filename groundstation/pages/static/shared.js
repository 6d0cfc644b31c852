// What every page uses. Text goes into a page as text nodes only.

const PATIENCE_MS = 3000;
const NO_ANSWER = 504;
const TONES = { good: "✓", warn: "▲", bad: "✕" };
const KEY = "X-Console-Key";

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children.filter((each) => each != null && each !== false));
  return node;
}

export const byId = (id) => document.getElementById(id);
export const fill = (id, ...children) => byId(id).replaceChildren(...children.filter(Boolean));
// A sign goes with every colour.
export const toned = (tone, text) => element("span", tone, `${TONES[tone]} ${text}`);
export const quiet = (text) => element("p", "quiet", text);
export const number = (value, digits, unit) => (value == null ? "–" : value.toFixed(digits) + unit);
export const clock = (time) => `${time.slice(0, 10)} ${time.slice(11, 19)} UTC`;
export const button = (text, onclick) => Object.assign(element("button", "", text), { type: "button", onclick });
export const option = (value, text = value) => Object.assign(element("option", "", text), { value });

export function span(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  const two = (value) => String(Math.floor(value)).padStart(2, "0");
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${two(whole % 60)} s`;
  if (whole < 172800) return `${Math.floor(whole / 3600)} h ${two((whole % 3600) / 60)} min`;
  return `${(whole / 86400).toFixed(1)} days`;
}

export function table(headings, rows, whenEmpty) {
  if (!rows.length) return quiet(whenEmpty);
  const line = (tag, cells) => element("tr", "", ...cells.map((cell) => element(tag, "", cell)));
  return element("table", "", ...(headings ? [line("th", headings)] : []), ...rows.map((cells) => line("td", cells)));
}

// What is replaced twice a second could not be clicked or focused, so this replaces it only when its facts change.
export function fillIfChanged(id, facts, make) {
  const key = JSON.stringify(facts);
  if (byId(id).dataset.key === key) return;
  byId(id).dataset.key = key;
  fill(id, ...make());
}

export class Refusal extends Error {}

async function request(path, options, key = localStorage.getItem(KEY)) {
  const reply = await fetch(path, { ...options, headers: key ? { [KEY]: key } : {} });
  if (reply.status === NO_ANSWER) throw new Error((await reply.text()).trim());
  if (!reply.ok) throw new Refusal((await reply.text()).trim() || `HTTP ${reply.status}`);
  return reply.json();
}

export function get(path, query = {}, patienceMs = PATIENCE_MS) {
  const search = String(new URLSearchParams(query));
  return request(search ? `${path}?${search}` : path, { signal: AbortSignal.timeout(patienceMs) });
}

export const post = (fields) => request("act", { method: "POST", body: JSON.stringify(fields) });

// The console's link has a token that works once.
export async function logIn() {
  const token = new URLSearchParams(location.search).get("token");
  if (!token) return;
  history.replaceState(null, "", location.pathname + location.hash);
  await request("login", { method: "POST" }, token).then(({ key }) => localStorage.setItem(KEY, key), console.warn);
}

export const lengthOf = (pass) => span((Date.parse(pass.los) - Date.parse(pass.aos)) / 1000);

const EVENT_TONES = { debug: "quiet", info: "", warning: "warn", error: "bad", critical: "bad" };

export function eventRow(event) {
  const when = clock(event.time).slice(0, 19) + (event.time_problem ? " (when heard)" : "");
  return [when, element("span", EVENT_TONES[event.severity], event.severity), event.text];
}
