"""What the routes answer, for one region."""

import time
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, timedelta
from typing import Literal, NotRequired, TypedDict

from matcher.base.model import Action, Rider
from mtrs.board import stories
from mtrs.board.attention import Concern, concerns
from mtrs.board.day import Day
from mtrs.board.riders import Status, booking_of
from mtrs.board.vehicles import Call, Vehicle, vehicle_of
from routing.base.spelling import to_iso
from routing.city import City
from streams.kafka.clock import Clock
from streams.wire.records import Json, Passenger, Position, Rest, ride_key, seconds

SHOWN_S = 1800, 7200  # of the timeline, before and after now
JUST_PAST_S, MOST_FOUND = 900, 20
DAY_BEGINS = timedelta(hours=3)


class Happening(TypedDict):
    at: str
    words: str


class RiderView(TypedDict):
    """How a booking stands. `pickup` is when their car is now expected, until it is reported.

    `journey` is what they were last told, without the legs of its baseline.
    """

    rider_id: str
    customer_id: str | None
    status: Status
    ride_id: str | None
    driver_id: str | None
    pickup: str | None
    journey: Passenger | None
    story: list[Happening]


class StopView(Position):
    """Its times are estimates: the plan's, put off by any lateness that the driver's reports show."""

    ride_id: str | None
    revision: int
    action: Action
    rider_ids: list[str]
    wheelchairs: int
    kerb: Position
    arrival: str
    departure: str
    words: str
    answer_by: NotRequired[str]


class DriverView(TypedDict):
    """A driver's stops from now on, in order. `token` opens this view and sends their replies, and nothing else.

    `just_past` has the stops of the last quarter of an hour, of a driver who sends no reports and so may be behind.
    """

    driver_id: str
    now: str
    stops: list[StopView]
    just_past: list[StopView]
    breaks: list[Rest]
    story: list[Happening]
    token: NotRequired[str]


class VehicleView(TypedDict):
    """`position` is an estimate. `spans` have a kind, and their start and end in seconds since 1970."""

    driver_id: str
    position: Position | None
    is_loaded: bool
    words: str
    spans: list[tuple[Literal["empty", "loaded", "break"], int, int]]


class BoardView(TypedDict):
    """What needs a person, and the vehicles that have a ride within two hours, or had one in the last half hour."""

    now: str
    attention: list[Concern]
    vehicles: list[VehicleView]


class Found(TypedDict):
    """The first twenty riders, and drivers, whose ids hold the text `q`. A rider's `customer_id` counts too.

    Whole ids come first.
    """

    riders: list[str]
    drivers: list[str]


