// The next stop, shown large, and the button under the driver's thumb that reports it.
import { byId, clock, element, fill, phoneLink } from "../dom.js";
import { keep, now, nowAsIso, recall } from "./link.js";
import { about, headCount, nameOf, namesOf, placeOf, taskAt } from "./manifest.js";
import { tap, taps } from "./outbox.js";
import { smallMap, streetsAt } from "./smallmap.js";

const SECOND_TAP_MS = 1000; // the next stop's button comes up in the same place, so a double tap must not press it
const EARLY_MS = 600_000;

// Safari opens no geo: link, and an iPad calls itself a Macintosh.
const directionsTo = ({ lat, lon }) =>
  /iPhone|iPad|Macintosh/.test(navigator.userAgent)
    ? `https://maps.apple.com/?daddr=${lat},${lon}&dirflg=d`
    : `https://www.google.com/maps/dir/?api=1&destination=${lat},${lon}&travelmode=driving`;

/** The wait for riders who are not at a pickup: when the driver began it, and whom they have marked as absent. */
function waitAt(ride, stop) {
  const name = `${ride.ride_id} ${placeOf(stop)}`;
  const wait = recall("wait", {});
  return wait.name === name ? wait : { name, since: null, absent: [] };
}

function changeWait(wait) {
  keep("wait", wait);
  dispatchEvent(new Event("changed"));
}

/** @param {Api["Party"]} party */
function partyRow(party, wait, mayMark) {
  const { rider_id, people, wheelchairs, is_new, contact } = party;
  const isAbsent = wait.absent.includes(rider_id);
  const toggle = () =>
    changeWait({
      ...wait,
      absent: isAbsent ? wait.absent.filter((each) => each !== rider_id) : [...wait.absent, rider_id],
    });
  const mark = (words) => element("span", { className: "mark" }, words);
  return element(
    "div",
    { className: "party" },
    element("b", {}, nameOf(party)),
    people > 1 && ` · ${people} people`,
    wheelchairs > 0 && mark(wheelchairs > 1 ? `${wheelchairs} wheelchairs` : "wheelchair"),
    is_new && mark("new"),
    contact.note && element("p", { className: "note" }, contact.note),
    contact.phone && element("div", { className: "links" }, phoneLink(contact.phone, `Call ${contact.phone}`)),
    mayMark && element("button", { ariaPressed: isAbsent, onclick: toggle }, `${nameOf(party)} did not come`),
  );
}

function doneWords({ action, parties }, absent) {
  const here = parties.filter((party) => !absent.includes(party.rider_id));
  if (action === "start") return "Setting off";
  if (action === "dropoff") return `Dropped off ${headCount(here)}`;
  const without = absent.length ? `without ${namesOf(parties.filter((party) => !here.includes(party)))}` : "";
  return here.length ? `Picked up ${headCount(here)} ${without}`.trim() : `Leaving ${without}`;
}

/** The wait counts from when the pickup is due, if the driver is early. Later revisions do not restart it. */
function waitButton(wait, leftS, due) {
  if (wait.since === null)
    return element(
      "button",
      { onclick: () => changeWait({ ...wait, since: Math.max(now(), Date.parse(due)) }) },
      "Not here? Start the wait",
    );
  const left = `${Math.floor(leftS / 60)}:${String(leftS % 60).padStart(2, "0")}`;
  return element(
    "p",
    { className: "note" },
    leftS ? `Wait ${left} more before you mark a no-show.` : "The wait is over. Mark who did not come, above.",
  );
}

/**
 * @param {Api["DriverView"]} view
 * @param {Api["ManifestRide"] | undefined} ride
 */
export function showNext({ may_report, no_show_wait_s }, ride) {
  if (!ride) {
    fill(
      byId("next"),
      [0],
      () => 0,
      () => element("div", {}, element("h2", {}, "No stops ahead"), element("p", {}, "A new ride will show here.")),
    );
    return fill(byId("thumb"), [], () => 0, null);
  }
  const [stop, then] = ride.stops;
  const goal = stop.action === "start" ? then : stop; // a driver who sets off needs to know for where
  const wait = waitAt(ride, stop);
  const leftS = Math.max(Math.ceil((wait.since - now()) / 1000) + no_show_wait_s, 0);
  const mayMark = wait.since !== null && !leftS;
  const drawn = {
    goal: { ...goal, at: clock(goal.at) },
    leaves: goal === then && clock(stop.at),
    wait,
    mayMark,
    hasStreets: Boolean(streetsAt(goal.kerb)),
  };
  fill(
    byId("next"),
    [drawn],
    () => 0,
    ({ leaves }) =>
      element(
        "div",
        {},
        element(
          "p",
          { className: "quiet" },
          leaves ? `Set off at ${leaves}. Next stop, ` : "Next stop, ",
          element("time", {}, clock(goal.at)),
        ),
        element("h2", {}, taskAt(goal)),
        goal.address && element("p", { className: "address" }, goal.address),
        ...goal.parties.map((party) => partyRow(party, wait, mayMark)),
        element(
          "div",
          { className: "links" },
          element("a", { href: directionsTo(goal.kerb), target: "_blank" }, "Navigate"),
        ),
        !goal.station && smallMap(goal.kerb),
      ),
  );

  const absent = wait.absent.filter((name) => stop.parties.some((party) => party.rider_id === name));
  const words = doneWords(stop, absent);
  const report = () => {
    if (now() < Date.parse(stop.due) - EARLY_MS && !confirm(`This is not due until ${clock(stop.due)}. Report it now?`))
      return;
    const event = { type: "ride_progress", stop: stop.stop, at: nowAsIso(), ...(absent.length && { no_show: absent }) };
    tap({ ...about(ride, event), place: placeOf(stop), words });
  };
  const isTooSoon = taps().some((each) => Math.abs(Date.now() - each.at) < SECOND_TAP_MS);
  const buttons = [
    ...(stop.action === "pickup" ? [{ kind: "wait", wait, leftS: wait.since && leftS, due: stop.due }] : []),
    { kind: "done", words, isTooSoon, stop: [ride.ride_id, ride.revision, stop.stop] },
  ];
  fill(
    byId("thumb"),
    may_report ? buttons : [],
    (each) => each.kind,
    ({ kind }) =>
      kind === "wait"
        ? waitButton(wait, leftS, stop.due)
        : element("button", { className: "go", disabled: isTooSoon, onclick: report }, words),
  );
}
