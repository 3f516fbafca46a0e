"""Zone files, as drawing programs save them."""

import json
import random
from datetime import datetime

import pytest

from matcher.zones.geojson import read_zones
from matcher.zones.model import holding, open_spans
from routing.base.errors import InputError
from routing.base.geo import Point
from streams.solver.zones import LiveZones, zone_files
from tests.support.feeds import LISBON
from tests.support.zones import hours, ring, zone, zone_file

SQUARE, HOLE, ISLAND = ring(-30, 45, -29.9, 45.1), ring(-29.96, 45.04, -29.94, 45.06), ring(-29.8, 45, -29.7, 45.1)
BOW_TIE = [[-30, 45], [-29.9, 45.1], [-29.9, 45], [-30, 45.1], [-30, 45]]


def named_crs(name):
    return {"type": "name", "properties": {"name": name}}


def test_holes_parts_and_overlaps(town, tmp_path):
    parts = {"type": "MultiPolygon", "coordinates": [[SQUARE[::-1], HOLE], [[[*each, 12.5] for each in ISLAND]]]}
    features = zone("a") | {"geometry": parts}, zone(7.0, ring(-29.91, 45, -29.85, 45.1)), zone(7, HOLE)
    zones = read_zones(zone_file(tmp_path, *features, crs=named_crs("urn:ogc:def:crs:OGC:1.3:CRS84")), town)
    found = [[each.id for each in holding(zones, Point(45.05, lon))] for lon in (-30, -29.95, -29.905, -29.82, -29.75)]
    assert found == [["a"], ["7"], ["a", "7"], [], ["a"]]


def test_properties_as_a_table_holds_them(town, tmp_path):
    (a, b), open_at = town.stations[:2], hours("06:00", "20:00", "mon", "tue")
    spellings = [
        {"stations": [a.id, b.id], "hours": open_at},
        {"Stations": f"{a.id}, {b.name}", "HOURS": json.dumps(open_at), "name": None, "fid": 3, "fill": "#555"},
        {"stations": f"(2:{a.id},{b.id})", "hours": {"days": "Monday;Tuesday", "from": "6:00:00", "to": "20:00"}},
    ]
    read = [read_zones(zone_file(tmp_path, zone("a", SQUARE, **each)), town) for each in spellings]
    assert read[0] == read[1] == read[2] and read[0][0].stations == (0, 1)
    (path := tmp_path / "one.json").write_text(json.dumps(zone("a", SQUARE, **spellings[0])), "utf-8-sig")
    assert read_zones(path, town) == read[0]


@pytest.mark.parametrize(
    ("feature", "members", "words"),
    [
        (
            zone("a", SQUARE),
            {"crs": named_crs("urn:ogc:def:crs:EPSG::3763")},
            "projection 'urn:ogc:def:crs:EPSG::3763'",
        ),
        (zone("a", SQUARE), {"crs": {"type": "EPSG", "properties": {"code": 3857}}}, "projection 'EPSG:3857'"),
        (zone("a", ring(-40_000, 160_000, -39_000, 161_000)), {}, r"feature 2 \('a'\): geometry: .* not degrees"),
        (zone("a", BOW_TIE), {}, "Self-intersection"),
        (zone("a", SQUARE[:2]), {}, "four or more"),
        (zone("a") | {"geometry": {"type": "Point", "coordinates": [0, 0]}}, {}, "not Point"),
        (zone(None, SQUARE), {}, "feature 2: id: is required"),
        (zone("ok", ISLAND, name="other"), {}, "earlier feature"),
        (zone("a", SQUARE, stations=["Aldr"]), {}, "'Aldr' is not a station of town, as .*Alder"),
        (zone("a", SQUARE, station=["x"]), {}, "did you mean stations"),
        (zone("a", SQUARE, hours="6 to 20"), {}, "hours: must be like"),
        (zone("a", SQUARE, hours=hours("six", "20:00")), {}, "'six' is not a time"),
        (zone("a", SQUARE, closed=["25/12/24"]), {}, "closed: '25/12/24' is not a date"),
        (zone("a", SQUARE, hours=hours("06:00", "20:00", "seg")), {}, "'seg' is not a day"),
        (7, {}, "feature 2: must be a GeoJSON Feature"),
    ],
)
def test_a_bad_zone_is_named_with_its_cause(town, tmp_path, feature, members, words):
    with pytest.raises(InputError, match=f"zones.geojson: .*{words}"):
        read_zones(zone_file(tmp_path, zone("ok", SQUARE), feature, **members), town)


