import { shortNumber } from "./chart.js";
import { setUpControls, showControls } from "./controls.js";
import { showMap } from "./map.js";
import { boardDiagram, passCurves, skyPlot } from "./plots.js";
import { Refusal, byId, clock, element, eventRow, fill, fillIfChanged, get, lengthOf, logIn, number, quiet, span, table, toned } from "./shared.js";
import { drawWaterfall, passSignal } from "./signal.js";

const REFRESH_MS = 500;
const OLD_S = 120;
let curve = { key: "", points: [] };
let hasControls = null;

function chosenSatellite(status) {
  const nextAos = (each) => each.next_passes.find((pass) => pass.slots.length)?.aos ?? "9";
  return status.satellites.find((each) => `#${encodeURIComponent(each.name)}` === location.hash)
    ?? status.satellites.find((each) => each.has_antenna)
    ?? [...status.satellites].sort((a, b) => nextAos(a).localeCompare(nextAos(b)))[0];
}

function showStation(status, shown) {
  document.title = `${status.station} · groundstation`;
  fill("station", `${status.station} · ${status.callsign}`);
  fill("time", clock(status.time));
  const alarmed = status.alarms.filter((alarm) => ["active", "ended"].includes(alarm.state)).length;
  fill("badges",
    status.simulated && element("span", "badge warn", "SIMULATION"),
    status.wired && element("span", "badge warn", "WIRED"),
    element("span", status.armed ? "badge warn" : "badge quiet", status.armed ? `ARMED by ${status.armed_by}` : "Disarmed"),
    alarmed && element("span", "badge bad", `${alarmed} ALARM${alarmed > 1 ? "S" : ""}`));
  const names = status.satellites.length > 1 ? ["", ...status.satellites.map((each) => each.name)] : [];
  fillIfChanged("satellites", [names, location.hash], () => names.map((name) => Object.assign(element("a", "", name || "Follow the antenna"), {
    href: `#${encodeURIComponent(name)}`,
    ariaCurrent: encodeURIComponent(name) === location.hash.slice(1) ? "page" : null,
  })));
  fill("work", ...status.procedures.map((run) => element("p", "", `Procedure ${run.name} of ${run.operator}, ${run.state}: ${run.steps[0]?.text ?? ""}`)),
    ...status.approvals.map((each) => element("p", "", toned("warn", `${each.what} waits for ${each.needs_second_person ? "a second person" : "an operator"}`))));
  const coming = status.satellites.flatMap((each) => each.next_passes).sort((a, b) => a.aos.localeCompare(b.aos));
  fill("passes", table(["Next passes", "AOS, UTC", "Peak", "Length"], coming.slice(0, 4).map((pass) => [
    pass.satellite + (pass.slots.length ? "" : " (left out)"), clock(pass.aos).slice(5, 16),
    number(pass.max_elevation_deg, 0, "°"), lengthOf(pass),
  ]), "No passes in the next two days."));
  fill("alarms", table(null, status.alarms.map((alarm) => [
    toned(alarm.severity === "critical" ? "bad" : "warn", alarm.severity),
    `${alarm.satellite ?? "station"}: ${alarm.message} (${alarm.state})`,
  ]), "None."));
  fill("commands", table(null, status.commands.slice(-4).reverse().map((command) => [
    String(command.id), [command.name, ...Object.values(command.arguments)].join(" ") + `, by ${command.operator}`,
    toned({ succeeded: "good", failed: "bad" }[command.outcome] ?? "warn", command.stage + (command.detail && ` (${command.detail})`)),
  ]), "None yet."));
  fill("links", table(null, Object.entries(status.links).map(([name, link]) => [
    name, link.up ? toned("good", "up") : toned("bad", `down: ${link.detail}`),
    element("span", "", ...link.notes.filter((note) => note.advice).map((note) => toned("warn", `${note.text} `))),
  ]), "None."));
  fill("heard", status.last_heard != null && `Last heard: ${status.last_heard || "a blank callsign"}`);
  const antenna = status.antenna;
  fill("antenna", shown && "● satellite", antenna && `   + antenna: ${antenna.activity}${antenna.is_blind ? ", blind" : ""}`,
    ...(antenna?.gaps ?? []).map((gap) => element("p", "", toned("warn", `up to ${gap.max_error_deg.toFixed(0)}° off from ${clock(gap.start)}`))));
}

