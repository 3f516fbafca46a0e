
// The dispatcher's page or, with #driver=ID, one driver's list of stops. It asks the routes that any app may.
(async () => {
  const asked = new URLSearchParams(location.hash.slice(1)), phoneOf = asked.get("driver");
  if (asked.has("token") && !phoneOf) {
    sessionStorage.token = asked.get("token");
    asked.delete("token");
    history.replaceState(null, "", `#${asked}`);
  }
  const KINDS = { quiet: "Service quiet", stranded: "Stranded", connection: "Connection", unanswered: "No answer", late: "Late" };
  const STATUS = {
    refused: "The booking was refused", waiting: "Waiting for a decision", assigned: "Has a ride", picked_up: "In the car", dropped_off: "Dropped off",
    stranded: "Lost their ride, and waits for another", unserved: "Has no ride", cancelled: "Cancelled",
  };
  const BEFORE_S = 1800, SHOWN_S = 9000, MOST_CONCERNS = 100, BY_NUMBER = new Intl.Collator("en", { numeric: true });
  const pause = (seconds) => new Promise((done) => setTimeout(done, 1000 * seconds));
  const capital = (words) => words[0].toUpperCase() + words.slice(1);
  let region = asked.get("region"), chosen = phoneOf && ["drivers", phoneOf], opener, map, route, loggingIn, awaited;

  async function call(path, event) {
    const token = asked.get("token") ?? sessionStorage.token;
    const response = await fetch(`v1/regions${path === null ? "" : `/${encodeURIComponent(region)}/${path}`}`, {
      method: event ? "POST" : "GET", body: event && JSON.stringify(event), headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(event || path === "score" ? 120000 : 8000),
    }).catch(() => { throw new Error("The board does not answer. All that is shown may be old."); });
    if (response.status === 401 && !phoneOf) {
      loggingIn ??= new Promise((done) => { Object.assign(byId("login"), { onclose: done, returnValue: "" }).showModal(); });
      await loggingIn;
      loggingIn = undefined;
      if (byId("login").returnValue) {
        sessionStorage.token = byId("token").value.replace(/[^ -~]/g, ""); // no header can hold more
        return call(path, event);
      }
    }
    const answer = await response.json();
    if (!response.ok) throw new Error(capital(answer.error));
    return answer;
  }

  // Keeps the elements of items that have not changed, and the focus among those that have.
  function fill(parent, items, key, make) {
    const old = new Map([...parent.children].map((child) => [child.key, child])), focused = [...old.values()].find((child) => child.contains(document.activeElement));
    const wanted = items.map((item) => {
      const drawn = JSON.stringify(item), was = old.get(key(item));
      return was?.drawn === drawn && old.delete(key(item)) ? was : Object.assign(make(item), { key: key(item), drawn });
    });
    for (const child of [...parent.children]) if (!wanted.includes(child)) child.remove();
    wanted.forEach((child, at) => parent.children[at] === child || parent.insertBefore(child, parent.children[at] ?? null));
    if (focused && !focused.isConnected) wanted.find((child) => child.key === focused.key)?.focus({ preventScroll: true });
  }
  const item = (target, ...children) => element("button", { className: "item", onclick: (event) => choose(target, event.currentTarget) }, ...children);
  const line = (at, ...children) => element("li", {}, element("time", {}, clock(at)), element("div", {}, ...children));
  const say = (words) => Object.assign(byId("answer"), { hidden: !words, textContent: words });

  function action(label, question, event) {
    return element("button", { className: "act", onclick: async () => {
      if (question && !confirm(question)) return;
      say("Sending…");
      awaited = byId("story").children.length;
      await call("events", event()).then(() => byId("answer").textContent === "Sending…" && say("Sent. Waiting for the service…"), (error) => { awaited = undefined; say(error.message); });
    } }, label);
  }

  function choose(target, from) {
    [chosen, opener, awaited] = [target, from ?? opener, undefined];
    for (const id of ["about", "actions", "stops", "story", "results"]) byId(id).replaceChildren();
    say("");
    route?.clearLayers();
    byId("lists").hidden = !(byId("detail").hidden = !chosen);
    (chosen ? byId("detail") : opener?.isConnected ? opener : byId("search")).focus();
    showChosen(true).catch(() => {});
  }

  function showRider({ rider_id, customer_id, status, driver_id, pickup, journey }) {
    fill(byId("about"), [{ status, driver_id, pickup: pickup && clock(pickup), arrival: journey?.arrival }], () => 0, (now) => element("div", {},
      element("h2", {}, `Rider ${rider_id}`, customer_id ? `, customer ${customer_id}` : ""),
      element("p", {}, element("b", {}, STATUS[status]), now.pickup ? `. The car is expected at about ${now.pickup}.` : "."),
      ...(driver_id ? [item(["drivers", driver_id], `With ${driver_id} →`)] : [])));
    fill(byId("actions"), ["waiting", "assigned", "stranded"].includes(status) ? [rider_id] : [], () => 0, () => {
      const to = element("input", { size: 12, placeholder: "any other", ariaLabel: "Vehicle to move them to" });
      const id = () => `board-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
      return element("div", {}, to, " ",
        action("Move", null, () => ({ type: "dispatch_order", id: id(), action: "move", rider_id, driver_id: to.value || null })),
        action("Cancel booking", `Cancel the booking of ${rider_id}?`, () => ({ type: "cancellation", rider_id })));
    });
    return journey ? journey.legs.filter((leg) => leg.mode === "car").flatMap((leg) => [leg.from, leg.to]) : [];
  }

  function showDriver({ driver_id, now, just_past, stops: ahead, breaks, token }) {
    const stops = [...just_past, ...ahead];
    fill(byId("about"), [{ token, stops: stops.length > 0 }], () => 0, () => element("div", {},
      element("h2", {}, `Driver ${driver_id}`),
      element("p", { className: "quiet" }, stops.length ? "Times are estimates. " : "No stops ahead. ", ...(phoneOf ? [] : [
        element("a", { href: `#${new URLSearchParams({ region, driver: driver_id, ...(token && { token }) })}`, target: "_blank" }, "Their page for a phone")]))));
    const rows = stops.filter((stop) => stop.action !== "end").map(({ ride_id, revision, action: kind, arrival, words, wheelchairs, kerb, answer_by }, at, all) => (
      { isPast: at < just_past.filter((stop) => stop.action !== "end").length, ride_id, revision, kind, at: `${arrival.slice(0, 16)}`, words, wheelchairs, kerb, answer_by, isFirst: all[at - 1]?.ride_id !== ride_id }));
    rows.push(...breaks.map(({ start, end }) => ({ at: start.slice(0, 16), words: `break, until ${clock(end)}` })));
    fill(byId("stops"), rows.sort((a, b) => a.at.localeCompare(b.at)), (row) => JSON.stringify([row.ride_id, row.words]), (row) => {
      const reply = (accept) => () => ({ type: "ride_reply", driver_id, ride_id: row.ride_id, accept, ...(phoneOf && { revision: row.revision }) });
      const buttons = !row.isFirst ? [] : phoneOf
        ? row.answer_by ? [action("Accept", null, reply(true)), action("Decline", "Decline this ride?", reply(false))] : []
        : [action("Call this ride off", `Call it off? Its riders go to other drivers, and never back to ${driver_id}.`, reply(false))];
      return line(row.at, capital(row.words), row.wheelchairs ? " (wheelchair)" : "",
        ...(row.isPast ? [element("small", {}, "Its time has passed")] : []),
        ...(row.isFirst && row.answer_by ? [element("small", {}, `Awaits an answer, by ${clock(row.answer_by)}`)] : []),
        ...(phoneOf && row.kerb && row.kind !== "start" ? [element("small", {}, element("a", { href: `geo:${row.kerb.lat},${row.kerb.lon}` }, "Navigate"))] : []),
        element("div", {}, ...buttons));
    });
    if (phoneOf) byId("now").textContent = clock(now);
    return stops.map((stop) => stop.kerb);
  }

  async function showChosen(isNew) {
    const target = chosen;
    if (!target) return;
    const view = await call(`${target[0]}/${encodeURIComponent(target[1])}`);
    if (target !== chosen) return;
    const points = (target[0] === "riders" ? showRider : showDriver)(view).map(place);
    fill(byId("story"), view.story.map((each, number) => ({ ...each, number })).reverse(), (each) => each.number, (each) => line(each.at, each.words));
    if (view.story.length > awaited) say(view.story.slice(awaited, awaited + 3).map((each) => each.words).join(" "));
    route?.clearLayers().addLayer(L.polyline(points, { color: MODES.transit, weight: 3, dashArray: "6 6" }));
    for (const point of route ? points : []) L.circleMarker(point, { radius: 5, color: "#fff", fillColor: MODES.transit, fillOpacity: 1 }).addTo(route);
    if (isNew && points.length) map?.fitBounds(points, { padding: [60, 60], maxZoom: 15, animate: false });
  }

  const markers = new Map();
  function showVehicles({ now, vehicles, attention }) {
    const flagged = new Set(attention.map((each) => each.driver_id)), shown = new Set(vehicles.map((each) => each.driver_id));
    for (const [name, marker] of markers) if (!shown.has(name)) markers.delete(name) && marker.remove();
    for (const { driver_id, position, is_loaded } of vehicles) {
      if (!markers.has(driver_id)) markers.set(driver_id, L.marker(place(position), { keyboard: false, icon: L.divIcon() }).bindTooltip(text(driver_id)).on("click", () => choose(["drivers", driver_id])).addTo(map));
      const marker = markers.get(driver_id).setLatLng(place(position)), kind = flagged.has(driver_id) ? "flagged" : is_loaded ? "loaded" : "";
      if (marker.kind !== kind) Object.assign(marker, { kind }).setZIndexOffset(kind === "flagged" ? 1000 : 0).setIcon(L.divIcon({ className: `van ${kind}`, iconSize: [20, 20], html: { flagged: "!", loaded: "▲" }[kind] ?? "△" }));
    }
    const minute = Math.floor(Date.parse(now) / 60000) * 60, start = minute - BEFORE_S, share = (seconds) => `${100 * seconds / SHOWN_S}%`;
    const local = (moment) => new Date(Date.parse(`${now.slice(0, 16)}Z`) + 1000 * (moment - minute)).toISOString().slice(11, 16);
    const ticks = [1, 2, 3, 4, 5].map((at) => (Math.floor(start / 1800) + at) * 1800).filter((moment) => moment > start + 240 && moment < start + SHOWN_S - 240);
    byId("axis").replaceChildren(element("small", {}, `Vehicles: ${vehicles.length} · thin: empty, thick: with riders`),
      element("div", { className: "track" }, ...ticks.map((moment) => element("span", { style: { left: share(moment - start) } }, local(moment)))));
    const rows = vehicles.map(({ driver_id, words, spans }) => ({ driver_id, words, spans, start, isFlagged: flagged.has(driver_id) }))
      .sort((a, b) => BY_NUMBER.compare(a.driver_id, b.driver_id));
    fill(byId("vehicles"), rows, (row) => row.driver_id, ({ driver_id, words, spans, isFlagged }) => Object.assign(item(["drivers", driver_id],
      element("span", {}, ...(isFlagged ? [element("span", { className: "tag stranded" }, "!")] : []), driver_id, element("small", {}, words)),
      element("div", { className: "track" }, ...spans.map(([kind, from, to]) => element("span", {
        className: kind, title: `${local(from)}–${local(to)} ${kind}`, style: { left: share(from - start), width: share(to - from) },
      }, kind === "break" ? "break" : "")))), { className: "item row" }));
  }

  async function showBoard() {
    const board = await call("board"), heading = board.attention.length ? `Needs a person (${board.attention.length})` : "Nothing needs a person";
    byId("now").textContent = clock(board.now);
    if (byId("needs").textContent !== heading) byId("needs").textContent = heading;
    byId("back").textContent = `← ${heading} (Esc)`;
    fill(byId("attention"), board.attention.slice(0, MOST_CONCERNS), (each) => JSON.stringify([each.kind, each.rider_id, each.driver_id]), ({ kind, words, rider_id, driver_id }) => (
      item(rider_id ? ["riders", rider_id] : driver_id && ["drivers", driver_id], element("span", { className: `tag ${kind}` }, KINDS[kind]), words)));
    showVehicles(board);
  }

  async function showScore() {
    const score = await call("score"), { requests, served, unanswered, on_time_share, riders_per_vehicle_hour } = score.figures;
    byId("totals").replaceChildren(...[
      ["riders served today", `${served} of ${requests - unanswered}`], ["yet to be decided", unanswered], ["on time", on_time_share === null ? "–" : `${Math.round(100 * on_time_share)}%`], ["riders a vehicle hour", riders_per_vehicle_hour?.toFixed(1) ?? "–"],
    ].map(([name, figure]) => element("div", {}, element("dt", {}, name), element("dd", {}, figure))));
    byId("score").replaceChildren(element("p", { className: "quiet" }, `As of ${clock(score.at)}, with the rides that are still ahead.`), ...scoreTables(score));
    byId("toggle").hidden = false;
  }

  async function search() {
    const wanted = byId("search").value.trim(), found = wanted ? await call(`search?q=${encodeURIComponent(wanted)}`) : { riders: [], drivers: [] };
    if (wanted !== byId("search").value.trim()) return;
    const items = Object.entries(found).flatMap(([side, names]) => names.map((name) => item([side, name], `${side === "riders" ? "Rider" : "Driver"} ${name}`)));
    byId("results").replaceChildren(...(items.length || !wanted ? items : [element("p", { className: "quiet" }, "Nobody by that id.")]));
  }

  async function setUp() {
    const regions = await call(null);
    region = regions.includes(region) ? region : regions[0];
    const { streets, features } = await call("map");
    Object.assign(byId("region"), { hidden: regions.length < 2, onchange: () => { location.hash = new URLSearchParams({ region: byId("region").value }); } })
      .append(...regions.map((name) => new Option(name, name, false, name === region)));
    document.title = document.querySelector("h1").textContent = `${region}: dispatch`;
    drawStations(features, map = cityMap(streets, features));
    route = L.layerGroup().addTo(map);
    Object.assign(L.control({ position: "bottomleft" }), { onAdd: () => element("div", { className: "legend" }, "△ empty · ▲ with riders · ! needs a person · ○ station", element("br", {}), "Positions are estimates from plans and reports, not GPS.") }).addTo(map);
    byId("search").oninput = () => search().catch(() => {});
    byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && search().then(() => byId("results").querySelector("button")?.click()));
    byId("back").onclick = () => choose(null);
    byId("toggle").onclick = () => { byId("toggle").ariaExpanded = !(byId("score").hidden = !byId("score").hidden); };
    document.onkeydown = (event) => {
      if (event.key === "Escape" && chosen && !byId("login").open) choose(null);
      if (event.key === "/" && event.target.tagName !== "INPUT") event.preventDefault(), byId("search").focus(), byId("search").select();
    };
    (async () => { for (;;) await showScore().catch(() => {}).then(() => pause(5)); })();
  }

  onhashchange = () => location.reload();
  if (phoneOf) {
    document.body.className = "phone";
    document.title = document.querySelector("h1").textContent = phoneOf;
    byId("detail").hidden = false;
  }
  for (;;) {
    try {
      if (!phoneOf && !map) await setUp();
      region ??= (await call(null))[0];
      await Promise.all([phoneOf || showBoard(), showChosen()]);
      byId("trouble").hidden = true;
    } catch ({ message }) {
      Object.assign(byId("trouble"), { hidden: false, textContent: message });
    }
    await pause(phoneOf ? 2 : 0.8);
  }
})();
