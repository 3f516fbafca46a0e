// The vehicles, on the map and on the timeline.
import { byId, element, fill, minutes, text } from "../dom.js";
import { place } from "../map.js";
import { BY_NUMBER, choose, item } from "./parts.js";

const BEFORE_S = 1800;
const SHOWN_S = 9000;
const MOST_NAMED = 100;
export const markers = new Map(); // by driver

/** @param {Api["VehicleView"]} vehicle */
function whereFrom({ is_guessed, fix_age_s }) {
  if (fix_age_s === null) return "guessed: no GPS";
  const age = fix_age_s < 60 ? `${Math.max(5 * Math.ceil(fix_age_s / 5), 5)} s` : minutes(fix_age_s);
  return is_guessed ? `guessed: GPS ${age} ago` : `GPS ${age} ago`;
}

/**
 * @param {L.Map} map
 * @param {Api["VehicleView"][]} vehicles
 * @param {Set<string>} flagged
 */
function showOnMap(map, vehicles, flagged) {
  const shown = new Set(vehicles.map((each) => each.driver_id));
  for (const [name, marker] of markers) if (!shown.has(name) && markers.delete(name)) marker.remove();
  const atOnePlace = new Map(); // their names are stacked, so that each can be read and chosen
  for (const vehicle of vehicles) {
    const { driver_id, vehicle_id, position, is_loaded, is_guessed } = vehicle;
    if (!markers.has(driver_id)) {
      const made = L.marker(place(position), { keyboard: false, icon: L.divIcon() });
      made.bindTooltip(() => text(`${driver_id}: ${whereFrom(markers.get(driver_id).vehicle)}`));
      markers.set(driver_id, made.on("click", () => choose(["drivers", driver_id])).addTo(map));
    }
    const marker = Object.assign(markers.get(driver_id).setLatLng(place(position)), { vehicle });
    const kind = flagged.has(driver_id) ? "flagged" : is_loaded ? "loaded" : "";
    const cell = String(map.latLngToLayerPoint(place(position)).divideBy(24).round());
    const row = atOnePlace.get(cell) ?? 0;
    const name = vehicles.length <= MOST_NAMED || kind === "flagged" ? (vehicle_id ?? driver_id) : "";
    if (name) atOnePlace.set(cell, row + 1);
    const drawn = JSON.stringify([kind, row, name, is_guessed]);
    if (marker.drawn === drawn) continue;
    const label = name && element("b", { style: { top: `${2 + 15 * row}px` } }, name);
    const html = element("div", {}, { flagged: "!", loaded: "▲" }[kind] ?? "△", label);
    const icon = L.divIcon({ className: `van ${kind} ${is_guessed ? "guessed" : ""}`, iconSize: [20, 20], html });
    Object.assign(marker, { drawn })
      .setZIndexOffset(kind === "flagged" ? 1000 : 0)
      .setIcon(icon);
  }
}

/**
 * @param {string} now
 * @param {Api["VehicleView"][]} vehicles
 * @param {Set<string>} flagged
 */
function showTimeline(now, vehicles, flagged) {
  const minute = Math.floor(Date.parse(now) / 60000) * 60;
  const start = minute - BEFORE_S;
  const share = (seconds) => `${(100 * seconds) / SHOWN_S}%`;
  const local = (moment) =>
    new Date(Date.parse(`${now.slice(0, 16)}Z`) + 1000 * (moment - minute)).toISOString().slice(11, 16);
  const ticks = [1, 2, 3, 4, 5]
    .map((at) => (Math.floor(start / 1800) + at) * 1800)
    .filter((moment) => moment > start + 240 && moment < start + SHOWN_S - 240);
  byId("axis").replaceChildren(
    element("small", {}, `Vehicles: ${vehicles.length} · thin: empty, thick: with riders`),
    element(
      "div",
      { className: "track" },
      ...ticks.map((moment) => element("span", { style: { left: share(moment - start) } }, local(moment))),
    ),
  );
  const bar = ([kind, from, to]) =>
    element(
      "span",
      {
        className: kind,
        title: `${local(from)}–${local(to)} ${kind === "duty" ? "on duty" : kind}`,
        style: { left: share(from - start), width: share(to - from) },
      },
      kind === "break" && "break",
    );
  const rows = vehicles.map(({ driver_id, vehicle_id, words, spans, shift, late_s }) => ({
    driver_id,
    vehicle_id,
    words,
    spans: [...(shift ? [["duty", ...shift]] : []), ...spans],
    start,
    late: late_s && minutes(late_s - (late_s % 60)),
    isFlagged: flagged.has(driver_id),
  }));
  fill(
    byId("vehicles"),
    rows,
    (row) => row.driver_id,
    ({ driver_id, vehicle_id, words, spans, late, isFlagged }) => {
      const tag =
        isFlagged && element("span", { className: `tag ${late ? "late" : "stranded"}` }, late ? `${late} late` : "!");
      const about = element(
        "span",
        {},
        tag,
        driver_id,
        element("small", {}, vehicle_id ? `${vehicle_id} · ${words}` : words),
      );
      const row = item(
        ["drivers", driver_id],
        about,
        element("small", { className: "fix" }),
        element("div", { className: "track" }, ...spans.map(bar)),
      );
      return Object.assign(row, { className: "item row" });
    },
  );
  for (const [at, age] of [...byId("vehicles").querySelectorAll(".fix")].entries()) {
    if (age.textContent !== whereFrom(vehicles[at])) age.textContent = whereFrom(vehicles[at]);
  }
}

/**
 * @param {L.Map} map
 * @param {Api["BoardView"]} board
 */
export function showVehicles(map, { now, vehicles, attention }) {
  const flagged = new Set(attention.map((each) => each.driver_id));
  const sorted = vehicles.toSorted((a, b) => BY_NUMBER.compare(a.driver_id, b.driver_id));
  showOnMap(map, sorted, flagged);
  showTimeline(now, sorted, flagged);
}
