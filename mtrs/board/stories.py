"""What has befallen a rider or a driver, in words."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from matcher.base.model import Driver, Rider
from mtrs.board.day import Day, Heard, Subject
from mtrs.board.riders import Turn, booking_of
from mtrs.board.vehicles import Ride
from streams.wire.events import Cancel, Order, Progress, Reply
from streams.wire.records import Json, Passenger, Stop

_WHY = {
    "transit": "transit is off its times",
    "traffic": "the car is running late",
    "cancellation": "of a cancellation",
    "no_show": "a rider did not come",
    "joined": "another rider or ride was fitted in",
    "outage": "the service was down",
    "declined": "it was declined",
    "unconfirmed": "the driver did not answer in time",
    "moved": "a dispatcher moved a rider",
}


class Line(NamedTuple):
    at_ms: int
    words: str


def clock(day: Day, moment: float) -> str:
    return f"{datetime.fromtimestamp(moment, day.zone):%H:%M}"


def task_at(ride: Any, stop: Stop) -> str:
    """Such as `pick up r1, r2 at Alder`."""
    if not stop["rider_ids"]:
        return "set off" if stop["action"] == "start" else "finish"
    is_station = (stop["action"] == "dropoff") == (ride["mile"] == "first")
    verb = "pick up" if stop["action"] == "pickup" else "drop off"
    return f"{verb} {', '.join(stop['rider_ids'])}" + f" at {ride['station']['name']}" * is_station


def _why(ride: Json) -> str:
    return _WHY.get(ride.get("detail") or ride.get("cause", "cancellation"), "of a change")


def _event(day: Day, heard: Heard) -> str:
    match party := heard.party:
        case Rider():
            who = f"{party.seats} people" if party.seats > 1 else "one person"
            who += ", with a wheelchair" * bool(party.wheelchairs)
            date, way = (
                datetime.fromtimestamp(party.earliest_departure, day.zone),
                "to" if party.mile == "first" else "from",
            )
            times = f"from {date:%H:%M on %-d %b}, there by {clock(day, party.latest_arrival)}"
            return f"Booked a ride {way} a station for {who}: {times}."
        case Driver():
            until = f" until {clock(day, party.latest_arrival)}" if party.latest_arrival else ""
            what = "a shift" if party.is_shift else "one ride"
            return f"Offered {what} with {party.seats} seats, from {clock(day, party.earliest_departure)}{until}."
        case Cancel():
            return "A cancellation was sent."
        case Order():
            return f"A dispatcher asked to move them to {party.driver_id or 'any other vehicle'}."
        case Reply():
            return "A ride was accepted." if party.accept else "A ride was declined or called off."
        case Progress():
            absent = f"; {', '.join(party.no_show)} did not come" if party.no_show else ""
            stop = f"leaving stop {party.stop} of a ride" if party.stop else "setting off"
            return f"Reported {stop} at {clock(day, party.at)}{absent}."
    return "An event was sent that cannot be read."


def _either(day: Day, subject: Subject) -> Iterator[Line]:
    """Events, each with any refusal, and receipts."""
    before = None
    for heard in subject.heard.values():
        record, refusal = heard.record, heard.place and day.refusals.get(heard.place)
        if heard.place and (refusal or record != before):
            yield Line(heard.at_ms, _event(day, heard) + f" It was refused: {refusal}." * bool(refusal))
            before = record
        elif record["type"] == "receipt" and not heard.place:
            due = f"Told to expect a decision by {record['decision_by'][11:16]}."
            yield Line(heard.at_ms, due if record["possible"] else f"Warned that it cannot work: {record['message']}.")


def pickup_of(told: Passenger) -> str:
    return next(leg["departure"] for leg in told["legs"] if leg["mode"] == "car")


def _plan(ride: Json, told: Passenger) -> str:
    station = ride["station"]["name"]
    fetch = f"at {pickup_of(told)[11:16]} " + (f"for {station}" if ride["mile"] == "first" else f"at {station}")
    safe = told.get("safe_arrival", told["arrival"])[11:16]
    late = f", or by {safe} if the car is late" * (safe != told["arrival"][11:16])
    end = "no transit goes on from there" if told.get("no_way_on") else f"they arrive at {told['arrival'][11:16]}{late}"
    return f"{ride['driver_id']} picks them up {fetch}, and {end}."


def _turn(turn: Turn) -> str | None:
    record = turn.heard.record
    if record["type"] == "unserved":
        alone = record["baseline"]
        instead = f" By transit alone: {alone['departure'][11:16]} to {alone['arrival'][11:16]}." if alone else ""
        return f"Told that there is no ride: {record['message']}.{instead}"
    if not turn.told:
        return f"Left the ride with {record['driver_id']}, because {_why(record)}."
    if not turn.before:
        return f"Told: {_plan(record, turn.told)}"
    plan = _plan(record, turn.told)
    return f"Revised, because {_why(record)}: {plan}" if plan != _plan(record, turn.before) else None


def of_rider(day: Day, name: str, rider: Subject) -> list[Line]:
    booking = booking_of(day, name, rider)
    turns = (Line(turn.heard.at_ms, words) for turn in booking.turns if (words := _turn(turn)))
    return [line for line in (*_either(day, rider), *turns) if line.at_ms >= booking.since_ms]


def reported(name: str, ride: Ride) -> Iterator[tuple[int, str]]:
    """When their driver said that a rider was picked up, and dropped off."""
    for stop, left in zip(ride.last["stops"], ride.left, strict=True):
        if left and name in stop["rider_ids"]:
            yield left, "Picked up." if stop["action"] == "pickup" else "Dropped off."


def of_driver(day: Day, driver: Subject) -> list[Line]:
    lines = list(_either(day, driver))
    for heard in (each for each in driver.heard.values() if not each.place):
        if (record := heard.record)["type"] == "offer_closed":
            lines.append(Line(heard.at_ms, f"The offer closed: {record['message']}."))
        elif record["type"] == "assignment":
            ride = f"ride {record['ride_number']}" if "ride_number" in record else "a ride"
            tasks = "; ".join(f"{each['arrival'][11:16]} {task_at(record, each)}" for each in record["stops"][1:-1])
            words = (
                f"Given {ride}" if record["revision"] == 1 else f"{ride.capitalize()} changed, because {_why(record)}"
            )
            lines.append(Line(heard.at_ms, f"{words}: {tasks or 'it is off'}."))
    return lines
