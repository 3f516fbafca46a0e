"""What the routes answer, for one region."""

import time
from collections.abc import Iterable, Iterator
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
MOST_FOUND = 20
DAY_BEGINS = timedelta(hours=3)


class Happening(TypedDict):
    at: str
    words: str


class RiderView(TypedDict):
    """How a booking stands. `pickup` is when their car is now expected, and `journey` what they were last told."""

    rider_id: str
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
    """A driver's stops from now on, in order. `token` opens this view and sends their replies, and nothing else."""

    driver_id: str
    now: str
    stops: list[StopView]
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
    """The first twenty riders, and drivers, whose ids hold the text `q`. A rider's `customer_id` counts too."""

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
        if not (subject := self.day.riders.get(name)):
            return None
        booking, now = booking_of(self.day, name, subject), int(clock.now())
        lines = [(clock.reading(at_ms / 1000), words) for at_ms, words in stories.of_rider(self.day, name, subject)]
        view = RiderView(
            rider_id=name, status=booking.status, ride_id=None, driver_id=None, pickup=None, journey=None, story=[]
        )
        for heard, _, told, _ in (turn for turn in booking.turns[-1:] if turn.told):
            record = heard.record
            view["ride_id"], view["driver_id"], view["journey"] = record.get("ride_id"), record["driver_id"], told
            rides = vehicle_of(self.day, self.day.drivers[record["driver_id"]]).rides
            for ride in (ride for ride in rides if ride_key(ride.last) == ride_key(record)):
                lines += stories.reported(name, ride)
                passed: list[Status] = ["assigned", "picked_up", "dropped_off"]
                view["status"] = passed[sum(name in stop["rider_ids"] for stop in record["stops"][: ride.passed])]
                for call in ride.ahead(now):
                    if call.stop["action"] == "pickup" and name in call.stop["rider_ids"]:
                        view["pickup"] = self._iso(call.departure)
        view["story"] = self._story(lines)
        return view

    def driver(self, name: str, clock: Clock) -> DriverView | None:
        if not (subject := self.day.drivers.get(name)):
            return None
        vehicle, now = vehicle_of(self.day, subject), int(clock.now())
        return DriverView(
            driver_id=name,
            now=self._iso(now),
            stops=list(map(self._stop, vehicle.ahead(now))),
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
        def best(names: Iterable[str]) -> list[str]:
            return sorted(names, key=lambda name: (len(name), name))[:MOST_FOUND]

        def customer(name: str) -> str:
            request = booking_of(self.day, name, self.day.riders[name]).request
            return (request and request.customer_id) or ""

        text = text.strip().casefold()
        return Found(
            riders=best(
                name for name in self.day.riders if text in name.casefold() or text in customer(name).casefold()
            ),
            drivers=best(name for name in self.day.drivers if text in name.casefold()),
        )

    def todays(self, clock: Clock) -> Iterator[Json]:
        """The events and results to score: of all who travel on this day, which begins at three in the morning."""
        local = datetime.fromtimestamp(clock.now(), self.day.zone) - DAY_BEGINS
        begins = (local.replace(hour=0, minute=0, second=0) + DAY_BEGINS).timestamp()
        for name, rider in self.day.riders.items():
            request = booking_of(self.day, name, rider).request
            if begins <= (request.earliest_departure if request else rider.until) < begins + 86_400:
                heard = self.day.accepted(rider)
                yield from (e.record for e in heard if isinstance(e.party, Rider) or e.record["type"] == "unserved")
        for driver in self.day.drivers.values():
            for each in self.day.accepted(driver):
                at = each.record.get("window_end")
                if each.record["type"] == "ride_progress" or (at and seconds(at) >= begins):
                    yield each.record
