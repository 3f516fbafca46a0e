"""Riders who cannot wait for a window: on the line of the tests of mending, and in the invented town."""

import json
import random
from datetime import datetime

import pytest

from matcher.base.options import Options
from matcher.rules.network import Network
from streams.bookings.stored.decisions import repair_entries
from streams.options import WindowOptions
from streams.replay import Replay
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day, days_of
from tests.support import cities
from tests.support.cities import TOWN_START, demand, vans
from tests.support.line import Day, at, brief, driver, iso, late, progress, rider

FARTHER = (14, 3)


@pytest.fixture
def day(on_line, tmp_path, caplog):
    yield Day(on_line, tmp_path, urgent=True)
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


def test_a_free_offer_is_taken_at_once_even_before_any_window(day):
    assert day.hear("07:50", driver(), rider()) == ["d.1 new | r: car 08:07 > e15 08:20 > 08:30"]
    assert day.records[0]["window_end"] == iso("07:30:00")


def test_one_who_can_wait_does_and_so_does_everyone_without_the_flag(day, on_line, tmp_path):
    assert day.hear("07:50", driver(), rider(earliest_departure=iso("08:05"))) == []
    assert Day(on_line, tmp_path).hear("07:50", driver(), rider()) == []
    assert day.hear("07:51", rider())[0].startswith("d.1 new")


def test_an_update_can_make_a_rider_wait_after_all(day):
    day.send(at("07:50"), driver(), rider(), rider(earliest_departure=iso("08:05")))
    assert day.mend(at("07:50")) == [] and brief(day.decide(at("08:00")))[0].startswith("d.1 new")


def test_with_no_car_a_rider_waits_only_while_transit_would_still_do(day):
    assert day.hear("07:50", rider()) == [] and not day.state.stranded
    assert day.hear("08:01", rider("a")) == ["a no_driver: out 08:15 > 09:15"]
    assert day.hear("08:01", rider("b", door=(900, 900))) == ["b unroutable"]


@pytest.mark.parametrize("mile", ["first", "last"])
@pytest.mark.parametrize("door", [None, FARTHER])
def test_a_spare_seat_moves_nobodys_times(day, mile, door):
    day.book(rider(mile=mile), driver(mile=mile), driver("idle", mile))
    before, doors = day.records[0], {"door": door} if door else {}
    [after] = day.send(at("07:40"), rider("u", mile, **doors)) + day.mend(at("07:40"))
    assert (after["cause"], after["ride_id"], after["riders"][:1]) == ("joined", before["ride_id"], before["riders"])
    assert len(after["stops"]) == len(before["stops"]) + bool(door) and after["riders"][1]["joined_in"] == 2
    [without, _] = day.send(at("07:41"), {"type": "cancellation", "rider_id": "u"})
    assert without["stops"][1:-1] == before["stops"][1:-1]
    assert without["incurred_distance_m"] == before["incurred_distance_m"]


@pytest.mark.parametrize(
    ("offer", "party", "clock"),
    [
        ({"seats": 1}, {}, "07:40"),
        ({"wheelchair_places": 1}, {"wheelchairs": 1}, "07:40"),  # the stop at the station is too short
        ({"earliest_departure": iso("08:05")}, {"door": FARTHER}, "07:40"),
        ({}, {"door": FARTHER}, "08:00:30"),  # no notice for the driver
    ],
)
def test_no_seat_is_given_at_a_promises_cost(day, offer, party, clock):
    assert day.book(rider(), driver(**offer))[0].startswith("d.1 new")
    assert not any("joined" in said for said in day.hear(clock, rider("u", **party)))


def test_two_newcomers_take_the_seats_in_turn_and_a_third_finds_none(day):
    day.book(rider(), driver())
    said = day.hear("07:40", *(rider(name) for name in "uvw"))
    assert [each[:10] for each in said] == ["d.2 joined", "d.3 joined"] and len(day.state.open) == 1


def test_a_seat_is_void_if_its_ride_or_rider_changed_meanwhile(day):
    day.book(rider(), rider("a"), driver())
    day.send(at("07:40"), rider("u"))
    stale = repair_entries(day.repairs(at("07:40")), day.zone, at("07:40"), None)
    day.send(at("07:40"), {"type": "cancellation", "rider_id": "a"})
    assert day.fold(*stale) == []
    stale = repair_entries(day.repairs(at("07:40")), day.zone, at("07:40"), None)
    day.send(at("07:40"), {"type": "cancellation", "rider_id": "u"})
    assert day.fold(*stale) == [] and day.mend(at("07:40")) == []


