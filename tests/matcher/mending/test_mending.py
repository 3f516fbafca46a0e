"""Announced rides when trains and cars run late, mostly on the one line of tests/support/line.py."""

import pytest

from matcher.base.options import Options
from matcher.rules.network import Network
from streams.bookings.stored.decisions import repair_entries
from tests.auditor.disruption import Disruption
from tests.auditor.rides import Auditor, seconds
from tests.support.cities import TOWN_END, TOWN_START, demand
from tests.support.desk import Desk
from tests.support.feeds import STOPS
from tests.support.line import EAST, Day, at, brief, cancelled, driver, iso, late, place, progress, rider, steps


@pytest.fixture
def day(on_line, tmp_path, caplog):
    yield Day(on_line, tmp_path)
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


FIRST, LAST = "d.1 new | r: car 08:07 > e15 08:20 > 08:30", "d.1 new | r: w0 08:00 > car 08:13 > 08:23"


def last_mile(day, *more, **limits):
    return day.book(rider(mile="last"), driver(mile="last", **limits), *more)


def test_a_window_is_planned_on_predictions_with_its_baselines(day):
    day.predict("line", [late("e0", 12), late("out", 10)])
    assert day.book(rider(), driver()) == ["d.1 new | r: car 08:04 > e0 08:17 > 08:27"]
    [journey] = day.records[0]["riders"]
    assert [leg["delay_s"] for each in (journey, journey["baseline"]) for leg in each["legs"] if "route" in leg] == [
        720,
        600,
    ]
    assert day.news("07:31", late("e0", 12)) == []


def test_small_changes_cause_no_revision(day):
    assert last_mile(day) == [LAST]
    assert [day.news("07:35", late("w0", minutes)) for minutes in (0.5, 1, -0.4)] == [[], [], []]
    assert day.hear("08:05", progress(0, "08:05:20")) == []


def test_1_the_same_car_and_times_with_other_transit(day):
    assert day.book(rider(), driver()) == [FIRST]
    assert day.news("07:35", late("e15", 5)) == ["d.2 transit | r: car 08:07 > e15 08:25 > 08:35"]
    assert day.news("07:36", late("e15", 30)) == ["d.3 transit | r: car 08:07 > e30 08:35 > 08:45"]
    assert day.news("07:37") == []  # nothing is improved that holds
    first, *later = (each for each in day.records if each["type"] == "assignment")
    assert all((each["ride_id"], each["stops"]) == (first["ride_id"], first["stops"]) for each in later)


def test_2_the_same_car_at_other_times(day):
    day.book(rider(), driver())
    assert day.news("07:35", *cancelled("e15", "e30")) == ["d.2 transit | r: car 08:37 > e45 08:50 > 09:00"]


def test_2_the_car_waits_for_a_late_train(day):
    last_mile(day)
    assert day.news("08:06", late("w0", 10, since="B")) == ["d.2 transit | r: w0 08:00 > car 08:23 > 08:33"]
    old, new = (each["stops"] for each in day.records if each["type"] == "assignment")
    assert (new[0], new[1]["arrival"]) == (old[0], old[1]["arrival"])  # it had set out


@pytest.mark.parametrize(
    ("by", "told"),
    [
        ("09:30", ["d.2 transit | r: w0 08:00 > car 08:23 > 08:33 | a: e0 08:00 > car 08:23 > 08:33"]),
        (
            "08:25",
            ["d.2 transit | a: e0 08:00 > car 08:13 > 08:23", "r no_driver: w0 08:00 > e45 08:50 > back 09:05 > 10:05"],
        ),
    ],
)
def test_2_only_where_all_riders_allow_it(day, by, told):
    day.book(
        rider(mile="last"), rider("a", "last", by=by, origin=place(*STOPS["A"]), min_time_saving=0), driver(mile="last")
    )
    assert day.news("08:06", late("w0", 10, since="B"), late("back", 50)) == told


def test_3_another_car_at_once(day):
    day.book(rider(), driver(by="08:30"))
    day.send(at("07:33"), driver("spare"))
    assert day.news("07:35", *cancelled("e15", "e30")) == [
        "d.2 transit",
        "spare.1 new | r: car 08:37 > e45 08:50 > 09:00",
    ]
    assert day.records[-1]["riders"][0]["moved_from"] == day.records[0]["ride_id"] != day.records[-1]["ride_id"]