class Views:
    def __init__(self, day: Day, city: City, window_s: int) -> None:
        self.day, self.city, self._window_s, self._since = day, city, window_s, time.time()

    def _iso(self, moment: float) -> str:
        return to_iso(int(moment), self.day.zone)

    def _story(self, lines: Iterable[tuple[float, str]]) -> list[Happening]:
        return [Happening(at=self._iso(at), words=words) for at, words in sorted(lines, key=lambda line: line[0])]

    def rider(self, name: str, clock: Clock) -> RiderView | None:
        if not (subject := self.day.riders.get(name)) or not (booking := booking_of(self.day, name, subject)).status:
            return None
        lines = [(clock.reading(at_ms / 1000), words) for at_ms, words in stories.of_rider(self.day, name, subject)]
        view = RiderView(
            rider_id=name,
            customer_id=self._customer(name),
            status=booking.status,
            ride_id=None,
            driver_id=None,
            pickup=None,
            journey=None,
            story=[],
        )
        if booking.turns and (told := booking.turns[-1].told):
            record = booking.turns[-1].heard.record
            view["ride_id"], view["driver_id"], view["journey"] = record.get("ride_id"), record["driver_id"], told
            vehicle = vehicle_of(self.day, self.day.drivers[record["driver_id"]])
            for ride in (ride for ride in vehicle.rides if ride_key(ride.last) == ride_key(record)):
                lines += stories.reported(name, ride)
                passed: list[Status] = ["assigned", "picked_up", "dropped_off"]
                view["status"] = passed[sum(name in stop["rider_ids"] for stop in record["stops"][: ride.passed])]
            if view["status"] == "assigned":
                calls = (call for call in vehicle.ahead(int(clock.now())) if name in call.stop["rider_ids"])
                late_s = (c.departure - seconds(c.stop["departure"]) for c in calls if c.stop["action"] == "pickup")
                view["pickup"] = self._iso(seconds(stories.pickup_of(told)) + next(late_s, 0))
        view["story"] = self._story(lines)
        return view

    def _customer(self, name: str) -> str | None:
        request = booking_of(self.day, name, self.day.riders[name]).request
        return request.customer_id if request else None

    def driver(self, name: str, clock: Clock) -> DriverView | None:
        if not (subject := self.day.drivers.get(name)):
            return None
        vehicle, now = vehicle_of(self.day, subject), int(clock.now())
        recent = () if vehicle.is_reported else vehicle.ahead(now - JUST_PAST_S)
        return DriverView(
            driver_id=name,
            now=self._iso(now),
            stops=list(map(self._stop, vehicle.ahead(now))),
            just_past=[self._stop(call) for call in recent if call.departure < now],
            breaks=[each for each in vehicle.breaks if seconds(each["end"]) > now],
            story=self._story((clock.reading(at / 1000), words) for at, words in stories.of_driver(self.day, subject)),
        )

    def _stop(self, call: Call) -> StopView:
        ride, stop = call.ride.last, call.stop
        view = StopView(
            ride_id=ride.get("ride_id"),
            revision=ride["revision"],
            action=stop["action"],
            rider_ids=stop["rider_ids"],
            wheelchairs=sum(e.get("wheelchairs", 0) for e in ride["riders"] if e["rider_id"] in stop["rider_ids"]),
            lat=stop["lat"],
            lon=stop["lon"],
            kerb=stop["kerb"],
            arrival=self._iso(call.arrival),
            departure=self._iso(call.departure),
            words=stories.task_at(ride, stop),
        )
        if call.ride.asked:
            view["answer_by"] = ride["answer_by"]
        return view

    def board(self, clock: Clock) -> BoardView:
        now = int(clock.now())
        vehicles = ((name, vehicle_of(self.day, each)) for name, each in sorted(self.day.drivers.items()))
        return BoardView(
            now=self._iso(now),
            attention=concerns(self.day, clock, now, self._window_s, self._since),
            vehicles=[view for name, vehicle in vehicles if (view := self._vehicle(name, vehicle, now))],
        )

    def _vehicle(self, name: str, vehicle: Vehicle, now: int) -> VehicleView | None:
        spans: list[tuple[Literal["empty", "loaded", "break"], int, int]] = []
        for times in (ride.times for ride in vehicle.rides):
            if times[-1][1] > now - SHOWN_S[0] and times[0][1] < now + SHOWN_S[1]:
                spans += [("empty", times[0][1], times[1][0]), ("loaded", times[1][0], times[-2][1])]
        if not spans:
            return None
        spans += [("break", seconds(each["start"]), seconds(each["end"])) for each in vehicle.breaks]
        call, point = next(vehicle.ahead(now), None), vehicle.position(self.city, now)
        return VehicleView(
            driver_id=name,
            position=Position(lat=point.lat, lon=point.lon) if point else None,
            is_loaded=bool(call and call.ride.last["stops"].index(call.stop) > 1),
            words=f"{stories.clock(self.day, call.arrival)} {stories.task_at(call.ride.last, call.stop)}"
            if call
            else "free",
            spans=spans,
        )

    def search(self, text: str) -> Found:
        def best(known_by: Mapping[str, tuple[str, ...]]) -> list[str]:
            folded = ((name, [each.casefold() for each in ids]) for name, ids in known_by.items())
            found = ((text not in ids, len(name), name) for name, ids in folded if any(text in each for each in ids))
            return [name for *_, name in sorted(found)[:MOST_FOUND]]

        text = text.strip().casefold()
        booked = (name for name, each in self.day.riders.items() if booking_of(self.day, name, each).status)
        return Found(
            riders=best({name: (name, self._customer(name) or name) for name in booked}),
            drivers=best({name: (name,) for name in self.day.drivers}),
        )

    def todays(self, clock: Clock) -> Iterator[Json]:
        """The events and results to score: of all who travel on this day, which begins at three in the morning."""
        local = datetime.fromtimestamp(clock.now(), self.day.zone) - DAY_BEGINS
        begins = (local.replace(hour=0, minute=0, second=0) + DAY_BEGINS).timestamp()
        for name, rider in self.day.riders.items():
            request, _, _, since_ms = booking_of(self.day, name, rider)
            if begins <= (request.earliest_departure if request else rider.until) < begins + 86_400:
                heard = (each for each in self.day.accepted(rider) if each.at_ms >= since_ms)
                yield from (e.record for e in heard if isinstance(e.party, Rider) or e.record["type"] == "unserved")
        for driver in self.day.drivers.values():
            for each in self.day.accepted(driver):
                kind = each.record["type"]
                if kind == "ride_progress" or (kind == "assignment" and _is_after(each.record, begins)):
                    yield each.record


def _is_after(ride: Json, moment: float) -> bool:
    return seconds(ride["stops"][-1]["arrival"] if ride["stops"] else ride["window_end"]) >= moment
