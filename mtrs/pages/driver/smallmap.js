// A small map of the streets around a stop, with a pin on it. The streets are kept on the phone.
import { call, driver_id, keep, recall } from "./link.js";

const WIDTHS_M = [16, 13, 10, 7]; // by a street's rank
const nameOf = ({ lat, lon }) => `${lat},${lon}`;

export const streetsAt = (kerb) => recall("streets", {})[nameOf(kerb)];

/** For the next few stops, while there is a signal. */
export async function fetchStreets(kerbs) {
  if (kerbs.every(streetsAt)) return;
  const get = async (kerb) => [
    nameOf(kerb),
    streetsAt(kerb) ?? (await call(`drivers/${encodeURIComponent(driver_id)}/streets?${new URLSearchParams(kerb)}`)),
  ];
  keep("streets", Object.fromEntries(await Promise.all(kerbs.map(get))));
}

function shape(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

/** North is up, and a unit is a metre. */
export function smallMap(kerb) {
  const map = shape("svg", {
    viewBox: "-300 -150 600 300",
    preserveAspectRatio: "xMidYMid slice",
    role: "img",
    "aria-label": "The stop on a map",
  });
  for (const [rank, width] of WIDTHS_M.entries()) {
    const d = (streetsAt(kerb) ?? [])
      .filter((each) => each[0] === rank)
      .map(([, x, y, ...end]) => `M${x},${y}L${end}`)
      .join("");
    map.append(shape("path", { d, stroke: "#b3ab96", "stroke-width": width, "stroke-linecap": "round" }));
  }
  map.append(
    shape("path", { d: "M0,0L-19,-38A22,22 0 1 1 19,-38Z", fill: "#a3001b", stroke: "#fff", "stroke-width": 4 }),
  );
  return map;
}
