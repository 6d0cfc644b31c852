// The history page. What it shows is in its address, so a view can be kept, sent to someone, or gone back to.

import { isoTime, shortNumber, timeChart } from "./chart.js";
import { passCurves, skyPlot } from "./plots.js";
import { button, byId, clock, element, eventRow, fill, get, lengthOf, number, option, quiet, table, toned } from "./shared.js";

const PATIENCE_MS = 60000;
const MOST_CHARTS = 8;
const MOST_VALUES_LISTED = 300;
const SPANS = { Hour: "1h", Day: "24h", Week: "7d", Month: "30d", Year: "365d" };
let missions = [];
const asked = {};

const view = () => new URLSearchParams(location.hash.slice(1));
const mission = () => missions.find((each) => each.name === view().get("satellite")) ?? missions[0];
const range = () => ({ satellite: mission().name, since: view().get("since") ?? "24h", until: view().get("until") ?? "" });
const ask = (name, query) => get(`history/${name}.json`, query, PATIENCE_MS);
const typed = (seconds) => isoTime(seconds).slice(0, 19).replace("T", " ");

function charted() {
  const { values } = mission();
  if (view().has("value")) return values.filter((each) => view().getAll("value").includes(each.name));
  return [values.find((each) => Object.keys(each.limits).length) ?? values[0]].filter(Boolean);
}

function change(changes) {
  const next = view();
  for (const [key, given] of Object.entries(changes)) {
    next.delete(key);
    for (const each of [given].flat()) if (each != null) next.append(key, each);
  }
  if (String(next) === String(view())) showAfresh();
  else location.hash = next;
}

function showValues() {
  const [sought, names] = [byId("search").value.toLowerCase(), charted().map((each) => each.name)];
  const found = mission().values.filter((each) => names.includes(each.name) || `${each.name} ${each.unit} ${each.description}`.toLowerCase().includes(sought));
  fill("values", ...found.slice(0, MOST_VALUES_LISTED).map(({ name, unit }) => {
    const others = names.filter((each) => each !== name);
    const onchange = (event) => change({ value: event.target.checked ? [...others, name].slice(-MOST_CHARTS) : ["", ...others] });
    return element("label", "tick", Object.assign(element("input"), { type: "checkbox", checked: names.includes(name), onchange }), `${name} ${unit}`);
  }), !found.length && quiet("None."), found.length > MOST_VALUES_LISTED && quiet("Search to see the others."));
}

async function charts() {
  const made = await Promise.all(charted().map(async (value) => {
    const data = await ask("chart", { ...range(), value: value.name });
    const title = element("h2", "", `${value.name} ${value.unit}`);
    const about = value.description && quiet(value.description);
    if (!data.points.length) return [title, about, quiet("No readings in this time.")];
    const reading = quiet(`${typed(data.start)} to ${typed(data.end)} UTC. Passes are shaded. Drag to look closer.`);
    const onPoint = ([time, low, high, mean]) => reading.replaceChildren(
      `${typed(time)} UTC: ${shortNumber(mean)} ${value.unit}${low < high ? `, from ${shortNumber(low)} to ${shortNumber(high)}` : ""}`);
    const onZoom = (start, end) => change({ since: typed(start), until: typed(end) });
    // The drawing's units follow the size of the page's letters, so that a wall can read it.
    const width = (byId("charts").clientWidth * 13) / parseFloat(getComputedStyle(document.body).fontSize);
    return [title, about, timeChart(data, value, width, { onPoint, onZoom }), reading];
  }));
  return made.length ? made.flat() : [quiet("Choose a value.")];
}

function frameDetails(frame) {
  const units = Object.fromEntries(mission().values.map((each) => [each.name, each.unit]));
  const heardBy = [frame.channel && `this station (${frame.channel})`, ...frame.partners].filter(Boolean).join(", ");
  const notes = { "Heard by": heardBy || "imported", To: frame.destination, "Not decoded": frame.reason, Stale: frame.stale,
    Repaired: frame.repaired && "its bits were guessed", "Eb/N0": frame.ebn0_db != null && number(frame.ebn0_db, 1, " dB") };
  const rows = [
    ...Object.entries(notes).filter(([, text]) => text).map(([name, text]) => [name, String(text)]),
    ...frame.warnings.map((text) => ["Warning", toned("warn", text)]),
    ...frame.packets.flatMap((packet) => [
      ...(frame.packets.length > 1 || packet.stored ? [[element("b", "", packet.name), `${packet.stored ? "stored, " : ""}${clock(packet.time).slice(0, 19)}`]] : []),
      ...(packet.event ? [[packet.event.severity, packet.event.text]] : []),
      ...Object.entries(packet.values).map(([name, value]) => [name, value == null ? "no reading" : `${shortNumber(value)} ${units[name] ?? ""}`]),
      ...Object.entries(packet.text),
    ]),
  ];
  const what = frame.packet ?? (frame.reason ? "undecoded" : "no packet ends in it");
  const summary = `${clock(frame.time).slice(0, 19)} ${frame.source ?? ""} ${what}${frame.warnings.length ? " ⚠" : ""}`;
  return element("details", "", element("summary", "", summary), table(null, rows), element("code", "", frame.hex));
}

