// The report: a day's rides on a map. It is joined with the modules that it imports into one file.
import { byId, clock, element, minutes, text } from "../dom.js";
import { cityMap, dot, drawStations, MODES, place, SPANS, scoreTables, spot, ZONE } from "../map.js";

const data = JSON.parse(document.getElementById("data").textContent);
const layer = (name) => data.features.filter((feature) => feature.properties.layer === name);
const rides = layer("ride"),
  unserved = layer("unserved");
const vehicle = (ride) => JSON.stringify([ride.region, ride.vehicle_id ?? ride.driver_id]);
const shiftOf = (ride) => JSON.stringify([ride.region, ride.driver_id, ride.shift]),
  leaves = (ride) => Date.parse(ride.properties.stops[0].departure);
const shifts = new Map();
for (const ride of rides.filter((each) => each.properties.ride_number).sort((a, b) => leaves(a) - leaves(b))) {
  shifts.set(shiftOf(ride.properties), [...(shifts.get(shiftOf(ride.properties)) ?? []), ride]);
}
const KINDS = { personal: "#0e8f7e", designated: "#7a4fc9" };
const CAVEATS = {
  "free-flow":
    "These driving times are for empty roads, and optimistic: in real traffic many riders would miss their train. " +
    "Run mtrs city calibrate with your own past trips, or with --preset urban, and match again.",
  preset:
    "These driving times rest on a preset, which was learnt in Porto. Run mtrs city calibrate with your own past trips.",
};
const REASONS = {
  no_driver: "#d7263d",
  outcompeted: "#f28e2b",
  no_time_saving: "#b59a00",
  too_late: "#8c564b",
  unroutable: "#222222",
  no_timetable: "#d957b0",
  cancelled: "#8793a0",
  no_show: "#5c6875",
  not_carried: "#7b1e3a",
};
const NOTES = { stay_aboard: "stay aboard", must_arrange: "must be arranged with the agency or the driver" };
const CAUSES = {
  transit: "transit changed",
  traffic: "the car ran late",
  cancellation: "a cancellation",
  no_show: "a rider did not come",
  joined: "a rider joined it, or a ride was put before it",
  outage: "an outage",
};
const MARKS = {
  wheelchairs: "With a wheelchair, and so step-free.",
  moved_from: "Moved here from another ride.",
  order_id: "By a dispatcher's order.",
  joined_in: "Took a spare seat after the ride was announced.",
  under_way: "Already on their way, so held to no saving.",
  no_way_on: "No transit goes on from here.",
};
const isMended = (ride) =>
  ride.revised_for.some((cause) => ["transit", "traffic"].includes(cause)) ||
  ride.riders.some((rider) => rider.moved_from);
const REPORTED = {
  picked_up: "Their driver reported picking them up.",
  dropped_off: "Their driver reported dropping them off.",
};
const ACTIONS = { start: "Start", pickup: "Pick up", dropoff: "Drop off", end: "End" };

const number = (value, digits = 0) => value.toLocaleString("en", { maximumFractionDigits: digits });
const sum = (items, value) => items.reduce((total, item) => total + value(item), 0);
const gain = (rider) => (Date.parse(rider.baseline.arrival) - Date.parse(rider.arrival)) / 1000;
const sooner = (seconds, digits) => `${number(Math.abs(seconds) / 60, digits)} min ${seconds < 0 ? "later" : "sooner"}`;
const shorter = (seconds) => `${minutes(Math.abs(seconds))} ${seconds < 0 ? "longer" : "shorter"}`;
const latLngs = (feature) => L.GeoJSON.coordsToLatLngs(feature.geometry.coordinates);

const map = cityMap(data.streets, data.features);
const shown = L.layerGroup(),
  chosen = L.layerGroup();

const legend = new L.Control({ position: "bottomleft" });
function drawLegend() {
  const keys = [
    ...Object.entries(KINDS).map(([kind, color]) => [`${kind} driver`, color]),
    ["transit leg", MODES.transit],
    ...(layer("zone").length ? [["zone", ZONE]] : []),
  ];
  legend.onAdd = () =>
    element("div", { className: "legend" }, ...keys.map(([name, color]) => element("div", {}, dot(color), name)));
  legend.addTo(map);
}

