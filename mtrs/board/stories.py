"""What has befallen a rider or a driver, in words."""

import contextlib
from collections.abc import Iterator
from datetime import datetime
from typing import Any, NamedTuple

from matcher.base.model import Driver, Rider
from mtrs.board.day import Day, Heard, Subject
from mtrs.board.riders import Turn, booking_of, promise_in
from mtrs.board.vehicles import Vehicle, vehicle_of
from mtrs.board.words import plain
from streams.account.published import RideHistory
from streams.account.ride import PARTLY_TAKEN, place_report
from streams.account.rider import Outcome
from streams.wire.events import Cancel, Order, Progress, Rejected, Reply
from streams.wire.manifest import read_stop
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
    "moved": "a rider was moved to another vehicle",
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


def room_in(offer: Driver) -> str:
    """Such as `van 7, 6 seats, 1 wheelchair place`."""
    counts = (offer.seats, "seat"), (offer.wheelchair_places, "wheelchair place")
    room = [f"{count} {word}{'s' * (count > 1)}" for count, word in counts if count]
    return ", ".join([*([offer.vehicle_id] if offer.vehicle_id else []), *room])


def why_revised(ride: Json) -> str:
    return _WHY.get(ride.get("detail") or ride.get("cause", "cancellation"), "of a change")


def _event(day: Day, heard: Heard, vehicle: Vehicle | None) -> str:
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
        case Reply() if vehicle:
            return _reply(party, heard, vehicle)
        case Progress() if vehicle:
            return _report(day, party, vehicle)
    return "An event was sent that cannot be read."


def _reply(reply: Reply, heard: Heard, vehicle: Vehicle) -> str:
    if not reply.accept:
        return f"Declined {', '.join(reply.rider_ids)}." if reply.rider_ids else "A ride was declined or called off."
    return too_late(reply, heard, vehicle) or "A ride was accepted."


def too_late(yes: Reply, heard: Heard, vehicle: Vehicle) -> str | None:
    since = [each for ride in vehicle.history if ride.account.ride_id == yes.ride_id for each in ride.revisions]
    since = [each for each in since if each["revision"] > (yes.revision or 0)]
    for revision in since:
        # Where both were on their way at once, a lapse shows that the service heard the answer second.
        has_lapsed = revision.get("detail") == "unconfirmed"
        came_first = vehicle.heard_ms[revision["id"]] <= heard.at_ms
        if not revision["riders"] and (came_first or has_lapsed):
            return "A yes came too late: the ride was off by then."
        if has_lapsed and came_first and revision is since[-1]:
            return "A yes came too late for the rider who was added, who has been moved. The rest of the ride stands."
    return None


def _report(day: Day, report: Progress, vehicle: Vehicle) -> str:
    absent, what = f" {', '.join(report.no_show)} did not come." if report.no_show else "", "left a stop"
    with contextlib.suppress(Rejected):
        at, placed = place_report([each.account for each in vehicle.history], report)
        ride, stop = vehicle.history[at], vehicle.history[at].account.stops[placed.stop]
        for revision in (each for each in ride.revisions if each["revision"] == (report.revision or 1)):
            stop = read_stop(revision["stops"][report.stop])
        riders = ", ".join(each for each in stop.rider_ids if each not in report.no_show)
        done = {"pickup": f"picked up {riders}", "dropoff": f"dropped off {riders}"} if riders else {}
        what = {"start": "set off", "end": "finished the ride", **done}.get(stop.action, "left the pickup")
    return f"Reported that they {what} at {clock(day, report.at)}.{absent}"


def _either(day: Day, subject: Subject, vehicle: Vehicle | None = None) -> Iterator[Line]:
    """Events, each with any refusal, and receipts."""
    before = None
    for heard in subject.heard.values():
        record, refusal = heard.record, day.refusals.get(heard.place) if heard.place else None
        if heard.place and (refusal or record != before):
            verb = "Part of it was" if refusal == PARTLY_TAKEN else "It was"
            yield Line(
                heard.at_ms, _event(day, heard, vehicle) + (f" {verb} refused: {plain(refusal)}." if refusal else "")
            )
            before = record
        elif record["type"] == "receipt" and not heard.place:
            due = f"Told to expect a decision by {record['decision_by'][11:16]}."
            words = due if record["possible"] else f"Warned that it cannot work: {plain(record['message'])}."
            gone = f" It replaces the booking for {record['replaces'][:10]}." if "replaces" in record else ""
            yield Line(heard.at_ms, words + gone)


