"""A driver: they follow the latest revision of each ride, wait when early, rest, and report on leaving each stop."""

import itertools
import math
import random
from collections.abc import Mapping
from datetime import tzinfo
from typing import NamedTuple

from routing.base.geo import Point
from routing.base.spelling import to_iso
from simulation.world.drive import Drive
from simulation.world.riders import Rider
from simulation.world.traffic import Traffic
from simulation.world.travel import Travel
from streams.wire.records import Assignment, Json, Stop, seconds

STUCK_WITHIN_S = 5400  # of first setting out
GPS_ERROR_DEGREES = 7e-5  # about 8 m
GPS_AHEAD_S = 120  # a driver turns their phone on so long before they set out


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
    gps_s: int | None  # between two fixes
    stuck_share: float
    stuck_s: int


def _kerb(stop: Stop) -> Point:
    return Point(**stop["kerb"])


class Car:
    def __init__(self, scene: Scene, first: Assignment) -> None:
        self._scene, self._drive = scene, Drive(scene.traffic, home := _kerb(first["stops"][0]), home, 0, 0)
        self._names = {"driver_id": first["driver_id"], "region": first["region"]}
        self._draw = random.Random(f"{scene.seed} {first['driver_id']} on the road")
        # It gets stuck on the first drive that it has not finished by then.
        self._stuck_from = seconds(first["stops"][0]["departure"]) + self._draw.randrange(STUCK_WITHIN_S)
        self._will_stick, self._stuck = self._draw.random() < scene.stuck_share, range(0)
        self._rides: dict[str, Assignment] = {}  # that are yet to be finished
        self._begun: str | None = None
        self._finished: set[str] = set()
        self._called_for: set[str] = set()  # riders of the ride in hand
        self._aboard: set[str] = set()
        self._slowness: dict[tuple[str, str], dict[Point | None, float]] = {}  # by a ride's part, and a leg's end
        self._breaks: list[tuple[int, int]] = []  # as they were last told
        self._rested = 0  # of those
        self._leaves_at = self._fix_at = math.inf  # its next stop, and when it next says where it is
        self._fixed_at = 0

    @property
    def due(self) -> float:
        return min(self._leaves_at, self._fix_at)

    def act(self, now: int) -> Json:
        """Returns the driver's report of a stop, or the car's position."""
        return self._leave(now) if self._leaves_at <= now else self._fix(now)

    def _fix(self, now: int) -> Json:
        self._fixed_at, self._fix_at = now, now + (self._scene.gps_s or 0)
        lat, lon = (round(self._draw.gauss(each, GPS_ERROR_DEGREES), 6) for each in self._drive.position(now))
        return {"type": "vehicle_position", **self._names, "at": to_iso(now, self._scene.zone), "lat": lat, "lon": lon}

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

    def _leave(self, now: int) -> Json:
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
        self._drive = Drive(self._scene.traffic, self._drive.end, self._drive.end, now, 0)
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
        """Head for the next stop. A car whose goal has changed on the way goes on from where it is."""
        if not self._rides:
            self._leaves_at = self._fix_at = math.inf
            return
        ride, at = self._next_stop()
        stop = ride["stops"][at]
        if not at and not self._finished and not self._drive.arrival:
            self._drive = Drive(self._scene.traffic, _kerb(stop), _kerb(stop), 0, 0)
        elif at and _kerb(stop) != self._drive.end and not (stop["action"] == "end" and "ride_number" in ride):
            self._drive = self._drive_to(ride, at, now)
        self._leaves_at = max(self._leaves(stop), now)
        if gps_s := self._scene.gps_s:
            wakes = now if at or now < self._drive.arrival else seconds(stop["departure"]) - GPS_AHEAD_S
            self._fix_at = max(self._fixed_at + gps_s, wakes, now)

    def _drive_to(self, ride: Assignment, at: int, now: int) -> Drive:
        traffic, start, end = self._scene.traffic, self._drive.position(now), _kerb(ride["stops"][at])
        drive_s = traffic.drive_s(start, end, now, self._slowness_to(ride, at, start, now))
        if self._will_stick and self._stuck_from < now + drive_s and drive_s:
            since = self._stuck_from if self._stuck_from > now else now + drive_s // 2
            self._will_stick, self._stuck = False, range(since, since + self._scene.stuck_s)
        return Drive(traffic, start, end, now, drive_s, self._stuck)

    def _slowness_to(self, ride: Assignment, at: int, start: Point, now: int) -> float:
        """One draw serves the way to the first pickup, one all the way with riders, and one the way home.

        The time of each is then shared unevenly among its legs.
        """
        stops, traffic = ride["stops"], self._scene.traffic
        part = "home" if stops[at]["action"] == "end" else "loaded" if self._called_for else "approach"
        if (key := (ride["ride_id"], part)) not in self._slowness:
            kerbs = [start, *map(_kerb, stops[at:-1] if part == "loaded" else [stops[at]])]
            draw = random.Random(f"{self._scene.seed} {key}")
            whole = traffic.slowness(kerbs, now, draw.random())
            paces = traffic.paces([traffic.drive_s(*leg, now, whole) for leg in itertools.pairwise(kerbs)], draw)
            self._slowness[key] = {None: whole} | {
                end: whole * pace for end, pace in zip(kerbs[1:], paces, strict=True)
            }
        return self._slowness[key].get(_kerb(stops[at]), self._slowness[key][None])

    def _stay_s(self, stop: Stop) -> int:
        wheelchairs = sum(self._scene.riders[name].request.get("wheelchairs", 0) for name in stop["rider_ids"])
        return max(wheelchairs * self._scene.wheelchair_stop_s, self._scene.stop_s) if stop["rider_ids"] else 0

    def _breaks_before(self, stop: Stop) -> list[tuple[int, int]]:
        """A driver takes the whole of each, however late they come to it."""
        ahead = self._breaks[self._rested :] if stop["action"] == "start" else []
        return [(start, end) for start, end in ahead if start < seconds(stop["departure"])]

    def _leaves(self, stop: Stop) -> float:
        soonest = self._drive.arrival + self._stay_s(stop)
        if stop["action"] in ("dropoff", "end"):
            return soonest
        for start, end in self._breaks_before(stop):
            soonest = max(soonest, start) + end - start
        soonest = max(soonest, seconds(stop["departure"]))
        ready = max((self._scene.riders[name].ready(self._scene.travel) for name in stop["rider_ids"]), default=0)
        return min(max(soonest, ready + self._stay_s(stop)), soonest + self._scene.patience_s)