function drawAll(someRides, someUnserved) {
  shown.clearLayers();
  for (const ride of someRides) {
    const color = KINDS[ride.properties.kind],
      opacity = someRides.length > 150 ? 0.35 : 0.6;
    L.polyline(latLngs(ride), { color, opacity, weight: 2 })
      .on("click", () => showRide(ride))
      .addTo(shown);
  }
  drawStations(data.features, shown);
  for (const rider of someUnserved) {
    L.circleMarker(spot(rider), {
      radius: 5,
      color: "#fff",
      weight: 1,
      fillColor: REASONS[rider.properties.outcome],
      fillOpacity: 1,
    })
      .bindTooltip(text(`${rider.properties.rider_id}: ${rider.properties.outcome.replaceAll("_", " ")}`))
      .on("click", () => showUnserved(rider))
      .addTo(shown);
  }
}

const inWindow = (record) => !byId("window").value || record.window_end === byId("window").value;
const sought = () => byId("search").value.trim().toLowerCase();
function matching(features) {
  const wanted = sought();
  const names = (r) =>
    r.riders
      ? [r.driver_id, r.station.name, isMended(r) ? "mended" : "", ...r.riders.map((each) => each.rider_id)]
      : [r.rider_id];
  return features.filter(
    ({ properties: r }) => inWindow(r) && names(r).some((name) => name.toLowerCase().includes(wanted)),
  );
}

function showTotals() {
  const [cars, without] = [rides, unserved].map((all) => all.map((feature) => feature.properties).filter(inWindow));
  const riders = cars.flatMap((car) => car.riders),
    compared = riders.filter((rider) => rider.baseline);
  const before = sum(compared, (rider) => rider.baseline.duration_s),
    saved = before - sum(compared, (rider) => rider.duration_s);
  const change = saved < 0 ? "more" : "less";
  const windows = data.summaries.filter(inWindow),
    value = sum(windows, (each) => each.objective_value);
  const open = value - sum(windows, (each) => each.lower_bound);
  const isWhole = riders.length <= sum(windows, (each) => each.served); // no bound covers urgent riders or free seats
  const proven = isWhole && windows.length && windows.every((each) => each.lower_bound !== null);
  const count = (kind) => number(new Set(cars.filter((car) => car.kind === kind).map(vehicle)).size);
  const homeward = byId("window").value ? 0 : sum([...shifts.values()], ([ride]) => ride.properties.home_m ?? 0);
  const caveat = Object.keys(CAVEATS).find((kind) =>
    windows.some((each) => (each.travel_times ?? "free-flow") === kind),
  );
  Object.assign(byId("caveat"), { hidden: !caveat, textContent: CAVEATS[caveat] ?? "" });
  byId("totals").replaceChildren(
    ...[
      ["riders served", `${number(riders.length)} of ${number(riders.length + without.length)}`],
      ...(data.unanswered && !byId("window").value ? [["yet to be decided", number(data.unanswered)]] : []),
      [
        compared.length < riders.length
          ? `${change} time on the way, for the ${number(compared.length)} who could go by transit alone`
          : `${change} time on the way, a rider`,
        before
          ? `${number(Math.abs(saved) / 60 / compared.length, 1)} min, ${number((100 * Math.abs(saved)) / before)}%`
          : "–",
      ],
      ["arrival, against transit alone", compared.length ? sooner(sum(compared, gain) / compared.length, 1) : "–"],
      ["personal cars + hired vehicles", `${count("personal")} + ${count("designated")}`],
      ["driving for these rides", `${number((sum(cars, (car) => car.incurred_distance_m) + homeward) / 1000)} km`],
      ...(cars.some(isMended) ? [["rides mended", number(cars.filter(isMended).length)]] : []),
      [
        "from the best possible plan, at most",
        proven ? `${number(open && (100 * open) / Math.abs(value), 2)}%` : "not known",
      ],
    ].map(([name, figure]) => element("div", {}, element("dt", {}, name), element("dd", {}, figure))),
  );
}

