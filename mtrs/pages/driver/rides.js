// The rides that ask for an answer, and the whole list of stops and breaks.
import { byId, clock, element, fill } from "../dom.js";
import { about, headCount, namesOf, partiesOf, placeOf, taskAt } from "./manifest.js";
import { tap } from "./outbox.js";

const reply = (ride, words, fields) => tap({ ...about(ride, { type: "ride_reply", ...fields }), words });

/** @param {Api["ManifestRide"]} ride */
function declineButton(ride, label) {
  const question = `Decline this whole ride? ${namesOf(partiesOf(ride))} will be found another driver, and it cannot come back to you.`;
  const onclick = () => confirm(question) && reply(ride, "Declined the ride", { accept: false, revision: null });
  return element("button", { className: "danger", onclick }, label);
}

/**
 * A link that may not report cannot name the riders whom it declines either.
 * @param {Api["ManifestRide"]} ride
 */
function question(ride, mayName) {
  const parties = partiesOf(ride);
  const added = parties.filter((party) => party.is_new);
  const isAddition = added.length > 0 && added.length < parties.length;
  const accept = () => reply(ride, isAddition ? `Accepted ${namesOf(added)}` : "Accepted the ride", { accept: true });
  const declineAdded = () =>
    reply(ride, `Declined ${namesOf(added)}`, { accept: false, rider_ids: added.map((party) => party.rider_id) });
  const keepsOthers = isAddition && mayName;
  const stops = ride.stops.filter((stop) => stop.parties.some((party) => !isAddition || party.is_new));
  const others = namesOf(parties.filter((party) => !party.is_new));
  return element(
    "section",
    { className: "ask" },
    element(
      "h3",
      {},
      isAddition ? `Added to your ride: ${namesOf(added)}, ${headCount(added)}` : `New ride: ${headCount(parties)}`,
    ),
    ...stops.map((stop) => element("p", {}, element("time", {}, clock(stop.at)), ` ${taskAt(stop)}`)),
    element(
      "p",
      { className: "quiet" },
      ride.answer_by && `Answer by ${clock(ride.answer_by)}. `,
      keepsOthers
        ? `Decline turns down only ${namesOf(added)}. You keep ${others}.`
        : ride.has_riders_aboard
          ? "To decline, phone the dispatcher."
          : `Decline gives up the whole ride. ${namesOf(parties)} will be found another driver.`,
    ),
    element(
      "div",
      { className: "pair" },
      keepsOthers
        ? element("button", { className: "danger", onclick: declineAdded }, "Decline")
        : !ride.has_riders_aboard && declineButton(ride, "Decline"),
      element("button", { className: "go", onclick: accept }, "Accept"),
    ),
  );
}

/**
 * @param {Api["DriverView"]} view
 * @param {Api["ManifestRide"][]} rides
 */
export function showRides({ breaks, may_report }, rides) {
  const toTheMinute = (ride) => ({ ...ride, stops: ride.stops.map((stop) => ({ ...stop, at: stop.at.slice(0, 16) })) });
  const asking = rides.filter((ride) => ride.answer_by || partiesOf(ride).some((party) => party.is_new));
  fill(
    byId("asks"),
    asking.map(toTheMinute),
    (ride) => ride.ride_id,
    (ride) => question(ride, may_report),
  );

  const rows = rides.map(toTheMinute).flatMap((ride, number) =>
    ride.stops.map((stop, at) => ({
      key: `${ride.ride_id} ${placeOf(stop)}`,
      at: stop.at,
      words: taskAt(stop),
      address: stop.address,
      isNext: !number && !at,
      who: namesOf(stop.parties) + (stop.parties.some((party) => party.wheelchairs) ? " (wheelchair)" : ""),
      toDecline: at === ride.stops.length - 1 && !ride.has_riders_aboard && ride,
    })),
  );
  for (const { start, end } of breaks) {
    const later = rows.findIndex((row) => row.at >= start.slice(0, 16));
    rows.splice(later < 0 ? rows.length : later, 0, {
      key: start,
      at: start,
      words: `Break, until ${clock(end)}`,
      address: "",
      isNext: false,
      who: "",
      toDecline: null,
    });
  }
  fill(
    byId("stops"),
    rows,
    (row) => row.key,
    ({ at, words, address, isNext, who, toDecline }) =>
      element(
        "li",
        { ariaCurrent: isNext ? "step" : null },
        element("time", {}, clock(at)),
        element(
          "div",
          {},
          words,
          isNext && element("span", { className: "mark" }, "next"),
          element("small", {}, [who, address].filter(Boolean).join(" · ")),
          toDecline && declineButton(toDecline, "Decline this ride"),
        ),
      ),
  );
}
