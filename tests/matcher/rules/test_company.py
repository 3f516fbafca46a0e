"""Communities, in every algorithm and in mending."""

import itertools
import random

import pytest

import mtrs
from tests.support.cities import TOWN_END, TOWN_START, demand, vans
from tests.support.line import rider
from tests.support.told import Told, cancel, commuter

WAYS = [
    {},
    {"algorithm": "greedy"},
    {"cluster": True},
    {"objective": "min-cost", "cost_unserved": 100},
    {"objective": "min-drivers"},
    {"objective": "min-drivers", "algorithm": "local-search"},
    {"objective": "min-drivers", "algorithm": "greedy", "personal_first": "exact"},
]


def with_communities(events, seed):
    draw = random.Random(seed)
    return [each | {"communities": draw.choice([[], ["a"], ["b"], ["a", "b"]])} for each in events]


def may_share(request, offer):
    if offer["communities"] or (request["communities"] and offer["kind"] == "personal"):
        return bool({*request["communities"]} & {*offer["communities"]})
    return True


@pytest.mark.parametrize("way", WAYS, ids=str)
@pytest.mark.parametrize("has_vans", [False, True])
def test_nobody_rides_with_a_stranger(town_api, town_events, way, has_vans):
    riders = [each for each in town_events if each["type"] == "rider_request"]
    events = with_communities([*town_events, *vans(riders, 3 * has_vans)], seed=1)
    by_id, rides = {each["id"]: each for each in events}, mtrs.match(town_api, events, at=TOWN_END, **way).assignments
    pairs = [(by_id[each["rider_id"]], by_id[ride["driver_id"]]) for ride in rides for each in ride["riders"]]
    assert len(pairs) > 8 and all(itertools.starmap(may_share, pairs))


@pytest.mark.parametrize("seed", range(3))
def test_the_best_plan_and_its_bound_are_those_of_each_community_apart(town, town_api, seed):
    draw = random.Random(seed)
    events = [each | {"communities": [draw.choice("ab")]} for each in demand(town, TOWN_START, 30)]
    whole = mtrs.match(town_api, events, at=TOWN_END).summary
    parts = ([each | {"communities": None} for each in events if each["communities"] == [name]] for name in "ab")
    apart = [mtrs.match(town_api, part, at=TOWN_END).summary for part in parts]
    assert whole["status"] == "optimal" and whole["served"] == sum(each["served"] for each in apart)
    assert whole["lower_bound"] <= whole["objective_value"] == sum(each["objective_value"] for each in apart)


def test_mending_and_spare_seats_keep_to_them(on_line, tmp_path):
    day, mill = Told(on_line, tmp_path, urgent=True), {"communities": ["mill"]}
    day.book(rider(**mill), commuter(**mill), rider("s"), commuter("anyone"))
    assert day.rides() == {"d": ["r"], "anyone": ["s"]}
    assert "r stranded 08:00" in day.tell("07:35", commuter("clinic", communities=["clinic"]), cancel(driver="d"))
    day.tell("07:40", commuter("both", communities=["clinic", "mill"]))
    assert day.rides() == {"both": ["r"], "anyone": ["s"]}