function showLists() {
  const someRides = matching(rides),
    someUnserved = matching(unserved);
  const item = (color, title, note, onclick) =>
    element("button", { className: "item", onclick }, dot(color), title, element("small", {}, note));
  const group = (title, items, open) => element("details", { open }, element("summary", {}, ...title), ...items);
  const groups = Object.entries(REASONS).flatMap(([reason, color]) => {
    const items = someUnserved
      .filter((rider) => rider.properties.outcome === reason)
      .map((rider) => item(color, rider.properties.rider_id, rider.properties.message, () => showUnserved(rider)));
    return items.length
      ? [group([dot(color), `Unserved: ${reason.replaceAll("_", " ")} (${items.length})`], items, Boolean(sought()))]
      : [];
  });
  const items = someRides.map((ride) => {
    const { kind, driver_id, stops, riders, mile, station } = ride.properties;
    const note = `${clock(stops[0].departure)} · ${riders.length} rider${riders.length > 1 ? "s" : ""} ${mile === "first" ? "to" : "from"} ${station.name}`;
    return item(KINDS[kind], driver_id, isMended(ride.properties) ? `${note} · mended` : note, () => showRide(ride));
  });
  const days = [...shifts.values()]
    .filter((day) => day.some((ride) => someRides.includes(ride)))
    .map((day) =>
      element(
        "button",
        { className: "item", onclick: () => showShift(day) },
        dot(KINDS.designated),
        day[0].properties.driver_id,
        element("small", {}, shiftNote(day)),
        shiftTrack(day),
      ),
    );
  const isSought = (rider) => sought() && rider.rider_id.toLowerCase().includes(sought());
  const people = someRides
    .flatMap((ride) => ride.properties.riders.filter(isSought).map((rider) => [ride, rider]))
    .sort(([, a], [, b]) => a.rider_id.length - b.rider_id.length)
    .map(([ride, rider]) =>
      item(
        KINDS[ride.properties.kind],
        rider.rider_id,
        `${rider.departure.slice(0, 10)} ${clock(rider.departure)}–${clock(rider.arrival)} · with ${ride.properties.driver_id}`,
        () => showRide(ride, rider),
      ),
    );
  const listed = (title, some) => (some.length ? [group([`${title} (${some.length})`], some, true)] : []);
  const found = [...listed("Riders", people), ...groups, ...listed("Shifts", days), ...listed("Rides", items)];
  byId("results").replaceChildren(
    ...(found.length ? found : [element("p", { className: "quiet" }, "Nothing was found.")]),
  );
  byId("detail").hidden = true;
  byId("lists").hidden = false;
  chosen.clearLayers();
  drawAll(someRides, someUnserved);
}

// Journeys on one time axis, so that their lengths and their starts can be compared.
function timelines(journeys) {
  const times = journeys.flatMap(([, journey]) => [Date.parse(journey.departure), Date.parse(journey.arrival)]);
  const start = Math.min(...times),
    span = Math.max(...times) - start || 1;
  const bar = (part, properties, background, ...label) =>
    element(
      "span",
      {
        ...properties,
        style: {
          left: `${(100 * (Date.parse(part.departure) - start)) / span}%`,
          width: `${(100 * (Date.parse(part.arrival) - Date.parse(part.departure))) / span}%`,
          background,
        },
      },
      ...label,
    );
  return journeys.flatMap(([name, journey]) => [
    element(
      "p",
      { className: "quiet" },
      `${name}: ${clock(journey.departure)}–${clock(journey.arrival)}, ${minutes(journey.duration_s)}`,
    ),
    element(
      "div",
      { className: "track" },
      bar(journey, { className: "wait" }, ""),
      ...journey.legs.map((leg) =>
        bar(
          leg,
          {
            title: `${clock(leg.departure)}–${clock(leg.arrival)} ${leg.route ?? leg.mode} to ${leg.to.name ?? "the door"}`,
          },
          MODES[leg.mode],
          leg.mode === "walk" ? "" : (leg.route ?? "car"),
        ),
      ),
    ),
    ...journey.legs
      .filter((leg) => Math.abs(leg.delay_s) >= 60)
      .map((leg) =>
        element(
          "p",
          { className: "quiet" },
          `${leg.route} to ${leg.to.name}: ${minutes(Math.abs(leg.delay_s))} ${leg.delay_s > 0 ? "late" : "early"}`,
        ),
      ),
    ...journey.legs.flatMap((leg) =>
      Object.keys(NOTES)
        .filter((note) => leg[note])
        .map((note) => element("p", { className: "quiet" }, `${leg.route} from ${leg.from.name}: ${NOTES[note]}`)),
    ),
  ]);
}

