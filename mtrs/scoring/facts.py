"""What became of each rider and each ride, by the best that is known of it."""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from datetime import datetime
from functools import cached_property
from typing import Literal, NamedTuple

from matcher.base.model import Mile, Promise, Rider, Stop
from matcher.rules.network import Network
from matcher.zones.model import holding
from routing.base.geo import Point, as_rows
from routing.roads.table import NO_ROUTE, drive_pairs
from simulation.world.travel import Travel, Went
from simulation.world.vehicles import Vehicles
from streams.account.history import SAME_TRIP_S, History
from streams.account.published import RideHistory
from streams.account.rider import Outcome
from streams.wire.manifest import read_stop
from streams.wire.records import Assignment, Passenger, Position, beside_the_car, planned_arrival, seconds

Basis = Literal["planned", "reported", "simulated"]


class Group(NamedTuple):
    """By which a scorecard is split."""

    mile: Mile
    hour: int
    wheelchair: bool
    zone: str  # the first that holds the door; empty if none does


class Carried(NamedTuple):
    basis: Basis
    is_on_time: bool | None  # None where their latest_arrival is not known
    is_slower: bool | None  # than their baseline, if they have one
    gain_s: int | None
    has_missed: bool
    platform_s: int | None
    pickup_late_s: int | None  # where it was reported
    revisions: int
    passenger_m: int
    alone_m: int
    is_hired: bool
    people: int
    fare: float | None
    departure: int
    arrival: int | None


class Booking(NamedTuple):
    group: Group
    end: Carried | str | None  # or the reason why not; None for one who has had no answer
    is_confirmed: bool = False
    is_kept: bool | None = None  # their promise; None if they have yet to travel, cancelled or failed to come


class Driven(NamedTuple):
    """A ride. Revenue running is with a rider aboard."""

    group: Group
    shift: tuple | None  # tells one hired offer from another
    vehicle: tuple | None  # the same, but that the shifts of one `vehicle_id`, or else of one id, are one vehicle
    is_named: bool  # whether it has a `vehicle_id`
    is_reported: bool
    start: int
    end: int
    revenue_s: int
    distance_m: int
    revenue_m: int
    home_m: int = 0  # after a shift's last ride


def _point(place: Position) -> Point:
    return Point(place["lat"], place["lon"])


