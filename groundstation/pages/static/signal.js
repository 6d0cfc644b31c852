// What the station's own modem has measured in this pass: margins, and the waterfall with its frames.

const NOISE_LEVEL = 100;
const RANGE_LEVELS = 50; // half decibels
const OVERLAP_MS = 10000; // A frame is reported a little after its time.
const KINDS = ["readings", "waterfall", "frames"];
let held = { key: null };

export async function passSignal(get, satellite) {
  const pass = satellite.current_pass;
  // After LOS the pass stays on show, until the next begins.
  const isNewPass = pass && held.los && Date.parse(pass.aos) > Date.parse(held.los);
  if (held.key !== satellite.name || isNewPass) held = { key: satellite.name, readings: [], waterfall: [], frames: [] };
  held.los = pass?.los ?? held.los;
  const newest = Math.max(...KINDS.map((kind) => Date.parse(held[kind].at(-1)?.time) || 0));
  const after = newest && { after: new Date(newest - OVERLAP_MS).toISOString() };
  const fresh = await get("signal.json", { satellite: satellite.name, ...after });
  for (const kind of KINDS) {
    held[kind] = [...new Map([...held[kind], ...fresh[kind]].map((each) => [each.time, each])).values()].slice(-3000);
  }
  return held;
}

function colour(level) {
  const share = Math.min(Math.max((level - NOISE_LEVEL + 2) / RANGE_LEVELS, 0), 1) ** 0.6;
  return [16 + 239 * share ** 2, 20 + 215 * share, 70 + 130 * Math.sin(Math.PI * share), 255];
}

// Time runs across, as in the other curves. Gives the words that go under it.
export function drawWaterfall(canvas, { waterfall: rows, frames }) {
  const bins = rows[0].levels.length / 2;
  const [start, end] = [Date.parse(rows[0].time) - 1000, Date.parse(rows.at(-1).time)];
  const seconds = Math.max(Math.ceil((end - start) / 1000), 120);
  const across = (time) => Math.floor(((Date.parse(time) - start) / 1000 / seconds) * canvas.width);
  const image = new ImageData(canvas.width, bins);
  for (const row of rows) {
    const right = across(row.time);
    for (let bin = 0; bin < bins; bin++) {
      const rgba = colour(parseInt(row.levels.substr(2 * bin, 2), 16));
      for (let x = Math.max(right - Math.ceil((1.2 * canvas.width) / seconds), 0); x < right; x++) {
        image.data.set(rgba, 4 * ((bins - 1 - bin) * canvas.width + x));
      }
    }
  }
  const pen = canvas.getContext("2d");
  pen.clearRect(0, 0, canvas.width, canvas.height);
  pen.putImageData(image, 0, 12);
  pen.fillStyle = "#e8590c";
  for (const frame of frames) pen.fillRect(across(frame.time) - 1, 0, 2, 10);
  const kilohertz = (hertz) => `${(hertz / 1000).toFixed(0)} kHz`;
  return `${kilohertz(rows[0].low_hz)} at the foot to ${kilohertz(rows[0].high_hz)} at the top, from `
    + `${rows[0].time.slice(11, 19)} UTC. Ticks mark the ${frames.length} frames decoded.`;
}
