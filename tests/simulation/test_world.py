"""Simulated days, in the invented town and on the one line."""

import itertools
import json
from collections import Counter

import numpy as np
import pytest

import mtrs
from matcher.base.options import Options
from matcher.rules.network import Network
from routing.base.geo import Point
from routing.realtime.outlook import Outlook
from simulation.trip_updates import write_updates
from simulation.world.drive import Drive
from simulation.world.traffic import Traffic, unevenness_s
from simulation.world.vehicles import Vehicles
from tests.auditor.pilot import audit_pilot
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_announced, days_of
from tests.support.cities import TOWN_END, TOWN_START, demand, trips_file, vans
from tests.support.line import cancelled, driver, rider

UPSET = {"late_vehicles": 0.3, "cancellations": 0.15, "no_shows": 0.15, "algorithm": "greedy"}


@pytest.fixture(scope="module")
def events(town):
    riders = [each for each in demand(town, TOWN_START, 40) if each["type"] == "rider_request"]
    riders = [each | {"min_time_saving": 0.1, "wheelchairs": int(at % 9 == 0)} for at, each in enumerate(riders)]
    return riders + vans(riders, 6, wheelchair_places=1)


def of_type(records, kind):
    return [each for each in records if each["type"] == kind]


def timeless(records):
    return [each for each in records if each["type"] != "window_summary"]


@pytest.mark.parametrize("with_shifts", [False, True])
def test_with_no_noise_all_happens_exactly_as_planned(town_api, town_events, events, with_shifts):
    events = events if with_shifts else town_events
    lived, planned = (run(town_api, events, algorithm="greedy") for run in (mtrs.simulate, mtrs.replay))
    assert [each for each in timeless(lived) if each["type"] not in ("ride_progress", "rider_fate")] == timeless(
        planned
    )
    rides = {ride[-1]["ride_id"]: ride[-1] for day in days_of(planned.records).values() for ride in day}
    assert Counter((each["ride_id"], each["stop"], each["at"]) for each in of_type(lived, "ride_progress")) == Counter(
        (name, at, stop["departure"]) for name, ride in rides.items() for at, stop in enumerate(ride["stops"])
    )
    told = {
        each["rider_id"]: (each["departure"], each["arrival"]) for ride in rides.values() for each in ride["riders"]
    }
    fates = of_type(lived, "rider_fate")
    assert {f["rider_id"]: (f["departure"], f["arrival"]) for f in fates if f["outcome"] == "carried"} == told
    assert len(told) > 10 and len(fates) == len(of_type(events, "rider_request")) and not lived.rejected


def test_a_seed_gives_one_day_in_which_everyone_has_one_end(calibrated_town, events):
    city = mtrs.load_city(calibrated_town.folder)
    one, again, other = (timeless(mtrs.simulate(city, events, seed=seed, **UPSET)) for seed in (1, 1, 2))
    assert one == again != other
    for records in (one, other):
        outcomes = {each["rider_id"]: each["outcome"] for each in of_type(records, "rider_fate")}
        served = [each["rider_id"] for day in days_of(records).values() for ride in day for each in ride[-1]["riders"]]
        unserved = {each["rider_id"]: each["reason"] for each in of_type(records, "unserved")}
        assert Counter([*served, *unserved]) == Counter(outcomes.keys()) and not of_type(records, "dead_letter")
        assert {name for name in outcomes if outcomes[name] == "carried"} == set(served)
        assert all(unserved[name] == "cancelled" for name in outcomes if outcomes[name] in ("cancelled", "no_show"))
    assert {"transit", "traffic", "no_show"} <= {each["cause"] for each in of_type(one + other, "assignment")}
    assert {"cancelled", "no_show"} <= {each["outcome"] for each in of_type(one + other, "rider_fate")}


@pytest.mark.parametrize("mending", [False, True])
def test_slow_roads_prove_the_planner_wrong_and_lateness_carries_through_a_shift(
    town, town_api, town_auditor, events, tmp_path, mending
):
    trips = trips_file(town, tmp_path, 1.8)
    records = mtrs.simulate(town_api, events, trips=trips, algorithm="greedy", mending=mending).records
    audit_announced(town_auditor, events, records)
    revisions = {(each["ride_id"], each["revision"]): each for each in of_type(records, "assignment")}
    left, drives = {}, 0
    for report in of_type(records, "ride_progress"):
        stop = revisions[report["ride_id"], report["revision"]]["stops"][report["stop"]]
        before, at = left.get(report["driver_id"]), seconds(report["at"])
        if stop["action"] == "dropoff":
            drive_s = 1.8 * town_auditor.drive(before[0], stop["kerb"])[0]
            assert min(abs(at - before[1] - drive_s - stay_s) for stay_s in (30, 180)) <= 3
            drives += 1
        assert not before or at >= before[1]
        left[report["driver_id"]] = stop["kerb"], at
    starts = [each for each in of_type(records, "ride_progress") if each["stop"] == 0]
    late_s = [seconds(e["at"]) - seconds(revisions[e["ride_id"], 1]["stops"][0]["departure"]) for e in starts]
    assert drives > 10 and max(late_s) > 300
    assert any(each["cause"] == "traffic" for each in revisions.values()) == mending
    assert mtrs.score(town_api, records)["missed_connection_share"] > 0.3


