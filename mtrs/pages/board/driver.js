// The panel of one driver: their links, their shift, and their stops.
import { byId, capital, clock, element, fill } from "../dom.js";
import { action } from "./actions.js";
import { contactLine, line } from "./parts.js";
import { session } from "./session.js";
import { editShift } from "./shift.js";

/** @param {Api["DriverView"]} view */
function addresses({ driver_id, links, tracker_token }) {
  const page = (label, own) => {
    const href = `driver#${new URLSearchParams({ region: session.region, driver: driver_id, ...own })}`;
    return element("p", {}, element("a", { href, target: "_blank" }, label));
  };
  const forShift = ({ start, end, token }) =>
    page(`Their page for a phone, for ${start.slice(0, 10)} ${clock(start)}–${clock(end)}`, { token });
  const tracker = new URL(`v1/regions/${encodeURIComponent(session.region)}/gps/${tracker_token}`, location.href).href;
  const field = {
    readOnly: true,
    value: tracker,
    ariaLabel: "A tracker's address",
    onfocus: ({ target }) => target.select(),
  };
  return element(
    "div",
    {},
    ...(links?.map(forShift) ?? [page("Their page for a phone", {})]),
    tracker_token &&
      element("details", {}, element("summary", {}, "Address for this vehicle's tracker"), element("input", field)),
  );
}

function shiftButtons(driver_id, offer) {
  const question = `Take ${driver_id} off the road? Its offer ends, and its riders go to other drivers. Any who are aboard are fetched from where it stands.`;
  return element(
    "div",
    {},
    offer.max_rides > 1 && element("button", { className: "act", onclick: () => editShift(offer) }, "Change shift"),
    action("Take off the road", question, () => ({ type: "cancellation", driver_id })),
  );
}

/** @param {Api["ManifestStop"]} stop */
function task({ action: kind, parties, station, address }) {
  if (!parties.length) return kind === "start" ? "Set off" : "Pass the stop";
  const names = parties.map((each) => each.rider_id + (each.wheelchairs ? " (wheelchair)" : "")).join(", ");
  return `${kind === "pickup" ? "Pick up" : "Drop off"} ${names}${station ? ` at ${station}` : address ? `, ${address}` : ""}`;
}

/**
 * A driver who radios in may have made several stops, so any stop of their first ride can be reported.
 * @param {Api["DriverView"]} view
 */
function rowsOf({ manifest, breaks }) {
  const stops = manifest.flatMap(({ ride_id, revision, answer_by, has_riders_aboard, stops }, number) =>
    stops.map((stop, at) => ({
      at: stop.at.slice(0, 16),
      words: task(stop),
      ride_id,
      revision,
      stop: stop.stop,
      isInHand: !number,
      waiting: stop.action === "pickup" ? stop.parties.map((each) => each.rider_id) : [],
      answer_by: at ? null : answer_by,
      mayCallOff: !at && !has_riders_aboard,
    })),
  );
  const rests = breaks.map(({ start, end }) => ({ at: start.slice(0, 16), words: `break, until ${clock(end)}` }));
  return /** @type {typeof stops} */ ([...stops, ...rests]).sort((a, b) => a.at.localeCompare(b.at));
}

let latest;

/**
 * Returns the points to draw on the map.
 * @param {Api["DriverView"]} view
 */
export function showDriver(view) {
  const { driver_id, links, contact, offer, manifest } = view;
  latest = view;
  fill(
    byId("about"),
    [{ links, contact, hasStops: manifest.length > 0 }],
    () => 0,
    ({ hasStops }) =>
      element(
        "div",
        {},
        element("h2", {}, `Driver ${driver_id}`),
        contactLine(contact),
        addresses(view),
        element("p", { className: "quiet" }, hasStops ? "Times are estimates." : "No stops ahead."),
      ),
  );
  fill(
    byId("actions"),
    offer ? [offer] : [],
    () => 0,
    () => shiftButtons(driver_id, offer),
  );
  fill(
    byId("stops"),
    rowsOf(view),
    (row) => JSON.stringify([row.ride_id, row.words]),
    (row) => {
      const { ride_id, revision, stop, waiting = [] } = row;
      const report = (no_show) => () => ({
        type: "ride_progress",
        driver_id,
        ride_id,
        revision,
        stop,
        at: latest.now,
        no_show,
      });
      const absent = (name) =>
        action(`${name} did not come`, `Report that the driver has left this stop without ${name}?`, report([name]));
      const callOff = () => ({ type: "ride_reply", driver_id, ride_id, accept: false });
      return line(
        row.at,
        capital(row.words),
        row.answer_by && element("small", {}, `Awaits an answer, by ${clock(row.answer_by)}`),
        element(
          "div",
          {},
          row.isInHand && action("Done", `Report this stop, and any before it, as done now? ${row.words}.`, report([])),
          ...(row.isInHand ? waiting.map(absent) : []),
          row.mayCallOff &&
            action(
              "Call this ride off",
              `Call it off? Its riders go to other drivers, and never back to ${driver_id}.`,
              callOff,
            ),
        ),
      );
    },
  );
  return manifest.flatMap((ride) => ride.stops.map((stop) => stop.kerb));
}
