"""GTFS-Realtime trip updates, by the reference."""

import random
from datetime import datetime

import numpy as np
import pytest

from routing.realtime.added import with_added
from routing.realtime.message import Unusable, parse
from routing.realtime.steadying import MEMORY_S, Steadier
from routing.realtime.updates import read_updates
from routing.transit.search import Search, Transit
from routing.transit.stations import stations_by_mode
from routing.transit.vehicles import course_of
from routing.walking.rules import WalkRules
from simulation.town import position
from simulation.trip_updates import write_updates
from tests.support.feeds import LISBON, STOPS, feed, read_feeds

TRIPS = (
    "t: A 8:00:00, B 8:10:00, C 8:20:00, D 8:30:00",
    "night: A 23:50:00, B 24:10:00, C 24:30:00",
    "loop: A 9:00:00, B 9:10:00, A 9:20:00",
    "late: A 24:50:00, B 25:00:00",
    "twice: A 10:00:00, B 10:05:00, B 10:15:00, C 10:20:00",
    "exact: C 0:00:00, D 0:10:00",
    "headway: D 0:00:00, C 0:10:00",
)
FREQUENCIES = (
    "trip_id,start_time,end_time,headway_secs,exact_times\nexact,7:00:00,9:00:00,1800,1\nheadway,7:00:00,9:00:00,1800,0"
)


def at(clock, day=11):
    return int(datetime.fromisoformat(f"2024-09-{day}T{clock}").replace(tzinfo=LISBON).timestamp())


def message(tmp_path, updates, **header):
    write_updates(path := tmp_path / "updates.pb", updates, **header)
    return parse(path.read_bytes())


@pytest.fixture
def timetable(tmp_path):
    return read_feeds([feed(tmp_path / "f", *TRIPS, frequencies=FREQUENCIES)])


@pytest.fixture
def read(timetable, tmp_path):
    """The day of each predicted run and its departures, with x for a stop left out; then what was not applied."""

    def run(*updates, now=None):
        reading = read_updates(timetable, 0, message(tmp_path, updates), now or at("07:55"))
        (grown, added), fates = with_added(timetable, reading.added), reading.fates
        lines = []
        for (number, day_start), each in (reading.predictions | added).items():
            times = day_start + grown.runs["shift_s"][number] + grown.calls_of(number)["departure"] + each.departure_s
            clocks = (datetime.fromtimestamp(time, LISBON).strftime("%H:%M") for time in times.tolist())
            calls = " ".join("x" if skipped else clock for clock, skipped in zip(clocks, each.skipped, strict=True))
            lines.append(f"{datetime.fromtimestamp(day_start, LISBON).day}: {calls}")
        return "; ".join(lines + [f"{count} {fate}" for fate, count in fates.items() if fate != "applied"])

    return run


def update(*stops, trip_id="t", delay=None, timestamp=None, **trip):
    return {"trip": {"trip_id": trip_id, **trip}, "stop_time_update": stops, "delay": delay, "timestamp": timestamp}


def late(stop, minutes, **more):
    return {"stop_id" if isinstance(stop, str) else "stop_sequence": stop, "departure": {"delay": 60 * minutes}, **more}


def timed(stop, arrives=None, leaves=None, day=11, **more):
    events = {name: {"time": at(clock, day)} for name, clock in (("arrival", arrives), ("departure", leaves)) if clock}
    return {"stop_id": stop, **events, **more}


