// The driver's page. It draws from what the phone keeps, so it works the same with no signal.
import { byId, clock, element, fill, pause, say } from "../dom.js";
import { call, driver_id, forgetOld, keep, nowAsClock, recall, setClock } from "./link.js";
import { locate } from "./locating.js";
import { ridesLeft } from "./manifest.js";
import { showNext } from "./next.js";
import { showNotices, warn } from "./notices.js";
import { canBeUndone, sendUnsent, tap, taps, undo, unsent } from "./outbox.js";
import { showRides } from "./rides.js";
import { fetchStreets } from "./smallmap.js";
import { askWalkOn } from "./walkon.js";

const LOOK_EVERY_S = 2;
const SLOW_MS = 7000; // from a tap, after which the page says that it is unsent even if there seems to be a signal
const MAPS_AHEAD = 6;
const BAD_LINK =
  "This link does not work. It may have been cut short, or replaced. Ask the dispatcher to send it again.";
const CLOSED = {
  401: BAD_LINK,
  403: BAD_LINK,
  404: BAD_LINK,
  410: "Your shift is over, and this link has ended. For another shift, ask the dispatcher for a new one.",
};
const BREAKDOWN =
  "Report a breakdown? Your shift ends, and all your riders go to other drivers. Any who are aboard are fetched from where you stand, if a car can come.";

/** @type {Api["DriverView"] | null} */
let view = recall("view", null);
let closed = driver_id ? "" : BAD_LINK;
let trouble = "";

function signalWords() {
  const waiting = unsent().filter((each) => trouble || Date.now() > each.at + SLOW_MS);
  if (waiting.length) return `Not sent yet: ${waiting.map((each) => each.words).join("; ")}. This phone keeps trying.`;
  return trouble && (view ? `${trouble} This list is from ${clock(view.now)}. Your taps are kept.` : trouble);
}

function draw() {
  const breakdown = taps().find(({ event }) => event.type === "cancellation");
  const isOff = Boolean(closed || breakdown);
  const told = breakdown?.sentAt
    ? "The dispatcher has been told of the breakdown, and your shift is over. Stay with your riders until they have a way on."
    : "";
  say(
    "closed",
    told || closed || (breakdown && "Reporting the breakdown. If there is no signal, phone the dispatcher."),
  );
  say("signal", signalWords());
  showNotices(view?.notices);
  fill(
    byId("undo"),
    taps().filter(canBeUndone).slice(-1),
    (each) => each.at,
    ({ words, at }) => element("div", {}, `${words}.`, element("button", { onclick: () => undo(at) }, "Undo")),
  );
  for (const id of ["asks", "next", "shift", "thumb"]) byId(id).hidden = isOff || !view;
  if (!view) return;
  const rides = ridesLeft(view);
  byId("now").textContent = nowAsClock();
  byId("working").hidden = !view.may_report;
  // A link that cannot report never moves on by a tap, so its next stop is the first whose time has not passed.
  const ahead = (ride) => ({
    ...ride,
    stops: ride.stops.filter((stop) => view.may_report || Date.parse(stop.at) >= Date.parse(view.now) - 60_000),
  });
  showNext(
    view,
    rides.map(ahead).find((ride) => ride.stops.length),
  );
  showRides(view, rides);
}

async function look() {
  try {
    view = { ...(await call(`drivers/${encodeURIComponent(driver_id)}`)), story: [], stops: [], just_past: [] };
    setClock(view);
    keep("view", view);
    closed = trouble = "";
    const doors = ridesLeft(view).flatMap((ride) => ride.stops.filter((stop) => stop.parties.length && !stop.station));
    fetchStreets(doors.slice(0, MAPS_AHEAD).map((stop) => stop.kerb)).catch(() => {}); // the next look tries again
  } catch ({ status }) {
    closed = CLOSED[status] ?? closed;
    trouble = closed ? "" : status ? "The service is not answering." : "No signal.";
    if (status === 410 || status === 401) {
      view = null;
      forgetOld(true);
    }
  }
  draw();
}

async function repeat(seconds, step) {
  for (;;) {
    await step();
    await pause(seconds);
  }
}

document.title = driver_id ?? document.title;
document.querySelector("h1").textContent = document.title;
byId("breakdown").onclick = () =>
  confirm(BREAKDOWN) && tap({ event: { type: "cancellation" }, words: "Reported a breakdown" });
byId("take").onclick = () => askWalkOn(view.stations ?? []);
addEventListener("changed", draw);
window.onhashchange = () => location.reload();
forgetOld(false);
repeat(0.25, draw);
if (driver_id) {
  navigator.serviceWorker?.register("offline.js", { scope: "driver" }).catch(() => {}); // then a reload needs a signal
  repeat(LOOK_EVERY_S, look);
  repeat(0.5, () => sendUnsent(warn));
  locate();
}
