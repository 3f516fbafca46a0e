"""The search for chains, against slow and obvious ways, in the invented town."""

import itertools
import math
import random
import time

import numpy as np
import pytest

from matcher.base.model import Driver, Rider, Window
from matcher.base.options import Options
from matcher.fleet.insertion import Solution
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import NONE, build_fleet
from matcher.fleet.search import _trade, _Walk, improve, insert_in_order, rank
from matcher.fleet.ties import _Ties
from matcher.rules.network import Network
from matcher.rules.traffic import PACE_ONE, margin_of
from matcher.screening.window import screen
from routing.transit.scan import NEVER
from streams.wire.events import resolve, validate
from tests.auditor.rides import seconds
from tests.support.cities import TOWN_END, TOWN_START, demand, vans
from tests.support.problems import has_fallback
from tests.support.service import shifted


@pytest.fixture(scope="module")
def riders(town):
    return [event for event in demand(town, TOWN_START, 40) if event["type"] == "rider_request"]


@pytest.fixture(params=["town", "calibrated_town", "calibrated_town with one margin"])
def network(request):
    city = request.getfixturevalue(request.param.split()[0])
    return Network(
        city,
        Options(max_group=3, **{"reliability": 0.9} if "margin" in request.param else {}),
        calibration=city.calibration(),
    )


def drawn(network, riders, seed, count, offers):
    """Requests, and offers of every sort."""
    draw = random.Random(seed)
    some = [shifted(each, draw.randrange(1800)) for each in draw.sample(riders, count)]
    offers = [
        each | {"max_rides": draw.choice((1, 2, 9)), "mile": draw.choice(("any", "any", "first"))}
        for each in vans(some, offers)
    ]
    parties = [resolve(validate(each), network.city.zone) for each in some + offers]
    sides = ([each for each in parties if isinstance(each, kind)] for kind in (Rider, Driver))
    screened = screen(network, Window(seconds(TOWN_END), *sides))
    return screened.requests, [each.mirrored() for part in (*screened.miles, screened.others) for each in part.offers]


def inserted(fleet, count_cars):
    insert_in_order(fleet, solution := Solution.announced(fleet), count_cars)
    return solution


def by_trying_all(fleet, requests, count_cars):
    """The best score over every chain of every vehicle, with every order of doors, station and minute."""
    everyone = range(len(requests))

    def rides(vehicle, origin, free, left):
        groups = (group for size in range(1, 4) for group in itertools.permutations(left, size))
        for group in groups:
            own, is_first = [requests[each] for each in group], requests[group[0]].rider.mile == "first"
            if len({each.rider.mile for each in own}) > 1 or not fleet.may_take[group[0], vehicle["number"]]:
                continue
            if sum(each.rider.seats for each in own) > vehicle["seats"]:
                continue
            for station in set.intersection(*(set(each.stations.tolist()) for each in own)):
                path = [*fleet.riders["place"][list(group)], fleet.stations[station]]
                legs = [pair[:: 1 if is_first else -1] for pair in itertools.pairwise(path)]
                first, last = (path[0], path[-1])[:: 1 if is_first else -1]
                readies = list(minutes(vehicle, origin, free, own, station, legs, first, last, is_first))
                if readies:
                    yield (
                        group,
                        last,
                        min(readies),
                        fleet.distance_m[origin, first] + sum(fleet.distance_m[leg] for leg in legs),
                    )

    def minutes(vehicle, origin, free, own, station, legs, first, last, is_first):
        for minute in range(
            max(each.first_minute for each in own), min(each.first_minute + each.limit_s.shape[1] for each in own)
        ):
            limits = [each.limit_s[each.stations.tolist().index(station), minute - each.first_minute] for each in own]
            if min(limits) < 0:
                continue
            real = minute if is_first else -minute
            slot = fleet.slot[int(is_first), real - fleet.first_minute]
            approach_s, home_s, *legs_s = (
                int(fleet.time_s[leg]) * fleet.hours.pace[slot] // PACE_ONE
                for leg in ((origin, first), (last, vehicle["end"]), *legs)
            )
            rides_s = [sum(legs_s[at:]) + 30 * (len(legs_s) - at + 1) for at in range(len(own))]
            wait_s = margin_of(fleet.hours.margin_s, slot, approach_s + (rides_s[0] if is_first else 60))
            leaves = real * 60 - wait_s - approach_s - rides_s[0] * is_first
            ready = real * 60 + (
                0 if is_first else rides_s[0] + margin_of(fleet.hours.margin_s, slot, rides_s[0]) * vehicle["is_shift"]
            )
            is_in_time = True
            if is_first and (hours := fleet.hours).has_fallbacks:
                wait_s, spare_s = (margin_of(each, slot, rides_s[0]) for each in (hours.connection_s, hours.spare_s))
                leaves = real * 60 - wait_s - rides_s[0] - approach_s - margin_of(hours.margin_s, slot, approach_s)
                ready, cases = real * 60 + spare_s, zip(own, rides_s, strict=True)
                is_in_time = all(
                    has_fallback(each, station, minute, ride_s + wait_s, spare_s) for each, ride_s in cases
                )
            is_in_time &= all(
                ride_s + wait_s * is_first <= limit for ride_s, limit in zip(rides_s, limits, strict=True)
            )
            if is_in_time and leaves >= free and ready + home_s <= vehicle["due"]:
                yield ready

    def chains(vehicle, origin, free, left, room):
        yield frozenset(left), fleet.distance_m[origin, vehicle["end"]]
        for group, last, ready, metres in rides(vehicle, origin, free, left) if room else ():
            for rest, more in chains(vehicle, last, ready, [each for each in left if each not in group], room - 1):
                yield rest, metres + more

    scores = {frozenset(): (0, 0)}
    for vehicle in fleet.vehicles:
        least = {}
        for rest, metres in chains(vehicle, vehicle["start"], vehicle["free"], everyone, vehicle["rides"]):
            if served := frozenset(everyone) - rest:
                least[served] = min(least.get(served, math.inf), metres)
        for (before, (cars, before_m)), (served, metres) in itertools.product(list(scores.items()), least.items()):
            if not before & served:
                scores[before | served] = min(
                    scores.get(before | served, (math.inf,)), (cars + count_cars, before_m + metres)
                )
    return min((len(requests) - len(served), *score) for served, score in scores.items())