def test_3_another_car_for_a_rider_who_is_on_the_train(day):
    last_mile(day, by="08:25")
    day.send(at("07:33"), driver("spare", "last"))
    assert day.news("08:03", late("w0", 20, since="B")) == [
        "d.2 transit",
        "spare.1 new | r: w0 08:00 > car 08:33 > 08:43",
    ]


def test_4_the_best_transit_journey_as_things_stand(day):
    day.book(rider(), driver(by="08:30"))
    assert day.news("07:35", *cancelled("e15", "e30"), late("out", 7)) == [
        "d.2 transit",
        "r no_driver: out 08:22 > 09:22",
    ]
    assert day.records[-1]["message"].startswith("transit has changed")


def test_4_even_one_that_is_too_late_and_from_aboard_a_train(day):
    last_mile(day, by="08:25")
    said = day.news("08:03", late("w0", 20, since="B"), late("back", 50))
    assert said == ["d.2 transit", "r no_driver: w0 08:00 > e45 08:55 > back 09:05 > 10:05"]


@pytest.mark.parametrize(
    ("now", "told"),
    [
        ("07:40", ["d.2 transit | r: car 07:52 > e0 08:05 > 08:15"]),
        ("07:50", ["d.2 transit", "r too_late: out 08:15 > 09:15"]),
    ],
)
def test_no_pickup_moves_earlier_without_notice(day, now, told):
    day.predict("line", cancelled("e0"))
    assert day.book(rider(by="08:35", earliest_departure=iso("07:45")), driver()) == [FIRST]
    assert day.news(now, *cancelled("e15")) == told


def test_a_rider_on_their_way_is_not_dropped_for_saving_too_little(day):
    day.book(rider(), driver(by="08:30"))
    assert day.news("08:06", *cancelled("e15", "e30")) == ["d.2 transit | r: car 08:07 > e45 08:50 > 09:00"]
    assert day.records[-1]["riders"][0]["under_way"]


def test_a_rider_in_the_car_is_given_the_best_way_on_however_late(day):
    day.book(rider(by="08:35"), driver())
    trips = [trip.partition(":")[0] for trip in EAST]
    assert day.news("08:12", *cancelled(*trips[:-1])) == ["d.2 transit | r: car 08:07 > e120 10:05 > 10:15"]
    assert day.news("08:13", *cancelled(*trips)) == ["d.3 transit | r: car 08:07 > 08:17"]
    assert day.records[-1]["riders"][0]["no_way_on"]
    assert day.news("08:14", *cancelled(*trips[:5])) == ["d.4 transit | r: car 08:07 > e75 09:20 > 09:30"]


def test_a_rider_whose_train_will_not_stop_is_told_where_to_change(day):
    day.book(rider(), driver())
    skips = {"trip": {"trip_id": "e15"}, "stop_time_update": [{"stop_id": "D", "schedule_relationship": "SKIPPED"}]}
    assert day.news("08:22", skips) == ["d.2 transit | r: car 08:07 > e15 08:20 > e30 08:40 > 08:45"]


def test_a_feed_that_forgets_passed_stops_undoes_nothing(day):
    last_mile(day)
    assert len(day.news("07:40", late("w0", 10))) == 1
    assert day.news("08:12", late("w0", 10, since="C")) == day.news("08:21") == []


def test_a_feed_that_is_yet_to_be_heard_from_undoes_nothing(day):
    last_mile(day)
    assert len(day.news("07:40", late("w0", 10))) == 1
    day.messages["line"] = None
    assert day.mend(at("07:41")) == []
    del day.messages["line"]
    assert len(day.mend(at("07:46"))) == 1  # it has fallen back to its timetable


@pytest.mark.parametrize("mile", ["first", "last"])
def test_a_flickering_prediction_causes_no_flood(day, mile):
    day.book(rider(mile=mile), driver(mile=mile))
    said = [day.news("07:40", *[late(trip, 10 * (flip % 2)) for trip in ("e15", "w0")]) for flip in range(1, 20)]
    assert said[0] and not any(said[4:])


