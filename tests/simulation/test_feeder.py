"""Invented commuters, and the day that they are drawn for."""

from collections import Counter
from datetime import date, datetime

import pytest

from routing.build import build_city
from simulation.sample_day import sample_morning
from tests.auditor.raw_feed import apart_m, seconds
from tests.support.feeds import WEEK, feed
from tests.support.line import EAST


def drawn(cli, city, start, *more):
    status, events, _ = cli(
        "generate", "--city", city.folder, "--demand", "feeder", "--start", start, "--riders", 300, *more
    )
    assert status == 0
    return [each for each in events if each["type"] == "rider_request"], events


def test_they_live_beyond_a_walk_travel_with_the_peak_and_book_ahead(cli, town, town_auditor):
    morning, events = drawn(cli, town, "2025-03-12T07:00", "--fleet", 3)
    evening, others = drawn(cli, town, "2025-03-12T16:30")
    assert (morning, events) == drawn(cli, town, "2025-03-12T07:00", "--fleet", 3)
    assert Counter(each.get("max_rides") for each in events) == {None: 300, 100: 3} and len(others) == 700
    first = [sum(each["mile"] == "first" for each in riders) / 300 for riders in (morning, evening)]
    assert first == pytest.approx([0.75, 0.25], abs=0.07)
    for each in morning:
        door = each["origin" if each["mile"] == "first" else "destination"]
        assert 950 < min(apart_m(door, station.point._asdict()) for station in town.stations) < 3550
        assert apart_m(door, town_auditor.kerb(door)) < 60 and "min_time_saving" not in each
    ahead_s = [seconds(each["earliest_departure"]) - seconds(each["booked_at"]) for each in morning]
    assert min(Counter((each > 3600) + (each >= 86_400) for each in ahead_s)[kind] for kind in range(3)) > 20
    assert any(each["seats"] > 1 for each in morning) and any("wheelchairs" in each for each in morning)


def test_a_town_with_one_station_has_a_day_to_live(cli, on_line, tmp_path):
    city, day = on_line.city, tmp_path / "day.jsonl"
    words = "--demand", "feeder", "--start", "2024-09-11T07:00", "--riders", 60, "--fleet", 5, "--out", day
    assert len(city.stations) == 1 and cli("generate", "--city", city.folder, *words)[0] == 0
    status, records, _ = cli("simulate", "--city", city.folder, day, "--algorithm", "greedy")
    assert status == 0 and sum(each.get("outcome") == "carried" for each in records) >= 10


def test_the_sample_day_is_no_holiday_and_like_others(town_files, cache, tmp_path):
    timetable = feed(tmp_path / "feed", *EAST, calendar=WEEK + "s,1,1,1,1,1,1,1,20080101,20200501")
    city = build_city(town_files[0], [timetable], tmp_path / "city", cache)
    assert datetime.fromtimestamp(sample_morning(city), city.zone).date() == date(2008, 1, 7)
