"""Follow one vehicle by its fixes: which of them to believe, which stop it is heading for, and when it will be there.

The worker, `replay` and the board all use this. Nothing here is stored, so after a restart a track begins anew.
"""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from matcher.base.model import START, Action, Stop
from matcher.rules.lateness import SEEN_LATE_S, Car, Sighting
from routing.base.geo import EARTH_RADIUS_M, Point
from routing.city import City
from routing.roads.course import Course
from streams.wire.events import Fix

type Fate = Literal["used", "stale", "jump", "repeat", "future"]

FRESH_S, MOST_AHEAD_S = 120, 30  # of a fix, against the service's clock
MOST_SPEED, USUAL_SPEED = 45, 8  # metres a second
NEAR_M = 60  # covers the error of a fix, and the length of a kerb
CLOSE_M, HALT_S = 250, 30  # a car that halts for so long this close to its stop has parked for it
STANDING_S = 180  # longer than at traffic lights
KERB_WAIT_S = 300  # a car may wait so long at a pickup, for a rider who is not there, before that counts as lateness
MOST_SEEN_LATE_S = 3600  # fixes alone put off no stop by more, in case the car has served it unseen
MOST_PACE, MOST_SLOWER = 3, 1.5  # planned against empty roads, and expected against planned
TRUST_PLAN_S = 180  # the plan's pace counts as much as a drive of this length on empty roads


class Underway(NamedTuple):
    """A ride that is not over. Its car has `passed` what the driver has reported."""

    ride_id: str | None
    car: Car


class _Leg(NamedTuple):
    """The way to the stop ahead."""

    to: tuple[str | None, Action, Point]
    course: Course
    due: int  # as first planned
    pace: float  # its time as first planned, over that on empty roads
    moving_s: float = 0  # for which the car has been followed on it
    covered_s: float = 0  # what that part takes on empty roads
    left_s: float | None = None  # the same for the rest, at the last fix
    has_halted_close: bool = False

    @property
    def likely_pace(self) -> float:
        """A car that has been slow so far tends to stay slow, and the more so the longer it has been."""
        seen = (self.moving_s + self.pace * TRUST_PLAN_S) / (self.covered_s + TRUST_PLAN_S)
        return min(max(seen, self.pace), MOST_SLOWER * self.pace)


