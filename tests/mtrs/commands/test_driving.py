"""`mtrs city calibrate` and `mtrs drive`, and the files that they read."""

import json
import shutil
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from mtrs.files.trips import COLUMNS, read_trips
from simulation.past_trips import past_trips
from simulation.town import position
from tests.auditor.rides import Auditor
from tests.support.cities import TOWN_END, stored_city

HEADER = ",".join(COLUMNS)


def write(path, trips):
    rows = np.column_stack([trips.start, trips.origins, trips.destinations, trips.duration_s.round()])
    np.savetxt(path, rows, ["%d", *["%.6f"] * 4, "%d"], ",", header=HEADER.removesuffix(",driven_m"), comments="")
    return path


@pytest.fixture
def city(town, tmp_path):
    return shutil.copytree(town.folder, tmp_path / "city")


def test_a_calibrations_life(cli, city, town, town_files, town_events, cache, tmp_path):
    trips, events = write(tmp_path / "trips.csv", past_trips(town, 200)), tmp_path / "events.json"
    events.write_text(json.dumps(town_events[:3]))
    build = ("city", "build", "--osm", town_files[0], "--gtfs", town_files[1], "--out", city, "--cache", cache)

    def state():
        _, records, said = cli("match", "--city", city, "--at", TOWN_END, events)
        return records[-1]["travel_times"], "optimistic" in said

    assert "optimistic" in cli(*build)[2] and state() == ("free-flow", True)
    trips.write_text(trips.read_text() + "yesterday,1,2,3,4,5\n")
    status, _, said = cli("city", "calibrate", "--city", city, "--trips", trips)
    assert status == 1 and f"{trips}:202: start:" in said and "on free flow" in said.splitlines()[-1]
    assert state() == ("calibrated", False)
    stored = (city / "driving.json").read_bytes()
    assert "optimistic" not in cli(*build)[2]
    trips.write_text(HEADER)
    assert cli("city", "calibrate", "--city", city, "--trips", trips)[0] == 2
    assert (city / "driving.json").read_bytes() == stored and not list(city.glob(".*"))
    assert "CC BY 4.0" in cli("city", "calibrate", "--city", city, "--preset", "urban")[2]
    assert state() == ("preset", False)
    for text, complaint in (('{"format": 2}', "newer release"), (stored[:99].decode(), "damaged")):
        (city / "driving.json").write_text(text)
        status, _, said = cli("match", "--city", city, "--at", TOWN_END, events)
        assert status == 2 and complaint in said
    assert cli("city", "calibrate", "--city", city, "--reset")[0] == 0 and state() == ("free-flow", True)
    for flags in ([], ["--reset", "--preset", "urban"]):
        assert "exactly one of" in cli("city", "calibrate", "--city", city, *flags)[2]


def test_a_city_of_the_first_release_is_calibrated_in_place(cli, tmp_path):
    city, random = stored_city(1, tmp_path), np.random.default_rng(1)
    ways = [",".join(map(str, (*position(3, 6), *position(3 * column, 0)))) for column in range(2, 11)]
    durations_s = (300 + 30 * (np.arange(60) % 9)) * random.lognormal(0, 0.1, 60)
    lines = [f"{1_741_766_400 + 600 * n},{ways[n % 9]},{duration_s:.0f}" for n, duration_s in enumerate(durations_s)]
    (trips := tmp_path / "trips.csv").write_text("\n".join([HEADER, *lines]))
    assert cli("city", "calibrate", "--city", city, "--trips", trips)[0] == 0
    events = json.loads((tmp_path / "matched.json").read_text())["events"]
    (path := tmp_path / "events.json").write_text(json.dumps(events))
    _, records, _ = cli("match", "--city", city, "--at", TOWN_END, path)
    assert records[-1]["travel_times"] == "calibrated" and records[-1]["served"]
    Auditor(city, [tmp_path / "village.zip"]).audit(events, records)