function showSatellite(status, satellite, points, signal) {
  const now = Date.parse(status.time);
  const { track, current_pass: current, next_passes: [next], rf } = satellite;
  const orbit = satellite.wired ? "on a cable" : satellite.is_design_orbit ? "design orbit" : satellite.is_made_up_orbit ? "made-up orbit of a rehearsal"
    : satellite.problem ?? `elements ${span(satellite.element_age_s)} old`;
  fill("satellite", `${satellite.name} · ${orbit} `, satellite.time_offset_s && toned("warn", `time offset ${satellite.time_offset_s} s`));
  fill("countdown", current ? `LOS in ${span((Date.parse(current.los) - now) / 1000)}`
    : next ? `AOS in ${span((Date.parse(next.aos) - now) / 1000)}` : satellite.wired ? "On the bench" : "No pass due");
  byId("passes").hidden = status.satellites.every((each) => each.wired);
  for (const id of ["sky", "curves", "map"]) byId(id).parentElement.hidden = satellite.wired;
  const held = satellite.gate?.find((check) => !check.ok);
  fill("gate", satellite.gate && (held ? toned("warn", `Gate shut by the check '${held.name}': ${held.detail}`) : toned("good", "Gate open")),
    ...satellite.waivers.map((each) => element("p", "", toned("warn", `${each.check} waived by ${each.operator} until ${clock(each.end)}`))));
  const margin = (value) => number(track.is_up ? value : null, 1, " dB");
  fill("figures", ...Object.entries(track ? {
    Azimuth: number(track.azimuth_deg, 1, "°"), Elevation: number(track.elevation_deg, 1, "°"),
    Range: number(track.slant_range_km, 0, " km"), Uplink: margin(track.uplink_margin_db),
    Downlink: margin(track.downlink_margin_db), Doppler: number(track.doppler_hz && track.doppler_hz / 1000, 1, " kHz"),
    ...(satellite.measured && { Measured: margin(satellite.measured.measured_db) }),
  } : {}).map(([name, value]) => element("div", "", element("dt", "", name), element("dd", "", value))));
  fill("sky", skyPlot(status.horizon_deg, points, track, status.antenna));
  fill("curves", points.length ? passCurves(points, now, signal.readings) : quiet("No pass to draw."));
  byId("signal").hidden = !signal.waterfall.length;
  if (signal.waterfall.length) fill("waterfall-key", drawWaterfall(byId("waterfall"), signal));
  byId("boards").parentElement.hidden = !rf;
  if (rf) fill("boards", boardDiagram(rf.reported));
  fill("rf", rf && (rf.reported_at
    ? `${rf.reported.power_dbm} dBm, ${rf.reported.mode} mode, as of ${span((now - Date.parse(rf.reported_at)) / 1000)} ago. `
    : "Nothing reported yet."),
  rf?.is_provisional && toned("warn", "Change is provisional. "),
  rf?.reported.transmitter_on === false && toned("bad", "Transmitter off."));
  showMail(satellite.mail);
  byId("event-log").hidden = !satellite.events.length;
  fill("events", table(null, satellite.events.map(eventRow).reverse()));
  // Where there are RF boards, their drawing stands for all but the temperatures.
  const sensors = Object.entries(satellite.telemetry).filter(([, reading]) => reading.unit === "°C" || !rf);
  fill("doubt", sensors.some(([, reading]) => reading.is_doubtful) && toned("warn", "Doubtful: these may be old packets, and confirm no command yet. "),
    satellite.gaps > 0 && toned("warn", `Gaps in what came: ${satellite.gaps}, with ${satellite.frames_missing} frames missing.`));
  fill("temperatures", table(["Sensor", "Reading", "Age"], sensors.map(([name, reading]) => {
    const alarm = status.alarms.find((each) => each.satellite === satellite.name && each.subject === name && each.is_present);
    const figure = () => (reading.unit === "°C" ? number(reading.value, 1, " °C") : `${shortNumber(reading.value)} ${reading.unit}`);
    const text = reading.fault ?? reading.label ?? (reading.value == null ? "no reading" : figure());
    return [Object.assign(element("span", "", name), { title: reading.description }), alarm ? toned(alarm.severity === "critical" ? "bad" : "warn", text) : text,
      element("span", reading.age_s > OLD_S ? "quiet" : "", span(reading.age_s) + (reading.age_s > OLD_S ? " old" : ""))];
  }), "None heard yet."));
}

function showMail(mail) {
  byId("mailbox").hidden = !mail;
  if (!mail) return;
  fill("mail-title", "Mail", mail.unread > 0 && ` · ${mail.unread} unread`);
  fill("mail", table(null, mail.items.map((item) => {
    const isMoving = ["sending", "receiving"].includes(item.state) && item.size_bytes;
    const state = item.state + (isMoving ? ` ${Math.floor((100 * item.done_bytes) / item.size_bytes)} %` : "");
    return [
      item.box === "out" ? `to ${item.destination.slice(0, 20)}` : `from ${item.source.slice(0, 20)}`,
      (item.title || item.file_name).slice(0, 40),
      toned({ sent: "good", received: "good", failed: "bad", gone: "bad" }[item.state] ?? "warn",
        state + (item.finishes ? `, due in the pass of ${clock(item.finishes).slice(5, 16)}` : "")),
    ];
  }), "None."));
}

async function passPoints(satellite) {
  const pass = satellite.current_pass ?? satellite.next_passes[0];
  const key = JSON.stringify([satellite.name, pass?.aos, satellite.track?.mode, satellite.rf?.reported.power_dbm]);
  if (key !== curve.key) curve = { key, points: await get("pass.json", { satellite: satellite.name }) };
  return curve.points;
}

let lastAnswer = null;

async function refresh() {
  const banner = byId("lost");
  try {
    const status = await get("status.json");
    const satellite = chosenSatellite(status);
    if (satellite) showSatellite(status, satellite, await passPoints(satellite), await passSignal(get, satellite));
    showStation(status, satellite);
    if ((hasControls ??= await setUpControls())) await showControls(status, satellite);
    if (satellite) showMap(satellite.name).catch(console.warn);
    lastAnswer = status.time;
    banner.hidden = true;
  } catch (error) {
    banner.textContent = (error instanceof Refusal ? `✕ ${error.message}. ` : "✕ No answer from the daemon. ") + (lastAnswer ? `What you see is from ${clock(lastAnswer)}.` : "");
    banner.hidden = false;
    console.warn(error);
  }
  document.body.classList.toggle("lost", !banner.hidden);
  setTimeout(refresh, REFRESH_MS);
}

await logIn();
refresh();
