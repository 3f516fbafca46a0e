"""Road backends, and points that the map does not suit."""

import json
import time

import numpy as np
import pytest

import mtrs
from routing import http
from routing.backends import RouterOptions, open_roads
from routing.build import build_city
from routing.errors import BackendError
from routing.geo import as_rows, straight_m
from routing.roads import NO_ROUTE, drive_table
from simulation.town import position, streets, write_osm
from tests.support.cities import TOWN_END
from tests.support.routers import forward, graphhopper, osrm_routed, stand_in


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
