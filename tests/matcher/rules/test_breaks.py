"""Drivers' breaks: placed by the search, and kept by all that comes after it."""

import itertools
import random

import pytest

import mtrs
from matcher.base.model import Break, Span
from matcher.rules import breaks
from tests.auditor.pilot import audit_pilot
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day
from tests.support.cities import TOWN_START, booked, demand, vans
from tests.support.line import Day, at, driver, iso, progress, rider
from tests.support.service import shifted


def shift(start, end, duration_s=None):
    rest = {"start": iso(start), "end": iso(end), "duration_s": duration_s}
    return driver(mile="any", max_rides=9, by="12:00", breaks=[rest])


def told(day):
    [rest] = [each for each in day.records if "breaks" in each][-1]["breaks"]
    return rest["start"][11:16], rest["end"][11:16]


@pytest.mark.parametrize("seed", range(3))
def test_breaks_fit_just_where_some_choice_of_starts_does(seed):
    draw = random.Random(seed)
    for _ in range(300):
        times = sorted(draw.sample(range(1, 30), 6))
        rides, starts = list(map(Span, times[::2], times[1::2])), sorted(draw.sample(range(25), 2))
        owed = [Break(start, start + (length := draw.randint(1, 4)) + draw.randrange(8), length) for start in starts]
        choices = itertools.product(*([Span(s, s + n) for s in range(a, b - n + 1)] for a, b, n in owed))
        is_possible = any(
            a.end <= b.start and all(x.end <= y.start or y.end <= x.start for x in (a, b) for y in rides)
            for a, b in choices
        )
        assert breaks.fit(owed, rides) == is_possible


def test_a_fixed_break_puts_a_ride_off_and_a_loose_one_makes_way(on_line, tmp_path):
    fixed, loose = Day(on_line, tmp_path), Day(on_line, tmp_path)
    assert "e30" in fixed.book(rider(min_time_saving=0), shift("07:50", "08:15"))[0] and told(fixed) == (
        "07:50",
        "08:15",
    )
    assert "e15" in loose.book(rider(min_time_saving=0), shift("07:50", "09:00", 1500))[0]
    assert seconds(loose.records[0]["stops"][-1]["departure"]) == seconds(loose.records[0]["breaks"][0]["start"])


def test_an_urgent_rider_waits_for_a_driver_who_is_resting(on_line, tmp_path):
    [said] = Day(on_line, tmp_path, urgent=True).hear("07:50", shift("07:45", "08:45"), rider())
    assert said.startswith("d.1 new | r: car 08:52")


def test_a_spare_seat_does_not_cut_into_a_break(on_line, tmp_path):
    def joins(until):
        day = Day(on_line, tmp_path, urgent=True)
        day.book(rider(), shift("07:30", until))
        return any("joined" in said for said in day.hear("07:40", rider("u", door=(14, 3))))

    assert joins("07:50") and not joins("08:05")


def test_a_late_driver_still_gets_their_whole_break_and_the_next_ride_waits(on_line, tmp_path):
    day, later = Day(on_line, tmp_path), rider("b", earliest_departure=iso("08:50"), by="11:00", min_time_saving=0)
    day.send(at("07:10"), rider(by="08:35"), shift("08:18", "08:45", 1500), later)
    for clock in ("07:30", "08:00"):
        day.decide(at(clock))
    day.hear("08:06", progress(0, "08:06"))
    day.decide(at("08:30"))
    day.hear("08:31", progress(2, "08:31"))
    rides = [each for each in day.records if "stops" in each]
    assert told(day) == ("08:31", "08:56")
    assert seconds([each for each in rides if each["ride_number"] == 2][-1]["stops"][0]["departure"]) >= at("08:56")


@pytest.mark.parametrize("algorithm", ["greedy", "exact"])
def test_a_morning_of_shifts_with_breaks_and_urgent_riders(calibrated_town, town_files, algorithm):
    city, draw = calibrated_town, random.Random(1)
    riders = [each for each in demand(city, TOWN_START, 60) if each["type"] == "rider_request"]
    riders = [shifted(each, draw.randrange(0, 7200, 60)) | {"min_time_saving": 0.1} for each in riders]
    spans = [("08:15", "08:35", None), ("08:50", "10:00", 1200)]
    rests = [{"start": f"2025-03-12T{a}Z", "end": f"2025-03-12T{b}Z", "duration_s": s} for a, b, s in spans]
    rests = [{name: value for name, value in each.items() if value} for each in rests]
    late = {each["id"]: seconds(each["earliest_departure"]) - 600 for each in riders[::3]}
    served = []
    for fleet in (vans(riders, 5, breaks=rests), vans(riders, 5)):
        events = booked(riders + fleet, late, TOWN_START)
        records = mtrs.replay(
            mtrs.load_city(city.folder), events, algorithm=algorithm, urgent=True, time_limit=1
        ).records
        served.append(audit_day(Auditor(city.folder, town_files[1:]), events, records)[0])
        audit_pilot(events, records)
    assert 10 < served[0] < served[1]


def test_a_driver_hears_when_their_last_report_has_moved_their_break(on_line, tmp_path):
    day = Day(on_line, tmp_path)
    day.book(rider(mile="last"), shift("08:10", "10:00", 1500))
    day.send(at("08:45"), progress(2, "08:45"))
    assert told(day) == ("08:45", "09:10")
