// The ground track, on a map whose units are degrees.

import { drawing, route, shape } from "./plots.js";
import { fill, get, quiet } from "./shared.js";

const REFRESH_MS = 2000;
let land = null;
let drawn = { name: null, at: 0 };

// A line that leaves the map on one side comes back on the other.
function wrapped(places) {
  const parts = [[]];
  places.forEach((place, index) => {
    const jump = index ? place[0] - places[index - 1][0] : 0;
    if (Math.abs(jump) > 180) {
      const turn = 360 * Math.sign(jump);
      parts.at(-1).push([place[0] - turn, place[1]]);
      parts.push([[places[index - 1][0] + turn, places[index - 1][1]]]);
    }
    parts.at(-1).push(place);
  });
  return parts.map(route).join("");
}

function circleRound([east, north], radiusDeg) {
  const [latitude, radius] = [north, radiusDeg].map((each) => (each * Math.PI) / 180);
  return Array.from({ length: 91 }, (_, index) => {
    const bearing = (index * Math.PI) / 45;
    const up = Math.sin(latitude) * Math.cos(radius) + Math.cos(latitude) * Math.sin(radius) * Math.cos(bearing);
    const across = Math.atan2(Math.sin(bearing) * Math.sin(radius) * Math.cos(latitude), Math.cos(radius) - Math.sin(latitude) * up);
    return [((east + (across * 180) / Math.PI + 540) % 360) - 180, (Math.asin(up) * 180) / Math.PI];
  });
}

export async function showMap(name) {
  if (drawn.name === name && Date.now() - drawn.at < REFRESH_MS) return;
  drawn = { name, at: Date.now() };
  land ??= shape("path", { class: "land", d: await get("land.json", {}, 30000) });
  const track = await get("track.json", { satellite: name });
  if (!track) return fill("map", quiet("It has no orbit to draw."));
  const [[cx, cy], [x, y]] = [track.ahead[0], track.station];
  fill("map", drawing("-180 -90 360 180", "The ground track on a map of the world", shape("g", { transform: "scale(1 -1)" },
    land,
    shape("path", { class: "grid", d: "M-180 0H180M-180 -90h360v180h-360Z" }),
    shape("path", { class: "second", d: wrapped(track.behind) }),
    shape("path", { class: "first", id: "ground-track", d: wrapped(track.ahead) }),
    shape("path", { class: "cursor", d: wrapped(circleRound(track.ahead[0], track.footprint_deg)) }),
    shape("path", { class: "station", d: `M${x - 3} ${y - 2}h6l-3 6Z` }),
    shape("circle", { class: "satellite", cx, cy, r: 3.5 }))));
}