@pytest.mark.parametrize("seed", range(5))
def test_hours_against_reading_the_clock_each_quarter_of_an_hour(town, tmp_path, seed):
    """In a week in which the clocks go back, with openings that overlap and run past midnight."""
    draw, days = random.Random(seed), ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
    given = [(*draw.sample([0, *range(3, 24)], 2), draw.sample(range(7), 4)) for _ in range(3)]
    listed = [hours(f"{a}:00", f"{b}:00", *(days[day] for day in on))[0] for a, b, on in given]
    zones = read_zones(zone_file(tmp_path, zone("a", SQUARE, hours=listed)), town)
    start = int(datetime(2024, 10, 23, 1, tzinfo=LISBON).timestamp())
    spans = open_spans(zones, LISBON, start, end := start + 7 * 86_400)
    for moment in range(start, end, 900):
        day, hour = (clock := datetime.fromtimestamp(moment, LISBON)).weekday(), clock.hour
        is_open = any(
            (day in on and a <= hour and (hour < b or b < a)) or ((day - 1) % 7 in on and hour < b < a)
            for a, b, on in given
        )
        assert is_open == any(a <= moment < b for a, b in spans)


def test_a_changed_file_is_taken_up_unless_it_is_broken(town, tmp_path, caplog):
    live = LiveZones(path := zone_file(tmp_path, zone("a", SQUARE)))
    assert [each.id for each in live.of(town)] == ["a"]
    zone_file(tmp_path, zone("bb", SQUARE))
    assert [each.id for each in live.of(town)] == ["bb"]
    path.write_text(path.read_text()[:50])
    assert [each.id for _ in range(2) for each in live.of(town)] == ["bb", "bb"]
    assert caplog.text.count("zones.geojson:1: not JSON") == 1
    assert [each.id for each in LiveZones(path).of(town)] == ["bb"]  # as a worker that starts now does
    with pytest.raises(InputError, match=r"never-good\.json:1: not JSON"):
        LiveZones(path.rename(tmp_path / "never-good.json")).of(town)


@pytest.mark.parametrize(
    ("days", "numbers"),
    [
        ("mon-fri", range(5)),
        (["Fri – Mon"], (4, 5, 6, 0)),
        ("weekends", (5, 6)),
        ("mon to tue, sun", (0, 1, 6)),
        ([], ()),
    ],
)
def test_days_and_hours_as_people_write_them(town, tmp_path, days, numbers):
    [found] = read_zones(
        zone_file(tmp_path, zone("a", SQUARE, hours=[{"days": days, "from": "6h30", "to": "8:00 PM"}])), town
    )
    assert list(found.hours) == [(frozenset(numbers), 23_400, 72_000)] * bool(numbers)


def test_an_ignored_property_is_named_once(town, tmp_path, caplog):
    parts = [zone("a", each, service_hours="sat", closed=False, fill="#fff") for each in (SQUARE, ISLAND)]
    read_zones(zone_file(tmp_path, *parts), town)
    assert len(caplog.records) == 1 and "ignored: 'service_hours', 'closed';" in caplog.text


def test_each_file_needs_its_region_where_there_are_several():
    assert {name: str(path) for name, path in zone_files(["b=z.json"], ["a", "b"]).items()} == {"b": "z.json"}
    for settings in (["z.json"], ["c=z.json"], ["a=y.json", "a=z.json"]):
        with pytest.raises(InputError, match="REGION=FILE"):
            zone_files(settings, ["a", "b"])
