// The page's drawings. Text goes in as text nodes only.

export function shape(tag, attributes = {}, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children.flat().filter(Boolean));
  return node;
}

export const label = (x, y, text, anchor = "middle") => shape("text", { x, y, "text-anchor": anchor }, text);
export const route = (points) => "M" + points.map(([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`).join("L");
export const drawing = (viewBox, title, ...children) => shape("svg", { viewBox, role: "img", "aria-label": title }, ...children);

function onSky(azimuth, elevation) {
  // Past 90° of elevation the radius turns negative, which is just where a flipped antenna points.
  const radius = ((90 - elevation) / 90) * 130;
  const angle = (azimuth * Math.PI) / 180;
  return [radius * Math.sin(angle), -radius * Math.cos(angle)];
}

function maskAt(horizon, azimuth) {
  const points = [-360, 0, 360].flatMap((turn) => horizon.map(([a, e]) => [a + turn, e])).sort((p, q) => p[0] - q[0]);
  const index = points.findIndex(([a]) => a > azimuth);
  const [[a0, e0], [a1, e1]] = [points[index - 1], points[index]];
  return e0 + ((e1 - e0) * (azimuth - a0)) / (a1 - a0);
}

export function skyPlot(horizon, points, track, antenna) {
  const around = Array.from({ length: 180 }, (_, index) => index * 2);
  const ring = (elevationAt) => route(around.map((azimuth) => onSky(azimuth, elevationAt(azimuth)))) + "Z";
  const path = points.map((point) => onSky(point.azimuth_deg, point.elevation_deg));
  const parts = [
    shape("path", { class: "mask", d: ring(() => 0) + ring((azimuth) => Math.max(maskAt(horizon, azimuth), 0)) }),
    ...[0, 30, 60].map((elevation) => shape("circle", { class: "grid", r: -onSky(0, elevation)[1] })),
    shape("path", { class: "grid", d: "M-130 0H130M0 -130V130" }),
    ...[30, 60].map((elevation) => label(3, onSky(0, elevation)[1] + 12, `${elevation}°`, "start")),
    label(0, -135, "N"), label(140, 4, "E"), label(0, 144, "S"), label(-141, 4, "W"),
  ];
  if (path.length) {
    parts.push(shape("path", { class: "first", d: route(path) }));
    parts.push(label(path[0][0], path[0][1] + 14, "AOS"), label(path.at(-1)[0], path.at(-1)[1] + 14, "LOS"));
  }
  if (track?.is_up) {
    const [cx, cy] = onSky(track.azimuth_deg, track.elevation_deg);
    parts.push(shape("circle", { class: "satellite", id: "satellite-mark", cx, cy, r: 7 }));
  }
  if (antenna?.azimuth_deg != null) {
    const [x, y] = onSky(antenna.azimuth_deg, antenna.elevation_deg);
    parts.push(shape("path", { class: "cursor", id: "antenna-mark", d: `M${x - 13} ${y}h26M${x} ${y - 13}v26` }));
  }
  return drawing("-150 -150 300 300", "The pass on the sky", parts);
}

export function passCurves(points, now, readings) {
  const [start, end] = [Date.parse(points[0].time), Date.parse(points.at(-1).time)];
  const across = (time) => 45 + ((time - start) / (end - start)) * 345;
  // One a second is as many as can be seen.
  const inPass = readings.filter((each) => Date.parse(each.time) >= start);
  const measured = [...new Map(inPass.map((each) => [each.time.slice(0, 19), each])).values()];
  const panel = (top, title, keys, dots = []) => {
    const values = [...keys.flatMap((key) => points.map((point) => point[key])), ...dots.map((each) => each.measured_db)];
    const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
    const up = (value) => top + 105 - ((value - low) / (high - low || 1)) * 100;
    const line = (key) => route(points.map((point) => [across(Date.parse(point.time)), up(point[key])]));
    return [
      label(45, top - 4, title, "start"),
      ...[0, high / 2, high, low].flatMap((value) => [
        shape("path", { class: "grid", d: `M45 ${up(value)}H390` }),
        label(40, up(value) + 4, value.toFixed(0), "end"),
      ]),
      ...keys.map((key, index) => shape("path", { class: index ? "second" : "first", d: line(key) })),
      ...dots.map((each) => shape("circle", { class: "measured", cx: across(Date.parse(each.time)), cy: up(each.measured_db), r: 2.5 })),
      now >= start && now <= end && shape("path", { class: "cursor", d: `M${across(now)} ${top}v108` }),
    ];
  };
  const hasMargin = points[0].uplink_margin_db != null;
  const foot = hasMargin ? 282 : 142;
  return drawing(`0 0 400 ${foot + 6}`, "Range and margin from AOS to LOS",
    panel(18, "Range, km", ["slant_range_km"]),
    hasMargin && panel(158, `Margin, dB: downlink solid, uplink dashed${measured.length ? ", measured dots" : ""}`,
      ["downlink_margin_db", "uplink_margin_db"], measured),
    label(45, foot, points[0].time.slice(11, 19) + " UTC", "start"),
    label(390, foot, points.at(-1).time.slice(11, 19) + " UTC", "end"));
}

export function boardDiagram(reported) {
  const row = (top, title, state, amplifier) => {
    const columns = [[`${amplifier}-1`, `${amplifier}-2`], ["OSC-1", "OSC-2"], ["DCS-A", "DCS-B"]];
    const lit = state ? [state.amplifier - 1, state.oscillator - 1, "AB".indexOf(state.controller)] : [];
    const [x, y] = [(column) => 90 + column * 108, (choice) => top + 12 + choice * 42];
    const corners = lit.flatMap((choice, column) => [[x(column) - 10, y(choice) + 15], [x(column) + 82, y(choice) + 15]]);
    return [
      label(0, top + 2, title, "start"),
      shape("path", { class: "cursor", d: `M32 ${top + 48}v-24l-11 -12h22l-11 12` }),
      label(30, top + 64, "Antenna"),
      state && shape("path", { class: "first", d: route([[32, top + 48], [62, top + 48], ...corners]) }),
      ...columns.flatMap((names, column) => names.map((name, choice) => shape("g", { class: lit[column] === choice ? "part lit" : "part" },
        shape("rect", { x: x(column), y: y(choice), width: 72, height: 30, rx: 4 }),
        label(x(column) + 36, y(choice) + 19, name)))),
    ];
  };
  return drawing("0 0 400 220", "The active paths through the RF boards",
    row(12, "Receive", reported.rx, "LNA"), row(126, "Transmit", reported.tx, "HPA"));
}
