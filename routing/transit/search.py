"""Journeys by timetable and on foot, to or from one door."""

import copy
import functools
import itertools
import threading
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.base.geo import Point
from routing.transit.connections import Connections, hash_sums, list_connections
from routing.transit.footpaths import Door, Footpaths
from routing.transit.journey import Journey, Leg, Place, Vehicle, walk
from routing.transit.predictions import Dated, Predictions
from routing.transit.scan import (
    ABOARD,
    LEGS,
    NEVER,
    NONE,
    Changes,
    Links,
    arrivals_by_minute,
    best_link,
    entries_from,
    list_changes,
    scan,
)
from routing.transit.stations import Station
from routing.transit.through import Through, continuations
from routing.transit.timetable import Timetable
from routing.walking.rules import WalkRules
from routing.walking.streets import Streets

_BLOCK_S = 3 * 3600  # connections are listed for whole blocks, so that riders share the lists
_MOST_LISTS, _MOST_WALKS = 16, 8
_MAKING = threading.Lock()
_SERIALS = itertools.count(1)


class Alone(NamedTuple):
    """Two journeys with no car: the one that arrives first, and the one that leaves last."""

    first: Journey
    last: Journey


class _Listed(NamedTuple):
    hops: Connections
    through: Through
    changes: Changes
    hash_sums: Array

    def between(self, start: int, end: int, reverse: bool) -> list[int]:
        return self.hops.departure.searchsorted((-end, 1 - start) if reverse else (start, end + 1)).tolist()


class _Walking:
    """Streets and footpaths, which are dear, and so shared by all views of one city's transit."""

    def __init__(self, streets: Streets, stations: Sequence[Station], rules: WalkRules) -> None:
        self._streets, self._stations, self._rules = streets, stations, rules
        self._level_streets, self._known = functools.cache(streets.step_free), dict[tuple, Footpaths]()

    def on(self, timetable: Timetable) -> tuple[Streets, Footpaths]:
        streets = self._level_streets() if timetable.unknown_access else self._streets
        if (key := (timetable.unknown_access, timetable.shut, timetable.served.tobytes())) not in self._known:
            for old in list(self._known)[2 : 3 - _MOST_WALKS]:  # the first two are the usual ones
                del self._known[old]
            self._known[key] = Footpaths(timetable, streets, self._stations, self._rules)
        return streets, self._known[key]