def test_cars_are_as_slow_as_the_calibration_spreads(calibrated_town, town_files):
    calibration, moment = calibrated_town.calibration(), seconds("2025-03-12T08:15:00+00:00")
    traffic = Traffic(calibrated_town, calibrated_town.roads, calibration, None, ())
    a, b = (station.kerb for station in calibrated_town.stations[:4:3])
    usual_s = Auditor(calibrated_town.folder, town_files[1:]).usual(a._asdict(), b._asdict(), moment + 300)[0]
    drawn_s = [traffic.drive_s(a, b, moment, traffic.slowness([a, b], moment, chance)) for chance in (0.1, 0.5, 0.9)]
    assert drawn_s[1] == pytest.approx(usual_s, rel=0.03) and drawn_s[0] < 0.95 * usual_s < 1.1 * usual_s < drawn_s[2]
    assert traffic.drive_s(a, Point(*a), moment, 2) == 0


@pytest.mark.parametrize("scale_s", [5, 20, 60])
def test_how_unevenly_traffic_flows_is_found_from_whole_trips(scale_s):
    draw = np.random.default_rng(1)
    usual_s = draw.uniform(200, 1500, 20_000)
    ratios = draw.gamma(usual_s / scale_s, scale_s / usual_s) * draw.lognormal(0, 0.1, len(usual_s))
    assert unevenness_s(usual_s, ratios) == pytest.approx(scale_s, rel=0.25)


def test_a_drive_is_uneven_on_the_way_and_stands_while_it_is_stuck(calibrated_town):
    traffic = Traffic(calibrated_town, calibrated_town.roads, calibrated_town.calibration(), None, ())
    a, b = (station.kerb for station in calibrated_town.stations[:4:3])
    course = traffic.course(a, b)
    left_s = [course.snap(Drive(traffic, a, b, start, 600).position(start + 300))[1] for start in range(200)]
    shares = np.array(left_s) / course.time_s
    assert shares.mean() == pytest.approx(0.5, abs=0.03) and 0.05 < shares.std() < 0.12
    free, stuck = Drive(traffic, a, b, 0, 600), Drive(traffic, a, b, 0, 600, range(100, 400))
    assert stuck.arrival == 900 and stuck.position(100) == stuck.position(400) == free.position(100)
    assert stuck.position(700) == free.position(400)


def test_positions_tell_riders_of_a_stuck_van_sooner_and_replay_reads_them(on_line):
    city, given = mtrs.load_city(on_line.city.folder), [rider(by="11:00", min_time_saving=0), driver(home=(15, 12))]
    settings = {"algorithm": "greedy", "stuck": 1}
    days = (mtrs.simulate(city, given, seed=seed, gps="15s", **settings).records for seed in range(1, 60))
    seen = next(day for day in days if len(of_type(day, "assignment")) > 1)
    kinds = [each["type"] for each in seen]
    revised = next(at for at, each in enumerate(seen) if each.get("revision") == 2 and "stops" in each)
    assert kinds[revised - 1] == "vehicle_position" and seen[revised]["cause"] == "traffic"
    sent = [each for each in seen if each["type"] in ("vehicle_position", "ride_progress")]
    assert of_type(mtrs.replay(city, given + sent, algorithm="greedy").records, "assignment") == of_type(
        seen, "assignment"
    )


def test_the_feed_tells_the_service_just_what_the_vehicles_do(town):
    transit, now = Network(town, Options()).transit, seconds(TOWN_END)
    vehicles, timetable = Vehicles(town.timetable, {}, 0.5, 600, seed=3), town.timetable
    hops, late = Outlook(transit).transit(vehicles.messages(now), now).connections(now, now + 600)[0], 0
    for at in range(0, len(hops.departure), 7):
        source, target = (timetable.stops[stops[at]].id for stops in (hops.source, hops.target))
        passages = vehicles.between(timetable.feeds[0].name, source, target, now)
        trip_id = timetable.trips[timetable.runs["trip"][hops.run[at]]].id
        [real] = [each for each in passages if (each.trip_id, each.departure) == (trip_id, hops.departure[at])]
        assert real.arrival == hops.arrival[at]
        late += real.departure > real.timetabled
    assert late > 10


def lived_on_the_line(on_line, tmp_path, *events, slowness=1, **options):
    trips, city = trips_file(on_line.city, tmp_path, slowness), mtrs.load_city(on_line.city.folder)
    records = mtrs.simulate(city, events, trips=trips, **options).records
    return records, of_type(records, "rider_fate")[0]


@pytest.mark.parametrize("mending", [False, True])
def test_a_rider_who_misses_their_train_takes_the_next(on_line, tmp_path, mending):
    records, fate = lived_on_the_line(on_line, tmp_path, rider(), driver(), slowness=1.7, mending=mending)
    assert records[0]["riders"][0]["arrival"][11:16] == "08:30"
    assert (fate["arrival"][11:16], fate["missed_connection"]) == ("08:45", True)
    assert fate["platform_wait_s"] == seconds("2024-09-11T08:35:00+01:00") - seconds(fate["dropoff"]) - 5  # on foot


