"""Whole windows in the demo town, through the Python API."""

import itertools
from collections import Counter
from datetime import datetime

import numpy as np
import pytest

import mtrs
from matcher.base.cores import side_by_side
from matcher.base.model import Window
from matcher.base.options import Options
from matcher.heuristics import cluster
from matcher.rules.network import Network
from matcher.screening.window import screen
from matcher.window.decide import decide
from simulation.demand import generate
from simulation.study import METHODS
from simulation.town import position
from streams.bookings.convert.from_matcher import write_verdict
from streams.wire.manifest import write_manifest
from tests.auditor.rides import seconds
from tests.support.cities import TOWN_END, TOWN_START, demand

FAR, CENTRE = position(3.3, 22.2)._asdict(), position(20.2, 15.1)._asdict()


def at(clock):
    return f"2025-03-12T{clock}:00+00:00"


def rider(name, mile="first", **changes):
    ends = dict(zip(("origin", "destination"), (FAR, CENTRE)[:: 1 if mile == "first" else -1], strict=True))
    return {
        "type": "rider_request",
        "id": name,
        "mile": mile,
        **ends,
        "earliest_departure": at("07:40"),
        "latest_arrival": at("09:10"),
    } | changes


def driver(name, mile="first", **changes):
    return {
        "type": "driver_offer",
        "id": name,
        "kind": "designated",
        "mile": mile,
        "origin": FAR,
        "earliest_departure": at("07:00"),
    } | changes


@pytest.fixture(scope="module")
def network(town):
    return Network(town, Options())


@pytest.fixture(scope="module")
def window(network):
    return next(generate(network, seconds(TOWN_START), 1, 90, seed=2))


@pytest.mark.parametrize("options", METHODS.values(), ids=METHODS)
def test_every_method_on_every_shape_of_window(town_api, town_auditor, town_events, options):
    riders, drivers = ([e for e in town_events if e["type"] == kind] for kind in ("rider_request", "driver_offer"))
    for events, served in (
        (town_events, range(20, 25)),
        (riders + drivers[:3], range(3, 10)),
        (riders, [0]),
        (drivers, [0]),
        ([], [0]),
    ):
        result = mtrs.match(town_api, events, TOWN_END, **options)
        town_auditor.audit(events, result.records)
        assert result.summary["served"] in served
        assert len(result.assignments) + len(result.closed_offers) == sum(event in drivers for event in events)


@pytest.mark.parametrize("mile", ["first", "last"])
def test_a_reason_for_each_unserved_rider(town_api, town_auditor, mile):
    expected = {
        "cancelled": {},
        "no_driver": {"seats": 4},
        "no_time_saving": {"min_time_saving": 0.95},
        "no_timetable": {"earliest_departure": "2100-02-01T07:00:00Z", "latest_arrival": "2100-02-01T09:00:00Z"},
        "outcompeted": {"seats": 3},
        "too_late": {"earliest_departure": at("07:00"), "latest_arrival": at("07:38")},
        "unroutable": {"origin": {"lat": 0, "lon": 0}},
    }
    events = [
        rider("a", mile),
        rider("b", mile, seats=2),
        driver("d", mile),
        *(rider(r, mile, **c) for r, c in expected.items()),
    ]
    result = mtrs.match(town_api, [*events, {"type": "cancellation", "rider_id": "cancelled"}], TOWN_END)
    town_auditor.audit(events, result.records)
    assert {each["rider_id"]: each["reason"] for each in result.unserved} == {reason: reason for reason in expected}
    assert {each["reason"] for each in result.unserved if each["baseline"]} == {
        "no_driver",
        "no_time_saving",
        "outcompeted",
    }
    [ride] = result.assignments
    assert [len(stop["rider_ids"]) for stop in ride["stops"]] == [0, 2, 2, 0]  # one door is one stop


def test_the_ends_of_the_earth_and_of_time_harm_nobody(town_api):
    places = [{"origin": {"lat": 90, "lon": 180}}, {"destination": {"lat": -90, "lon": -180}}, {"destination": FAR}]
    odd = [*places, {"earliest_departure": "1971-01-01T00:00:00", "latest_arrival": "1971-01-01T01:00:00"}]
    events = [make(f"x{n}", **changes) for n, changes in enumerate(odd) for make in (rider, driver)]
    result = mtrs.match(town_api, [*events, rider("r"), driver("d", max_detour_s=1e300)], TOWN_END)
    assert (result.rejected, result.summary["served"], len(result.unserved)) == ([], 1, len(odd))


