"""What needs a person now, the most pressing first."""

import itertools
from collections.abc import Iterator
from typing import Literal, NotRequired, TypedDict, get_args

from mtrs.board.day import Day
from mtrs.board.riders import booking_of, contact_of, promise_in
from mtrs.board.stories import clock, in_words, task_at
from mtrs.board.vehicles import LATE_S, Call, RideProgress, Vehicle, vehicle_of
from streams.kafka.log.clock import Clock
from streams.wire.records import Json, planned_arrival, seconds

Kind = Literal["quiet", "stranded", "promise", "connection", "unanswered", "late"]
DECIDING_S, DECIDING_REAL_S = 180, 30  # that a window's summary may take, on the service's clock and at least
OFF_THE_ROAD_S = 900  # for so long a cancelled shift is listed


class Concern(TypedDict):
    kind: Kind
    words: str
    rider_id: NotRequired[str]
    driver_id: NotRequired[str]


def concerns(day: Day, service: Clock, now: int, window_s: int, since: float) -> list[Concern]:
    """The board has been listening `since` that real time."""
    found = [*_quiet(day, service, now, window_s, since), *_stranded(day, now)]
    for name, driver in day.drivers.items():
        for ride, calls in (vehicle := vehicle_of(day, driver)).standing(now):
            found += [*_unanswered(vehicle, ride, service, now), *_at_risk(day, ride, calls)]
        found += _late(vehicle, now)
        if vehicle.cancelled_ms and now < (left := service.reading(vehicle.cancelled_ms / 1000)) + OFF_THE_ROAD_S:
            words = f"{name} went off the road at {clock(day, left)}. Check on its driver, and on anybody aboard."
            found.append(Concern(kind="stranded", words=words, driver_id=name))
    return sorted(found, key=lambda each: get_args(Kind).index(each["kind"]))


def _who(day: Day, rider_id: str) -> str:
    """A dispatcher knows riders by their names, where the booking gave one."""
    return contact_of(day, rider_id).get("name") or rider_id


def _quiet(day: Day, service: Clock, now: int, window_s: int, since: float) -> Iterator[Concern]:
    ends = sorted(day.summaries)[-3:]
    window_s = min((b - a for a, b in itertools.pairwise(ends)), default=window_s)
    last = ends[-1] if ends else service.reading(since)
    if now > last + window_s + max(DECIDING_S, DECIDING_REAL_S * service.speed):
        words = f"No window has been decided since {clock(day, last)}. New bookings get no rides: call the operator."
        yield Concern(kind="quiet", words=words)


def _stranded(day: Day, now: int) -> Iterator[Concern]:
    """Those who were told of a ride and have none, and those whose promise is broken and who have yet to be fetched."""
    for name, rider in day.riders.items():
        request, turns, status, _, is_called_off, _ = booking = booking_of(day, name, rider)
        is_without = len(turns) > 1 and status in ("stranded", "unserved") and not is_called_off
        if is_without and now < (request.latest_arrival if request else rider.until):
            outlook = "waits for another" if status == "stranded" else "was told that there is no other"
            yield Concern(kind="stranded", words=f"{_who(day, name)} lost their ride, and {outlook}.", rider_id=name)
        elif booking.told.get("promise_broken") and not is_called_off and (outlook := _after_breach(booking.told, now)):
            yield Concern(
                kind="promise", words=f"The promise to {_who(day, name)} cannot be kept. {outlook}", rider_id=name
            )


def _after_breach(told: Json, now: int) -> str:
    """It is empty once nobody can help them any more."""
    promise = promise_in(told)
    if told["status"] in ("picked_up", "dropped_off", "cancelled") or now >= seconds(promise["arrival"]):
        return ""
    return {
        "confirmed": f"They are now to {in_words(promise)}.",
        "assigned": "They have a ride at other times.",
        "standby": "They are on standby.",
    }.get(told["status"], "They have no ride.")


def _unanswered(vehicle: Vehicle, ride: RideProgress, service: Clock, now: int) -> Iterator[Concern]:
    """Once half of the driver's time has gone. That time begins when they are on duty."""
    if not ride.asked:
        return
    due = ride.last["answer_by"]
    on_duty = (
        *(each.earliest_departure for each in vehicle.offers),
        *(seconds(each["end"]) for each in vehicle.breaks),
    )
    since = max([service.reading(ride.asked.at_ms / 1000), *(each for each in on_duty if each < seconds(due))])
    if 2 * now >= since + seconds(due):
        words = f"{ride.last['driver_id']} has not answered a ride. It goes to another driver at {due[11:16]}."
        yield Concern(kind="unanswered", words=words, driver_id=ride.last["driver_id"])


def _at_risk(day: Day, ride: RideProgress, calls: list[Call]) -> Iterator[Concern]:
    """A first mile that misses its train but not its fallback is as planned."""
    if ride.last["mile"] == "last":
        return
    for call in (call for call in calls if call.stop["action"] == "dropoff"):
        for passenger in ride.last["riders"]:
            name, arrival = passenger["rider_id"], planned_arrival(passenger, call.departure)
            request = booking_of(day, name, day.riders[name]).request if name in day.riders else None
            if arrival is None:
                words = f"is likely to miss their train at {ride.last['station']['name']}, and any fallback"
            elif request and arrival > request.latest_arrival:
                words = f"arrives at {clock(day, arrival)}, and had to be there by {clock(day, request.latest_arrival)}"
            else:
                continue
            yield Concern(
                kind="connection", words=f"{_who(day, name)} {words}.", rider_id=name, driver_id=ride.last["driver_id"]
            )


def _late(vehicle: Vehicle, now: int) -> Iterator[Concern]:
    standing_s = vehicle.track.standing_s(now) if vehicle.track else 0
    if late := vehicle.late_call(now):
        (call, late_s), name = late, late[0].ride.last["driver_id"]
        words = f"{name} is {late_s // 60} min late to {task_at(call.ride.last, call.stop)}."
        if standing_s:
            words += f" It has stood still for {standing_s // 60} min."
        elif call.ride.overdue_s(now) >= LATE_S:
            words += " Its report is overdue."
        yield Concern(kind="late", words=words, driver_id=name)
    elif standing_s:
        name = vehicle.rides[-1].last["driver_id"]
        yield Concern(kind="late", words=f"{name} has stood still for {standing_s // 60} min.", driver_id=name)
