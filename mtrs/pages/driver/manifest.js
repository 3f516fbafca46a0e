// The manifest as the driver has left it: the board's last answer, with their own taps on top. Also its words.
import { taps } from "./outbox.js";

/** Names a stop through revisions, which may number it anew. */
export const placeOf = ({ action, door }) => `${action} ${action === "start" ? "" : [door.lat, door.lon]}`;

/** @param {Api["ManifestRide"]} ride */
export const partiesOf = (ride) =>
  ride.stops.filter((stop) => stop.action === "dropoff").flatMap((stop) => stop.parties);

/** @param {Api["ManifestRide"]} ride */
function afterTaps(ride) {
  const own = taps().filter(({ event }) => event.ride_id === ride.ride_id);
  if (own.some(({ event }) => event.accept === false && !event.rider_ids)) return { ...ride, stops: [] };
  const gone = own.flatMap(({ event }) => event.no_show ?? event.rider_ids ?? []);
  const seen = own.flatMap((each) => each.seen);
  const done = own.map((each) => each.place);
  const stops = ride.stops
    .filter((stop) => !done.includes(placeOf(stop)))
    .map((stop) => {
      const staying = stop.parties.filter((party) => !gone.includes(party.rider_id));
      return {
        ...stop,
        parties: staying.map((party) => ({ ...party, is_new: party.is_new && !seen.includes(party.rider_id) })),
      };
    })
    .filter((stop) => stop.parties.length || stop.action === "start");
  const isAnswered = own.length && !stops.some((stop) => stop.parties.some((party) => party.is_new));
  return {
    ...ride,
    stops,
    answer_by: isAnswered ? null : ride.answer_by,
    is_accepted: ride.is_accepted || own.length > 0,
    has_riders_aboard: ride.has_riders_aboard || done.some((place) => place?.startsWith("pickup")),
  };
}

/** @param {Api["DriverView"]} view */
export function ridesLeft({ manifest }) {
  if (taps().some(({ event }) => event.type === "cancellation")) return [];
  return manifest.map(afterTaps).filter((ride) => partiesOf(ride).length);
}

/** @param {Api["Party"]} party */
export const nameOf = (party) => party.contact.name ?? party.rider_id;
export const namesOf = (parties) => parties.map(nameOf).join(", ");

/** @param {Api["Party"][]} parties */
export function headCount(parties) {
  const people = parties.reduce((sum, party) => sum + party.people, 0);
  return people === 1 ? "1 person" : `${people} people`;
}

/** @param {Api["ManifestStop"]} stop */
export function taskAt({ action, parties, station }) {
  if (action === "start") return "Set off";
  return `${action === "pickup" ? "Pick up" : "Drop off"} ${headCount(parties)}${station ? ` at ${station}` : ""}`;
}

/** What every tap about a ride has in common. */
export const about = (ride, event) => ({
  event: { ride_id: ride.ride_id, revision: ride.revision, ...event },
  seen: partiesOf(ride).map((party) => party.rider_id),
});