// A shift's day. All vehicles share one time axis.
const spans = (day) =>
  day
    .flatMap(({ properties: { stops } }) => [
      ["empty", stops[0].departure, stops[1].arrival],
      ["loaded", stops[1].arrival, stops.at(-1).arrival],
    ])
    .concat(day[0].properties.breaks.map(({ start, end }) => ["break", start, end]))
    .map(([kind, from, to]) => ({
      kind,
      from: Date.parse(from),
      to: Date.parse(to),
      title: `${clock(from)}–${clock(to)} ${kind}`,
    }));
const allSpans = [...shifts.values()].flatMap(spans);
const dayStart = allSpans.reduce((least, span) => Math.min(least, span.from), Infinity);
const dayLength = allSpans.reduce((most, span) => Math.max(most, span.to - dayStart), 1);
const shiftTrack = (day) =>
  element(
    "div",
    { className: "track" },
    ...spans(day).map(({ kind, from, to, title }) =>
      element(
        "span",
        {
          title,
          style: {
            left: `${(100 * (from - dayStart)) / dayLength}%`,
            width: `${(100 * (to - from)) / dayLength}%`,
            background: SPANS[kind],
          },
        },
        kind === "break" ? "break" : "",
      ),
    ),
  );
function shiftNote(day) {
  const time = (kind) =>
    minutes(
      sum(
        spans(day).filter((span) => span.kind === kind),
        (span) => span.to - span.from,
      ) / 1000,
    );
  const counted = (count, word) => `${count} ${word}${count === 1 ? "" : "s"}`,
    riders = sum(day, (ride) => ride.properties.riders.length);
  return `${counted(day.length, "ride")}, ${counted(riders, "rider")} · ${time("loaded")} loaded, ${time("empty")} empty`;
}

function showShift(day) {
  const { driver_id, home_m } = day[0].properties,
    km = (metres) => `${number(metres / 1000, 1)} km`;
  showDetail(
    day.flatMap(latLngs),
    [],
    element("h2", {}, dot(KINDS.designated), driver_id),
    element(
      "p",
      { className: "quiet" },
      `${shiftNote(day)} · ${km(sum(day, (ride) => ride.properties.incurred_distance_m))}`,
      home_m === null ? "" : `, and ${km(home_m)} home`,
    ),
    shiftTrack(day),
    ...day[0].properties.breaks.map(({ start, end }) =>
      element("p", { className: "quiet" }, `Break: ${clock(start)}–${clock(end)}`),
    ),
    ...day.map((ride) => {
      const { stops, riders, mile, station } = ride.properties;
      const words = `${clock(stops[0].departure)}–${clock(stops.at(-1).arrival)} · ${riders.length} ${mile === "first" ? "to" : "from"} ${station.name}`;
      return element("button", { className: "item", onclick: () => showRide(ride) }, words);
    }),
  );
  for (const ride of day) {
    const path = latLngs(ride),
      pickup = L.latLng(place(ride.properties.stops[1].kerb));
    const away = path.map((point) => point.distanceTo(pickup)),
      loads = away.indexOf(Math.min(...away));
    L.polyline(path.slice(0, loads + 1), { color: MODES.walk, weight: 3, dashArray: "4 6" }).addTo(chosen);
    L.polyline(path.slice(loads), { color: MODES.car, weight: 4 })
      .bindTooltip(text(clock(ride.properties.stops[1].arrival)))
      .addTo(chosen);
  }
}