def marked(stop, relationship):
    return {"stop_id": stop, "schedule_relationship": relationship}


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (update(late("B", 5)), "11: 08:00 08:15 08:25 08:35"),
        (update(late(0, 5), late(2, 1)), "11: 08:05 08:15 08:21 08:31"),
        (update({"stop_id": "B", "arrival": {"time": at("08:13"), "delay": 9}}), "11: 08:00 08:13 08:23 08:33"),
        (update(late("C", 2), delay=240), "11: 08:04 08:14 08:22 08:32"),
        (update(late("B", -2)), "11: 08:00 08:08 08:18 08:28"),
        (update(late("A", 5), marked("B", "SKIPPED")), "11: 08:05 x 08:25 08:35"),
        (update(late("A", 5), marked("C", "NO_DATA")), "11: 08:05 08:15 08:20 08:30"),
        (update(late("A", 15), marked("B", "NO_DATA")), "11: 08:15 08:15 08:20 08:30"),
        (update(late("A", 15), late("C", 0)), "11: 08:15 08:20 08:20 08:30"),
        (update(schedule_relationship="CANCELED"), "11: x x x x; 1 cancelled"),
        (update(schedule_relationship="DELETED", start_date="20240912"), "12: x x x x; 1 cancelled"),
        (update(late("B", 1), late("A", 3), trip_id="loop"), "11: 09:00 09:11 09:23"),
        (
            update(late("A", 5), trip_id="", route_id="rt", start_time="08:00:00", direction_id=0),
            "11: 08:05 08:15 08:25 08:35",
        ),
        (update(late("C", 2), trip_id="exact", start_time="08:30:00"), "11: 08:32 08:42"),
        (update(trip_id="exact", start_time="08:31:00"), "1 unknown"),
        (update(late("C", 2), trip_id="exact"), "1 unknown"),
        (update({"stop_id": "D", "arrival": {"time": at("08:44")}}, trip_id="exact"), "11: 08:30 08:44"),
        (update(trip_id="headway", start_time="08:04:00", schedule_relationship="UNSCHEDULED"), "11: 08:04 08:14"),
        (update(late("A", 5), schedule_relationship="ADDED"), "1 incomplete"),
        (
            update(
                timed("D", "08:01"), timed("?", "08:02"), timed("Z", "08:09"), trip_id="x", schedule_relationship="NEW"
            ),
            "11: 08:01 08:09; 1 contradictory_stop; 1 added",
        ),
        (
            update(timed("D", "08:01"), timed("Z", "08:09"), trip_id="x", schedule_relationship="UNSCHEDULED"),
            "1 unknown",
        ),
        (
            update(late("B", 2), start_time="09:00:00", schedule_relationship="ADDED"),
            "11: 09:00 09:12 09:22 09:32; 1 added",
        ),
        (
            update(late("C", 1), schedule_relationship="DUPLICATED")
            | {"trip_properties": {"trip_id": "x", "start_date": "20240912", "start_time": "07:00:00"}},
            "12: 07:00 07:10 07:21 07:31; 1 added",
        ),
        (
            update(timed("B", "08:13"), late("D", 4), schedule_relationship="REPLACEMENT"),
            "11: x x x x; 11: 08:13 08:34; 1 replaced",
        ),
        (
            update(timed("A", "08:16:30", "08:15"), timed("B", "08:25")),
            "11: 08:15 08:25 08:35 08:45; 1 contradictory_time",
        ),
        (
            update(late("A", 1), late("B", 40), late("C", 2), late("D", 3)),
            "11: 08:01 08:11 08:22 08:33; 1 contradictory_time",
        ),
        (update(timed("C", "08:22", stop_sequence=1)), "11: 08:00 08:10 08:22 08:32"),
        (update(timed("C", "08:12", stop_sequence=1)), "11: 08:00 08:10 08:20 08:30; 1 contradictory_stop"),
        (update(timed("A", "09:24"), trip_id="loop"), "11: 09:00 09:10 09:24"),
        (update(timed("A", None, "09:04"), trip_id="loop"), "11: 09:04 09:14 09:24"),
        (update({"stop_id": "A", "arrival": {"delay": 180}}, trip_id="loop"), "11: 09:00 09:10 09:23"),
        (update(timed("A", None, "09:12"), timed("B", "09:22"), trip_id="loop"), "11: 09:12 09:22 09:32"),
        (update(timed("B", "10:10", "10:16"), timed("C", "10:21"), trip_id="twice"), "11: 10:00 10:10 10:16 10:21"),
        (update(timed("B", "10:06"), timed("B", None, "10:17"), trip_id="twice"), "11: 10:00 10:06 10:17 10:22"),
        (update(marked("B", "SKIPPED"), trip_id="twice"), "11: 10:00 x x 10:20"),
        (update(late("A", 8), trip_id="twice"), "11: 10:08 10:13 10:15 10:20"),
        (update(trip_id="twice", delay=720), "11: 10:12 10:17 10:17 10:22"),
        (update(late("A", 5), trip_id="ghost"), "1 unknown"),
        (update(late("A", 5), start_date="20250911"), "1 unknown"),
        (update(late("A", 5), start_date="soon"), "1 unknown"),
        (
            update(late("A", 1), late(1, 9, stop_id="D"), late("Z", 9)),
            "11: 08:01 08:11 08:21 08:31; 2 contradictory_stop",
        ),
        (update(late("A", 30), late("B", 0)), "1 contradictory"),
        (update({"stop_id": "B", "arrival": {"time": at("08:13") * 1000}}), "1 contradictory"),
    ],
)
def test_one_update(read, given, expected):
    assert read(given) == expected
    assert "11: 23:52 00:12 00:32" in read(given, update(late("A", 2), trip_id="night", start_date="20240911"))


