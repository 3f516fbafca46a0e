"""Road backends, and points that the map does not suit."""

import json
import re
import time

import numpy as np
import pytest

import mtrs
from routing.backends import open_roads
from routing.base.errors import BackendError
from routing.base.geo import as_rows, straight_m
from routing.build import build_city
from routing.roads import http
from routing.roads.kept import KeptCells
from routing.roads.options import RouterOptions
from routing.roads.table import NO_ROUTE, drive_table
from simulation.town import position, streets, write_osm
from tests.support.cities import TOWN_END
from tests.support.routers import HostedGraphHopper, forward, graphhopper, osrm_routed, stand_in


@pytest.fixture(scope="module")
def server(town, tmp_path_factory):
    with osrm_routed(town, tmp_path_factory.mktemp("osrm")) as url:
        yield url


@pytest.fixture(scope="module")
def points(town):
    return town.kerbs(as_rows([position(*at) for at in np.random.default_rng(1).uniform(0, 30, (120, 2))]))


@pytest.fixture(autouse=True)
def quick_retries(monkeypatch):
    monkeypatch.setattr(http, "FIRST_PAUSE_S", 0)


def roads(town, url, router="osrm", **options):
    return open_roads(town, RouterOptions(router=router, router_url=url, **options))


def test_a_server_with_its_default_table_limit_agrees_with_the_embedded_router(town, server, points):
    assert np.array_equal(drive_table(roads(town, server), points, points), drive_table(town.osrm, points, points))


def test_a_proxys_url_limit_and_passing_faults(town, server, points):
    faults = [None, (502, b"<html>"), (200, b"{cut")]

    def proxy(path):
        return (
            faults.pop()
            if faults
            else (414, b"<html>URI Too Long</html>")
            if len(path) > 2000
            else forward(server + path)
        )

    with stand_in(proxy) as url:
        assert np.array_equal(
            drive_table(roads(town, url), points, points[:70]), drive_table(town.osrm, points, points[:70])
        )


def test_a_point_that_the_server_has_no_road_for_has_no_route(town, server, points):
    table = drive_table(roads(town, server), as_rows([points[0], (0.00005, -0.00002)]), points[1:3])
    assert (table.time_s < NO_ROUTE).tolist() == [[True, True], [False, False]]


@pytest.mark.parametrize(
    ("status", "calls"), [(500, http.ATTEMPTS), (429, http.ATTEMPTS), (401, 1), (None, http.ATTEMPTS)]
)
def test_retries_are_bounded_and_errors_hold_no_key_or_place(town, points, status, calls):
    seen = []

    def fail(path):
        seen.append(path)
        return (status, path.encode()) if status else time.sleep(1)

    with stand_in(fail) as url, pytest.raises(BackendError) as error:
        drive_table(
            roads(town, url, "graphhopper", router_key="s3cret", router_timeout=0.3 if status is None else 30),
            points[:2],
            points[2:4],
        )
    assert len(seen) == calls and "s3cret" in seen[0]
    assert "s3cret" not in str(error.value) and "45." not in str(error.value) and error.value.__cause__ is None


def test_graphhoppers_hosted_matrix_api(town, points):
    def matrix(path):
        rows, columns = path.count("from_point="), path.count("to_point=")
        if rows > 30:
            return 400, b'{"message": "Too many from_points"}'
        cells = [[None, *[60] * (columns - 1)]] * rows
        return 200, json.dumps({"times": cells, "distances": cells}).encode()

    with stand_in(matrix) as url:
        table = roads(town, url, "graphhopper").table(points, points[:3], np.ones((120, 3), bool))
    assert table.time_s.tolist() == [[NO_ROUTE, 60, 60]] * 120


def test_a_stock_server_that_closes_the_socket_past_its_header_limit(town, server):
    many = as_rows([position(*at) for at in np.random.default_rng(2).uniform(0, 30, (1000, 2))])
    many, theirs = town.kerbs(many), roads(town, server)
    assert np.array_equal(drive_table(theirs, many[:510], many[510:]), drive_table(town.osrm, many[:510], many[510:]))
    assert theirs._roads._tiler.side == 100


def test_a_dropped_request_or_a_server_that_is_down_shrinks_no_tile(town, server, points):
    faults = [None] * 9
    with stand_in(lambda path: faults.pop() if faults else forward(server + path)) as url:
        theirs = roads(town, url)
        with pytest.raises(BackendError, match="failed 4 times"):
            drive_table(theirs, points[:50], points[50:100])
        assert (drive_table(theirs, points[:50], points[50:100]).time_s < NO_ROUTE).all()
    assert not faults and theirs._roads._tiler.side == 500


@pytest.mark.parametrize("names_the_point", [True, False])
def test_points_beyond_a_servers_default_radius_spoil_only_their_own_cells(town, points, tmp_path, names_the_point):
    starts, ends = points[:30].copy(), points[30:60].copy()
    starts[[0, 17]], ends[[4, 29]] = (position(5, -1), (10, 10)), (position(5, -1), position(-1, 0))
    with osrm_routed(town, tmp_path, flags=["--default-radius", "30"]) as real:

        def vague(path):
            status, body = forward(real + path)
            return status, re.sub(rb"coordinate \d+", b"coordinate 1", body)

        with stand_in(vague) as proxy:
            table = drive_table(roads(town, real if names_the_point else proxy), starts, ends)
    expected = drive_table(town.osrm, points[:30], points[30:60]).time_s
    expected[[0, 17]] = expected[:, [4, 29]] = NO_ROUTE
    expected[0, 4] = 0  # one and the same point
    assert np.array_equal(table.time_s, expected)