def test_a_delay_that_wavers_is_not_taken_for_none(day):
    last_mile(day)
    for minutes in (10, 7, 10, 7, 10):
        day.news("07:40", late("w0", minutes))
    assert steps(day.records[-1]["riders"][0]) == "w0 08:07 > car 08:23 > 08:33"


def test_a_trips_delay_does_not_rewrite_what_is_past(day):
    last_mile(day, by="08:25")
    assert day.news("08:14", late("w0", 10, since="A") | {"delay": 600}) == day.news("08:30", late("w0", 25)) == []
    assert day.hear("08:31", progress(2, "08:25:00")) == []


def test_a_rider_who_was_not_yet_due_is_no_no_show(day):
    last_mile(day)
    day.send(at("07:33"), driver("spare", "last"))
    day.news("08:03", late("w0", 10, since="B"))
    said = day.hear("08:13", progress(1, "08:13:00", no_show=["r"]))
    assert said == ["d.3 no_show", "spare.1 new | r: w0 08:00 > car 08:26 > 08:36"]


def test_a_rider_between_rides_may_change_their_request(day):
    day.book(rider(), driver())
    day.send(at("07:40"), driver("e"), {"type": "cancellation", "driver_id": "d"})
    [ride] = day.hear("07:40", rider(), rider(door=(12, 8)))
    assert ride.startswith("e.1 new | r: ") and day.records[-1]["riders"][0]["legs"][0]["from"] == place(12, 8)


def test_a_late_car_moves_its_later_stops_and_its_connection(day):
    day.book(rider(), driver())
    late_start = progress(0, "08:13:35")
    assert day.hear("08:14", late_start) == ["d.2 traffic | r: car 08:14 > e30 08:35 > 08:45"]
    assert day.hear("08:15", late_start, progress(0, "08:15:00")) == []
    assert day.hear("08:15", progress(1, "08:15:04")) == []
    assert day.hear("08:25", progress(2, "08:25:00"), progress(1, "08:40:00")) == ["+33 s"]


def test_a_rider_is_taken_from_a_car_that_is_too_late_for_them(day):
    day.book(rider(by="09:20"), driver())
    assert day.news("07:35", *cancelled("e30", "e45", "e60")) == []
    assert day.hear("08:11", progress(0, "08:11:00")) == ["d.2 traffic", "r too_late: out 08:15 > 09:15"]


def test_a_no_show_frees_the_seat_and_its_stop_stays(day):
    day.book(rider(), rider("a", door=(14, 3)), driver())
    first = day.records[0]
    [absent], leaves = first["stops"][1]["rider_ids"], first["stops"][1]["departure"][11:19]
    said = day.hear("08:10", report := progress(1, leaves, no_show=[absent]))
    assert said[0].startswith("d.2 no_show") and said[1].startswith(f"{absent} cancelled") and len(said) == 2
    revised = day.records[-2]
    assert [each["rider_id"] for each in revised["riders"]] == first["stops"][2]["rider_ids"]
    assert (revised["stops"][1]["rider_ids"], revised["incurred_distance_m"]) == ([], first["incurred_distance_m"])
    assert day.hear("08:11", report) == []


def test_stops_are_numbered_as_in_the_revision_that_a_report_names(day):
    day.book(rider(), rider("a", door=(14, 3)), driver())
    first = day.records[0]
    day.send(at("07:40"), {"type": "cancellation", "rider_id": first["stops"][1]["rider_ids"][0]})
    day.send(at("08:10"), progress(1, "08:10:00", revision=2, ride_id=first["ride_id"]))
    assert day.state.rides["d"].report.stop == 2


@pytest.mark.parametrize(
    ("report", "field"),
    [
        (progress(0, "08:08", driver_id="nobody"), "driver_id"),
        (progress(0, "08:08", ride_id="other"), "ride_id"),
        (progress(0, "08:08", revision=2), "revision"),
        (progress(4, "08:08"), "stop"),
        (progress(0, "09:08"), "at"),
        (progress(2, "07:18"), "at"),
        (progress(0, "08:07", no_show=["r"]), "no_show"),
    ],
)
def test_a_report_that_cannot_be_right_is_a_dead_letter(day, report, field):
    day.book(rider(), driver())
    assert day.hear("08:08", report) == [field]


