// The dispatcher's page: what needs a person, the search, and the rider or driver who is open.
import { byId, clock, element, fill, pause, say } from "../dom.js";
import { cityMap, drawStations, MODES, place, scoreTables } from "../map.js";
import { forgetAction, isBusy, showAnswer } from "./actions.js";
import { closeBooking, isBooking, openBooking, setUpBooking } from "./booking.js";
import { showDriver } from "./driver.js";
import { choose, item, line } from "./parts.js";
import { showRider } from "./rider.js";
import { call, chosenInAddress, inAddress, putInAddress, session, takeTokenFromAddress } from "./session.js";
import { editShift, known } from "./shift.js";
import { showVehicles } from "./vehicles.js";

const KINDS = {
  quiet: "Service quiet",
  stranded: "Stranded",
  promise: "Promise",
  connection: "Connection",
  unanswered: "No answer",
  late: "Late",
};
const MOST_CONCERNS = 100;
const regionAsked = session.region;
let chosen, opener, map, route, stations, isToFit;

function open(target, from) {
  chosen = target;
  opener = from ?? opener;
  for (const id of ["about", "actions", "stops", "story", ...(target ? ["results"] : [])]) byId(id).replaceChildren();
  forgetAction();
  route.clearLayers();
  isToFit = !chosen;
  byId("detail").hidden = !chosen;
  byId("lists").hidden = Boolean(chosen);
  showChosen(true).catch(() => {}); // the next look says what is wrong
}

async function showChosen(isNew) {
  const target = chosen;
  if (!target) return;
  const view = await call(`${target[0]}/${encodeURIComponent(target[1])}`).catch((error) => {
    if (error.status !== 404) throw error;
  });
  if (target !== chosen) return;
  if (!view) return byId("about").replaceChildren(element("p", {}, `The board knows nothing of ${target[1]}.`));
  const points = (target[0] === "riders" ? showRider(view) : showDriver(view)).map(place);
  fill(
    byId("story"),
    view.story.map((each, number) => ({ ...each, number })).reverse(),
    (each) => each.number,
    (each) => line(each.at, each.words),
  );
  showAnswer(view);
  route.clearLayers().addLayer(L.polyline(points, { color: MODES.transit, weight: 3, dashArray: "6 6" }));
  for (const point of points)
    L.circleMarker(point, { radius: 5, color: "#fff", fillColor: MODES.transit, fillOpacity: 1 }).addTo(route);
  if (isNew && points.length) map.fitBounds(points, { padding: [60, 60], maxZoom: 15, animate: false });
}

const totals = {
  served: ["riders served today"],
  undecided: ["yet to be decided"],
  punctual: ["vehicles on time"],
  productive: ["riders a vehicle hour"],
};
function showTotals(figures) {
  for (const [name, figure] of Object.entries(figures)) totals[name][1] = figure;
  fill(
    byId("totals"),
    Object.values(totals).filter((each) => each.length > 1),
    ([name]) => name,
    ([name, figure]) => element("div", {}, element("dt", {}, name), element("dd", {}, figure)),
  );
}

async function showBoard() {
  /** @type {Api["BoardView"]} */
  const board = await call("board");
  const heading = board.attention.length ? `Needs a person (${board.attention.length})` : "Nothing needs a person";
  byId("now").textContent = clock(board.now);
  if (byId("needs").textContent !== heading) byId("needs").textContent = heading;
  byId("back").textContent = `← ${heading} (Esc)`;
  fill(
    byId("attention"),
    board.attention.slice(0, MOST_CONCERNS),
    (each) => JSON.stringify([each.kind, each.rider_id, each.driver_id]),
    ({ kind, words, rider_id, driver_id }) =>
      item(
        rider_id ? ["riders", rider_id] : driver_id && ["drivers", driver_id],
        element("span", { className: `tag ${kind}` }, kind === "stranded" && !rider_id ? "Off the road" : KINDS[kind]),
        words,
      ),
  );
  showTotals({ punctual: `${board.vehicles.filter((each) => !each.late_s).length} of ${board.vehicles.length}` });
  if (isToFit && board.vehicles.length) {
    map.fitBounds(
      board.vehicles.map((each) => place(each.position)),
      { paddingTopLeft: [50, 30], paddingBottomRight: [80, 90], maxZoom: 14, animate: false },
    );
    isToFit = false;
  }
  showVehicles(map, board);
  known.now = board.now;
  known.places = [...stations, ...board.vehicles.map((each) => [`Where ${each.driver_id} is`, each.position])];
  byId("add").hidden = byId("book").hidden = false;
}

async function showScore() {
  const score = await call("score"),
    { requests, served, unanswered, riders_per_vehicle_hour } = score.figures;
  showTotals({
    served: `${served} of ${requests - unanswered}`,
    undecided: unanswered,
    productive: riders_per_vehicle_hour?.toFixed(1) ?? "–",
  });
  byId("score").replaceChildren(
    element(
      "p",
      { className: "quiet" },
      `As of ${clock(score.at)}, with the rides that are still ahead. A rider is on time if they arrive by the time that they asked for, even after a late pickup.`,
    ),
    ...scoreTables(score),
  );
  byId("toggle").hidden = false;
}

