// The form that adds a shift, or changes one.
import { byId, later, say } from "../dom.js";
import { send } from "./actions.js";
import { choose } from "./parts.js";
import { call } from "./session.js";

const SHIFT_HOURS = 4;
const MOST_RIDES = 99;
/** `now` is the service's clock, and `places` are where a shift can start: pairs of a name and a position. */
export const known = { now: "", places: [] };

function newShift() {
  const offer = { type: "driver_offer", kind: "designated", mile: "any", max_rides: MOST_RIDES, seats: 6 };
  return { ...offer, earliest_departure: known.now, latest_arrival: later(known.now, 60 * SHIFT_HOURS) };
}

/** With no offer, it adds one. Fields that the form lacks, such as breaks, stay as they are. */
export function editShift(offer) {
  const form = byId("shift").querySelector("form");
  const fields = form.elements;
  const was = offer ?? newShift();
  const places = [...(offer ? [["Where it starts now", offer.origin]] : []), ...known.places];
  byId("shift-title").textContent = offer ? `Change the shift of ${offer.id}` : "Add a shift";
  Object.assign(fields.driver, { value: was.id ?? "", readOnly: Boolean(offer) });
  fields.vehicle.value = was.vehicle_id ?? "";
  fields.start.value = was.earliest_departure.slice(0, 16);
  fields.end.value = was.latest_arrival.slice(0, 16);
  fields.seats.value = was.seats;
  fields.wheelchairs.value = was.wheelchair_places ?? 0;
  fields.depot.replaceChildren(...places.map(([name], at) => new Option(name, String(at))));
  say("shift-fault", "");
  form.onsubmit = async (event) => {
    if (event.submitter?.value === "cancel") return;
    event.preventDefault();
    const id = offer?.id ?? fields.driver.value.trim();
    const fault =
      fields.end.value <= fields.start.value ? "The shift must end after it starts." : !offer && (await inUse(id));
    if (fault) return say("shift-fault", fault);
    const origin = places[fields.depot.value][1];
    const time = (field, old) => (offer && old.startsWith(field.value) ? old : field.value);
    byId("shift").close();
    if (!offer) choose(["drivers", id]);
    send({
      ...was,
      id,
      origin,
      destination: origin === was.origin ? was.destination : origin,
      vehicle_id: fields.vehicle.value.trim() || null,
      earliest_departure: time(fields.start, was.earliest_departure),
      latest_arrival: time(fields.end, was.latest_arrival),
      seats: fields.seats.valueAsNumber,
      wheelchair_places: fields.wheelchairs.valueAsNumber,
    });
  };
  byId("shift").showModal();
}

/** A new offer under an id that has one would change that shift, and so call its rides off. */
async function inUse(id) {
  const view = await call(`drivers/${encodeURIComponent(id)}`).catch((failure) =>
    failure.status === 404 ? {} : failure,
  );
  return view.message ?? (view.offer && `${id} has a shift already. Change that one, or choose another id.`);
}