async function frames() {
  const satellite = byId("unknown").checked ? "unknown" : mission().name;
  const { frames: found, older } = await ask("frames", { ...range(), satellite, find: byId("find").value });
  return [...found.map(frameDetails), !found.length && quiet("None in this time."), older && button("Older", () => change({ until: older }))];
}

async function events() {
  const { events: found, older } = await ask("events", range());
  return [table(null, found.map(eventRow), "None in this time."), older && button("Older", () => change({ until: older }))];
}

async function flown() {
  const rows = (await ask("passes", range())).map((pass) => [
    clock(pass.aos).slice(0, 16), number(pass.max_elevation_deg, 0, "°"), lengthOf(pass), button("Report", () => change({ pass: pass.id })),
  ]);
  return [table(["AOS, UTC", "Peak", "Length", ""], rows, "None in this time.")];
}

async function schedule() {
  const rows = (await get("schedule.json")).map((pass) => [
    pass.satellite, clock(pass.aos).slice(5, 16), number(pass.max_elevation_deg, 0, "°"),
    pass.slots.length ? lengthOf(pass) : toned("warn", `left out: ${pass.reason}`),
  ]);
  return [table(["Satellite", "AOS, UTC", "Peak", "Length"], rows, "No passes in the next two days.")];
}

async function report() {
  byId("report").hidden = !view().has("pass");
  if (!view().has("pass")) return [];
  const { headline: [title, ...lines], tables, points, readings, horizon_deg: horizon } = await ask("report", { id: view().get("pass") });
  return [
    element("h2", "", title, " ", button("Close", () => change({ pass: null }))), ...lines.map((line) => element("p", "", line)),
    points.length && element("div", "pair", skyPlot(horizon, points), passCurves(points, NaN, readings)),
    ...tables.flatMap(([heading, [headings, ...rows]]) => [element("h2", "", heading), element("div", "long", table(headings, rows, "None."))]),
  ];
}

// What makes each panel, and which parts of the address it depends on.
const RANGE = ["satellite", "since", "until"];
const PANELS = {
  charts: { make: charts, keys: [...RANGE, "value"] },
  report: { make: report, keys: ["pass"] },
  frames: { make: frames, keys: RANGE },
  events: { make: events, keys: RANGE },
  flown: { make: flown, keys: RANGE },
  schedule: { make: schedule, keys: RANGE },
};
const wanted = (id) => JSON.stringify(PANELS[id].keys.map((key) => view().getAll(key)));

async function showPanel(id) {
  const mine = (asked[id] = { facts: wanted(id) });
  const parts = await PANELS[id].make().catch((error) => {
    mine.facts = null; // So the next change of view tries again.
    return [toned("bad", error.message)];
  });
  if (mine !== asked[id]) return;
  fill(id, ...parts);
  if (id === "report" && byId(id).dataset.shown !== String(view().get("pass"))) {
    byId(id).dataset.shown = view().get("pass");
    if (parts.length) byId(id).scrollIntoView();
  }
}

// A panel that the change does not touch is left alone, or a frame that is being read would close.
async function show() {
  for (const [id, value] of Object.entries(range())) byId(id).value = value;
  showValues();
  await Promise.all(Object.keys(PANELS).filter((id) => asked[id]?.facts !== wanted(id)).map(showPanel));
}

function showAfresh() {
  for (const id of Object.keys(asked)) delete asked[id];
  return show();
}

try {
  const [status, found] = await Promise.all([get("status.json"), ask("missions")]);
  if (!(missions = found).length) throw new Error("The station has no satellites.");
  fill("station", `${status.station} · ${status.wired ? "WIRED" : status.callsign}`);
  fill("satellite", ...missions.map((each) => option(each.name)));
  fill("spans", ...Object.entries(SPANS).map(([text, since]) => button(text, () => change({ since, until: null }))));
  byId("when").onsubmit = (event) => { event.preventDefault(); change({ since: byId("since").value, until: byId("until").value || null }); };
  byId("satellite").onchange = (event) => change({ satellite: event.target.value, value: null, pass: null });
  byId("frame-form").onsubmit = byId("unknown").onchange = (event) => { event.preventDefault(); showPanel("frames"); };
  byId("search").oninput = showValues;
  window.onhashchange = show;
  await show();
} catch (error) {
  Object.assign(byId("lost"), { hidden: false, textContent: `✕ ${error.message}` });
}