def test_a_rate_limit_is_waited_out_and_no_tile_is_paid_for_twice(town, town_api, town_events):
    free, limited, outage = HostedGraphHopper(town), HostedGraphHopper(town, 250, 0.3), [True]

    def match(url):
        return mtrs.match(town_api, town_events, TOWN_END, router="graphhopper", router_url=url, algorithm="greedy")

    with stand_in(free) as url:
        expected = match(url)
    with stand_in(lambda path: (503, b"") if outage and len(limited.paid) > 3 else limited(path)) as url:
        with pytest.raises(BackendError, match="HTTP 503"):
            match(url)
        outage.clear()
        assert match(url).records[:-1] == expected.records[:-1] and expected.assignments
        paid = sum(limited.paid)
        assert match(url).records[:-1] == expected.records[:-1]
    assert limited.refused and sum(limited.paid) == paid <= 1.1 * sum(free.paid)


def test_kept_tiles_give_each_table_its_own_cells(town, points):
    random = np.random.default_rng(3)
    with stand_in(HostedGraphHopper(town, 60, 0.01)) as url:  # large tiles cost more than a whole period allows
        theirs = roads(town, url, "graphhopper")
        for _ in range(8):
            starts, ends = (points[random.integers(0, 40, 20)] for _ in range(2))
            wanted = random.random((20, 20)) < 0.2
            assert np.array_equal(*(drive_table(each, starts, ends, wanted) for each in (theirs, town.osrm)))


def test_kept_cells_are_the_routers_and_stay_within_their_bound(town, points):
    class Counting:
        cells = 0

        def table(self, sources, targets, wanted):
            self.cells += wanted.sum()
            return town.roads.table(sources, targets, wanted)

    kept, draw, router, asked = KeptCells(1500, 3600), np.random.default_rng(1), Counting(), 0
    for has_twins in [False, True] * 15:
        sources, targets = (points[draw.choice(25, draw.integers(1, 25), has_twins)] for _ in range(2))
        asked += (wanted := draw.random((len(sources), len(targets))) < 0.7).sum()
        found = kept.table(router, sources, targets, wanted, 1)
        assert np.array_equal(found, drive_table(town.roads, sources, targets, wanted)) and kept.size <= 1500
        before = router.cells
        assert np.array_equal(found, kept.table(router, sources, targets, wanted, 1))
        assert has_twins or router.cells == before
    assert router.cells < asked / 2


def test_a_days_credits_are_not_waited_for(town, points):
    refusal = (429, b'{"message": "Daily API limit reached"}', ("X-RateLimit-Reset", "7200"))
    with stand_in(lambda _: refusal) as url, pytest.raises(BackendError, match="no credits for 120 more min"):
        drive_table(roads(town, url, "graphhopper"), points[:2], points[2:4])


def test_the_open_source_graphhopper(with_java, town, town_api, town_files, town_events, points, tmp_path):
    with graphhopper(town_files[0], tmp_path) as url:
        theirs = drive_table(roads(town, url, "graphhopper"), points[:8], as_rows([*points[8:15], (10, 10)]))
        result = mtrs.match(town_api, town_events, TOWN_END, router="graphhopper", router_url=url)
    assert (theirs.time_s[:, -1] == NO_ROUTE).all()
    assert np.median(
        theirs.distance_m[:, :-1] / drive_table(town.osrm, points[:8], points[8:15]).distance_m
    ) == pytest.approx(1, abs=0.1)
    assert result.summary["served"] >= 18 and result.summary["status"] == "optimal"


def test_match_through_a_server(cli, town, town_api, town_events, server, tmp_path):
    (path := tmp_path / "events.json").write_text(json.dumps(town_events))
    command = ("match", "--city", town.folder, "--at", TOWN_END, path, "--router", "osrm", "--router-url")
    assert cli(*command, server)[1][:-1] == mtrs.match(town_api, town_events, TOWN_END).records[:-1]
    with stand_in(lambda _: None) as url:
        assert cli(*command, url)[:2] == (3, [])


@pytest.mark.slow
def test_motorways_islands_and_far_points_harm_nobody_else(town_files, town_events, cache, tmp_path):
    motorway = [position(0, 30), *(position(column, 30.6) for column in range(1, 40)), position(40, 30)]
    island = [[position(column / 10, row) for column in range(100, 140)] for row in (-5, -5.2)]
    ways = [({"highway": "motorway"}, motorway), ({"highway": "residential"}, island[0] + island[1][::-1])]
    write_osm(tmp_path / "map.osm", [*streets(), *ways])
    city = build_city(tmp_path / "map.osm", town_files[1:], tmp_path / "city", cache)
    beside = as_rows(position(20, 30.6))
    assert 80 < straight_m(beside, city.kerbs(beside))[0] < 330
    model, api = town_events[0], mtrs.load_city(city.folder)
    origins = {
        "island": position(12, -5)._asdict(),
        "far": {"lat": -10, "lon": 100},
        "swapped": {"lat": -29.95, "lon": 45.05},
    }
    result = mtrs.match(
        api, [*town_events, *(model | {"id": name, "origin": at} for name, at in origins.items())], TOWN_END
    )
    refused = {each["rider_id"]: each["message"] for each in result.unserved if each["reason"] == "unroutable"}
    assert refused.keys() == origins.keys() and ["swapped" in refused[name] for name in origins] == [False, False, True]
    assert result.assignments == mtrs.match(api, town_events, TOWN_END).assignments