def test_a_trip_past_midnight_is_of_the_day_on_which_it_began(read):
    assert read(update(late("C", 5), trip_id="night"), now=at("00:20", 12)) == "11: 23:50 00:10 00:35"
    assert read(update(late("C", 5), trip_id="night"), now=at("23:00", 12)) == "12: 23:50 00:10 00:35"
    by_time = update({"stop_id": "C", "arrival": {"time": at("00:33", 12)}}, trip_id="night")
    assert read(by_time, now=at("22:00", 12)) == "11: 23:50 00:10 00:33"


def test_of_two_updates_for_one_run_the_newer_counts(read):
    both = update(late("A", 1), timestamp=5), update(late("A", 2), timestamp=6)
    assert read(*both) == "11: 08:02 08:12 08:22 08:32; 1 contradictory"


def test_a_night_trip_may_be_dated_by_the_calendar(read):
    def dated(*stops, **more):
        return read(update(*stops, trip_id="late", start_date="20240912", **more), now=at("00:20", 12))

    assert dated(timed("A", None, "01:05", day=12)) == dated(late("A", 15)) == "11: 01:05 01:15"
    assert dated(timed("A", None, "01:05", day=13)) == "12: 01:05 01:15"
    assert dated(schedule_relationship="CANCELED") == "12: x x; 1 cancelled"
    assert dated(schedule_relationship="CANCELED", start_time="00:50:00") == "11: x x; 1 cancelled"


def test_a_run_may_come_in_several_entities(read):
    assert read(update(late("A", 1)), update(late("C", 5))) == "11: 08:01 08:11 08:25 08:35"
    assert read(update(timestamp=9), update(late("A", 2), timestamp=5)) == "11: 08:02 08:12 08:22 08:32"
    assert read(update(late("A", 1)), update(schedule_relationship="CANCELED")).startswith("11: x x x x")
    assert read(update(late("A", 30)), update(late("B", 0))) == "11: 08:30 08:40 08:50 09:00; 1 contradictory"


def test_two_entities_for_a_vehicle_that_keeps_a_headway_move_one_run(read):
    same = {"trip_id": "headway", "start_time": "08:04:00"}
    assert read(update(late("D", 1), **same), update(**same)) == "11: 08:05 08:15"


def test_a_replacement_can_be_cancelled_in_its_turn(read):
    replacement = update(timed("A", "08:01"), timed("D", "08:31"), schedule_relationship="REPLACEMENT", timestamp=5)
    assert read(replacement, update(schedule_relationship="CANCELED", timestamp=6)) == "11: x x x x; 2 cancelled"


def test_a_vehicle_that_leaves_a_layover_late_is_taken_to_have_come_late(timetable, tmp_path):
    given = message(tmp_path, [update(late(2, 20), trip_id="twice")])
    timetable.calls["departure"][timetable.runs["first"][4] + 2] += 120
    [prediction] = read_updates(timetable, 0, given, at("09:55")).predictions.values()
    assert prediction.arrival_s[2] == 1200


