"""The best way on to one door, from wherever a rider is."""

from collections.abc import Iterator

from matcher.base.model import Rider
from matcher.mending.tracing import Position
from matcher.writing.journeys import WORTH_A_CHANGE_S
from routing.base.geo import Point
from routing.transit.footpaths import Door
from routing.transit.journey import Journey, Legs, walk
from routing.transit.scan import NEVER
from routing.transit.search import Alone, Search, Transit
from routing.transit.vehicles import left_at

# How far past a rider's latest arrival a way is looked for. The longer search is dear, and seldom needed.
OVERTIME_S, OVERNIGHT_S = 3600, 20 * 3600


class Ways:
    """Toward a door, between two moments."""

    def __init__(self, transit: Transit, door: Door, start: int, end: int, leg_s: int = 0) -> None:
        self._transit, self._door, self._start = transit, door, start
        self.search = Search(transit, door, start, end, leg_s=leg_s)

    def from_door(self, door: Door, ready: int, spare_s: int, may_walk: bool) -> Legs | None:
        """With so long in hand before the first vehicle. Unless `may_walk`, there is one."""
        waited_s, footpaths = max(self._start - ready, 0), self._transit.footpaths
        ready, spare_s = ready + waited_s, max(spare_s - waited_s, 0)
        ways = [self.search.via(door.place, footpaths.links([door], True, spare_s), ready)]
        if may_walk and (walk_s := footpaths.direct_s(door, self._door)) < NEVER:
            ways.append(walk(door.place, self._door.place, ready, walk_s))
        return _best([way for way in ways if way])

    def from_position(self, position: Position) -> Legs | None:
        """For one who has set out. It includes the legs that are done."""
        done, stop, aboard = position
        if aboard:
            leg, course = aboard
            calls = (call for call in course.calls[1:] if call.alights and call.arrival >= self._start)
            rides = ((left_at(leg, call, self._transit.place(call.stop)), call.stop) for call in calls)
            return _best([(*done, ride, *way) for ride, at in rides for way in self._from_stop(at, ride.arrival, 0)])
        ready = max(done[-1].arrival, self._start)
        if done[-1].end.point == self._door.point:
            return done
        if stop is None:
            way = self.from_door(self._transit.footpaths.door(done[-1].end.point), ready, 0, may_walk=True)
            return way and (*done, *way)
        return _best([(*done, *way) for way in self._from_stop(stop, ready, ready - done[-1].arrival)])

    def _from_stop(self, stop: int, ready: int, waited_s: int) -> Iterator[Legs]:
        if (on_foot := self.search.on_foot(stop, ready)) is not None:
            yield on_foot
        links = self._transit.footpaths.changes_from(stop, waited_s)
        if by_transit := self.search.via(self._transit.place(stop), links, ready):
            yield by_transit


def _best(ways: list[Legs]) -> Legs | None:
    return min(ways, key=lambda legs: legs[-1].arrival + (WORTH_A_CHANGE_S - 1) * vehicles(legs), default=None)


def vehicles(legs: Legs) -> int:
    return sum(leg.mode == "transit" for leg in legs)


def by_transit_alone(transit: Transit, rider: Rider, origin: Point, position: Position, now: int) -> Alone | None:
    """The way there with no car, even one that is too late. `origin` is for a rider who is not on the move."""
    door, is_moving = transit.footpaths.door(rider.destination), bool(position.done or position.aboard)
    start, due = now if is_moving else max(now, rider.earliest_departure), max(rider.latest_arrival, now)
    for end in (due, due + OVERTIME_S, due + OVERNIGHT_S)[is_moving:]:
        ways = Ways(transit, door, start, end)
        if is_moving and (legs := ways.from_position(position)):
            return Alone(Journey(legs), Journey(legs))
        if not is_moving and (alone := ways.search.alone(transit.footpaths.door(origin))):
            return alone if end == due else Alone(alone.first, alone.first)
        if not len(door.access):
            break
    return None
