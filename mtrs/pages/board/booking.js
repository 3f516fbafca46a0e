// The call-taker's form, which books a trip or changes one.
import { byId, clock, element, later, say } from "../dom.js";
import { MODES, place } from "../map.js";
import { placeField, suggest } from "../suggest.js";
import { choose } from "./parts.js";
import { call } from "./session.js";
import { known } from "./shift.js";
import { dayAfter, minutesBetween, requestOf, WEEK } from "./trip.js";

const SOON_MINUTES = 60;
const WEEKS_AHEAD = 4;
const ENDS = ["origin", "destination"];
const form = byId("booking-form");
const fields = form.elements;
let map, pins, ends, picking;
let changing; // the id of the booking that is being changed
let customer; // the caller who was chosen among the recent ones
let sent; // the last request, and its id

function drawPins() {
  pins.clearLayers();
  for (const [at, end] of ENDS.entries()) {
    if (!ends?.[end].place) continue;
    L.circleMarker(place(ends[end].place), { radius: 8, color: "#fff", fillColor: MODES.car, fillOpacity: 1 })
      .bindTooltip(at ? "To" : "From", { permanent: true })
      .addTo(pins);
  }
  const points = pins.getLayers().map((pin) => pin.getLatLng());
  if (points.length && !picking) map.fitBounds(points, { padding: [70, 70], maxZoom: 15, animate: false });
}

function pick(end) {
  picking = end;
  for (const each of ENDS) byId(`pick-${each}`).ariaPressed = each === end;
  byId("map").classList.toggle("picking", Boolean(end));
  if (end) byId(`${end}-note`).textContent = "Now click the door on the map.";
}

/** An address that was chosen stays, since it may have a house number that the map lacks. */
function takePoint({ latlng: { lat, lng } }) {
  if (!picking) return;
  const name = ends[picking].place?.note ? ends[picking].place.name : "A point on the map";
  const isNamed = name !== "A point on the map";
  ends[picking].set({ name, lat: Number(lat.toFixed(6)), lon: Number(lng.toFixed(6)), isNameless: !isNamed });
  pick(null);
}

/** From a request: who calls, and their trip. `isSameDay` is for a change. */
function fillIn(request, isSameDay) {
  const { contact = {}, earliest_departure: leaves, latest_arrival: arrives, arrive_by } = request;
  for (const name of ["name", "phone", "note"]) fields[`caller-${name}`].value = contact[name] ?? "";
  for (const end of ENDS) {
    const name = request[`${end}_address`];
    ends[end].set({ ...request[end], name: name ?? "A point on the map", isNameless: !name || /^near /.test(name) });
  }
  fields.time.value = clock(arrive_by ? arrives : leaves);
  fields.timing.value = arrive_by ? "arrive" : "leave";
  fields.allowed.value = minutesBetween(leaves, arrives);
  const today = known.now.slice(0, 10);
  const next = clock(leaves) > clock(known.now) ? today : dayAfter(today, 1);
  fields.date.value = isSameDay ? (arrive_by ? arrives : leaves).slice(0, 10) : next;
  fields.back.value = request.return && !isSameDay ? clock(request.return.earliest_departure) : "";
  fields.people.value = request.seats ?? 1;
  fields.wheelchairs.value = request.wheelchairs ?? 0;
  fields.standby.checked = Boolean(request.standby);
  customer = { id: request.customer_id, name: contact.name ?? "" };
}

/** With a request, it changes that booking. */
export function openBooking(request) {
  form.reset();
  changing = request?.id;
  customer = sent = undefined;
  for (const end of ENDS) ends[end].set(null);
  const soon = later(known.now, SOON_MINUTES - (Number(known.now.slice(14, 16)) % 5));
  [fields.date.value, fields.time.value] = [soon.slice(0, 10), clock(soon)];
  if (request) fillIn(request, true);
  byId("booking-title").textContent = request ? `Change the booking ${request.id}` : "New booking";
  byId("booking-send").textContent = request ? "Change it" : "Book";
  byId("booking-more").hidden = Boolean(request);
  showAnswer([]);
  say("booking-fault", "");
  show(true);
  fields[request ? "time" : "caller-name"].focus();
}