class Facts:
    def __init__(self, network: Network, history: History) -> None:
        self._network, self._history, self._rides = network, history, history.rides()
        self._ways_m = self._measure()
        self._revisions_of: dict[str, list[tuple[Assignment, Passenger]]] = defaultdict(list)
        for revision in (revision for ride in self._rides for revision in ride.revisions):
            for each in revision["riders"]:
                self._revisions_of[each["rider_id"]].append((revision, each))
        self.is_simulated = bool(history.fates)

    def _measure(self) -> dict[tuple[Point, Point], int]:
        """From each stop to the next, and for each rider from door to door."""
        city = self._network.city
        ways = {way for ride in self._rides for way in itertools.pairwise(stop.kerb for stop in _driven(ride)[0])}
        trips = list({_trip(each) for ride in self._rides for each in ride.last["riders"]})
        ends = [*ways, *city.kerbs(as_rows(trips)).reshape(-1, 2, 2).tolist()]
        table = drive_pairs(self._network.roads, *(as_rows([way[side] for way in ends]) for side in (0, 1)))
        return dict(zip([*ways, *trips], (table.distance_m % NO_ROUTE).tolist(), strict=True))

    def _along_m(self, stops: list[Stop]) -> int:
        return sum(self._ways_m[way] for way in itertools.pairwise(stop.kerb for stop in stops))

    def _group(self, mile: Mile, moment: int, has_wheelchair: bool, trip: tuple[Point, Point] | None) -> Group:
        city, zones = self._network.city, self._network.zones
        holders = holding(zones, trip[mile == "last"]) if zones and trip else []
        return Group(
            mile, datetime.fromtimestamp(moment, city.zone).hour, has_wheelchair, holders[0].id if holders else ""
        )

    @cached_property
    def _travel(self) -> Travel:
        transit, rules = self._network.transit, self._network.options
        return Travel(Vehicles(transit.timetable, {}), transit, max(rules.handover_time, rules.change_time))

    def _request(self, rider_id: str, moment: int) -> Rider | None:
        near = (each for each in self._history.requests.get(rider_id, ())[::-1])
        return next(
            (r for r in near if r.earliest_departure - SAME_TRIP_S < moment < r.latest_arrival + SAME_TRIP_S), None
        )

    def bookings(self) -> Iterator[Booking]:
        for outcome in self._history.outcomes(self._rides):
            if (ride := outcome.ride) and (passenger := outcome.passenger):
                request = self._request(outcome.rider_id, departure := seconds(passenger["departure"]))
                moment = request.earliest_departure if request else departure
                group = self._group(ride.last["mile"], moment, "wheelchairs" in passenger, _trip(passenger))
                booking = Booking(group, outcome.reason or self._carried(ride, passenger, request))
            else:
                booking = Booking(self._group_without_ride(outcome), outcome.reason)
            promise = self._history.promise_of(outcome)
            yield (
                booking._replace(is_confirmed=True, is_kept=self._is_kept(promise, outcome, booking))
                if promise
                else booking
            )

    def _is_kept(self, promise: Promise, outcome: Outcome, booking: Booking) -> bool | None:
        if isinstance(went := booking.end, Carried):
            return went.arrival is not None and promise.is_kept_by(went.departure, went.arrival)
        has_missed_car = self._history.fates.get((outcome.rider_id, None), {}).get("outcome") == "missed_car"
        return None if went in (None, "cancelled", "no_show") and not has_missed_car else False

    def _group_without_ride(self, outcome: Outcome) -> Group:
        """By their request if it is known, and else by what they were last told."""
        name, requests = outcome.rider_id, self._history.requests.get(outcome.rider_id, ())
        if record := outcome.unserved:
            moment = seconds(record["baseline"]["departure"] if record["baseline"] else record["window_end"])
            request = self._request(name, moment) or next(iter(requests), None)
            trip = _point(record["origin"]), _point(record["destination"])
            moment = request.earliest_departure if request else moment
            return self._group(record["mile"], moment, bool(request and request.wheelchairs), trip)
        for request in requests[-1:]:
            trip = request.origin, request.destination
            return self._group(request.mile, request.earliest_departure, request.wheelchairs > 0, trip)
        ride, passenger = self._revisions_of[name][-1]
        return self._group(ride["mile"], seconds(passenger["departure"]), "wheelchairs" in passenger, _trip(passenger))

    def _carried(self, ride: RideHistory, passenger: Passenger, request: Rider | None) -> Carried:
        """A rider is held to the last that they were told in good time, and a car also to a later train's time."""
        name, (stops, left) = passenger["rider_id"], _driven(ride)
        own = [(each, p) for each in ride.revisions for p in each["riders"] if p["rider_id"] == name]
        promised = next((p for _, p in own[::-1] if not p.get("under_way")), own[0][1])
        timely = (each for each, p in own[::-1] if not p.get("under_way") or each.get("cause") == "transit")
        due = next(stop for stop in next(timely, own[0][0])["stops"] if name in stop["rider_ids"])
        pickup, dropoff = (at for at, stop in enumerate(stops) if name in stop.rider_ids)
        basis, departure, went = self._went(ride, passenger, promised, left[dropoff])
        departure, arrival = departure or seconds(promised["departure"]), went.arrival
        baseline, met = promised["baseline"], left[pickup]
        is_on_time = True if basis == "planned" and not passenger.get("under_way") else None
        latest = (
            seconds(passenger["latest_arrival"])
            if "latest_arrival" in passenger
            else request and request.latest_arrival
        )
        return Carried(
            basis,
            is_on_time=bool(arrival and arrival <= latest) if latest else is_on_time,
            is_slower=(not arrival or arrival - departure > baseline["duration_s"]) if baseline else None,
            gain_s=seconds(baseline["arrival"]) - arrival if baseline and arrival else None,
            has_missed=went.has_missed,
            platform_s=went.platform_s,
            pickup_late_s=max(met - seconds(due["departure"]), 0) if met else None,
            revisions=self._changes(name, seconds(passenger["departure"])),
            passenger_m=self._along_m(stops[pickup : dropoff + 1]) * passenger["seats"],
            alone_m=self._ways_m[_trip(passenger)],
            is_hired=ride.last["kind"] == "designated",
            people=passenger["seats"],
            fare=passenger.get("fare"),
            departure=departure,
            arrival=arrival,
        )

    def _went(
        self, ride: RideHistory, passenger: Passenger, promised: Passenger, set_down: int | None
    ) -> tuple[Basis, int | None, Went]:
        """How it is known, when they set out if that is, and how they went on from the car.

        The city's timetable may not have the vehicles that they were told, or not at those times. One who was too late
        for all of those is then left as planned.
        """
        if fate := self._history.fates.get((passenger["rider_id"], ride.last.get("ride_id", ""))):
            went = Went(
                fate["arrival"] and seconds(fate["arrival"]), fate["missed_connection"], fate["platform_wait_s"]
            )
            return "simulated", seconds(fate["departure"]), went
        before, after = beside_the_car(passenger)
        if set_down and self._travel.knows(passenger) and (promised is passenger or self._travel.knows(promised)):
            return "reported", None, self._travel.from_the_car(passenger, promised, set_down)
        if set_down and (arrival := planned_arrival(passenger, set_down)):
            return "reported", None, Went(arrival)
        pairs = itertools.pairwise([passenger["legs"][len(before)], *after])
        waits_s = (seconds(then["departure"]) - seconds(leg["arrival"]) for leg, then in pairs if "feed" in then)
        return (
            "planned",
            None,
            Went(None if passenger.get("no_way_on") else seconds(passenger["arrival"]), False, next(waits_s, None)),
        )

    def _changes(self, rider_id: str, moment: int) -> int:
        """How often their car or any of their times changed."""
        plans = {
            (ride["driver_id"], *((leg["departure"], leg["arrival"]) for leg in each["legs"]))
            for ride, each in self._revisions_of[rider_id]
            if abs(seconds(each["departure"]) - moment) < SAME_TRIP_S
        }
        return len(plans) - 1

    def rides(self) -> list[Driven]:
        """One that was called off counts as far as it was reported, and as empty. Simulated drivers report all."""
        made = [ride for ride in self._rides if ride.account.left or (ride.last["riders"] and not self.is_simulated)]
        closings, last_of = self._history.closings(self._rides), {ride.shift_key: ride for ride in made}
        ways_home = {id(ride): closings[key]["incurred_distance_m"] for key, ride in last_of.items() if key in closings}
        return [self._as_driven(ride)._replace(home_m=ways_home.get(id(ride), 0)) for ride in made]

    def _as_driven(self, ride: RideHistory) -> Driven:
        last, (stops, reported) = ride.last, _driven(ride)
        times = (at or stop.departure for stop, at in zip(stops, reported, strict=True))
        left = list(itertools.accumulate(times, max))
        first, *_, end = [at for at, stop in enumerate(stops) if stop.rider_ids and last["riders"]] or (0, 0)
        trip = next((_trip(passenger) for each in ride.revisions[::-1] for passenger in each["riders"]), None)
        by_id = last["region"], last["driver_id"], "" if "ride_number" in last else last["window_end"]
        vehicle, is_hired = (
            (last["region"], last["vehicle_id"]) if "vehicle_id" in last else by_id,
            last["kind"] != "personal",
        )
        return Driven(
            self._group(last["mile"], left[first], any("wheelchairs" in each for each in last["riders"]), trip),
            shift=ride.shift_key if is_hired else None,
            vehicle=vehicle if is_hired else None,
            is_named="vehicle_id" in last,
            is_reported=bool(ride.account.left),
            start=left[0],
            end=left[-1],
            revenue_s=left[end] - left[first],
            distance_m=last["incurred_distance_m"] if last["riders"] else self._along_m(stops),
            revenue_m=self._along_m(stops[first : end + 1]),
        )


def _driven(ride: RideHistory) -> tuple[list[Stop], list[int | None]]:
    """The stops that it was driven to, and when each was reported left."""
    if ride.last["riders"]:
        return list(map(read_stop, ride.last["stops"])), ride.left(ride.last)
    places = sorted(ride.account.left)
    return [ride.account.stops[at] for at in places], [ride.account.left[at] for at in places]


def _trip(passenger: Passenger) -> tuple[Point, Point]:
    return _point(passenger["legs"][0]["from"]), _point(passenger["legs"][-1]["to"])
