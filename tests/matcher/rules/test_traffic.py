"""Planning in real traffic."""

import dataclasses
import itertools
import math

import numba
import numpy as np
import pytest

import mtrs
from matcher.base.model import MILES
from matcher.base.options import Options
from matcher.pooling.plans import fits, list_plans, may_fit
from matcher.pooling.problem import build_problem
from matcher.rules.network import Network
from matcher.rules.traffic import Forecast
from matcher.screening.window import screen
from matcher.window.solve import solve
from routing.roads.calibration import urban
from routing.trips import learn
from simulation.demand import generate
from simulation.study import METHODS
from simulation.town import position
from streams.batch import match_events
from tests.auditor.rides import Auditor, seconds
from tests.support import cities
from tests.support.cities import PORTO_END, PORTO_START, TOWN_END, TOWN_START
from tests.support.problems import Edge, assert_valid, best_by_unserved, has_fallback, score
from tests.support.routers import osrm_routed
from tests.support.service import shifted


@pytest.fixture(scope="module")
def city(calibrated_town):
    return mtrs.load_city(calibrated_town.folder)


@pytest.fixture(scope="module")
def events(town_events):
    return [event | {"min_time_saving": 0.1} if event["type"] == "rider_request" else event for event in town_events]


@numba.njit
def _fitting(problem, plans):
    found = np.zeros((len(plans.facts), len(problem.drivers.seats)), np.bool_)
    for shelf in plans.shelves:
        for plan in range(shelf.start, shelf.stop):
            for driver in range(found.shape[1]):
                found[plan, driver] = may_fit(problem.drivers, shelf, driver) and fits(problem, plans, plan, driver)
    return found


def slow_edges(problem, part):
    """Every driver, group, order, station and minute, by the riders' real limits and no bound on them."""
    (r, d, t), found = problem, []

    def margin(slots, length_s, table=t.hours.margin_s):
        return table[slots, np.minimum(np.ceil(length_s / 10).astype(int), t.hours.margin_s.shape[1] - 1)]

    for size, station in itertools.product((1, 2, 3), range(r.row.shape[1])):
        able = [at for at, request in enumerate(part.requests) if station in request.stations]
        for group in itertools.permutations(able, size):
            requests = [part.requests[rider] for rider in group]
            minutes = np.arange(
                max(q.first_minute for q in requests), min(q.first_minute + len(q.slots) for q in requests)
            )
            slots = requests[0].slots[minutes - requests[0].first_minute]
            pairs = list(itertools.pairwise(group))
            legs_s = [int(r.hop_s[pair]) - 30 for pair in pairs] + [int(r.ride_s[group[-1], station]) - 60]
            plan_m = sum(r.hop_m[pair] for pair in pairs) + r.ride_m[group[-1], station]
            for driver, offer in enumerate(part.offers):
                usual = lambda time_s: time_s * t.hours.pace[slots] // 1024  # noqa: B023, E731
                before_s = usual(int(d.approach_s[group[0], driver]) + sum(legs_s)) + 30 * (size + 1)
                after_s = usual(int(d.egress_s[station, driver]))
                wait_s, spare_s = margin(slots, before_s) * t.first_mile, 0
                if t.first_mile and t.hours.has_fallbacks:
                    length_s = usual(sum(legs_s)) + 30 * (size + 1)
                    wait_s, spare_s = (
                        margin(slots, length_s, each) for each in (t.hours.connection_s, t.hours.spare_s)
                    )
                    before_s += margin(slots, before_s - length_s)
                after_s += margin(slots, after_s + 60) * (not t.first_mile)
                good = (minutes * 60 - wait_s - before_s >= offer.start) & (
                    minutes * 60 + spare_s + after_s <= offer.end
                )
                good &= before_s + after_s - usual(offer.direct_s) <= offer.longest_route_s - offer.direct_s
                for place, request in enumerate(requests):
                    limit_s = request.limit_s[list(request.stations).index(station), minutes - request.first_minute]
                    good &= (own_s := usual(sum(legs_s[place:])) + 30 * (size - place + 1) + wait_s) <= limit_s
                    if t.first_mile and t.hours.has_fallbacks:
                        good &= has_fallback(request, station, minutes, own_s, spare_s)
                if good.any() and size <= offer.driver.seats:
                    distance_m = int(d.approach_m[group[0], driver] + plan_m + d.egress_m[station, driver])
                    found.append(Edge(distance_m, driver, (), group, station))
    return found