export const isBooking = () => !byId("booking").hidden;

export function closeBooking() {
  if (picking) return pick(null);
  show(false);
  byId("book").focus();
}

function show(isShown) {
  byId("booking").hidden = !isShown;
  byId("watching").hidden = isShown;
  if (!isShown) pins.clearLayers();
}

function showAnswer(parts) {
  byId("booking-answer").replaceChildren(...parts);
  byId("booking-answer").hidden = !parts.length;
  byId("booking-answer").focus();
  byId("booking-answer").scrollIntoView({ block: "nearest" }); // focus() alone may show only its first line
}

function fault(words, field) {
  say("booking-fault", words);
  field?.focus();
}

function typedIn() {
  const missing = ENDS.find((end) => !ends[end].place);
  if (missing) return fault("Choose this place from its list, or pick it on the map.", fields[missing]);
  const days = WEEK.filter((day) => fields[day].checked);
  if (days.length && fields.until.value < fields.date.value)
    return fault("Give the last day on which it repeats.", fields.until);
  if (fields.wheelchairs.valueAsNumber > fields.people.valueAsNumber)
    return fault("There cannot be more wheelchairs than people.", fields.wheelchairs);
  const request = requestOf(fields, ends.origin.place, ends.destination.place, days);
  if (!days.length && request.latest_arrival <= known.now.slice(0, 16))
    return fault(`That time has passed. It is ${clock(known.now)} now.`, fields.time);
  if (request.return && request.return.earliest_departure <= request.earliest_departure)
    return fault("The way back must be after the way there.", fields.back);
  return { ...request, ...(customer?.name === fields["caller-name"].value && { customer_id: customer.id }) };
}

/**
 * What to read aloud. Of a trip that repeats, that is its first day, and each later day that differs.
 * @param {Api["Answer"]} answer
 */
function sentences({ booking_status, statuses = [booking_status], notes = [] }) {
  const firstDay = (status) => statuses.find((each) => isBack(each) === isBack(status));
  const gist = (told) => String([told.status, ...Object.values(told.promise ?? {}).map(clock)]);
  const told = statuses.filter((each) => each === firstDay(each) || gist(each) !== gist(firstDay(each)));
  const same = statuses.length - told.length;
  const way = (status) => statuses.some(isBack) && element("b", {}, isBack(status) ? "Way back: " : "Way there: ");
  return [
    ...told.map((status) => element("p", {}, way(status), status.text)),
    ...(same ? [element("p", {}, `The other ${same} of your trips are the same as on the first day.`)] : []),
    ...notes.map((words) => element("p", { className: "quiet" }, words)),
  ];
}

const isBack = (status) => status.rider_id.endsWith(":return") && !changing;

/** @param {Api["Answer"]} answer */
function buttons({ rider_id, booking_status, statuses = [booking_status] }) {
  const button = (label, onclick) => element("button", { type: "button", className: "act", onclick }, label);
  const refused = sent.request.repeat ? undefined : statuses.find((each) => each.alternatives);
  const isUnserved = statuses.every((each) => each.status === "unserved");
  const other = (times) =>
    button(`${isBack(refused) ? "Come back" : "Leave"} from ${clock(times.earliest_departure)} instead`, () => {
      const isByArrival = fields.timing.value === "arrive" && !isBack(refused);
      const moment = isByArrival ? times.latest_arrival : times.earliest_departure;
      fields[isBack(refused) ? "back" : "time"].value = clock(moment);
      if (!isBack(refused)) fields.date.value = moment.slice(0, 10);
      send({ ...sent.request, ...(isBack(refused) ? { return: times } : times) }, rider_id);
    });
  const openIt = () => {
    show(false);
    choose(["riders", booking_status.rider_id]);
  };
  const byTime = (a, b) => a.earliest_departure.localeCompare(b.earliest_departure);
  return element(
    "p",
    {},
    ...(refused?.alternatives.toSorted(byTime).map(other) ?? []),
    !isUnserved && button("Open the booking", openIt),
    button("Next caller", () => openBooking()),
  );
}