class Transit:
    @classmethod
    def of(cls, timetable: Timetable, streets: Streets, stations: Sequence[Station], rules: WalkRules) -> "Transit":
        return cls(timetable, stations, _Walking(streets, stations, rules), {}, frozenset())

    def __init__(
        self,
        timetable: Timetable,
        stations: Sequence[Station],
        walking: _Walking,
        predictions: Predictions,
        unheard: frozenset[str],
    ) -> None:
        self.timetable, self.stations, self.predictions, self.unheard = timetable, stations, predictions, unheard
        self._walking, (self.streets, self.footpaths) = walking, walking.on(timetable)
        self._may_go_on = timetable.trip_blocks >= 0
        self._may_go_on[timetable.in_seat["source"]] = self._may_go_on[timetable.in_seat["target"]] = True
        self._step_free: Transit | None = None
        self._lists: dict[tuple[int, int, bool], _Listed] = {}
        self._serial = next(_SERIALS)
        self._listing = {reverse: threading.Lock() for reverse in (False, True)}

    @property
    def is_live(self) -> bool:
        timetable = self.timetable
        return bool(self.predictions or timetable.closures or timetable.shut or timetable.lifts_out)

    def predicted(
        self, predictions: Predictions, unheard: frozenset[str] = frozenset(), timetable: Timetable | None = None
    ) -> "Transit":
        """The same at predicted times, and on a timetable as feeds have changed it. Those `unheard` are awaited."""
        if predictions or self.predictions or timetable not in (None, self.timetable):
            with _MAKING:
                return Transit(timetable or self.timetable, self.stations, self._walking, predictions, unheard)
        other = copy.copy(self)  # with its lists of connections
        other.unheard, other._step_free = unheard, None
        return other

    def step_free(self, unknown: int) -> "Transit":
        """For a wheelchair, under the same predictions. It is made at first use."""
        with _MAKING:
            if not self._step_free:
                level = self.timetable.step_free(unknown)
                self._step_free = Transit(level, self.stations, self._walking, self.predictions, self.unheard)
            return self._step_free

    def connections(self, start: int, end: int, reverse: bool = False) -> tuple[Connections, Through, Changes]:
        """The connections that leave between two moments, early to late, and how their vehicles and riders go on."""
        hops, through, changes, _ = listed = self._listed(start, end, reverse)
        low, high = listed.between(start, end, reverse)
        changes = Changes(changes.first[low : high + 1], changes.hop, low)
        return Connections(*[column[low:high] for column in hops]), through, changes

    def fingerprint(self, start: int, end: int, reverse: bool) -> Hashable:
        """Two views of a city's transit that have the same one have the same journeys between these moments."""
        listed = self._listed(start, end, reverse)
        low, high = listed.between(start, end, reverse)
        return self.footpaths, (int(listed.hash_sums[high]) - int(listed.hash_sums[low])) % (1 << 64)

    def _listed(self, start: int, end: int, reverse: bool) -> _Listed:
        """Any list that covers the span will do."""
        with self._listing[reverse]:
            for (first, last, is_reversed), found in list(self._lists.items()):
                if is_reversed == reverse and first <= start and end < last:
                    return found
            key = start // _BLOCK_S * _BLOCK_S, (end // _BLOCK_S + 1) * _BLOCK_S, reverse
            for old in list(self._lists)[: 1 - _MOST_LISTS]:
                self._lists.pop(old, None)
            found = self._lists[key] = self._sorted_connections(*key)
            return found

    def _sorted_connections(self, start: int, end: int, reverse: bool) -> _Listed:
        hops = list_connections(self.timetable, start, end, self.predictions)
        pairs, vehicles = continuations(self.timetable, hops), int(hops.vehicle.max(initial=0)) + 1
        if reverse:
            mirror = (-hops.arrival, -hops.departure, hops.target, hops.source, hops.alights, hops.boards)
            hops = Connections(*(column[::-1] for column in (*mirror, hops.vehicle, hops.run, hops.call, hops.base)))
            pairs = pairs[:, ::-1]
        # Hops that take no time stay in order: a vehicle's own as the sort is stable, and then those it goes on as.
        # The order must not depend on `start` and `end`, or a second search could miss what the first one found.
        starts = np.full(vehicles, NEVER)
        np.minimum.at(starts, hops.vehicle, hops.departure)
        turn = np.where(self._may_go_on[self.timetable.runs["trip"][hops.run]], starts[hops.vehicle], -NEVER)
        order = np.lexsort((turn, hops.arrival, hops.departure))
        hops = Connections(*(column[order] for column in hops))
        links = self.footpaths.changes_reversed if reverse else self.footpaths.changes
        is_added = hops.run >= self.timetable.first_added  # another view may give its number to another trip
        sums = hash_sums(hops, self._serial * is_added)
        return _Listed(hops, Through.of(pairs, vehicles), list_changes(hops, links), sums)

    def has_service(self, start: int, end: int) -> bool:
        """Whether anything runs on the date of `start`, or between the two moments."""
        if len(self.connections(start, end)[0].departure):
            return True
        return bool(self.timetable.running(self.timetable.day_of(0, start)).any())

    def warm_up(self) -> None:
        """Compile the kernels, or load them from the cache."""
        door = self.footpaths.door(self.stations[0].point)
        door_s = self.footpaths.stops_s(door, inward=False)
        profile = scan(*self.connections(0, 0), door_s, 0, 0)
        arrivals_by_minute(profile, self.footpaths.handovers, 0, 1)
        entries_from(profile, door_s, 0)
        best_link(profile, self.footpaths.handovers, 0, 0)

    def place(self, stop: int) -> Place:
        found = self.timetable.stops[stop]
        return Place(Point(found.lat, found.lon), found.id, found.name)