@pytest.mark.parametrize(("mile", "seed"), list(itertools.product(MILES, (1, 2))))
@pytest.mark.parametrize("rules", [{"reliability": 0.9}, {}, {"connection": 0.7}], ids=str)
def test_matches_and_bounds_are_those_of_brute_force(calibrated_town, mile, seed, rules):
    network = Network(calibrated_town, Options(**rules), calibration=calibrated_town.calibration())
    [window] = generate(network, seconds(TOWN_START), 1, 14, seed)
    window.riders[:] = [dataclasses.replace(rider, min_time_saving=0.05) for rider in window.riders]
    part = screen(network, window).miles[MILES.index(mile)]
    del part.offers[:3]
    problem = build_problem(network, *part)
    plans, expected = list_plans(problem, 3, 1 << 24), slow_edges(problem, part)
    ours = {
        (
            driver,
            tuple(at for at in plans.riders[plan].tolist() if at < len(part.requests)),
            plans.facts[plan]["station"],
        )
        for plan, driver in np.argwhere(_fitting(problem, plans)).tolist()
    }
    assert ours == {(edge.driver, edge.riders, edge.station) for edge in expected}
    assert any(len(edge.riders) > 1 for edge in expected)
    unserved, (_, distance_m) = min(best_by_unserved(problem, expected, count_cars=False).items())
    solution = solve(problem, network.options, math.inf)
    assert_valid(expected, solution.matches)
    assert score(problem, solution.matches)[::2] == (unserved, distance_m) and solution.proof.bound == distance_m


def test_the_longest_ride_within_a_limit(town):
    forecast, random = Forecast(urban(), 0.9, town.zone), np.random.default_rng(1)
    rides_s = np.arange(20_000)
    for slot, limit_s in zip(random.integers(0, 864, 200), [0, 1, 19_999, *random.integers(0, 4000, 197)], strict=True):
        needed_s = rides_s + forecast.margin_s[slot, np.minimum(-(rides_s // -10), 1440)]
        assert forecast.within(np.array([limit_s]), np.array([slot])) == rides_s[needed_s <= limit_s].max()
    assert forecast.within(np.array([-50]), np.array([7])) < 0


@pytest.mark.parametrize(
    "options", [*METHODS.values(), {"reliability": 0.5}, {"reliability": 0.98}, {"connection": 0.8}], ids=str
)
def test_every_algorithm_keeps_the_margins(city, calibrated_town, town_files, events, options):
    result = mtrs.match(city, events, TOWN_END, time_limit=5, **options)
    auditor = Auditor(
        calibrated_town.folder, town_files[1:], None, options.get("reliability"), options.get("connection")
    )
    auditor.audit(events, result.records)
    assert result.summary["travel_times"] == "calibrated" and {ride["mile"] for ride in result.assignments} == set(
        MILES
    )
    assert any(ride["margin_s"] for ride in result.assignments) == (options.get("reliability") != 0.5)


def test_the_auditor_notices_a_margin_that_is_too_small(city, calibrated_town, town_files, events):
    with pytest.raises(AssertionError):
        Auditor(calibrated_town.folder, town_files[1:], reliability=0.9).audit(
            events, mtrs.match(city, events, TOWN_END, reliability=0.8).records
        )


@pytest.mark.server
def test_a_server_gives_the_same_plan(city, calibrated_town, events, tmp_path):
    with osrm_routed(calibrated_town, tmp_path) as url:
        served = mtrs.match(city, events, TOWN_END, router="osrm", router_url=url)
    assert served.records[:-1] == mtrs.match(city, events, TOWN_END).records[:-1]


def test_a_leg_takes_the_time_of_its_hour_and_any_factor_on_top(city, town_api):
    def approach_s(city, hours, **options):
        common = {"mile": "first", "earliest_departure": "2025-03-12T07:55:00+00:00"}
        ends = {"origin": position(4, 21)._asdict(), "destination": position(32, 15)._asdict()}
        rider = {
            "type": "rider_request",
            "id": "r",
            "latest_arrival": "2025-03-12T09:10:00+00:00",
            "min_time_saving": 0,
        }
        driver = {"type": "driver_offer", "id": "d", "kind": "designated", "origin": position(9, 24)._asdict()}
        events = [shifted(event, hours * 3600) for event in (rider | ends | common, driver | common)]
        result = mtrs.match(city, events, TOWN_END, **options)
        start, pickup, *_ = result.assignments[0]["stops"]
        return seconds(pickup["arrival"]) - seconds(start["departure"]), result.summary["travel_times"]

    peak, noon, sunday = (approach_s(city, hours)[0] for hours in (0, 4, 96))
    assert peak > 1.1 * max(noon, sunday) and min(noon, sunday) > approach_s(town_api, 0)[0]
    slow = ["11:00-14:00=1.2"]
    assert approach_s(city, 4, traffic=slow) == (pytest.approx(1.2 * noon, rel=0.03), "calibrated")
    assert [approach_s(town_api, 4, traffic=each)[1] for each in ([], slow)] == ["free-flow", "factor"]


def test_porto_passes_the_auditor(porto):
    trips, events = cities.porto_trips(), cities.demand(porto, PORTO_START, 120)
    calibration = learn(porto, porto.roads, "osrm", trips).calibration
    records = match_events(
        Network(porto, Options(time_limit=5, reliability=0.9), calibration=calibration), events, seconds(PORTO_END)
    ).records
    Auditor(porto.folder, cities.porto_feeds(), calibration.model_dump(), 0.9).audit(events, records)
    assert 40 < records[-1]["served"] < 100