def test_drive_gives_a_line_for_each_row(cli, town, calibrated_town, town_auditor, tmp_path):
    a, b = position(4, 20), position(20, 15)
    way = f"{a.lat},{a.lon},{b.lat},{b.lon}"
    rows = [
        f"2025-03-12T08:10,{way}",
        f"2025-03-12T08:10,0,0,{b.lat},{b.lon}",
        f"soon,{way}",
        f"2025-03-12T12:00,{way}",
    ]
    (path := tmp_path / "trips.csv").write_text("\n".join([",".join(COLUMNS[:5]), *rows]))
    kerbs = ({"lat": lat, "lon": lon} for lat, lon in town.stands(np.array([a, b])).tolist())
    time_s, distance_m = map(round, town_auditor.drive(*kerbs))
    free = {"free_flow_s": time_s, "duration_s": time_s, "safe_duration_s": time_s, "distance_m": distance_m}
    status, lines, said = cli("drive", "--city", town.folder, path)
    assert (status, lines) == (1, [free, dict.fromkeys(free), dict.fromkeys(free), free]) and f"{path}:4: start" in said
    peak, _, _, noon = cli("drive", "--city", calibrated_town.folder, path)[1]
    assert peak["safe_duration_s"] > peak["duration_s"] > noon["duration_s"] > noon["free_flow_s"] == time_s
    even = cli("drive", "--city", calibrated_town.folder, path, "--reliability", 0.5, "--traffic", "08:00-09:00=2")[1][
        0
    ]
    assert even["safe_duration_s"] == even["duration_s"] == pytest.approx(2 * peak["duration_s"], abs=1)
    path.write_text(HEADER)
    assert cli("drive", "--city", calibrated_town.folder, path)[:2] == (0, [])


@pytest.mark.parametrize(
    "text",
    [
        f"{HEADER}\n1372666500,41.15,-8.6,41.2,-8.65,1200,2651",
        f"{HEADER}\n1372666500000,41.15,-8.6,41.2,-8.65,0:20:00,2651.0",
        f'{HEADER}\n2013-07-01 09:15:00,41.15,-8.6,41.2,-8.65,"1,200","2,651"',
        "Trips\nStart;Origin Latitude;Origin Lng;Destination Lat;Destination Lon;Duration (s);Driven (m)\n\n"
        "1.7.2013 9:15;41,15;-8,6;41,2;-8,65;1.200;2 651",
        '{"start": "2013-07-01T08:15:00Z", "origin": {"lat": 41.15, "lon": -8.6}, "destination_lat": "41.2", '
        '"destination_lon": -8.65, "duration_s": 1200.0, "driven_m": 2651}',
    ],
)
def test_trips_as_people_save_them(tmp_path, text):
    (path := tmp_path / "trips").write_text(text, "utf-16")
    found = read_trips([str(path)], ZoneInfo("Europe/Lisbon"), None, None, True)
    start = datetime(2013, 7, 1, 8, 15, tzinfo=UTC).timestamp()
    assert not found.faults and np.column_stack(found.trips).tolist() == [[start, 41.15, -8.6, 41.2, -8.65, 1200, 2651]]


def test_a_bad_trip_is_named_without_its_place(tmp_path):
    rows = [
        "1.37267E+09,41,-8,41,-8,5",
        "1372666500,41.1234N,-8,41,-8,5",
        "1372666500,91.1234,-8,41,-8,5",
        "1372666500,41,-8,41,-8,",
    ]
    (path := tmp_path / "trips.csv").write_text("\n".join([HEADER, *rows]))
    faults = read_trips([str(path)], UTC, None, None, True).faults
    assert [fault.removeprefix(f"{path}:").split(": ")[:2] for fault in faults] == [
        ["2", "start"],
        ["3", "origin_lat"],
        ["4", "origin_lat"],
        ["5", "duration_s"],
    ]
    assert not any("1234" in fault.removeprefix(str(path)) for fault in faults)