def test_an_added_trips_names_need_not_be_utf8(timetable, tmp_path):
    given = update(timed("A", "08:01"), timed("D", "08:31"), trip_id="S?o", schedule_relationship="NEW")
    latin = parse(message(tmp_path, [given]).SerializeToString().replace(b"S?o", b"S\xe3o"))
    assert [each.trip.id for each in read_updates(timetable, 0, latin, at("07:55")).added] == ["São"]


@pytest.mark.parametrize("by", ["block", "transfer"])
def test_a_delay_carries_into_the_vehicles_next_trips(tmp_path, by):
    trips = "one: A 8:00:00, B 8:10:00", "two: B 8:14:00, C 8:20:00", "three: C 8:25:00, D 8:30:00"
    names = "trip_id,route_id,service_id,block_id\n" + "".join(
        f"{n},r{n},s,{'b' * (by == 'block')}\n" for n in ("one", "two", "three")
    )
    transfers = "from_trip_id,to_trip_id,transfer_type\none,two,4\ntwo,three,5" * (by == "transfer")
    timetable = read_feeds([feed(tmp_path / "f", *trips, trips=names, transfers=transfers)])

    def minutes(*updates):
        predictions = read_updates(timetable, 0, message(tmp_path, updates), at("07:55")).predictions
        return {dated.run: each.arrival_s[-1] // 60 for dated, each in predictions.items()}

    assert minutes(update(late("A", 4), trip_id="one")) == {0: 4}
    assert minutes(update(late("A", 12), trip_id="one"), update(trip_id="two")) == {0: 12, 1: 8, 2: 3}
    assert minutes(update(late("A", 12), trip_id="one"), update(late("B", 0), trip_id="two")) == {0: 12, 1: 0}


def test_a_city_with_no_sequences_goes_by_stop_ids(read, timetable):
    timetable.calls["sequence"] = 0
    assert read(update(late(7, 5, stop_id="C"), late(3, 9))) == "11: 08:00 08:10 08:25 08:35; 1 contradictory_stop"


@pytest.mark.parametrize(
    ("data", "words"),
    [(b"", "empty"), (b"<html>", "web page"), (b'{"header": {}}', "JSON"), (b"\x0a\x09\x0a", "cut short")],
)
def test_what_is_no_message(data, words):
    with pytest.raises(Unusable, match=words):
        parse(data)


def test_a_differential_message_is_refused(tmp_path):
    with pytest.raises(Unusable, match="DIFFERENTIAL"):
        message(tmp_path, [], incrementality="DIFFERENTIAL")


def test_a_prediction_that_turns_twice_is_taken_at_both_its_extremes(timetable, tmp_path):
    steadier = Steadier(timetable)

    def believed(minutes, real_s):
        found = read_updates(timetable, 0, message(tmp_path, [update(late("A", minutes))]), at("07:00")).predictions
        [each] = steadier.steadied(found, at("07:00"), real_s).values()
        return each.departure_s[0] // 60, each.arrival_s[-1] // 60

    assert [believed(minutes, n) for n, minutes in enumerate((4, 9, 0, 9, 0, 1))] == [
        (4, 4),
        (9, 9),
        (0, 0),
        *[(0, 9)] * 3,
    ]
    assert believed(1, 10 + MEMORY_S) == (1, 1)
    assert [believed(minutes, 20 + MEMORY_S) for minutes in (2, 0, 2, 0)][-1] == (0, 2)  # each within a minute of that


@pytest.mark.parametrize("seed", range(8))
def test_a_search_on_predictions_is_a_search_on_the_timetable_that_they_describe(town, tmp_path, seed):
    draw, lines, changed, updates = random.Random(seed), [], [], []
    for number in range(24):
        stops = draw.sample("ABCDNZ", 3)
        minutes = np.cumsum([draw.randrange(400, 560), draw.randrange(2, 15), draw.randrange(2, 15)]).tolist()
        since, delay, skipped = draw.randrange(3), draw.choice((0, 3, 25, 200)), draw.randrange(8)

        def line(minutes, skipped=None, number=number, stops=stops):
            calls = (
                f"{s} {m // 60}:{m % 60:02}:00" + " 1 1" * (n == skipped)
                for n, (s, m) in enumerate(zip(stops, minutes, strict=True))
            )
            return f"t{number}: {', '.join(calls)}"

        lines.append(line(minutes))
        if draw.random() < 0.15:
            updates.append(update(trip_id=f"t{number}", schedule_relationship="CANCELED"))
            continue
        skipped = None if skipped == since else skipped
        changed.append(line([m + delay * (n >= since) for n, m in enumerate(minutes)], skipped))
        marks = [{"stop_sequence": skipped, "schedule_relationship": "SKIPPED"}] * (skipped in range(3))
        updates.append(update(late(since, delay), *marks, trip_id=f"t{number}"))

    def transit_of(name, trips):
        timetable = read_feeds([feed(tmp_path / name, *trips)])
        return Transit.of(timetable, town.streets, stations_by_mode(timetable, ["metro"]), WalkRules())

    live, plain = transit_of("live", lines), transit_of("plain", changed)
    live = live.predicted(read_updates(live.timetable, 0, message(tmp_path, updates), at("07:00")).predictions)
    compared = 0
    for _ in range(30):
        (a, b), start, reverse = draw.sample("ABCDNZ", 2), at("06:30") + draw.randrange(4 * 3600), draw.random() < 0.5
        ours, theirs = (
            Search(each, each.footpaths.door(position(*STOPS[a])), start, start + 4 * 3600, reverse).alone(
                each.footpaths.door(position(*STOPS[b]))
            )
            for each in (live, plain)
        )
        assert [(j.departure, j.arrival) for j in ours or ()] == [(j.departure, j.arrival) for j in theirs or ()]
        for leg in (leg for leg in (ours.first.legs if ours else ()) if leg.vehicle):
            course, compared = course_of(live.timetable, live.predictions, leg), compared + 1
            assert (course.calls[0].departure, course.calls[course.leaves].arrival) == (leg.departure, leg.arrival)
    assert compared > 5


@pytest.mark.parametrize(("age_s", "delay_s"), [(300, 600), (301, 0)])
def test_a_frozen_prediction_under_a_fresh_header_lapses_but_a_skip_and_a_cancellation_stay(
    timetable, tmp_path, age_s, delay_s
):
    stops = [{"stop_id": "A", "departure": {"delay": 600}}, {"stop_id": "B", "schedule_relationship": "SKIPPED"}]
    updates = [
        {"trip": {"trip_id": "t"}, "stop_time_update": stops},
        {"trip": {"trip_id": "loop", "schedule_relationship": "CANCELED"}},
    ]
    given = message(tmp_path, [each | {"timestamp": at("07:55") - age_s} for each in updates], timestamp=at("07:55"))
    reading = read_updates(timetable, 0, given, at("07:55"))
    late, off = reading.predictions.values()
    assert (late.departure_s[0], late.skipped[1], off.skipped.all()) == (delay_s, True, True)
    assert reading.fates["stale"] == (not delay_s)


@pytest.mark.parametrize(
    ("added_as", "starts", "trips"), [("t", "11:00:00", 1), ("copy", "11:00:00", 1), ("t", "12:00:00", 2)]
)
def test_a_trip_that_is_both_added_and_duplicated_runs_once(timetable, tmp_path, added_as, starts, trips):
    copy = {"trip_id": "copy", "start_date": "20240911", "start_time": "11:00:00"}
    added = {"trip": copy | {"trip_id": added_as, "start_time": starts, "schedule_relationship": "ADDED"}}
    duplicated = {"trip": {"trip_id": "t", "schedule_relationship": "DUPLICATED"}, "trip_properties": copy}
    reading = read_updates(timetable, 0, message(tmp_path, [added, duplicated]), at("07:55"))
    assert reading.fates == {"added": trips} and reading.added[-1].trip.id == "copy"