class Track:
    def __init__(self, city: City) -> None:
        self._city = city
        self.fix: Fix | None = None  # the last that was believed
        self._is_confirmed = False  # by the fix before it
        self._is_lost = True  # after a gap in the fixes, until one shows which stop is next
        self._still: Fix | None = None  # the first since it last moved
        self._called_at: set[tuple[str | None, Action, Point]] = set()  # by their rides' ids
        self._leg: _Leg | None = None
        self._car: Car | None = None  # of the ride that this leg belongs to
        self._seen: Sighting | None = None
        self._standing_s = 0

    def take(self, fix: Fix, now: float, rides: Iterable[Underway]) -> Fate:
        """`rides` are in the order of driving. A fix that is too old to move a plan is still the last that is known."""
        before = self.fix
        if fix.at > now + MOST_AHEAD_S:
            return "future"
        if before and fix.at <= before.at:
            return "repeat"
        agrees = bool(before and _apart_m(before, fix.point) <= 2 * NEAR_M + MOST_SPEED * (fix.at - before.at))
        if before and self._is_confirmed and not agrees:
            return "jump"
        before = before if before and agrees and fix.at - before.at <= FRESH_S else None
        if not (before and self._still and _apart_m(self._still, fix.point) <= NEAR_M):
            self._still = fix
        self.fix, self._is_confirmed, self._seen, self._standing_s = fix, bool(before), None, 0
        self._is_lost |= not before or fix.at < now - FRESH_S
        if fix.at < now - FRESH_S:
            return "stale"
        self._follow(fix, before, rides)
        return "used"

    @property
    def is_late(self) -> bool:
        """Whether the last fix shows that a stop will be later than was published."""
        if not (self._seen and self._car):
            return False
        stops = zip(self._car.as_seen(self._seen).stops, self._car.stops, strict=True)
        return any(new.departure - old.departure >= SEEN_LATE_S for new, old in stops if new.rider_ids)

    def position(self, now: float) -> Point | None:
        return self.fix.point if self.fix and now - self.fix.at <= FRESH_S else None

    def sighting(self, ride_id: str | None, now: float) -> Sighting | None:
        return self._seen if self._leg and self._leg.to[0] == ride_id and self.position(now) else None

    def standing_s(self, now: float) -> int:
        """For how long it has stood still on its way to a stop, if that is longer than traffic explains."""
        return self._standing_s if self.position(now) else 0

    def has_called_at(self, ride_id: str | None, stop: Stop) -> bool:
        return (ride_id, stop.action, stop.point) in self._called_at

    def _halted_s(self, fix: Fix) -> int:
        return fix.at - (self._still or fix).at

    def _follow(self, fix: Fix, before: Fix | None, rides: Iterable[Underway]) -> None:
        """Find the first stop that the car has yet to leave. A driver may not report a stop, so the fixes count too."""
        known = set[str | None]()
        for ride in rides:
            known.add(ride.ride_id)
            stops = ride.car.stops
            if fix.at < stops.start.departure and ride.car.passed < START:
                break
            keys = {at: (ride.ride_id, stop.action, stop.point) for at, stop in enumerate(stops) if stop.rider_ids}
            passed = max([ride.car.passed, *(at for at, key in keys.items() if key in self._called_at)])
            ahead = [at for at in keys if at > passed]
            if before and not self._is_lost:
                count: int | None = self._passed_since(before, ride, ahead, fix)
            else:
                count = self._passed_unseen(ride.car, ahead, fix)
            if count is None:
                return
            self._called_at.update(key for at, key in keys.items() if at not in ahead[count:])
            if ahead[count:]:
                self._called_at = {each for each in self._called_at if each[0] in known}
                self._estimate(ride, ahead[count], fix, fix.at - before.at if before else 0)
                break
        self._is_lost = False

    def _passed_since(self, before: Fix, ride: Underway, ahead: list[int], fix: Fix) -> int:
        """How many of these stops the car has passed since the fix before."""
        stops = [ride.car.stops[at] for at in ahead]
        if not stops:
            return 0
        stop, leg, now_m = stops[0], self._leg, _apart_m(fix, stops[0].kerb)
        if now_m <= NEAR_M:
            return stop.action == "dropoff"
        was_m, is_moving = _apart_m(before, stop.kerb), _apart_m(before, fix.point) > NEAR_M
        if was_m <= NEAR_M or (is_moving and was_m + now_m <= USUAL_SPEED * (fix.at - before.at)):
            return 1
        has_parked = leg and leg.has_halted_close and leg.to == (ride.ride_id, stop.action, stop.point)
        if has_parked and (stop.action == "dropoff" or now_m > CLOSE_M):
            return 1
        at_later = (n for n, each in enumerate(stops) if _apart_m(fix, each.kerb) <= NEAR_M)
        return next(at_later, 0) if self._halted_s(fix) >= HALT_S else 0

    def _passed_unseen(self, car: Car, ahead: list[int], fix: Fix) -> int | None:
        """The same after a gap, by the way that the fix is on. None if it is on none, and may be wrong.

        In doubt, a driver who reports has passed what they reported, and any other has kept their times.
        """
        due, reports = sum(car.stops[at].departure <= fix.at for at in ahead), car.passed >= START
        ways = (self._city.course(car.stops[at - 1].kerb, car.stops[at].kerb) for at in ahead[: due + 1])
        if on := [n for n, way in enumerate(ways) if way.snap(fix.point)[0] <= NEAR_M]:
            return on[0] if reports else on[-1]
        return None if ahead and not self._is_confirmed else 0 if reports else due

    def _estimate(self, ride: Underway, at: int, fix: Fix, gap_s: int) -> None:
        self._car, (last, stop) = ride.car, ride.car.stops[at - 1 : at + 1]
        if not (leg := self._leg) or leg.to != (ride.ride_id, stop.action, stop.point):
            course = self._city.course(last.kerb, stop.kerb)
            pace = min(ride.car.drives_s[at - 1] / max(course.time_s, 1), MOST_PACE)
            leg = _Leg((ride.ride_id, stop.action, stop.point), course, stop.arrival, pace)
        apart_m = _apart_m(fix, stop.kerb)
        is_parked = apart_m <= CLOSE_M and self._halted_s(fix) >= HALT_S
        leg = self._leg = leg._replace(has_halted_close=leg.has_halted_close or is_parked)
        if apart_m <= NEAR_M or is_parked:
            is_overdue = stop.departure + KERB_WAIT_S < fix.at < leg.due + MOST_SEEN_LATE_S
            self._seen = Sighting(stop.action, stop.point, fix.at if is_overdue else stop.departure, is_there=True)
            return
        off_m, left_s = leg.course.snap(fix.point)
        covered_s = (leg.left_s or 0) - left_s
        if off_m > NEAR_M:  # the driver has taken another way
            leg = leg._replace(course=self._city.course(fix.point, stop.kerb))
            left_s = leg.course.time_s
        elif gap_s and covered_s > gap_s / 10:  # standing still says nothing of the pace
            leg = leg._replace(moving_s=leg.moving_s + gap_s, covered_s=leg.covered_s + covered_s)
        self._leg = leg._replace(left_s=left_s)
        arrives = fix.at + round(left_s * leg.likely_pace)
        still_s = min(self._halted_s(fix), fix.at - last.departure)
        self._standing_s = still_s if still_s >= STANDING_S and arrives > stop.arrival - SEEN_LATE_S else 0
        self._seen = Sighting(stop.action, stop.point, min(arrives, leg.due + MOST_SEEN_LATE_S))


def _apart_m(fix: Fix, point: Point) -> float:
    """On a flat map, which is far quicker than on the globe and as good within a city."""
    north, east = point.lat - fix.point.lat, (point.lon - fix.point.lon + 180) % 360 - 180
    return EARTH_RADIUS_M * math.radians(math.hypot(north, east * math.cos(math.radians(point.lat))))
