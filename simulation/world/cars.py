"""A driver: they follow the latest revision of each ride, wait when early, rest, and report on leaving each stop."""

import math
import random
from collections.abc import Mapping
from datetime import tzinfo
from typing import NamedTuple

from routing.base.geo import Point
from routing.base.spelling import to_iso
from simulation.world.riders import Rider
from simulation.world.traffic import Traffic
from simulation.world.travel import Travel
from streams.wire.records import Assignment, Json, Stop, seconds


class Scene(NamedTuple):
    """What all cars share."""

    riders: Mapping[str, Rider]
    traffic: Traffic
    travel: Travel
    zone: tzinfo
    seed: int
    stop_s: int
    wheelchair_stop_s: int
    patience_s: int


class _Leg(NamedTuple):
    """The car's latest. A car that stands still is at its end."""

    start: Point
    end: Point
    departure: int
    arrival: int


def _kerb(stop: Stop) -> Point:
    return Point(**stop["kerb"])


class Car:
    def __init__(self, scene: Scene, first: Assignment) -> None:
        self._scene, self._leg = scene, _Leg(home := _kerb(first["stops"][0]), home, 0, 0)
        self._rides: dict[str, Assignment] = {}  # that are yet to be finished
        self._begun: str | None = None
        self._finished: set[str] = set()
        self._called_for: set[str] = set()  # riders of the ride in hand
        self._aboard: set[str] = set()
        self._slowness: dict[tuple[str, str], float] = {}  # by ride, and the part of it
        self._breaks: list[tuple[int, int]] = []  # as they were last told
        self._rested = 0  # of those
        self.due: float = math.inf  # when it next leaves a stop

    def hear(self, ride: Assignment, now: int, will_drive: bool) -> None:
        self._breaks = [(seconds(each["start"]), seconds(each["end"])) for each in ride.get("breaks", ())]
        name, riders = ride["ride_id"], {rider["rider_id"] for rider in ride["riders"]}
        if name in self._finished or not will_drive:
            return
        self._rides[name] = ride
        if name == self._begun:
            self._aboard &= riders
        if not riders:
            self._finish(name)
        self._steer(now)

    def leave(self, now: int) -> Json:
        """The stop that it is at. Returns the driver's report."""
        (ride, at), riders, absent = self._next_stop(), self._scene.riders, []
        stop, self._begun = ride["stops"][at], ride["ride_id"]
        self._rested += len(self._breaks_before(stop))
        for name in stop["rider_ids"]:
            rider, began = riders[name], now - self._stay_s(stop)
            if stop["action"] == "dropoff" and name in self._aboard:
                self._aboard.remove(name)
                rider.outcome, rider.dropoff = "carried", now
            elif stop["action"] == "pickup" and rider.ready(self._scene.travel) <= began:
                self._aboard.add(name)
                rider.pickup = began
            elif stop["action"] == "pickup":
                rider.outcome = "no_show" if rider.fails_to_show else "missed_car"
                absent.append(name)
        self._called_for.update(stop["rider_ids"])
        self._leg = self._leg._replace(departure=now, arrival=now, start=self._leg.end)
        if stop["action"] == "end":
            self._finish(ride["ride_id"])
        self._steer(now)
        report = {
            "type": "ride_progress",
            "driver_id": ride["driver_id"],
            "stop": at,
            "at": to_iso(now, self._scene.zone),
        }
        names = {"region": ride["region"], "ride_id": ride["ride_id"], "revision": ride["revision"]}
        return report | names | ({"no_show": absent} if absent else {})

    def _finish(self, ride_id: str) -> None:
        del self._rides[ride_id]
        self._finished.add(ride_id)
        if ride_id == self._begun:
            self._begun, self._called_for = None, set()

    def _next_stop(self) -> tuple[Assignment, int]:
        if self._begun is None:
            return min(self._rides.values(), key=lambda ride: seconds(ride["stops"][1]["departure"])), 0
        ride = self._rides[self._begun]
        for at, stop in enumerate(ride["stops"]):
            riders = set(stop["rider_ids"])
            if riders - self._called_for if stop["action"] == "pickup" else riders & self._aboard:
                return ride, at
        return ride, len(ride["stops"]) - 1

    def _steer(self, now: int) -> None:
        """Head for the next stop. A car whose goal has changed on the way goes on from the nearer end of that way."""
        if not self._rides:
            self.due = math.inf
            return
        (ride, at), leg = self._next_stop(), self._leg
        stop = ride["stops"][at]
        if not at and not self._finished and not leg.arrival:
            self._leg = _Leg(_kerb(stop), _kerb(stop), 0, 0)
        elif at and _kerb(stop) != leg.end and not (stop["action"] == "end" and "ride_number" in ride):
            start, departure = (leg.start, now) if 2 * now < leg.departure + leg.arrival else (leg.end, leg.arrival)
            departure = max(departure, now)
            drive_s = self._scene.traffic.drive_s(
                start, _kerb(stop), departure, self._slowness_to(ride, at, start, now)
            )
            self._leg = _Leg(start, _kerb(stop), departure, departure + drive_s)
        self.due = max(self._leaves(stop), now)

    def _slowness_to(self, ride: Assignment, at: int, start: Point, now: int) -> float:
        """One draw serves the way to the first pickup, one all the way with riders, and one the way home."""
        stops = ride["stops"]
        part = "home" if stops[at]["action"] == "end" else "loaded" if self._called_for else "approach"
        if (key := (ride["ride_id"], part)) not in self._slowness:
            kerbs = [start, *map(_kerb, stops[at:-1] if part == "loaded" else [stops[at]])]
            chance = random.Random(f"{self._scene.seed} {key}").random()
            self._slowness[key] = self._scene.traffic.slowness(kerbs, now, chance)
        return self._slowness[key]

    def _stay_s(self, stop: Stop) -> int:
        wheelchairs = sum(self._scene.riders[name].request.get("wheelchairs", 0) for name in stop["rider_ids"])
        return max(wheelchairs * self._scene.wheelchair_stop_s, self._scene.stop_s) if stop["rider_ids"] else 0

    def _breaks_before(self, stop: Stop) -> list[tuple[int, int]]:
        """A driver takes the whole of each, however late they come to it."""
        ahead = self._breaks[self._rested :] if stop["action"] == "start" else []
        return [(start, end) for start, end in ahead if start < seconds(stop["departure"])]

    def _leaves(self, stop: Stop) -> float:
        soonest = self._leg.arrival + self._stay_s(stop)
        if stop["action"] in ("dropoff", "end"):
            return soonest
        for start, end in self._breaks_before(stop):
            soonest = max(soonest, start) + end - start
        soonest = max(soonest, seconds(stop["departure"]))
        ready = max((self._scene.riders[name].ready(self._scene.travel) for name in stop["rider_ids"]), default=0)
        return min(max(soonest, ready + self._stay_s(stop)), soonest + self._scene.patience_s)