def test_after_the_last_train_a_rider_has_no_arrival_and_is_late(on_line, tmp_path):
    write_updates(feed := tmp_path / "feed.pb", cancelled(*(f"e{minute}" for minute in range(30, 121, 15))))
    records, fate = lived_on_the_line(
        on_line, tmp_path, rider(), driver(), slowness=1.7, realtime=[f"line={feed}"], mending=False
    )
    assert (fate["outcome"], fate["arrival"]) == ("carried", None)
    assert mtrs.score(mtrs.load_city(on_line.city.folder), records)["on_time_share"] == 0


def test_mending_keeps_a_car_for_a_rider_whose_train_is_late(on_line, tmp_path):
    events, late = (rider(mile="last", by="10:30", min_time_saving=0), driver(mile="last")), {"late_vehicles": 1}
    ends = Counter(
        (
            mending,
            lived_on_the_line(on_line, tmp_path, *events, mending=mending, seed=seed, vehicle_delay=900, **late)[1][
                "outcome"
            ],
        )
        for mending, seed in itertools.product((False, True), range(6))
    )
    assert ends[False, "missed_car"] >= 2 and not ends[True, "missed_car"]


def test_an_id_that_comes_again_on_another_day_is_another_rider(on_line):
    first = [each | {"booked_at": "2024-09-11T07:00:00"} for each in (rider(), driver())]
    again = json.loads(json.dumps(first).replace("09-11", "09-13"))
    records = mtrs.simulate(mtrs.load_city(on_line.city.folder), first + again).records
    assert [(each["departure"][:10], each["arrival"][:16]) for each in of_type(records, "rider_fate")] == [
        (f"2024-09-{day}", f"2024-09-{day}T08:30") for day in (11, 13)
    ]


def test_how_many_vans_in_one_command(cli, town, events, tmp_path):
    for name, given in (
        ("shifts", events),
        ("riders", [*of_type(events, "rider_request"), events[-1] | {"max_rides": 1}]),
    ):
        (path := tmp_path / f"{name}.jsonl").write_text("\n".join(map(json.dumps, given)))
        out, words = tmp_path / f"{name}-vans.jsonl", ["simulate", "--city", town.folder, path, "--algorithm", "greedy"]
        status, table, _ = cli(*words, "--vans", "9,1,4", "--out", out, as_text=True)
        cards = [json.loads(line) for line in out.read_text().splitlines()]
        assert [(card["vans"], card["hired_vehicles"]) for card in cards] == [
            (1, 1),
            (4, 4),
            (9, 9 - (name == "riders")),
        ]
        assert np.diff([card["served"] for card in cards]).min() > 0
        assert status == 0 and "9 vans" in table and out.with_suffix(".png").read_bytes()[1:4] == b"PNG"
    status, _, said = cli(*words, "--vans", "ten")
    assert status == 2 and "--vans: must be numbers" in said


def test_a_bad_event_or_a_report_is_named_and_the_day_goes_on(cli, town, events, tmp_path):
    report = {"type": "ride_progress", "driver_id": "v0", "stop": 0, "at": TOWN_END}
    (path := tmp_path / "day.jsonl").write_text(
        "\n".join(map(json.dumps, [report, events[0] | {"booked_at": "soon"}, *events[1:]]))
    )
    status, records, said = cli("simulate", "--city", town.folder, path, "--algorithm", "greedy")
    assert status == 1 and "day.jsonl:1: type: a simulation makes its own" in said and "day.jsonl:2: booked_at" in said
    assert len(of_type(records, "rider_fate")) == 39


def test_drivers_who_decline_or_stay_silent_drive_nobody_and_take_their_breaks(town_api, town_auditor, events):
    rest = {"start": "2025-03-12T08:00Z", "end": "2025-03-12T09:00Z", "duration_s": 900}
    events = [each | {"breaks": [rest]} if "max_rides" in each else each for each in events]
    options = {"declines": 0.2, "silences": 0.2, "confirm_within": "2m", "algorithm": "greedy"}
    records = mtrs.simulate(town_api, events, **options).records
    audit_announced(town_auditor, events, records)
    audit_pilot(events, records)
    off = {each["ride_id"]: each["detail"] for each in of_type(records, "assignment") if "detail" in each}
    off = {name: why for name, why in off.items() if why != "moved"}  # to make room for a wheelchair
    assert {*off.values()} == {"declined", "unconfirmed"} and mtrs.score(town_api, records)["rides_refused"] == len(off)
    assert not off.keys() & {each["ride_id"] for each in of_type(records, "ride_progress")}
    served = [each for day in days_of(records).values() for ride in day for each in ride[-1]["riders"]]
    carried = [each["rider_id"] for each in of_type(records, "rider_fate") if each["outcome"] == "carried"]
    assert sorted(carried) == sorted(each["rider_id"] for each in served) and any("moved_from" in e for e in served)
