"""The compiled searches against plain ones."""

import math
import random
from datetime import datetime

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from routing.transit.scan import NEVER
from routing.transit.search import Search, Transit
from routing.walking.rules import WalkRules
from simulation.town import position
from tests.support.cities import TOWN_START

START = int(datetime.fromisoformat(TOWN_START).timestamp())
END = START + 4800


@pytest.fixture(scope="module")
def transit(town):
    return Transit.of(town.timetable, town.streets, town.stations, WalkRules(max_change_walk=800))


def links(table, place):
    return [(table.stop[at], table.needed_s[at]) for at in range(table.first[place], table.first[place + 1])]


def walks(transit, door, inward):
    return [(stop, walk_s) for stop, walk_s in enumerate(transit.footpaths.stops_s(door, inward)) if walk_s < NEVER]


def earliest_arrival(transit, access, egress, leaves):
    """Ride every vehicle that can be caught, again and again, until nothing improves."""
    timetable, ready, best = transit.timetable, {stop: leaves + walk_s for stop, walk_s in access}, math.inf
    runs = [
        timetable.calls[first : first + count].tolist()
        for first, count in timetable.runs[["first", "calls"]].tolist()
        if 0 < timetable.calls[first]["departure"] - 5.5 * 3600 < 3 * 3600
    ]
    before, midnight, egress = None, START - 7 * 3600, dict(egress)
    while before != ready:
        before = dict(ready)
        for calls in runs:
            aboard = False
            for stop, arrival, departure, *_ in calls:
                if aboard:
                    best = min(best, midnight + arrival + egress.get(stop, math.inf))
                    for near, needed_s in links(transit.footpaths.changes, stop):
                        ready[near] = min(ready.get(near, math.inf), midnight + arrival + needed_s)
                aboard |= ready.get(stop, math.inf) <= midnight + departure
    return best if best <= END else math.inf


@pytest.mark.parametrize("seed", range(12))
def test_profiles_agree_with_a_plain_search(transit, seed):
    draw = random.Random(seed)
    origin, destination = (
        transit.footpaths.door(position(draw.uniform(*span), draw.uniform(3, 27))) for span in ((2, 17), (23, 38))
    )
    access, egress = (walks(transit, door, door is origin) for door in (origin, destination))
    to_door, from_door = Search(transit, destination, START, END), Search(transit, origin, START, END, reverse=True)
    arrival = earliest_arrival(transit, access, egress, START)
    for alone in (to_door.alone(origin), from_door.alone(destination)):
        assert (alone.first.arrival if alone else math.inf) == arrival
        if alone:
            assert earliest_arrival(transit, access, egress, alone.first.departure + 1) > arrival
            assert earliest_arrival(transit, access, egress, alone.last.departure + 1) == math.inf
    for _ in range(3):
        station, minute = draw.randrange(len(transit.stations)), draw.randrange(40)
        handovers = links(transit.footpaths.handovers, station)
        ours = to_door.from_stations()[1][station, minute]
        assert ours == min(earliest_arrival(transit, handovers, egress, START + minute * 60), NEVER)
        if (leaves := -from_door.from_stations()[1][station, minute]) > -NEVER:
            on_time, too_late = (earliest_arrival(transit, access, handovers, time) for time in (leaves, leaves + 1))
            assert on_time <= END - minute * 60 < too_late


def test_walks_agree_with_scipy(town):
    graph, draw = town.streets.graph, np.random.default_rng(1)
    places = [position(*at) for at in draw.uniform(8, 15, (40, 2))]
    joined = town.streets.join([*places, (places[0].lat + 1e-5, places[0].lon + 1e-5)])
    matrix = csr_array((graph.length_m, graph.neighbour, graph.first_edge))

    def between(a, b):
        ends = [{j["tail"]: j["along_m"], j["head"]: j["span_m"] - j["along_m"]} for j in (a, b)]
        along_m = min(
            dijkstra(matrix, indices=x, limit=1300)[y] + ends[0][x] + ends[1][y] for x in ends[0] for y in ends[1]
        )
        return (
            a["offset_m"] + b["offset_m"] + (abs(a["along_m"] - b["along_m"]) if {*ends[0]} == {*ends[1]} else along_m)
        )

    total_m = np.array([min(between(a, b) for a in joined.at(0) for b in joined.at(n)) for n in range(41)])
    assert 2 < (total_m <= 1200).sum() < 40
    assert town.streets.walk_m(joined.at(0), joined, 1200) == pytest.approx(
        np.where(total_m <= 1200, total_m, np.inf), abs=0.1
    )
