"""Who is served within zones, on the one line and in the invented town."""

import json

import pytest

import mtrs
from matcher.advice import hindrances
from matcher.base.model import Question
from matcher.zones.geojson import read_zones
from streams.wire.events import resolve, validate
from tests.auditor.pilot import audit_pilot
from tests.auditor.rides import Auditor
from tests.auditor.shifts import audit_day
from tests.support.cities import TOWN_END, TOWN_START, demand, vans
from tests.support.feeds import STOPS
from tests.support.line import Day, at, cancelled, driver, rider
from tests.support.zones import around, hours, town_halves, zone, zone_file

HOME, ELSEWHERE = around(*STOPS["Z"]), around(30, 5)


@pytest.fixture
def within(on_line, tmp_path):
    return lambda *features: on_line.within(read_zones(zone_file(tmp_path, *features), on_line.city))


def detail(day):
    return [each.get("detail") for each in day.records if each["type"] == "unserved"]


@pytest.mark.parametrize("mile", ["first", "last"])
@pytest.mark.parametrize(
    ("feature", "expected"),
    [
        (zone("z", HOME), []),
        (zone("z", HOME, hours=hours("22:00", "10:00", "tue")), []),
        (zone("z", HOME, closed="2024-09-10, 2024-09-12"), []),
        (zone("z", HOME, closed=["2024-09-11"]), ["outside_hours"]),
        (zone("z", ELSEWHERE), ["outside_zone"]),
        (zone("z", around(*STOPS["Z"], 3), HOME), ["outside_zone"]),
        (zone("z", HOME, hours=hours("06:00", "20:00", "sat", "sun")), ["outside_hours"]),
        (zone("z", HOME, hours=hours("09:29", "20:00")), ["outside_hours"]),
        (zone("z", HOME, hours=[]), ["outside_hours"]),
    ],
)
def test_a_door_must_lie_in_a_zone_that_is_open(within, tmp_path, mile, feature, expected):
    day = Day(network := within(feature), tmp_path)
    said = day.book(request := rider(mile=mile), driver(mile=mile))
    assert detail(day) == expected and said[0].startswith("r unroutable: " if expected else "d.1 new")
    question = Question(resolve(validate(request), network.city.zone), at("07:30"), False)
    assert [found.detail for _, found in hindrances([network], [question], True, ()) if found] == expected


def test_a_pickup_waits_for_opening_time_and_comes_before_closing_time(within, tmp_path):
    def pickup(opens, closes):
        day = Day(within(zone("z", HOME, hours=hours(opens, closes))), tmp_path)
        day.book(rider(min_time_saving=0), driver())
        return day.records[0]["stops"][1]["arrival"][11:16] if "stops" in day.records[0] else detail(day)

    assert [pickup("06:00", "20:00"), pickup("08:10", "20:00"), pickup("06:00", "08:03")] == ["08:07", "08:22", "08:02"]


def test_an_offer_serves_its_own_zones(within, tmp_path):
    network = within(zone("a", HOME), zone("b", ELSEWHERE))
    said = [Day(network, tmp_path).book(rider(), driver(zones=zones)) for zones in (["a", "b"], ["b"], ["c"])]
    assert said == [["d.1 new | r: car 08:07 > e15 08:20 > 08:30"], [], ["unroutable"]]


def test_an_announced_ride_stands_when_its_zone_goes_and_its_rider_is_still_found_another_car(within, tmp_path):
    day = Day(within(zone("a", HOME)), tmp_path)
    day.book(rider(), driver())
    day.network = within(zone("a", ELSEWHERE))
    assert day.hear("07:35", driver("other", zones=["a"])) == []
    assert day.hear("07:40", {"type": "cancellation", "driver_id": "d"})[-1].startswith("other.1 new | r:")


@pytest.mark.parametrize("with_vans", [False, True])
def test_in_town_every_ride_keeps_its_zones_hours_and_stations(calibrated_town, town_files, tmp_path, with_vans):
    city, api = calibrated_town, mtrs.load_city(calibrated_town.folder)
    halves = town_halves(hours=hours("07:50", "08:15"), stations=[each.id for each in city.stations[::2]])
    events, path = demand(city, TOWN_START, 60), zone_file(tmp_path, *halves)
    if with_vans:
        riders = [each for each in events if each["type"] == "rider_request"]
        events = riders + [van | {"zones": [("west", "east")[n % 2]]} for n, van in enumerate(vans(riders, 8))]
    free, result = (mtrs.match(api, events, TOWN_END, algorithm="greedy", **more) for more in ({}, {"zones": path}))
    audit_day(auditor := Auditor(city.folder, town_files[1:]), events, result.records)
    audit_pilot(events, result.records, json.loads(path.read_text()), city.zone)
    assert 5 < result.summary["served"] < free.summary["served"] and auditor.belief
    with pytest.raises(AssertionError):
        audit_pilot(events, free.records, json.loads(path.read_text()), city.zone)
    card = mtrs.score(api, events + result.records, zones=path)
    assert sum(each["served"] for each in card["by_zone"].values()) == card["served"] and len(card["by_zone"]) == 3


def test_generated_riders_live_in_the_zones(cli, town, tmp_path):
    path = zone_file(tmp_path, *town_halves()[:1])
    for kind in ("paper", "feeder"):
        words = "--city", town.folder, "--zones", path
        events = cli("generate", *words, "--start", TOWN_START, "--riders", 12, "--demand", kind)[1]
        (given := tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
        records = cli("replay", *words, given, "--algorithm", "greedy")[1]
        assert any("stops" in each for each in records) and not any("detail" in each for each in records)


@pytest.mark.parametrize(("closes", "is_kept"), [("09:00", True), ("08:10", False)])
def test_mending_moves_no_pickup_past_closing_time(within, tmp_path, closes, is_kept):
    day = Day(within(zone("z", HOME, hours=hours("06:00", closes))), tmp_path)
    day.book(rider(min_time_saving=0.5), driver())
    day.news("07:40", *cancelled("e15"))
    assert day.outcomes()["r"][0]["type"] == ("assignment" if is_kept else "unserved")