def test_where_transit_alone_is_too_slow_any_journey_in_time_will_do(town_api):
    result = mtrs.match(town_api, [rider("r", latest_arrival=at("08:05"), min_time_saving=1), driver("d")], TOWN_END)
    assert result.assignments[0]["riders"][0]["baseline"] is None


def test_traffic_slows_cars_at_its_time_of_day_only(town_api):
    def first_leg_s(*traffic):
        events = [rider("r", min_time_saving=0), driver("d", origin=position(8, 22)._asdict())]
        start, pickup, *_ = mtrs.match(town_api, events, TOWN_END, traffic=traffic).assignments[0]["stops"]
        return seconds(pickup["arrival"]) - seconds(start["departure"])

    assert first_leg_s("07:00-09:30=2") == 2 * first_leg_s() == 2 * first_leg_s("22:00-06:00=2")


def test_a_stadium_fills_large_cars_within_the_budget(town_api, town_auditor):
    events = [rider(f"r{n}") for n in range(120)] + [driver(f"d{n}", seats=6) for n in range(40)]
    result = mtrs.match(town_api, events, TOWN_END, max_group=6, memory_budget=8, time_limit=5)
    town_auditor.audit(events, result.records, max_group=6)
    assert (result.summary["served"], result.summary["limits"], result.summary["lower_bound"]) == (
        120,
        ["partners_limited"],
        None,
    )


def test_a_large_window_is_decomposed_and_says_so(town_api, town_auditor, town_events):
    whole, parts = (mtrs.match(town_api, town_events, TOWN_END, max_part=most) for most in (100, 8))
    town_auditor.audit(town_events, parts.records)
    assert (parts.summary["limits"], parts.summary["lower_bound"]) == (["decomposed"], None)
    assert whole.summary["status"] == "optimal" and whole.summary["served"] >= parts.summary["served"] > 20


def test_a_revision_is_priced_as_the_router_would(town, town_auditor, network, window):
    network.options = Options(algorithm="greedy", objective="min-drivers")
    verdict = write_verdict(decide(network, window), {}, network.options, town.zone)
    shared = [ride for ride in verdict.rides if len(ride.transit) == 3]
    assert {ride.mile for ride in shared} == {"first", "last"}
    for ride, size in itertools.product(shared, (1, 2)):
        for staying in itertools.combinations(ride.transit, size):
            revised = write_manifest(ride.manifest_for(staying), town.zone)
            kerbs = [stop["kerb"] for stop in revised["stops"]]
            own_m = town_auditor.drive(kerbs[0], kerbs[-1])[1] * (revised["kind"] == "personal")
            route_m = sum(town_auditor.drive(*pair)[1] for pair in itertools.pairwise(kerbs))
            assert revised["incurred_distance_m"] == pytest.approx(route_m - own_m, abs=5)


@pytest.mark.parametrize("seed", range(25))
def test_cl_is_a_partition_with_no_part_too_large(network, window, seed):
    draw = np.random.default_rng(seed)
    some = Window(
        window.end,
        *(
            [party for party in side if draw.random() < share]
            for side, share in zip((window.riders, window.drivers), draw.random(2), strict=True)
        ),
    )
    columns, rows, least, spread = draw.integers(1, 10, 4).tolist()
    options = Options(
        cluster_columns=columns, cluster_rows=rows, cluster_min_size=least, cluster_max_size=least + spread
    )
    for mile in screen(network, some).miles:
        parts = cluster.cluster(mile, options)
        for side in (0, 1):
            assert Counter(id(party) for part in parts for party in part[side]) == Counter(map(id, mile[side]))
        sizes = [len(part.requests) + sum(o.driver.kind == "personal" for o in part.offers) for part in parts]
        assert not mile.requests or max(sizes) <= least + spread


@pytest.mark.parametrize("seed", range(20))
def test_cls_dominating_set_is_a_smallest_one(seed):
    intervals = [(start, start + length) for start, length in np.random.default_rng(seed).integers(0, (40, 12), (8, 2))]

    def dominates(chosen):
        return all(any(a <= intervals[n][1] and intervals[n][0] <= b for n in chosen) for a, b in intervals)

    ours = cluster.dominating_set(intervals)
    assert dominates(ours) and not any(map(dominates, itertools.combinations(range(8), len(ours) - 1)))