def test_the_riders_of_a_driver_who_cancels_have_another_car_at_once(day):
    day.book(rider(), driver())
    day.send(at("07:33"), driver("spare"))
    said = day.hear("07:50", {"type": "cancellation", "driver_id": "d"})
    assert said == ["d.2 cancellation", "cancelled", "spare.1 new | r: car 08:07 > e15 08:20 > 08:30"]


@pytest.mark.parametrize(("now", "told"), [("07:40", []), ("08:01", ["r no_driver: out 08:15 > 09:15"])])
def test_with_no_other_car_they_wait_for_a_window_if_they_can(day, now, told):
    day.book(rider(), driver())
    assert day.hear(now, {"type": "cancellation", "driver_id": "d"})[2:] == told
    assert len(day.state.open) == 1 - len(told) and not day.state.stranded


def test_a_rider_whose_car_breaks_down_is_fetched_from_its_last_stop(day):
    day.book(rider(), rider("a", door=(12, 8)), driver())
    stop = day.records[0]["stops"][2]
    day.send(at("08:13"), progress(2, stop["departure"][11:19]), driver("spare"))
    assert day.hear("08:14", {"type": "cancellation", "driver_id": "d"})[2].startswith("spare.1")
    assert {each["legs"][0]["from"]["lat"] for each in day.records[-1]["riders"]} == {stop["kerb"]["lat"]}


def test_a_repair_counts_only_for_the_ride_as_its_mender_saw_it(day):
    day.book(rider(), rider("a"), driver())
    day.predict("line", cancelled("e15"))
    stale = day.repairs(at("07:35"))
    assert day.fold(*repair_entries(stale, day.zone, at("07:35"), -1)) == []  # past its deadline
    day.send(at("07:35"), {"type": "cancellation", "rider_id": "a"})
    assert day.fold(*repair_entries(stale, day.zone, at("07:35"), None)) == []
    assert brief(day.mend(at("07:36"))) == ["d.3 transit | r: car 08:07 > e30 08:35 > 08:45"]


def test_an_offer_goes_to_a_window_or_a_repair_but_never_both(day):
    day.book(rider(), driver())
    day.send(at("07:59"), driver("spare"), rider("next"), {"type": "cancellation", "driver_id": "d"})
    first, second = day.repairs(at("07:59")), day.repairs(at("07:59"))
    assert brief(day.decide(at("08:00"))) == ["spare.1 new | next: car 08:07 > e15 08:20 > 08:30"]
    assert (
        day.fold(*(entry for each in (first, second) for entry in repair_entries(each, day.zone, at("07:59"), None)))
        == []
    )
    assert brief(day.mend(at("08:01"))) == ["r no_driver: out 08:15 > 09:15"]


@pytest.mark.parametrize(("seed", "minutes"), list(enumerate((1, 25, 40, 50, 65, 70))))
def test_every_standing_ride_holds_on_the_changed_timetable(
    town, calibrated_town, town_files, tmp_path, caplog, seed, minutes
):
    city = calibrated_town if seed % 2 else town
    desk = Desk(Network(city, Options(algorithm="greedy"), calibration=city.calibration()), tmp_path, twin=False)
    events, end = demand(town, TOWN_START, 60, seed), seconds(TOWN_END)
    desk.send(end - 1, *events)
    now = end + 60 * minutes
    for window in range(end, now, 1800):
        desk.decide(window)
    changes = Disruption(Auditor(city.folder, town_files[1:]), now, 0.4, seed)
    stranded = sum(changes.strands(each) for ride in desk.records if "stops" in ride for each in ride["riders"])
    desk.predict(*next(iter(changes.updates.items())))
    assert desk.mend(now) and (stranded or minutes > 60)
    for window in range(now // 1800 * 1800 + 1800, end + 4 * 3600, 1800):
        desk.decide(window)
    changes.audit(events, desk.records)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]