def test_one_who_lost_a_ride_goes_before_a_newcomer_and_may_have_a_seat(day):
    day.book(rider(), driver(seats=1))
    day.hear("07:35", rider("a"), driver("e", seats=2))
    lost, other = (day.outcomes()[name][0] for name in "ra")
    day.send(at("07:36"), {"type": "cancellation", "driver_id": lost["driver_id"]}, rider("u"))
    day.mend(at("07:36"))
    [ride] = day.outcomes()["r"]
    assert (ride["ride_id"], ride["riders"][-1]["moved_from"]) == (other["ride_id"], lost["ride_id"])
    assert "u" not in day.outcomes()


def test_a_ride_that_has_used_up_its_margin_takes_nobody(on_line, calibrated_town, tmp_path):
    said = []
    for late_s in (0, 150):
        ruled = Network(on_line.city, Options(), calibration=calibrated_town.calibration())
        day, patient = Day(ruled, tmp_path, urgent=True), {"min_time_saving": 0}
        day.book(rider(**patient), driver(home=(40, 30)))
        clock = datetime.fromtimestamp(seconds(day.records[0]["stops"][0]["departure"]) + late_s, ruled.city.zone)
        day.hear(f"{clock:%T}", progress(0, f"{clock:%T}"))
        said.append(any("joined" in each for each in day.hear(f"{clock:%T}", rider("u", **patient))))
    assert said == [True, False]


def test_reports_count_the_stops_that_the_driver_was_told_and_a_newcomer_is_mended_too(day):
    day.book(rider(), driver())
    day.hear("07:40", rider("u", door=FARTHER))
    first, joined = (each for each in day.records if each["type"] == "assignment")
    assert "u: car" in day.news("07:45", late("e15", 4))[0] and day.records[-1]["riders"][1]["joined_in"] == 2
    clock = first["stops"][1]["departure"][11:19]
    day.hear(clock, progress(1, clock, no_show=["r"]))
    assert day.state.rides["d"].report.stop == 2 and day.outcomes()["r"][0]["reason"] == "cancelled"
    assert joined["stops"][2]["rider_ids"] == ["r"]


@pytest.mark.parametrize(("is_calibrated", "has_vans"), [(False, False), (True, False), (True, True), (False, True)])
def test_a_day_with_a_third_booked_late_passes_the_auditor(town, calibrated_town, town_files, is_calibrated, has_vans):
    city, draw = calibrated_town if is_calibrated else town, random.Random(2)
    events = demand(town, TOWN_START, 75)
    riders = [each for each in events if each["type"] == "rider_request"]
    events = riders + vans(riders, 16) if has_vans else events
    soon = {each["id"]: seconds(each["earliest_departure"]) - 600 for each in draw.sample(riders, 25)}
    ruled = Network(city, Options(algorithm="greedy"), calibration=city.calibration())
    replay = Replay(ruled, WindowOptions(urgent=True), None, None)
    records = list(replay.run(replay.booked(cities.booked(events, soon, TOWN_START))))
    audit_day(Auditor(city.folder, town_files[1:]), events, records)
    told = [(ride, ride["riders"][-1]) for day in days_of(records).values() for each in day for ride in each]
    assert any("joined_in" in journey for _, journey in told)
    for ride, journey in told:
        if journey.get("joined_in") == ride["revision"] and ride["mile"] == "first" and len(ride["stops"]) > 4:
            assert seconds(journey["departure"]) >= soon[journey["rider_id"]] + 300


def test_replay_takes_the_flag(cli, on_line, tmp_path):
    events = [driver() | {"booked_at": iso("07:00")}, rider(by="08:50") | {"booked_at": iso("08:00:01")}]
    (path := tmp_path / "events.json").write_text(json.dumps(events))
    said = [cli("replay", "--city", on_line.city.folder, path, *flag)[1] for flag in (["--urgent"], [])]
    assert [brief(records)[0][:10] for records in said] == ["d.1 new | ", "r too_late"]
