"""Feeds that are seasons of one network, such as an agency's summer and winter timetables."""

import itertools
from collections import Counter, defaultdict
from typing import NamedTuple

from routing.base.geo import straight_m
from routing.transit.timetable import Timetable

SAME_STATION_M = 200


class Seasons(NamedTuple):
    feeds: dict[int, set[int]]  # for a feed, the others of its network
    twins: dict[int, set[int]]  # for a station, the same one in each of those; both by their number among the stops


def find_seasons(timetable: Timetable) -> Seasons:
    """Two feeds are seasons of one network if over half the stations of each are in the other too.

    A station is in both if it has the same mode, the same name or id, and about the same place.
    """
    seasons, stops = Seasons(defaultdict(set), defaultdict(set)), timetable.stops
    if len(timetable.feeds) < 2:
        return seasons
    served = {(timetable.routes[route].mode, stops[stop].parent) for route, own in timetable.patterns() for stop in own}
    alike, pairs = defaultdict(set), defaultdict(set)
    for mode, station in served:
        alike[mode, "name", stops[station].name.casefold()].add(station)
        alike[mode, "id", stops[station].id].add(station)
    for one, other in (pair for group in alike.values() for pair in itertools.permutations(group, 2)):
        feeds = stops[one].feed, stops[other].feed
        if feeds[0] != feeds[1] and straight_m(*timetable.stop_points[[one, other]]) <= SAME_STATION_M:
            pairs[feeds].add((one, other))
    sizes = Counter(stops[station].feed for station in {station for _, station in served})
    for feeds, found in pairs.items():
        if all(2 * len({pair[side] for pair in found}) > sizes[feeds[side]] for side in (0, 1)):
            seasons.feeds[feeds[0]].add(feeds[1])
            for one, other in found:
                seasons.twins[one].add(other)
    return seasons