@pytest.mark.parametrize("seed", range(4))
def test_small_fleets_against_trying_everything(network, riders, seed):
    (requests, offers), count_cars = drawn(network, riders, seed, 5, 2), seed % 3 == 2
    for each in requests:  # few enough stations to try them all
        each.keep(np.sort(np.argsort(each.ride_s - each.allowance_s.max(axis=1))[:3]))
    narrow = narrowed(fleet := build_fleet(network, requests, offers, {}))
    best = improve(narrow, inserted(narrow, count_cars), count_cars, time.monotonic() + 600)
    cars = (best.loads["rides"] > 0).sum() * count_cars
    score = (best.vehicle_of == NONE).sum(), cars, best.loads["distance_m"].sum()
    assert score == by_trying_all(fleet, requests, count_cars) and score[0] < len(requests)


@pytest.mark.parametrize("seed", range(5))
def test_narrowing_rules_out_nothing_that_insertion_would_choose(network, riders, seed):
    narrow = narrowed(fleet := build_fleet(network, *drawn(network, riders, seed, 40, 12), {}))
    assert narrow.may_share.sum() < fleet.may_share.sum() and narrow.via["distance_m"].any()
    quick, slow = inserted(narrow, False), inserted(fleet, False)
    assert quick.vehicle_of.tolist() == slow.vehicle_of.tolist() and quick.loads.tolist() == slow.loads.tolist()


@pytest.mark.parametrize("count_cars", [False, True])
def test_a_trade_that_promises_a_saving_makes_one_and_keeps_every_rider(network, riders, count_cars):
    trades = 0
    for seed in range(5):
        requests, offers = drawn(network, riders, seed, 40, 20)
        fleet = narrowed(build_fleet(network, requests, offers, {}))
        fleet.vehicles["seats"][::3] = 1
        now = inserted(fleet, False)
        for rider in np.flatnonzero(now.vehicle_of != NONE).tolist() * 5:
            walk, touched = _Walk(now, before := now.copy(), before), np.zeros(len(offers), bool)
            if _trade(fleet, walk, int(now.vehicle_of[rider]), 10**7 * count_cars, 0, touched):
                trades += 1
                assert rank(fleet, now, count_cars) < rank(fleet, before, count_cars)
                assert ((now.vehicle_of == NONE) == (before.vehicle_of == NONE)).all()
        for vehicle, load, chain in zip(fleet.vehicles, now.loads, now.chains, strict=True):
            assert load["rides"] <= vehicle["rides"]
            for ride in chain[: load["rides"]]:
                assert ride["count"] <= vehicle["seats"] and offers[vehicle["number"]].driver.mile in (
                    "any",
                    "first" if ride["is_first"] else "last",
                )
    assert trades >= 5


def test_no_ride_is_moved_to_a_van_whose_announced_rides_no_longer_hold(town, riders):
    """Its rides have no minutes, so they cannot be weighed."""
    requests, offers = drawn(network := Network(town, Options()), riders, 1, 40, 20)
    fleet = narrowed(build_fleet(network, requests, offers, {}))
    fleet.vehicles["start"] = fleet.vehicles["end"] = fleet.vehicles["start"][0]
    ties = _Ties(fleet, requests, solution := inserted(fleet, False), False)

    def takers():
        firsts = [
            (number, int(each))
            for number in solution.busy_vehicles()
            for each in solution.chain(number)["riders"][:, 0]
        ]
        return {move[0][0] for number, rider in firsts for move in ties.moves(rider) if move[0][0] != number}

    broken = min(takers())
    solution.loads["distance_m"][broken] = NEVER
    assert broken not in takers()