def pickup_of(passenger: Passenger) -> str:
    return next(leg["departure"] for leg in passenger["legs"] if leg["mode"] == "car")


def _plan(ride: Json, passenger: Passenger) -> str:
    station = ride["station"]["name"]
    fetch = f"at {pickup_of(passenger)[11:16]} " + (f"for {station}" if ride["mile"] == "first" else f"at {station}")
    safe = passenger.get("safe_arrival", passenger["arrival"])[11:16]
    late = f", or by {safe} if the car is late" * (safe != passenger["arrival"][11:16])
    end = (
        "no transit goes on from there"
        if passenger.get("no_way_on")
        else f"they arrive at {passenger['arrival'][11:16]}{late}"
    )
    return f"{ride['driver_id']} picks them up {fetch}, and {end}."


def _turn(turn: Turn) -> str | None:
    record = turn.heard.record
    if record["type"] == "unserved":
        alone = record["baseline"]
        instead = f" By transit alone: {alone['departure'][11:16]} to {alone['arrival'][11:16]}." if alone else ""
        if (outcome := Outcome.without_ride(record)).status == "cancelled":
            return "Did not come to the pickup, says the driver." if outcome.reason == "no_show" else "Cancelled."
        return f"Told that there is no ride: {plain(record['message'])}.{instead}"
    if not turn.passenger:
        if record.get("detail") == "moved":
            return f"Moved out of the ride with {record['driver_id']}."
        return f"Left the ride with {record['driver_id']}, because {why_revised(record)}."
    if not turn.before:
        return f"Told: {_plan(record, turn.passenger)}"
    plan = _plan(record, turn.passenger)
    return f"Revised, because {why_revised(record)}: {plan}" if plan != _plan(record, turn.before) else None


def in_words(promise: Json) -> str:
    opens, closes, arrival = (promise[name][11:16] for name in ("departure_from", "departure_to", "arrival"))
    return f"set out between {opens} and {closes}, and arrive by {arrival}"


def _promises(statuses: list[Heard]) -> Iterator[Line]:
    before: Json = {}
    for at_ms, told, *_ in statuses:
        if told.get("promise_broken") and not before.get("promise_broken"):
            yield Line(at_ms, "Told that the promise cannot be kept.")
        if told["status"] == "confirmed" and (promise := promise_in(told)) and promise != promise_in(before):
            yield Line(at_ms, f"Told that it is confirmed: they will {in_words(promise)}.")
        elif told["status"] == "standby" != before.get("status"):
            yield Line(at_ms, "Told that they are on standby.")
        if others := sorted(each["earliest_departure"][11:16] for each in told.get("alternatives", ())):
            yield Line(at_ms, f"Offered other times to leave from: {', '.join(others)}.")
        before = told


def of_rider(day: Day, name: str, rider: Subject) -> list[Line]:
    booking = booking_of(day, name, rider)
    turns = (Line(turn.heard.at_ms, words) for turn in booking.turns if (words := _turn(turn)))
    return [
        line for line in (*_either(day, rider), *_promises(booking.statuses), *turns) if line.at_ms >= booking.since_ms
    ]


def reported(name: str, ride: RideHistory, lost_at: float) -> Iterator[tuple[int, str]]:
    """When their driver said that a rider was picked up, and dropped off. Of a ride that they lost, only until then."""
    is_in_it = name in ride.account.rider_ids
    for place, left in sorted(ride.account.left.items()):
        stop = ride.account.stops[place]
        if name in stop.rider_ids and (is_in_it or (left <= lost_at and stop.action == "pickup")):
            yield left, "Picked up." if stop.action == "pickup" else "Dropped off."


def of_driver(day: Day, driver: Subject) -> list[Line]:
    lines = list(_either(day, driver, vehicle_of(day, driver)))
    for heard in (each for each in driver.heard.values() if not each.place):
        if (record := heard.record)["type"] == "offer_closed":
            lines.append(Line(heard.at_ms, f"The offer closed: {plain(record['message'])}."))
        elif record["type"] == "assignment":
            ride = f"ride {record['ride_number']}" if "ride_number" in record else "a ride"
            tasks = "; ".join(f"{each['arrival'][11:16]} {task_at(record, each)}" for each in record["stops"][1:-1])
            words = (
                f"Given {ride}"
                if record["revision"] == 1
                else f"{ride.capitalize()} changed, because {why_revised(record)}"
            )
            lines.append(Line(heard.at_ms, f"{words}: {tasks or 'it is off'}."))
    return lines