function showDetail(points, journeys, ...content) {
  drawAll([], []);
  chosen.clearLayers();
  const legs = journeys.flatMap((journey) => journey.legs).filter((leg) => leg.mode !== "car");
  for (const leg of legs) {
    L.polyline([place(leg.from), place(leg.to)], { color: MODES[leg.mode], weight: 3, dashArray: "6 6" }).addTo(chosen);
  }
  const ends = journeys.flatMap((journey) => journey.legs).flatMap((leg) => [place(leg.from), place(leg.to)]);
  /** @type {L.FitBoundsOptions} */
  const clear = { paddingTopLeft: [50, 50], paddingBottomRight: [50, legend.getContainer().offsetHeight + 40] };
  map.fitBounds([...points, ...ends], { ...clear, maxZoom: 16, animate: false });
  const back = () => {
    showWholeCity();
    showLists();
  };
  byId("detail").replaceChildren(element("button", { className: "back", onclick: back }, "← All rides"), ...content);
  byId("lists").hidden = true;
  byId("detail").hidden = false;
  byId("detail").parentNode.scrollTop = 0;
}

const befell = (fate) =>
  `Simulated: met at ${clock(fate.pickup)}, set down at ${clock(fate.dropoff)}, ${fate.missed_connection ? "missed a vehicle, " : ""}` +
  (fate.arrival
    ? `there at ${clock(fate.arrival)} for ${clock(fate.request.latest_arrival)}.`
    : "and found no way on.");

// For each hour, a bar for a part over a paler one for its whole.
function plot(title, part, whole, digits) {
  const hours = Object.entries(data.score.hours),
    most = Math.max(...hours.map(([, each]) => whole(each))) || 1;
  const bar = (value, background) =>
    element("span", { style: { left: 0, width: `${(100 * value) / most}%`, background } });
  return element(
    "figure",
    { className: "plot" },
    element("h3", {}, title),
    ...hours.map(([hour, each]) =>
      element(
        "div",
        {},
        hour,
        element("div", { className: "track" }, bar(whole(each), "#c9d6e2"), bar(part(each), MODES.transit)),
        element("small", {}, `${number(part(each), digits)} of ${number(whole(each), digits)}`),
      ),
    ),
  );
}

function drawScorecard() {
  byId("score").append(
    element(
      "div",
      { className: "plots" },
      plot(
        "Riders served, of those who asked",
        (each) => each.served,
        (each) => each.requests,
      ),
      plot(
        "On time, of those served",
        (each) => each.served * each.on_time_share,
        (each) => each.served,
      ),
      plot(
        "Hours with riders, of those driven",
        (each) => each.revenue_hours,
        (each) => each.revenue_hours + each.empty_hours,
        1,
      ),
    ),
    ...scoreTables(data.score),
  );
  byId("toggle").onclick = () => {
    byId("score").hidden = !byId("score").hidden;
    byId("toggle").ariaExpanded = !byId("score").hidden;
  };
}

