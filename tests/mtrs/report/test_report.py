"""The map report, in headless Chromium."""

import json
import shutil

import pytest

import mtrs
from streams.wire.records import sealed
from tests.auditor.shifts import days_of
from tests.conftest import need
from tests.support.browser import blank_page
from tests.support.cities import TOWN_END
from tests.support.service import shifted
from tests.support.zones import hours, town_halves, zone_file

MARKUP = '</script><img src=x onerror="document.title=1">$data'
PAINTED_TILES = """tiles => tiles.filter(
    tile => tile.getContext("2d").getImageData(0, 0, tile.width, tile.height).data.some(Boolean)).length"""


@pytest.fixture
def report(cli, town, town_api, town_events, tmp_path):
    """Two windows, every record twice, one ride called off, and markup in every id."""
    events = [event | {"id": event["id"] + MARKUP} for event in town_events]
    first = mtrs.match(town_api, [*events, events[0] | {"id": MARKUP, "seats": 9}], TOWN_END)
    second = mtrs.match(town_api, [shifted(event, 3600) for event in town_events], "2025-03-12 08:30")
    off = sealed("assignment", second.assignments[0] | {"revision": 2, "riders": [], "stops": []})
    (results := tmp_path / "results.jsonl").write_text(
        "\n".join(map(json.dumps, [off, *first.records, *second.records] * 2)) + "\n{}"
    )
    status, _, said = cli(
        "report", "--city", town.folder, results, "--out", tmp_path / "map.html", "--geojson", tmp_path / "map.json"
    )
    assert status == 1 and said.count("results.jsonl:") == 1
    return first, len(first.assignments) + len(second.assignments) - 1


@pytest.mark.server
def test_a_simulated_day_has_its_scorecard_and_each_riders_fate(cli, calibrated_town, town_events, tmp_path):
    need(shutil.which("chromium"), "Chromium is not installed")
    records = mtrs.simulate(city := mtrs.load_city(calibrated_town.folder), town_events, algorithm="greedy").records
    (results := tmp_path / "results.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert cli("report", "--city", calibrated_town.folder, results, "--out", tmp_path / "map.html")[0] == 0
    with blank_page() as page:
        page.goto((tmp_path / "map.html").as_uri())
        assert not page.is_visible("#score")
        page.click("#toggle")
        assert f"served\t{mtrs.score(city, records)['served']}\t" in page.inner_text("#score")
        assert page.locator("#score .plot").count() == 3 and "rest on the simulation" in page.inner_text("#score")
        page.click("details[open] .item")
        assert "Simulated: met at" in page.inner_text("#detail")


def test_geojson_follows_the_roads(report, tmp_path):
    features = json.loads((tmp_path / "map.json").read_text())["features"]
    rides = [feature for feature in features if feature["properties"]["layer"] == "ride"]
    assert len(rides) == report[1] and {f["properties"]["layer"] for f in features} == {
        "ride",
        "unserved",
        "station",
        "line",
    }
    for ride in rides:
        path = ride["geometry"]["coordinates"]
        assert len(path) > 2 * len(ride["properties"]["stops"])
        for kerb in (stop["kerb"] for stop in ride["properties"]["stops"]):
            assert min(abs(lon - kerb["lon"]) + abs(lat - kerb["lat"]) for lon, lat in path) < 1e-4


@pytest.mark.server
def test_the_page_works_offline_and_keeps_names_as_text(report, tmp_path):
    need(shutil.which("chromium"), "Chromium is not installed")
    (first, rides), faults, requests = report, [], []
    with blank_page() as page:
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto((tmp_path / "map.html").as_uri())
        assert f"Rides ({rides})" in page.inner_text("#results") and "OpenStreetMap" in page.inner_text("#map")
        assert page.eval_on_selector_all("canvas.leaflet-tile", PAINTED_TILES) >= 4
        page.select_option("#window", first.summary["window_end"])
        assert f"{first.summary['served']} of 25" in page.inner_text("#totals")
        assert "optimistic" in page.inner_text("#caveat") and page.is_visible("#caveat")
        assert "Unserved: no driver" in page.inner_text("#results")
        ride = first.assignments[0]
        page.fill("#search", ride["driver_id"])
        page.click(".item")
        assert page.inner_text("#detail h2") == ride["driver_id"]
        assert page.locator("#detail tr").count() == len(ride["stops"])
        assert page.locator("#detail .track").count() == 2 * len(ride["riders"])
        page.click(".back")
        page.fill("#search", (last := max(first.assignments, key=lambda e: len(e["riders"]))["riders"][-1])["rider_id"])
        page.press("#search", "Enter")
        assert page.inner_text("#detail :is(h2, h3)").startswith(last["rider_id"])
        assert page.locator("#detail .track").count() == 2
        assert (page.locator("img").count(), page.title(), faults, len(requests)) == (0, "town: shared rides", [], 1)


@pytest.mark.server
def test_a_vans_day_is_a_timeline_of_empty_and_loaded_running(cli, town, town_api, town_events, tmp_path):
    need(shutil.which("chromium"), "Chromium is not installed")
    riders = [event for event in town_events if event["type"] == "rider_request"]
    van = next(event for event in town_events if event.get("kind") == "designated")
    van = van | {"id": MARKUP, "mile": "any", "max_rides": 9, "latest_arrival": "2025-03-12T12:00:00+00:00"}
    van["breaks"] = [{"start": "2025-03-12T11:00", "end": "2025-03-12T11:20"}]
    zones = "--zones", zone_file(tmp_path, *town_halves(hours=hours("22:00", "10:00", "tue")))
    records = mtrs.match(town_api, [*riders, van], TOWN_END, algorithm="greedy").records
    (results := tmp_path / "results.jsonl").write_text("\n".join(map(json.dumps, records)))
    assert cli("report", "--city", town.folder, results, *zones, "--out", tmp_path / "map.html")[0] == 0
    [day] = days_of(records).values()
    with blank_page() as page:
        page.goto((tmp_path / "map.html").as_uri())
        page.click(".item:has(.track)")
        assert page.locator(".zone").all_inner_texts() == ["West <b>side</b>\nalways open", "east\ntue 22:00–10:00"]
        *titles, rest = page.eval_on_selector_all("#detail .track span", "spans => spans.map(span => span.title)")
        assert page.inner_text("#detail h2") == MARKUP and f"{len(day)} rides" in page.inner_text("#detail")
    stops = [ride[-1]["stops"] for ride in day]
    assert len(day) > 1 and titles[::2] == [
        f"{a['departure'][11:16]}–{b['arrival'][11:16]} empty" for a, b, *_ in stops
    ]
    assert all(title.endswith("loaded") for title in titles[1::2]) and rest == "11:00–11:20 break"