async function search() {
  const wanted = byId("search").value.trim(),
    note = (words) => element("p", { className: "quiet" }, words);
  const {
    riders = [],
    drivers = [],
    labels = {},
    more,
    message,
  } = wanted ? await call(`search?q=${encodeURIComponent(wanted)}`).catch((error) => error) : {};
  if (wanted !== byId("search").value.trim()) return;
  if (wanted && chosen) {
    choose(null); // so that no button is left to act on somebody else
    byId("search").focus();
  }
  const items = Object.entries({ riders, drivers }).flatMap(([side, names]) =>
    names.map((name) =>
      item(
        [side, name],
        `${side === "riders" ? "Rider" : "Driver"} ${name}`,
        side === "riders" && element("small", {}, labels[name]),
      ),
    ),
  );
  const end =
    message ?? (more ? `${more} more match. Type more.` : wanted && !items.length && "Nobody by that name or id.");
  byId("results").replaceChildren(...items, ...(end ? [note(end)] : []));
}

function showScorecard(isShown) {
  byId("score").hidden = !isShown;
  byId("toggle").ariaExpanded = isShown;
}

// Esc closes one thing: the scorecard, the booking form, the rider or driver, or else the search.
function goBack(event) {
  event.preventDefault();
  if (!byId("score").hidden) showScorecard(false);
  else if (isBooking()) closeBooking();
  else if (chosen) choose(null);
  else {
    byId("search").value = "";
    search();
  }
}

function listen() {
  addEventListener("choose", (/** @type {CustomEvent} */ { detail: { target, from } }) => {
    if (isBooking()) return; // a click on a van must not hide a caller's half-filled form
    putInAddress(target);
    open(target, from);
    (chosen ? byId("detail") : opener?.isConnected ? opener : byId("search")).focus();
  });
  byId("search").oninput = search;
  byId("search").addEventListener(
    "keydown",
    ({ key }) => key === "Enter" && search().then(() => byId("results").querySelector("button")?.click()),
  );
  byId("back").onclick = () => choose(null);
  byId("add").onclick = () => editShift();
  byId("toggle").onclick = () => showScorecard(byId("score").hidden);
  document.onkeydown = (event) => {
    if (document.querySelector("dialog[open]")) return;
    if (event.key === "Escape") goBack(event);
    const isTyping = event.target instanceof HTMLInputElement || event.target instanceof HTMLSelectElement;
    if (!["/", "n", "N"].includes(event.key) || isTyping || isBooking() || event.ctrlKey || event.metaKey) return;
    event.preventDefault();
    if (event.key !== "/") return known.now && openBooking();
    byId("search").focus();
    byId("search").select();
  };
}

async function setUp() {
  const regions = await call();
  if (!regions.includes(session.region)) session.region = regions[0];
  const { streets, features } = await call("map");
  Object.assign(byId("region"), {
    hidden: regions.length < 2,
    onchange: () => {
      location.hash = `${new URLSearchParams({ region: byId("region").value })}`;
    },
  }).append(...regions.map((name) => new Option(name, name, false, name === session.region)));
  document.title = `${session.region}: dispatch`;
  document.querySelector("h1").textContent = document.title;
  map = cityMap(streets, features);
  drawStations(features, map);
  stations = features
    .filter((each) => each.properties.layer === "station")
    .map(
      ({
        properties,
        geometry: {
          coordinates: [lon, lat],
        },
      }) => [properties.name, { lat, lon }],
    )
    .sort(([a], [b]) => a.localeCompare(b));
  route = L.layerGroup().addTo(map);
  const legend = () =>
    element(
      "div",
      { className: "legend" },
      "△ empty · ▲ with riders · ! needs a person · ○ station",
      element("br", {}),
      "A faded vehicle has no fresh GPS fix: its position is a guess from plans and reports.",
    );
  Object.assign(new L.Control({ position: "bottomleft" }), { onAdd: legend }).addTo(map);
  setUpBooking(map);
  listen();
  open(chosenInAddress());
  (async () => {
    for (;;)
      await showScore()
        .catch(() => {})
        .then(() => pause(5));
  })();
}

async function run() {
  takeTokenFromAddress();
  let lookNow;
  addEventListener("sent", () => lookNow?.());
  for (;;) {
    try {
      if (!map) await setUp();
      await Promise.all([showBoard(), showChosen()]);
      say("trouble", "");
    } catch ({ message }) {
      say("trouble", message);
    }
    await Promise.race([
      pause(isBusy() ? 0.15 : 0.8),
      new Promise((done) => {
        lookNow = done;
      }),
    ]);
  }
}

window.onhashchange = () => {
  const now = inAddress();
  if (!map || now.has("token") || now.has("driver") || now.get("region") !== regionAsked) location.reload();
  else open(chosenInAddress());
};
// Drivers' links of earlier releases lead here.
if (inAddress().has("driver")) location.replace(`driver${location.hash}`);
else run();
