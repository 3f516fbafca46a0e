// The panel of one rider.
import { byId, clock, element, fill } from "../dom.js";
import { action } from "./actions.js";
import { openBooking } from "./booking.js";
import { BY_NUMBER, contactLine, item } from "./parts.js";

const STATUS = {
  refused: "The booking was refused",
  waiting: "Waiting for a decision",
  confirmed: "Confirmed. The van is chosen shortly before they leave",
  standby: "On standby",
  assigned: "Has a ride",
  picked_up: "In the car",
  dropped_off: "Dropped off",
  stranded: "Lost their ride, and waits for another",
  unserved: "Has no ride",
  cancelled: "Cancelled",
};

let latest;

function buttons(rider_id) {
  const to = element("select", { ariaLabel: "Vehicle to move them to" });
  const id = () => `board-${crypto.getRandomValues(new Uint32Array(2)).join("-")}`;
  const move = action("Move", null, () => ({
    type: "dispatch_order",
    id: id(),
    action: "move",
    rider_id,
    driver_id: to.value || null,
  }));
  to.onkeydown = (event) => {
    if (event.key !== "Enter") return;
    event.preventDefault();
    move.click();
  };
  const cancel = action("Cancel booking", `Cancel the booking of ${rider_id}?`, () => ({
    type: "cancellation",
    rider_id,
  }));
  const change = element("button", { className: "act", onclick: () => openBooking(latest) }, "Change booking");
  return element("div", {}, to, " ", move, change, cancel);
}

/**
 * Returns the points to draw on the map.
 * @param {Api["RiderView"]} view
 */
export function showRider({
  rider_id,
  customer_id,
  status,
  reason,
  driver_id,
  pickup,
  journey,
  can_be_moved,
  choices,
  contact,
  promise,
  promise_broken,
  request,
}) {
  latest = request;
  const trip = request && `From ${request.origin_address ?? "a point"} to ${request.destination_address ?? "a point"}.`;
  fill(
    byId("about"),
    [{ status, driver_id, contact, trip, promise, promise_broken, pickup: pickup && clock(pickup) }],
    () => 0,
    (now) =>
      element(
        "div",
        {},
        element("h2", {}, `Rider ${rider_id}`, customer_id && `, customer ${customer_id}`),
        contactLine(contact),
        trip && element("p", {}, trip),
        element(
          "p",
          {},
          element("b", {}, reason === "no_show" ? "Did not come" : STATUS[status]),
          now.pickup ? `. The car is expected at about ${now.pickup}.` : ".",
        ),
        promise &&
          element(
            "p",
            {},
            promise_broken && element("span", { className: "tag promise" }, "Promise broken"),
            `Promised: out between ${clock(promise.departure_from)} and ${clock(promise.departure_to)}, `,
            `there by ${clock(promise.arrival)}.`,
          ),
        driver_id && item(["drivers", driver_id], `With ${driver_id} →`),
      ),
  );
  fill(byId("actions"), can_be_moved ? [rider_id] : [], () => 0, buttons);
  const sorted = [
    { driver_id: "", words: "" },
    ...choices.toSorted((a, b) => BY_NUMBER.compare(a.driver_id, b.driver_id)),
  ];
  for (const list of byId("actions").querySelectorAll("select")) {
    fill(
      list,
      sorted,
      (each) => each.driver_id,
      (each) => new Option(each.driver_id ? `${each.driver_id} (${each.words})` : "Any other vehicle", each.driver_id),
    );
  }
  return journey ? journey.legs.filter((leg) => leg.mode === "car").flatMap((leg) => [leg.from, leg.to]) : [];
}
