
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
  const BEFORE_S = 1800, SHOWN_S = 9000, MOST_CONCERNS = 100, MOST_NAMED = 100, BY_NUMBER = new Intl.Collator("en", { numeric: true });
  const pause = (seconds) => new Promise((done) => setTimeout(done, 1000 * seconds));
  // Safari opens no geo: link, and an iPad calls itself a Macintosh.
  const directionsTo = ({ lat, lon }) => /iPhone|iPad|Macintosh/.test(navigator.userAgent) ? `https://maps.apple.com/?daddr=${lat},${lon}&dirflg=d` : `geo:${lat},${lon}?q=${lat},${lon}`;
  const capital = (words) => words[0].toUpperCase() + words.slice(1);
  // Who is chosen is kept in the address, so that a reload and the browser's Back both work.
  const IN_ADDRESS = { riders: "rider", drivers: "vehicle" }, ANSWER_WITHIN_S = 15;
  function chosenInAddress() {
    const now = new URLSearchParams(location.hash.slice(1));
    return Object.entries(IN_ADDRESS).map(([side, name]) => [side, now.get(name)]).find(([, id]) => id !== null) ?? null;
  }
  let region = asked.get("region"), chosen = phoneOf && ["drivers", phoneOf], opener, map, route, loggingIn, awaited, busyUntil = 0, isToFit, lookNow;

  async function call(path, event) {
    const token = asked.get("token") ?? sessionStorage.token;
    const response = await fetch(`v1/regions${path === null ? "" : `/${encodeURIComponent(region)}/${path}`}`, {
      method: event ? "POST" : "GET", body: event && JSON.stringify(event), headers: token ? { Authorization: `Bearer ${token}` } : {},
      signal: AbortSignal.timeout(path === "score" ? 120000 : event ? 1000 * ANSWER_WITHIN_S : 8000),
    }).catch(({ name }) => {
      if (!event) throw new Error("The board does not answer. All that is shown may be old.");
      throw new Error(name === "TimeoutError" ? "No answer came, so it may not have been sent. Look at the story before you try again." : "Not sent: the board cannot be reached. Try again once it is back.");
    });
    if (response.status === 401 && !phoneOf) {
      if (token === sessionStorage.token) await (loggingIn ??= logIn(Boolean(token)).finally(() => { loggingIn = undefined; }));
      return call(path, event);
    }
    const answer = await response.json().catch(() => ({ error: "the board does not answer" }));
    if (!response.ok) throw Object.assign(new Error(`${capital(answer.error).replace(/\.$/, "")}.`), { status: response.status });
    return answer;
  }

  // Nothing can be shown without the token, so the question stays until one is given.
  async function logIn(wasWrong) {
    let hint = wasWrong ? "That token is not right. Try again." : "";
    do {
      byId("hint").textContent = hint;
      byId("token").value = "";
      await new Promise((done) => { Object.assign(byId("login"), { onclose: done, returnValue: "" }).showModal(); });
      hint = "The board shows nothing without its token. Ask whoever runs it.";
    } while (!(byId("login").returnValue && byId("token").value.trim()));
    sessionStorage.token = byId("token").value.replace(/[^ -~]/g, "?").trim(); // no header can hold more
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

  // One action at a time: the buttons rest until the service has answered, so a double click sends one event.
  function rest(seconds) {
    busyUntil = Date.now() + 1000 * seconds;
    byId("detail").ariaBusy = seconds > 0;
  }

  function action(label, question, event) {
    return element("button", { className: "act", onclick: async ({ detail: clicks }) => {
      if (clicks > 1 || Date.now() < busyUntil || (question && !confirm(question))) return;
      const target = chosen;
      rest(ANSWER_WITHIN_S);
      say("Sending…");
      awaited = { lines: byId("story").children.length, isAnswered: false, sent: event() };
      try {
        await call("events", awaited.sent);
        lookNow?.();
        if (target === chosen && byId("answer").textContent === "Sending…") say("Sent. Waiting for the service…");
      } catch ({ message }) {
        if (target === chosen) awaited = undefined, rest(0), say(message);
      }
    } }, label);
  }

  // The story's new lines are the answer. The first is the event itself, which is all the answer that a reply gets.
  function showAnswer({ story, status }) {
    const news = awaited ? story.slice(awaited.lines).map((each) => each.words) : [];
    if (news.length) say(news.slice(0, 4).join(" "));
    if (!awaited || awaited.isAnswered) return;
    const isMove = awaited.sent.type === "dispatch_order";
    awaited.isAnswered = isMove ? news.some((words) => /refused|^Told/.test(words)) && status !== "stranded" : news.length > 0;
    if (awaited.isAnswered) rest(0);
    else if (Date.now() > busyUntil) rest(0), say(`${news.join(" ")} The service has not answered yet.`.trim());
  }

  function choose(target, from) {
    const address = new URLSearchParams(asked.has("region") ? { region } : {});
    if (target) address.set(IN_ADDRESS[target[0]], target[1]);
    if (JSON.stringify(target ?? null) !== JSON.stringify(chosenInAddress())) history.pushState(null, "", `#${address}`);
    open(target, from);
    (chosen ? byId("detail") : opener?.isConnected ? opener : byId("search")).focus();
  }

  function open(target, from) {
    [chosen, opener, awaited] = [target, from ?? opener, undefined];
    for (const id of ["about", "actions", "stops", "story", ...(target ? ["results"] : [])]) byId(id).replaceChildren();
    say("");
    rest(0);
    route?.clearLayers();
    isToFit = !chosen;
    byId("lists").hidden = !(byId("detail").hidden = !chosen);
    showChosen(true).catch(() => {}); // the next look says what is wrong
  }

  function showRider({ rider_id, customer_id, status, reason, driver_id, pickup, journey, can_be_moved, choices }) {
    fill(byId("about"), [{ status, driver_id, pickup: pickup && clock(pickup), arrival: journey?.arrival }], () => 0, (now) => element("div", {},
      element("h2", {}, `Rider ${rider_id}`, customer_id ? `, customer ${customer_id}` : ""),
      element("p", {}, element("b", {}, reason === "no_show" ? "Did not come" : STATUS[status]), now.pickup ? `. The car is expected at about ${now.pickup}.` : "."),
      ...(driver_id ? [item(["drivers", driver_id], `With ${driver_id} →`)] : [])));
    fill(byId("actions"), can_be_moved ? [rider_id] : [], () => 0, () => {
      const to = element("select", { ariaLabel: "Vehicle to move them to" });
      const id = () => `board-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
      const move = action("Move", null, () => ({ type: "dispatch_order", id: id(), action: "move", rider_id, driver_id: to.value || null }));
      to.onkeydown = (event) => { if (event.key === "Enter") event.preventDefault(), move.click(); };
      return element("div", {}, to, " ", move, action("Cancel booking", `Cancel the booking of ${rider_id}?`, () => ({ type: "cancellation", rider_id })));
    });
    for (const list of byId("actions").querySelectorAll("select")) {
      const sorted = choices.toSorted((a, b) => BY_NUMBER.compare(a.driver_id, b.driver_id));
      fill(list, [{ driver_id: "" }, ...sorted], (each) => each.driver_id, (each) => new Option(each.driver_id ? `${each.driver_id} (${each.words})` : "Any other vehicle", each.driver_id));
    }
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
        ...(phoneOf && row.kerb && row.kind !== "start" ? [element("small", {}, element("a", { href: directionsTo(row.kerb), target: "_blank" }, "Navigate"))] : []),
        element("div", {}, ...buttons));
    });
    if (phoneOf) byId("now").textContent = clock(now);
    return stops.map((stop) => stop.kerb);
  }

  async function showChosen(isNew) {
    const target = chosen;
    if (!target) return;
    const view = await call(`${target[0]}/${encodeURIComponent(target[1])}`).catch((error) => { if (error.status !== 404 || phoneOf) throw error; });
    if (target !== chosen) return;
    if (!view) return byId("about").replaceChildren(element("p", {}, `The board knows nothing of ${target[1]}.`));
    const points = (target[0] === "riders" ? showRider : showDriver)(view).map(place);
    fill(byId("story"), view.story.map((each, number) => ({ ...each, number })).reverse(), (each) => each.number, (each) => line(each.at, each.words));
    showAnswer(view);
    route?.clearLayers().addLayer(L.polyline(points, { color: MODES.transit, weight: 3, dashArray: "6 6" }));
    for (const point of route ? points : []) L.circleMarker(point, { radius: 5, color: "#fff", fillColor: MODES.transit, fillOpacity: 1 }).addTo(route);
    if (isNew && points.length) map?.fitBounds(points, { padding: [60, 60], maxZoom: 15, animate: false });
  }

  const markers = new Map();
  function showVehicles({ now, vehicles, attention }) {
    const flagged = new Set(attention.map((each) => each.driver_id)), shown = new Set(vehicles.map((each) => each.driver_id));
    for (const [name, marker] of markers) if (!shown.has(name)) markers.delete(name) && marker.remove();
    if (isToFit && vehicles.length) {
      map.fitBounds(vehicles.map((each) => place(each.position)), { paddingTopLeft: [50, 30], paddingBottomRight: [80, 90], maxZoom: 14, animate: false });
      isToFit = false;
    }
    const atOnePlace = new Map(); // their names are stacked, so that each can be read and chosen
    for (const { driver_id, vehicle_id, position, is_loaded } of vehicles.toSorted((a, b) => BY_NUMBER.compare(a.driver_id, b.driver_id))) {
      if (!markers.has(driver_id)) markers.set(driver_id, L.marker(place(position), { keyboard: false, icon: L.divIcon() }).bindTooltip(text(driver_id)).on("click", () => choose(["drivers", driver_id])).addTo(map));
      const marker = markers.get(driver_id).setLatLng(place(position)), kind = flagged.has(driver_id) ? "flagged" : is_loaded ? "loaded" : "";
      const cell = String(map.latLngToLayerPoint(place(position)).divideBy(24).round()), row = atOnePlace.get(cell) ?? 0;
      const name = vehicles.length <= MOST_NAMED || kind === "flagged" ? vehicle_id ?? driver_id : "", drawn = JSON.stringify([kind, row, name]);
      if (name) atOnePlace.set(cell, row + 1);
      const html = () => element("div", {}, { flagged: "!", loaded: "▲" }[kind] ?? "△", ...(name ? [element("b", { style: { top: `${2 + 15 * row}px` } }, name)] : []));
      if (marker.drawn !== drawn) Object.assign(marker, { drawn }).setZIndexOffset(kind === "flagged" ? 1000 : 0).setIcon(L.divIcon({ className: `van ${kind}`, iconSize: [20, 20], html: html() }));
    }
    const minute = Math.floor(Date.parse(now) / 60000) * 60, start = minute - BEFORE_S, share = (seconds) => `${100 * seconds / SHOWN_S}%`;
    const local = (moment) => new Date(Date.parse(`${now.slice(0, 16)}Z`) + 1000 * (moment - minute)).toISOString().slice(11, 16);
    const ticks = [1, 2, 3, 4, 5].map((at) => (Math.floor(start / 1800) + at) * 1800).filter((moment) => moment > start + 240 && moment < start + SHOWN_S - 240);
    byId("axis").replaceChildren(element("small", {}, `Vehicles: ${vehicles.length} · thin: empty, thick: with riders`),
      element("div", { className: "track" }, ...ticks.map((moment) => element("span", { style: { left: share(moment - start) } }, local(moment)))));
    const rows = vehicles.map(({ driver_id, vehicle_id, words, spans, shift, late_s }) => (
      { driver_id, vehicle_id, words, spans: [...(shift ? [["duty", ...shift]] : []), ...spans], start, late: late_s && minutes(late_s - late_s % 60), isFlagged: flagged.has(driver_id) }))
      .sort((a, b) => BY_NUMBER.compare(a.driver_id, b.driver_id));
    fill(byId("vehicles"), rows, (row) => row.driver_id, ({ driver_id, vehicle_id, words, spans, late, isFlagged }) => Object.assign(item(["drivers", driver_id],
      element("span", {}, ...(isFlagged ? [element("span", { className: `tag ${late ? "late" : "stranded"}` }, late ? `${late} late` : "!")] : []),
        driver_id, element("small", {}, vehicle_id ? `${vehicle_id} · ${words}` : words)),
      element("div", { className: "track" }, ...spans.map(([kind, from, to]) => element("span", {
        className: kind, title: `${local(from)}–${local(to)} ${kind === "duty" ? "on duty" : kind}`, style: { left: share(from - start), width: share(to - from) },
      }, kind === "break" ? "break" : "")))), { className: "item row" }));
  }

  const totals = { served: ["riders served today"], undecided: ["yet to be decided"], punctual: ["vehicles on time"], productive: ["riders a vehicle hour"] };
  function showTotals(figures) {
    for (const [name, figure] of Object.entries(figures)) totals[name][1] = figure;
    fill(byId("totals"), Object.values(totals).filter((each) => each.length > 1), ([name]) => name, ([name, figure]) => element("div", {}, element("dt", {}, name), element("dd", {}, figure)));
  }

  async function showBoard() {
    const board = await call("board"), heading = board.attention.length ? `Needs a person (${board.attention.length})` : "Nothing needs a person";
    byId("now").textContent = clock(board.now);
    if (byId("needs").textContent !== heading) byId("needs").textContent = heading;
    byId("back").textContent = `← ${heading} (Esc)`;
    fill(byId("attention"), board.attention.slice(0, MOST_CONCERNS), (each) => JSON.stringify([each.kind, each.rider_id, each.driver_id]), ({ kind, words, rider_id, driver_id }) => (
      item(rider_id ? ["riders", rider_id] : driver_id && ["drivers", driver_id], element("span", { className: `tag ${kind}` }, KINDS[kind]), words)));
    showTotals({ punctual: `${board.vehicles.filter((each) => !each.late_s).length} of ${board.vehicles.length}` });
    showVehicles(board);
  }

  async function showScore() {
    const score = await call("score"), { requests, served, unanswered, riders_per_vehicle_hour } = score.figures;
    showTotals({ served: `${served} of ${requests - unanswered}`, undecided: unanswered, productive: riders_per_vehicle_hour?.toFixed(1) ?? "–" });
    byId("score").replaceChildren(element("p", { className: "quiet" }, `As of ${clock(score.at)}, with the rides that are still ahead. A rider is on time if they arrive by the time that they asked for, even after a late pickup.`), ...scoreTables(score));
    byId("toggle").hidden = false;
  }

  async function search() {
    const wanted = byId("search").value.trim(), note = (words) => element("p", { className: "quiet" }, words);
    const { riders = [], drivers = [], more, message } = wanted ? await call(`search?q=${encodeURIComponent(wanted)}`).catch((error) => error) : {};
    if (wanted !== byId("search").value.trim()) return;
    if (wanted && chosen) choose(null), byId("search").focus(); // no button is left to act on somebody else
    const items = Object.entries({ riders, drivers }).flatMap(([side, names]) => names.map((name) => item([side, name], `${side === "riders" ? "Rider" : "Driver"} ${name}`)));
    const end = message ?? (more ? `${more} more match. Type more of the id.` : wanted && !items.length && "Nobody by that id.");
    byId("results").replaceChildren(...items, ...(end ? [note(end)] : []));
  }

  function showScorecard(isShown) {
    byId("toggle").ariaExpanded = !(byId("score").hidden = !isShown);
  }

  // Esc closes one thing: the scorecard, the rider or driver, or else the search.
  function goBack(event) {
    event.preventDefault();
    if (!byId("score").hidden) showScorecard(false);
    else if (chosen) choose(null);
    else byId("search").value = "", search();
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
    byId("search").oninput = search;
    byId("search").addEventListener("keydown", ({ key }) => key === "Enter" && search().then(() => byId("results").querySelector("button")?.click()));
    byId("back").onclick = () => choose(null);
    byId("toggle").onclick = () => showScorecard(byId("score").hidden);
    document.onkeydown = (event) => {
      if (event.key === "Escape" && !byId("login").open) goBack(event);
      if (event.key === "/" && event.target.tagName !== "INPUT") event.preventDefault(), byId("search").focus(), byId("search").select();
    };
    open(chosenInAddress());
    (async () => { for (;;) await showScore().catch(() => {}).then(() => pause(5)); })();
  }

  onhashchange = () => {
    const now = new URLSearchParams(location.hash.slice(1));
    if (phoneOf || !map || now.has("token") || ["region", "driver"].some((name) => now.get(name) !== asked.get(name))) location.reload();
    else open(chosenInAddress());
  };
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
    await Promise.race([pause(Date.now() < busyUntil ? 0.15 : phoneOf ? 2 : 0.8), new Promise((done) => { lookNow = done; })]);
  }
})();
