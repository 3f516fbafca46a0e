"""Where a driver's rides stand, by what was last planned and what they have reported."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

from matcher.base.model import Driver
from matcher.base.options import Options
from matcher.rules.lateness import Report
from mtrs.board.day import Day, Heard, Subject
from routing.base.geo import Point
from routing.city import City
from streams.account.published import Received, RideHistory, rides_of_driver
from streams.tracking import Track, Underway
from streams.wire.events import Fix, Progress, Reply
from streams.wire.manifest import read_manifest, read_stop
from streams.wire.records import Assignment, Rest, Stop

LATE_S = 300


class Call(NamedTuple):
    """A stop, at the times that are now expected."""

    ride: "RideProgress"
    at: int  # among the stops of its last revision
    arrival: int
    departure: int

    @property
    def stop(self) -> Stop:
        return self.ride.last["stops"][self.at]


class RideProgress:
    """How far a ride that has riders has come, and how late it is."""

    def __init__(self, ride: RideHistory, heard: list[Heard]) -> None:
        """`heard` is its driver's."""
        self.last, self.account, self.left = ride.last, ride.account, ride.left(ride.last)
        places = self.account.places(self.last["revision"])
        self.car = read_manifest(self.last).car
        self.passed = sum(place < self.account.passed for place in places)
        unhurried = next((each for each in ride.revisions[::-1] if each.get("cause") != "traffic"), ride.revisions[0])
        promised = dict(
            zip(self.account.places(unhurried["revision"]), map(read_stop, unhurried["stops"]), strict=True)
        )
        self.promised = [promised.get(place, self.account.stops[place]).departure for place in places]
        self.asked = _unanswered(ride, heard) if "answer_by" in self.last else None

    def overdue_s(self, now: int) -> int:
        """By which the report of its next stop is."""
        return max(now - self.car.stops[self.passed].departure, 0) * self.account.awaits_reports

    def ahead(self, now: int, free_at: int, track: Track | None) -> list[Call]:
        """The ride before it ends `free_at`. A stop whose report is overdue is taken to be left only now."""
        last, ride_id = max(self.passed - 1, 0), self.account.ride_id
        if track and track.has_called_at(ride_id, self.car.stops.last_dropoff):
            return []
        car = self.car.after(Report(last, self.left[last] or free_at))._replace(passed=self.passed - 1)
        if (seen := track and track.sighting(ride_id, now)) and (first := car.place_of(seen)) is not None:
            stops = car.as_seen(seen).stops
            return [Call(self, at, stops[at].arrival, max(stops[at].departure, now)) for at in range(first, len(stops))]
        is_overdue = bool(self.overdue_s(now))
        stops = (car.after(Report(self.passed, now)) if is_overdue else car).stops
        calls = (
            Call(self, at, max(stops[at].arrival, now * is_overdue), stops[at].departure)
            for at in range(self.passed, len(stops))
        )
        return [call for call in calls if call.departure >= now]


def _unanswered(ride: RideHistory, heard: list[Heard]) -> Heard | None:
    """The last revision that brought a rider, unless the driver has since replied or reported."""
    asking = [
        each["id"]
        for each in ride.revisions
        if each["revision"] == 1 or any(rider.get("joined_in") == each["revision"] for rider in each["riders"])
    ]
    ask = next((each for each in heard[::-1] if each.record.get("id") in asking), None)
    if not ask:
        return None
    names = (ride.last.get("ride_id"), *[None] * bool(ride.account.left))  # a report need not name its ride
    for each in heard:
        if isinstance(said := each.party, Reply | Progress) and said.ride_id in names:
            is_of_the_latest = isinstance(said, Reply) and not said.revision and each.at_ms >= ask.at_ms
            if is_of_the_latest or (said.revision or 1) >= ask.record["revision"]:
                return None
    return ask