class Search:
    """Every good journey between `start` and `end` that ends at a door or, in `reverse`, starts at it.

    A reversed search runs on negated times. Minutes and the arrivals of `from_stations` are in the search's own time;
    journeys are always in real time and order. With a `leg_s`, a vehicle more must gain more than that, and only
    `via` and `via_station` can be used.
    """

    def __init__(
        self, transit: Transit, door: Door, start: int, end: int, reverse: bool = False, leg_s: int = 0
    ) -> None:
        self._transit, self._door, self._reverse = transit, door, reverse
        self._real = (start, end)
        self.start, self.end = (-end, -start) if reverse else (start, end)
        self._hops, through, changes = transit.connections(start, end, reverse)
        footpaths = transit.footpaths
        self._handovers = footpaths.handovers_reversed if reverse else footpaths.handovers
        self._door_s = footpaths.stops_s(door, inward=reverse)
        self._profile = scan(self._hops, through, changes, self._door_s, self.end, leg_s)

    def from_stations(self) -> tuple[int, Array]:
        """The first whole minute, and the arrival at the door for a car left at each station at each minute on."""
        first_minute = -(-self.start // 60)
        minutes = max(self.end // 60 - first_minute + 1, 1)
        return first_minute, arrivals_by_minute(self._profile, self._handovers, first_minute, minutes)

    def via_station(self, station: int, minute: int) -> tuple[Leg, ...]:
        """The legs of the best journey between the station's kerb and the door."""
        return self.via(self._transit.footpaths.kerbs[station].place, self._handovers, minute * 60, station)

    def via(self, place: Place, links: Links, time: int, number: int = 0) -> tuple[Leg, ...]:
        """The same for someone at any place, which has this number among the links. No legs if there is no journey."""
        entry, link = best_link(self._profile, links, number, time)
        return () if entry == NONE else self._legs(entry, place, int(links.walk_s[link]), time)

    def on_foot(self, stop: int, time: int) -> tuple[Leg, ...] | None:
        """The walk from a stop to the door, if it is one."""
        walk_s = int(self._door_s[stop])
        return walk(self._transit.place(stop), self._door.place, time, walk_s) if walk_s < NEVER else None

    def alone(self, other: Door) -> Alone | None:
        """Journeys by transit and foot between this search's door and the other one."""
        other_s = self._transit.footpaths.stops_s(other, inward=not self._reverse)
        found = entries_from(self._profile, other_s, self.start)
        entries = self._profile.entries[found]
        access_s = other_s[self._hops.source[entries["enter"]]]
        leave, arrive, legs = entries["departure"] - access_s, entries["rank"] // LEGS, entries["rank"] % LEGS
        if self._reverse:
            leave, arrive = -arrive, -leave
        journeys = []
        if len(found):
            for best in dict.fromkeys(np.lexsort(by)[0] for by in ((legs, -leave, arrive), (legs, arrive, -leave))):
                journeys.append(Journey(self._legs(found[best], other.place, int(access_s[best]))))
        start, end = self._real
        if (direct_s := self._transit.footpaths.direct_s(other, self._door)) <= end - start:
            a, b = (other.place, self._door.place)[:: -1 if self._reverse else 1]
            journeys += [Journey((Leg("walk", a, b, time, time + direct_s),)) for time in (start, end - direct_s)]
        if not journeys:
            return None
        return Alone(
            min(journeys, key=lambda journey: (journey.arrival, -journey.departure)),
            min(journeys, key=lambda journey: (-journey.departure, journey.arrival)),
        )

    def _rides(self, entry: int) -> list[tuple[int, int, Leg]]:
        """The boarding stop, alighting stop and leg of each vehicle, in real order."""
        spans, aboard = [], []  # `aboard` says for each span, and the end, whether riders stay in their seats before it
        while entry != NONE:
            _, _, enter, leave, entry, later = self._profile.entries[entry].item()
            spans.append((enter, leave))
            aboard.append(later == ABOARD)
        aboard.append(False)
        if self._reverse:
            spans, aboard = [span[::-1] for span in spans[::-1]], aboard[::-1]
        return [self._ride(*span, *seats) for span, seats in zip(spans, itertools.pairwise(aboard), strict=True)]

    def _ride(self, first: int, last: int, was_aboard: bool, stays_aboard: bool) -> tuple[int, int, Leg]:
        hops, timetable = self._hops, self._transit.timetable
        run, base = int(hops.run[first]), int(hops.base[first])
        calls, offset = timetable.calls_of(run), int(timetable.runs["first"][run])
        on, off = int(hops.call[first]) - offset, int(hops.call[last]) + 1 - offset
        leaves, comes = int(calls["departure"][on]), int(calls["arrival"][off])
        prediction = self._transit.predictions.get(Dated(run, base - int(timetable.runs["shift_s"][run])))
        calls = prediction.calls if prediction and prediction.calls is not None else calls
        source, target = int(calls["stop"][on]), int(calls["stop"][off])
        times = (
            (-hops.arrival[first], -hops.departure[last])
            if self._reverse
            else (hops.departure[first], hops.arrival[last])
        )
        trip = timetable.trips[timetable.runs["trip"][run]]
        route = timetable.routes[trip.route]
        vehicle = Vehicle(
            timetable.feeds[route.feed].name,
            trip.id,
            route.name,
            trip.headsign or timetable.stops[timetable.stops_of(run)[-1]].name,
            int(timetable.runs["headway_s"][run]),
            bool(calls["arrange_boarding"][on] > was_aboard or calls["arrange_alighting"][off] > stays_aboard),
            was_aboard,
            int(times[1]) - base - comes,
            int(times[0]) - base - leaves,
            run >= timetable.first_added,
        )
        places = self._transit.place(source), self._transit.place(target)
        return source, target, Leg("transit", *places, int(times[0]), int(times[1]), vehicle)

    def _legs(self, entry: int, other: Place, other_s: int, leaves_other: int = NEVER) -> tuple[Leg, ...]:
        """The entry's rides with the walks between them, and to the door and the other end."""
        rides, door, changes = self._rides(entry), self._door.place, self._transit.footpaths.changes
        (board, _, first), (_, alight, last) = rides[0], rides[-1]
        if self._reverse:
            door_s = int(self._door_s[board])
            legs, ending = walk(door, first.start, first.departure - door_s, door_s), (other, other_s)
        else:
            legs = walk(other, first.start, min(leaves_other, first.departure - other_s), other_s)
            ending = (door, int(self._door_s[alight]))
        for (_, source, leg), (target, _, onward) in itertools.pairwise(rides):
            links = slice(changes.first[source], changes.first[source + 1])
            stays = onward.vehicle and onward.vehicle.stay_aboard
            change_s = 0 if stays else int(changes.walk_s[links][changes.stop[links] == target][0])
            legs += (leg, *walk(leg.end, onward.start, leg.arrival, change_s))
        return (*legs, last, *walk(last.end, ending[0], last.arrival, ending[1]))