def test_cl_merges_small_and_lopsided_clusters_with_neighbours_only():
    def group(x, riders, drivers, sector=(1, 0), start=0):
        member = cluster.Member(None, (start, start + 10))
        return cluster.Cluster({(x, 0)}, sector, [member] * riders, [member] * drivers)

    def shapes(clusters):
        return [(len(each.riders), len(each.drivers)) for each in clusters]

    clusters = [
        group(0, 1, 0),
        group(1, 9, 3),
        group(2, 4, 1),
        group(9, 2, 0),
        group(0, 1, 1, (0, 1)),
        group(0, 3, 0, start=50),
    ]
    cluster.merge_small(clusters, 4)
    assert shapes(clusters) == [(9, 3), (5, 1), (2, 0), (1, 1), (3, 0)]
    clusters = [group(0, 1, 4), group(1, 6, 2), group(2, 14, 1)]
    cluster.balance(clusters, 1.5, 6)
    assert sorted(shapes(clusters)) == [(6, 2), (15, 5)]


def test_a_rider_left_over_in_a_cluster_gets_a_second_chance(town_api):
    other = {"origin": position(37, 22)._asdict(), "earliest_departure": at("12:00"), "latest_arrival": at("13:30")}
    offers = [
        driver("near the first", earliest_departure=at("11:00")),
        driver("near the second", origin=other["origin"], latest_arrival=at("10:00")),
    ]
    result = mtrs.match(town_api, [rider("first"), rider("second", **other), *offers], TOWN_END, cluster=True)
    assert (result.summary["served"], result.summary["limits"]) == (2, ["clustered"])


def test_the_generator_follows_the_paper(network, window):
    opens = int(datetime.fromisoformat(TOWN_START).timestamp())
    assert window == next(generate(network, opens, 1, 90, seed=2)) != next(generate(network, opens, 1, 90, seed=3))
    assert Counter(party.mile for party in window.riders) == {"first": 45, "last": 45}
    assert Counter(party.kind for party in window.drivers) == {"designated": 90, "personal": 30}
    assert all(
        2700 <= r.earliest_departure - opens <= 4500 and 2700 <= r.latest_arrival - r.earliest_departure <= 5400
        for r in window.riders
    )
    assert all(1800 <= each.earliest_departure - opens <= 4200 for each in window.drivers)
    requests = [request for mile in screen(network, window).miles for request in mile.requests]
    assert len(requests) == 90 and min(request.alone.first.duration_s for request in requests) >= 1800


@pytest.mark.parametrize("objective", ["min-distance", "min-drivers"])
def test_gap_stops_the_search_once_the_whole_window_is_within_it(town, town_api, town_auditor, objective, monkeypatch):
    monkeypatch.setattr("matcher.exact.search._Search._prove", lambda *_: None)  # so that only the gap can end it
    events = demand(town, TOWN_START, 240)
    result = mtrs.match(town_api, events, TOWN_END, objective=objective, gap=0.1, time_limit=86_400)
    town_auditor.audit(events, result.records)
    assert 0 <= result.summary["gap"] <= 0.1 and not result.summary["limits"]


def test_a_problem_is_spread_over_every_core_that_the_process_has(town_api, town_events, monkeypatch):
    alone, widths = mtrs.match(town_api, town_events, TOWN_END).summary, set()
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("matcher.base.cores._quota", lambda: 6)
    monkeypatch.setattr("matcher.window.solve.RIDERS_A_THREAD", 1)
    monkeypatch.setattr("matcher.exact.pricing.side_by_side", lambda *a: widths.add(len(a[1])) or side_by_side(*a))
    spread = mtrs.match(town_api, town_events, TOWN_END).summary
    assert (spread["status"], spread["objective_value"]) == ("optimal", alone["objective_value"])
    widths.clear()
    mtrs.match(town_api, [event for event in town_events if event["mile"] == "first"], TOWN_END)
    assert max(widths) == 6


def test_parts_grow_with_the_time_limit_unless_their_size_is_given():
    assert [Options(time_limit=limit).part_size(5000) for limit in (10, 60, 250)] == [600, 614, 5059]
    assert Options(time_limit=250, algorithm="greedy").part_size(5000) == 600
    assert [Options(max_part=100).part_size(riders) for riders in (100, 101)] == [100, 50]