class Vehicle(NamedTuple):
    history: list[RideHistory]  # in the order of driving, with those that are off
    rides: list[RideProgress]  # those that have riders
    breaks: list[Rest]
    is_reported: bool
    offers: list[Driver]  # of this id, each cut short if it was closed early
    heard_ms: dict[str, int]  # by the id of a revision
    track: Track | None
    cancelled_ms: int  # when a shift of this id was last heard to be cancelled; else 0

    def standing(self, now: int) -> Iterator[tuple[RideProgress, list[Call]]]:
        """With the stops ahead in each."""
        free_at = 0
        for ride in (ride for ride in self.rides if not ride.account.is_over(now)):
            yield ride, (calls := ride.ahead(now, free_at, self.track))
            free_at = max((call.departure for call in calls if call.stop["rider_ids"]), default=0)

    def late_call(self, now: int) -> tuple[Call, int] | None:
        """Its next stop with riders and by how much it is late for that, if that is enough to need a person."""
        call = next((call for call in self.ahead(now) if call.stop["rider_ids"]), None)
        late_s = call.departure - call.ride.promised[call.at] if call else 0
        return (call, late_s) if call and late_s >= LATE_S else None

    def offer_during(self, start: int, end: int) -> Driver | None:
        return next(
            (each for each in self.offers if max(each.earliest_departure, start) < min(end_of(each), end)), None
        )

    def ahead(self, now: int) -> Iterator[Call]:
        return (call for _, calls in self.standing(now) for call in calls)

    def guessed_position(self, city: City, now: int, shift: Driver | None) -> Point | None:
        """On the road to its next stop, as far along as the time suggests; else where it was last, in this shift."""
        if not (call := next(self.ahead(now), None)):
            since = shift.earliest_departure if shift else 0
            reported = [(at, ride.account.stops[n]) for ride in self.history for n, at in ride.account.left.items()]
            ended = [(ride.car.stops.end.departure, ride.car.stops.end) for ride in self.rides[-1:]]
            at, stop = max([*reported, *ended], key=lambda each: each[0], default=(0, None))
            if self.track and self.track.fix and self.track.fix.at >= max(at, since):
                return self.track.fix.point
            return stop.kerb if stop and at >= since else shift.origin if shift else None
        ride, kerb = call.ride, Point(**call.stop["kerb"])
        if not (at := call.at):
            return kerb
        left = ride.left[at - 1] or ride.car.stops[at - 1].departure
        return city.course(ride.car.stops[at - 1].kerb, kerb).point_at((now - left) / max(call.arrival - left, 1))


def end_of(offer: Driver) -> int:
    """One with no `latest_arrival` is taken to last as long as such offers do by default."""
    return offer.latest_arrival or offer.earliest_departure + Options.model_fields["offer_life"].default


def take_fix(day: Day, city: City, fix: Fix, now: float) -> None:
    if not (driver := day.drivers.get(fix.driver_id)):
        return
    if not driver.track:
        driver.track, driver.worked_out = Track(city), None
    rides = (each for each in vehicle_of(day, driver).rides if not each.account.is_over(int(now)))
    driver.track.take(
        fix, now, (Underway(each.account.ride_id, each.car._replace(passed=each.passed - 1)) for each in rides)
    )


def vehicle_of(day: Day, driver: Subject) -> Vehicle:
    if driver.worked_out is None:
        heard = list(day.accepted(driver))
        revisions = [cast(Assignment, each.record) for each in heard if each.record["type"] == "assignment"]
        reports = [Received(each.party, each.party.at) for each in heard if isinstance(each.party, Progress)]
        history = rides_of_driver(revisions, reports)
        rides = [RideProgress(each, heard) for each in history if each.last["riders"]]
        results = (each.record for each in heard[::-1] if each.record["type"] in ("assignment", "offer_closed"))
        breaks, heard_ms = next(results, {}).get("breaks", []), {e.record["id"]: e.at_ms for e in heard if not e.place}
        closed = (
            each for each in heard if each.record["type"] == "offer_closed" and each.record.get("rides") is not None
        )
        cancelled_ms = max((each.at_ms for each in closed if each.record["reason"] == "cancelled"), default=0)
        driver.worked_out = Vehicle(
            history, rides, breaks, bool(reports), _offers(heard), heard_ms, driver.track, cancelled_ms
        )
    return driver.worked_out


def _offers(heard: list[Heard]) -> list[Driver]:
    """An offer replaces the one before it, unless that has had a result and ends before the new one begins."""
    offers, has_result, closed = list[Driver](), False, 0
    for each in sorted(heard, key=lambda each: each.at_ms):
        if isinstance(offer := each.party, Driver):
            is_next = has_result and offers and offer.earliest_departure >= (offers[-1].latest_arrival or 0)
            offers = [*offers, offer] if is_next else [*offers[:-1], offer]
            has_result = has_result and not is_next
        elif each.record["type"] == "assignment":
            has_result = True
        elif each.record["type"] == "offer_closed" and closed < len(offers):
            if each.record["reason"] != "lapsed":
                lasted_s = each.record.get("shift_s", 0) * (each.record["reason"] == "cancelled")
                offers[closed] = replace(offers[closed], latest_arrival=offers[closed].earliest_departure + lasted_s)
            has_result, closed = closed == len(offers) - 1, closed + 1
    return offers
