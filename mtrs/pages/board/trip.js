// From the call-taker's fields to a request. Times are the city's own, with no offset, whatever the browser's zone.
import { later } from "../dom.js";

export const WEEK = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];
export const dayAfter = (day, days) => later(`${day}T00:00`, 1440 * days).slice(0, 10);
export const minutesBetween = (start, end) => Math.round((Date.parse(end) - Date.parse(start)) / 60_000);

/** A field that is null is taken out of a booking that is changed. */
export function requestOf(fields, origin, destination, days) {
  const allowed = fields.allowed.valueAsNumber;
  const span = (start) => ({ earliest_departure: start, latest_arrival: later(start, allowed) });
  const arrive_by = fields.timing.value === "arrive";
  const end = (name, { lat, lon, name: address, isNameless }) => ({
    [name]: { lat, lon },
    [`${name}_address`]: isNameless ? null : address,
  });
  return {
    ...end("origin", origin),
    ...end("destination", destination),
    ...span(later(`${fields.date.value}T${fields.time.value}`, arrive_by ? -allowed : 0)),
    arrive_by,
    seats: fields.people.valueAsNumber,
    wheelchairs: fields.wheelchairs.valueAsNumber,
    standby: fields.standby.checked,
    contact: Object.fromEntries(["name", "phone", "note"].map((name) => [name, fields[`caller-${name}`].value])),
    ...(fields.back.value && { return: span(`${fields.date.value}T${fields.back.value}`) }),
    ...(days.length && { repeat: { days, until: fields.until.value } }),
  };
}
