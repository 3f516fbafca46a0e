"""Riders, drivers and transit together, as the service meets them."""

import heapq
import math
import random
from collections.abc import Iterator
from typing import cast

from routing.city import City
from routing.realtime.outlook import Messages
from routing.transit.search import Transit
from simulation.options import SimulationOptions
from simulation.world.answers import Answers
from simulation.world.cars import Car, Scene
from simulation.world.riders import Rider
from simulation.world.traffic import Traffic
from simulation.world.travel import Travel
from simulation.world.vehicles import Vehicles
from streams.account.history import SAME_TRIP_S
from streams.wire.records import Assignment, Json, sealed, seconds

FEED_EVERY_S = 120
FEED_AHEAD_S = 7200  # the feed is of no interest longer before any car moves
CANCEL_WITHIN_S = 3600


class World:
    def __init__(self, city: City, transit: Transit, traffic: Traffic, options: SimulationOptions) -> None:
        """`transit` is as any realtime feed of the user's has it."""
        late = options.late_vehicles, options.vehicle_delay, options.seed
        self._options, self._vehicles = options, Vehicles(transit.timetable, transit.predictions, *late)
        self._riders, self._cars = dict[str, Rider](), dict[str, Car]()
        travel = Travel(self._vehicles, transit, max(options.handover_time, options.change_time))
        stays_s = options.stop_time, options.wheelchair_stop_time, options.patience
        on_road = options.gps, options.stuck, options.stuck_for
        self._scene = Scene(self._riders, traffic, travel, city.zone, options.seed, *stays_s, *on_road)
        self._answers = Answers(options)
        self._past: list[Rider] = []  # whose ids have been used again
        self._cancelling: list[tuple[float, str]] = []  # a heap
        self._now, self._said = 0, (0, dict[str, bytes]())

    def hear(self, record: Json, now: int) -> None:
        self._now = now
        if record["type"] == "rider_request":
            self._book(record, now)
        elif record["type"] == "assignment":
            ride = cast(Assignment, record)
            for passenger in ride["riders"]:
                # Whoever else sends bookings to a live service has riders who simply do as they are told.
                stranger = Rider(
                    {"id": passenger["rider_id"], "wheelchairs": passenger.get("wheelchairs", 0)}, math.inf, False
                )
                self._riders.setdefault(passenger["rider_id"], stranger).hear(ride["ride_id"], passenger, now)
            is_new_offer = ride["revision"] == 1 == ride.get("ride_number", 1)  # an id may come again on another day
            if is_new_offer or ride["driver_id"] not in self._cars:
                self._cars[ride["driver_id"]] = Car(self._scene, ride)
            self._cars[ride["driver_id"]].hear(ride, now, self._answers.will_drive(ride, now))
        elif record["type"] == "unserved" and (rider := self._riders.get(record["rider_id"])):
            rider.cancels_at, rider.is_answered = math.inf, True
            if record["reason"] == "cancelled" and rider.outcome == "unserved":
                rider.outcome = "cancelled"

    def _book(self, request: Json, now: int) -> None:
        if before := self._riders.get(request["id"]):
            if before.request == request:
                return
            apart_s = abs(
                seconds(request["earliest_departure"]) - seconds((request | before.request)["earliest_departure"])
            )
            if before.outcome == "unserved" and (before.passenger or before.is_answered) and apart_s < SAME_TRIP_S:
                before.request = request  # a change, or a second try
                return
            self._past += [before] if before.passenger or before.is_answered else []
        draw, options = random.Random(f"{self._options.seed} {request['id']}"), self._options
        cancels_at = max(seconds(request["earliest_departure"]) - draw.randint(1, CANCEL_WITHIN_S), now)
        cancels, fails_to_show = draw.random() < options.cancellations, draw.random() < options.no_shows
        self._riders[request["id"]] = Rider(request, cancels_at if cancels else math.inf, fails_to_show)
        if cancels:
            heapq.heappush(self._cancelling, (cancels_at, request["id"]))

    def due(self) -> float:
        cars = min((car.due for car in self._cars.values()), default=math.inf)
        has_feed = self._options.late_vehicles and cars < math.inf
        news = (max(self._now, cars - FEED_AHEAD_S) // FEED_EVERY_S + 1) * FEED_EVERY_S if has_feed else math.inf
        return min(cars, news, self._answers.due, self._cancelling[0][0] if self._cancelling else math.inf)

    def act(self, now: int) -> Json | None:
        self._now = now
        if self._cancelling and self._cancelling[0][0] <= now:
            at, name = heapq.heappop(self._cancelling)
            return {"type": "cancellation", "rider_id": name} if self._riders[name].cancels_at == at else None
        if self._answers.due <= now:
            return self._answers.send()
        return next((car.act(now) for car in self._cars.values() if car.due <= now), None)

    def messages(self, now: int) -> Messages:
        if self._said[0] != (moment := now - now % FEED_EVERY_S):
            self._said = moment, self._vehicles.messages(moment)
        return self._said[1]

    def fates(self, region: str) -> Iterator[Json]:
        """Once the day is over."""
        for rider in (*self._past, *self._riders.values()):
            yield sealed("rider_fate", {"region": region, **rider.fate(self._scene.travel, self._scene.zone)})