// With a rider, only their own journey is shown, and it comes first.
function showRide(feature, only) {
  const ride = feature.properties,
    color = KINDS[ride.kind],
    riders = only ? [only] : ride.riders;
  const atStation = ride.mile === "first" ? "dropoff" : "pickup";
  const describe = (stop) => {
    const address = ride.addresses[ride.stops.indexOf(stop)];
    const where = stop.action === atStation ? ` at ${ride.station.name}` : address ? ` near ${address}` : "";
    return `${ACTIONS[stop.action]} ${stop.rider_ids.join(", ")}${where}`;
  };
  const car = [
    element("h2", {}, dot(color), ride.driver_id),
    element(
      "p",
      { className: "quiet" },
      `${ride.kind} driver, ${ride.mile} mile, ${number(ride.incurred_distance_m / 1000, 1)} km incurred`,
      ride.margin_s ? `; due at the station ${minutes(ride.margin_s)} early, for traffic` : "",
      ride.spare_s ? `; its riders have a fallback should it be ${minutes(ride.spare_s + ride.margin_s)} late` : "",
    ),
    ...(ride.revised_for.length
      ? [
          element(
            "p",
            { className: "news" },
            `Revision ${ride.revision}: ${ride.revised_for.map((cause) => CAUSES[cause] ?? cause).join(", then ")}.`,
          ),
        ]
      : []),
    element(
      "table",
      {},
      ...ride.stops.map((stop) =>
        element("tr", {}, element("td", {}, clock(stop.arrival)), element("td", {}, describe(stop))),
      ),
    ),
  ];
  const journeys = riders.flatMap((rider) => {
    const at = ride.riders.indexOf(rider),
      fate = ride.fates?.[at];
    return [
      element(
        "h3",
        {},
        rider.rider_id,
        rider.baseline
          ? `: ${shorter(rider.baseline.duration_s - rider.duration_s)}, there ${sooner(gain(rider))}`
          : rider.under_way
            ? ""
            : " could not arrive in time by transit",
      ),
      ...Object.keys(MARKS)
        .filter((mark) => rider[mark])
        .map((mark) => element("p", { className: "news" }, MARKS[mark])),
      ...[fate ? befell(fate) : REPORTED[ride.statuses[at]]]
        .filter(Boolean)
        .map((words) => element("p", { className: "news" }, words)),
      ...timelines([
        ["With the ride", rider],
        ...(rider.safe_arrival > rider.arrival ? [["If the car is late", rider.fallback]] : []),
        ...(rider.baseline ? [["Transit alone", rider.baseline]] : []),
      ]),
    ];
  });
  showDetail(only ? [] : latLngs(feature), riders, ...(only ? [...journeys, ...car] : [...car, ...journeys]));
  L.polyline(latLngs(feature), { color, weight: 5 }).addTo(chosen);
  for (const stop of ride.stops) {
    const fillColor = stop.rider_ids.length ? MODES.car : color;
    L.circleMarker(place(stop), { radius: 7, color: "#fff", weight: 2, fillColor, fillOpacity: 1 })
      .bindTooltip(
        text(`${clock(stop.arrival)} ${stop.action === atStation ? ride.station.name : ACTIONS[stop.action]}`),
        { permanent: riders.some((rider) => stop.rider_ids.includes(rider.rider_id)) },
      )
      .addTo(chosen);
  }
}

function showUnserved(feature) {
  const rider = feature.properties,
    journeys = rider.baseline ? [rider.baseline] : [];
  showDetail(
    [spot(feature)],
    journeys,
    element("h2", {}, dot(REASONS[rider.outcome]), rider.rider_id),
    element("p", {}, `Unserved: ${rider.message}`),
    ...timelines(journeys.map((journey) => ["Transit alone", journey])),
  );
  L.circleMarker(spot(feature), { radius: 8, color: "#fff", fillColor: REASONS[rider.outcome], fillOpacity: 1 }).addTo(
    chosen,
  );
}

function showWholeCity() {
  map.fitBounds(
    [
      ...layer("station").map(spot),
      ...rides.flatMap(latLngs),
      ...layer("zone")
        .map((zone) => L.geoJSON(zone).getBounds())
        .flatMap((box) => [box.getNorthWest(), box.getSouthEast()]),
    ],
    { padding: [20, 20], maxZoom: 16, animate: false },
  );
}

document.title = document.querySelector("h1").textContent = `${data.city}: shared rides`;
const ends = new Set(
  [...data.summaries, ...[...rides, ...unserved].map((feature) => feature.properties)].map(
    (record) => record.window_end,
  ),
);
byId("window").append(
  new Option("All", ""),
  ...[...ends].sort().map((end) => new Option(`${end.slice(0, 10)} ${clock(end)}`, end)),
);
byId("window").onchange = () => {
  showTotals();
  showLists();
};
byId("search").oninput = showLists;
byId("search").onkeydown = ({ key }) => {
  const found = [...byId("results").querySelectorAll(".item")];
  if (key === "Enter")
    (found.find((each) => each.childNodes[1].textContent.toLowerCase() === sought()) ?? found[0])?.click();
};
showTotals();
drawScorecard();
showWholeCity();
drawLegend();
shown.addTo(map);
chosen.addTo(map);
showLists();