/** The id of the booking that sending the form would change, if any. One that was refused is asked for anew. */
function toChange(request) {
  const isAnother = () => !confirm(`Change the booking of ${sent.request.contact.name}? Cancel makes a new booking.`);
  if (
    !changing &&
    sent?.isTaken &&
    (sent.isRefused || (sent.request.contact.name !== request.contact.name && isAnother()))
  )
    sent = undefined;
  return changing ?? (sent?.isTaken ? sent.id : undefined);
}

/** A try that seemed to fail may have arrived after all. The next one has the same id, and then changes it. */
async function ask(own) {
  const path = `bookings/${encodeURIComponent(own.id)}`;
  if (own.isTaken && own.hasWayBack && !own.request.return && !own.request.repeat) {
    await call(`${path}%3Areturn`, {}, "DELETE");
    own.hasWayBack = false;
  }
  const change = () => call(path, own.request, "PUT");
  if (own.isTaken) return change();
  return call("bookings", { ...own.request, id: own.id }).catch((failure) => {
    if (failure.status !== 409 || !own.isRetry || !/another booking has it/.test(failure.message)) throw failure;
    own.isTaken = true;
    return ask(own);
  });
}

/** Once a booking is on Kafka, sending the form again changes it. */
async function send(request, changed) {
  if (form.ariaBusy === "true") return;
  const id = changed ?? sent?.id ?? `b-${crypto.getRandomValues(new Uint32Array(1))[0].toString(36)}`;
  const hasWayBack = Boolean(request.return || sent?.hasWayBack);
  const own = { request, id, hasWayBack, isTaken: Boolean(changed), isRetry: Boolean(sent), isRefused: false };
  [sent, form.ariaBusy] = [own, true];
  say("booking-fault", "");
  showAnswer([element("p", {}, "Asking the service…")]);
  try {
    const answer = await ask(own);
    if (own !== sent) return;
    own.isTaken = true;
    own.isRefused = (answer.statuses ?? [answer.booking_status]).every((each) => each?.status === "unserved");
    byId("booking-title").textContent = `Booking ${id}`;
    byId("booking-send").textContent = own.isRefused ? "Try again" : "Change it";
    const unanswered = `The booking ${id} is sent and stands, but the service has not answered. Nothing is confirmed yet.`;
    showAnswer(answer.booking_status ? [...sentences(answer), buttons(answer)] : [element("p", {}, unanswered)]);
  } catch ({ message }) {
    showAnswer([]);
    fault(message, byId("booking-send"));
  } finally {
    form.ariaBusy = false;
  }
}

/** @param {L.Map} cityMap */
export function setUpBooking(cityMap) {
  map = cityMap.on("click", takePoint);
  pins = L.layerGroup().addTo(map);
  ends = Object.fromEntries(ENDS.map((end) => [end, placeField(fields[end], byId(`${end}-note`), call, drawPins)]));
  for (const end of ENDS) byId(`pick-${end}`).onclick = () => pick(picking === end ? null : end);
  for (const name of ["caller-name", "caller-phone"]) {
    suggest(fields[name], {
      find: async (q) => (changing ? [] : (await call(`callers?${new URLSearchParams({ q })}`)).requests),
      lines: ({ contact, origin_address = "a point", destination_address = "a point" }) => [
        [contact.name, contact.phone].filter(Boolean).join(", "),
        `Book again: ${origin_address} to ${destination_address}`,
      ],
      take: (request) => {
        openBooking();
        fillIn(request, false);
        fields.date.focus();
      },
    });
  }
  byId("days").onchange = () => {
    fields.until.value ||= dayAfter(fields.date.value || known.now.slice(0, 10), 7 * WEEKS_AHEAD - 1);
  };
  form.onsubmit = (event) => {
    event.preventDefault();
    const request = typedIn();
    if (request) send(request, toChange(request));
  };
  byId("book").onclick = () => openBooking();
  byId("booking-close").onclick = closeBooking;
}
