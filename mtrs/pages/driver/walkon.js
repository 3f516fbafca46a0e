// Someone at a station asks the driver for a ride. This needs a signal, since the service must say whether they fit.
import { byId, clock, say } from "../dom.js";
import { placeField } from "../suggest.js";
import { call, nowAsIso } from "./link.js";

const ALLOWED_MS = 3_600_000; // from now until they are home
const form = byId("walk-on").querySelector("form");
const fields = form.elements;
const goal = placeField(fields.goal, byId("goal-note"), call);

/** @param {Api["BookingStatus"]} status */
function verdict({ status, promise, journey, text }) {
  const leaves = journey?.legs.find((leg) => leg.mode === "car").departure ?? promise?.departure_from;
  const fits = status === "confirmed" || status === "assigned";
  return fits ? `They can come. Take them at about ${clock(leaves)}; your list of stops shows it.` : `No seat. ${text}`;
}

/** What has been asked cannot be edited, since it may have a seat already. */
function lock(isLocked) {
  for (const name of ["station", "goal", "people", "wheelchairs"]) fields[name].disabled = isLocked;
}

/** @param {Api["NamedPosition"][]} stations The nearest first. */
export function askWalkOn(stations) {
  let unanswered; // it is sent again as it was, so that nobody is booked twice
  form.reset();
  lock(false);
  goal.set(null);
  say("walk-on-answer", "");
  fields.ask.hidden = false;
  fields.station.replaceChildren(...stations.map(({ name }, at) => new Option(name, String(at))));
  fields.close.onclick = () => byId("walk-on").close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (!goal.place) return say("walk-on-answer", "Choose where they are going from the list.");
    const [from, to, now] = [stations[fields.station.value], goal.place, nowAsIso()];
    unanswered ??= {
      id: `walk-on-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`,
      walk_on: true,
      origin: { lat: from.lat, lon: from.lon },
      destination: { lat: to.lat, lon: to.lon },
      destination_address: to.name,
      earliest_departure: now,
      latest_arrival: new Date(Date.parse(now) + ALLOWED_MS).toISOString(),
      seats: fields.people.valueAsNumber,
      wheelchairs: fields.wheelchairs.valueAsNumber,
      contact: { name: "Walk-on" },
    };
    fields.ask.disabled = true;
    say("walk-on-answer", "Asking…");
    try {
      const { booking_status } = await call("bookings", unanswered);
      say("walk-on-answer", booking_status ? verdict(booking_status) : "The service has not answered. Ask again.");
      fields.ask.hidden = Boolean(booking_status);
    } catch ({ status, message }) {
      if (status && status < 500) unanswered = undefined;
      say(
        "walk-on-answer",
        status ? message : "No signal, so they have no seat yet. Ask again, or phone the dispatcher.",
      );
    }
    fields.ask.disabled = false;
    lock(Boolean(unanswered));
  };
  byId("walk-on").showModal();
  fields.goal.focus();
}
