"""A working day on the one line: stuck vans, ids used again, changed shifts, drivers off duty and wheelchairs."""

import json

import pytest

from streams.bookings.model.log import Advice
from streams.bookings.stored import entries
from streams.wire.records import seconds
from tests.auditor.shifts import at_once
from tests.support.line import at, driver, iso, progress, rider
from tests.support.pilot import SHIFT, Pilot, order

DAY = 86_400


@pytest.fixture
def day(on_line, tmp_path, caplog):
    yield Pilot(on_line, tmp_path)
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


def tomorrow(event):
    return json.loads(json.dumps(event).replace("09-11", "09-12"))


def drivers_of(day):
    return {name: ends[-1].get("driver_id") for name, ends in day.outcomes().items()}


def test_a_stuck_vans_rider_can_be_moved_unless_its_driver_never_reports(day):
    day.book(rider(by="10:00", min_time_saving=0), driver(**SHIFT), driver("far", home=(15, 9), **SHIFT))
    assert day.refusal("08:25", order("far", "early")) == "rider_id: has been picked up already"
    day.hear("08:26", progress(0, "08:04"))
    day.hear("08:26", order("far"))
    assert drivers_of(day) == {"r": "far"}


def test_a_driver_who_reported_the_last_ride_is_awaited_in_the_next_for_longer_than_a_ride_is_kept(day):
    day.book(rider(), rider("home", "last", by="11:00", min_time_saving=0), driver(**SHIFT))
    day.hear("08:19", progress(2, "08:18"))
    for end in ("08:30", "09:00", "09:30"):
        day.decide(at(end))
    day.hear("09:40", {"type": "cancellation", "driver_id": "d"})
    assert drivers_of(day) == {"r": "d", "home": None}


@pytest.mark.parametrize(("leaves", "home"), [("08:52", 4), ("08:59", 2)])
def test_a_delayed_ride_is_not_moved_into_a_later_one_that_its_driver_has_reported(day, leaves, home):
    riders = rider(by="08:45"), rider("home", "last", by="09:00"), rider("next", earliest_departure=iso("08:45"))
    day.book(*riders, driver(**SHIFT))
    day.decide(at("08:30"))
    first, _, third = (each["ride_id"] for each in day.records if "stops" in each)
    day.hear("08:38", progress(1, "08:38", ride_id=first), progress(0, leaves, ride_id=third))
    assert not at_once(day.records)
    assert {name: ride["ride_number"] for name, [ride] in day.outcomes().items()} == {"r": 1, "home": home, "next": 3}


def test_a_rider_in_the_van_cannot_cancel(day):
    day.book(rider(), driver())
    day.hear("08:08", progress(1, "08:08"))
    assert day.refusal("08:09", {"type": "cancellation", "rider_id": "r"}) == "rider_id: has been picked up already"


def test_a_repeated_report_of_a_ride_that_is_off_is_not_taken_for_the_next(day):
    day.book(rider(), rider("home", "last"), driver(**SHIFT))
    absent = progress(1, "08:45", no_show=["r"])
    day.send(at("08:45"), absent, absent)
    assert [each.left for each in day.state.rides.values()] == [{}]


@pytest.mark.parametrize("offer", [driver(**SHIFT), driver(by="09:00"), driver()], ids=["shift", "one ride", "no end"])
@pytest.mark.parametrize("sent", ["07:40", "20:00"])
def test_an_id_serves_again_for_an_offer_that_begins_after_its_decided_one(day, offer, sent):
    day.book(rider(), offer)
    ends = [at("08:00") + 1800 * n for n in range(9)]
    assert sent > "08" or day.send(at(sent), tomorrow(offer)) == []
    for end in ends:
        day.decide(end)
    assert day.send(at("20:00"), tomorrow(offer), offer, tomorrow(rider("next"))) == []
    assert day.refusal("20:01", offer | {"seats": 1}).startswith("id: already decided")
    day.decide(at("07:30") + DAY)
    assert drivers_of(day) == {"r": "d", "next": "d"} and day.ride().get("ride_number", 1) == 1


def test_a_shift_hands_its_id_straight_on_to_the_next_and_a_cancellation_is_for_the_one_at_work(day):
    later = driver(**SHIFT, earliest_departure=iso("08:30"))
    day.book(rider(), driver(**SHIFT | {"by": "08:30"}))
    day.send(at("07:40"), later, rider("next", by="10:30", earliest_departure=iso("08:40")))
    day.decide(at("08:00"))
    closed, *_ = day.decide(at("08:30"))
    assert (closed["rides"], closed["shift_s"], drivers_of(day)) == (1, 3600, {"r": "d", "next": "d"})
    day.hear("08:31", tomorrow(later), {"type": "cancellation", "driver_id": "d"})
    day.decide(at("09:00"))
    assert [each.party.earliest_departure for each in day.state.open.values()] == [at("08:30") + DAY]


def test_neither_a_repeated_cancellation_nor_a_repeat_of_the_next_offer_harms_the_other_offer(day):
    morning, afternoon = driver(**SHIFT), driver(**SHIFT | {"by": "18:00"}, earliest_departure=iso("12:00"))
    day.book(rider(), morning)
    assert day.hear("07:35", afternoon, morning | {"latest_arrival": iso("12:30")}, afternoon) == []
    day.hear("07:36", off := {"type": "cancellation", "driver_id": "d"})
    assert day.refusal("07:36", off).startswith("driver_id: was just cancelled")
    assert day.hear("07:50", off) == ["cancelled"] and not day.state.successors


def test_the_id_of_a_cancelled_offer_is_free_from_then_on_and_no_ride_id_comes_twice(on_line, tmp_path):
    day = Pilot(on_line, tmp_path, urgent=True)
    day.book(rider(), driver(**SHIFT))
    day.hear("07:35", {"type": "cancellation", "driver_id": "d"})
    day.hear("07:36", driver(**SHIFT, earliest_departure=iso("07:36")), order("d"))
    day.decide(at("08:00"))
    firsts = [each["ride_id"] for each in day.records if each.get("revision") == 1]
    assert drivers_of(day) == {"r": "d"} and len(firsts) == len({*firsts}) == 2


def test_the_next_shift_is_not_kept_waiting_by_a_missing_report_and_a_late_one_is_then_refused(day):
    day.book(rider(), driver(**SHIFT | {"by": "08:45"}))
    day.hear("08:08", progress(1, "08:08"), driver(**SHIFT, earliest_departure=iso("08:45")))
    day.send(at("08:10"), rider("next", by="10:30", earliest_departure=iso("08:50")))
    late = progress(2, "08:18", ride_id=day.ride()["ride_id"])
    day.decide(at("08:30"))
    assert drivers_of(day) == {"r": "d", "next": "d"} and day.refusal("08:31", late).startswith("ride_id")


def test_a_later_start_or_a_break_that_is_past_brings_no_finished_ride_back(day):
    day.book(rider(), driver(**SHIFT))
    past = [{"start": iso("08:00"), "end": iso("08:20")}]
    assert day.hear("08:25", driver(**SHIFT, breaks=past), driver(**SHIFT, earliest_departure=iso("08:40"))) == []


def test_an_order_sends_no_second_car_to_a_customer_who_has_booked_again(day):
    day.book(rider(customer_id="c"))
    day.decide(at("08:00"))
    day.hear("08:01", driver(**SHIFT), rider("anew", customer_id="c"))
    assert day.refusal("08:02", order()) == "rider_id: has booked this trip again, as 'anew'"


def test_an_open_booking_that_moves_to_another_day_is_named_in_a_warning_and_in_its_receipt(on_line, tmp_path):
    day = Pilot(on_line, tmp_path, receipts=True)
    [warning] = day.send(at("06:00"), driver(), driver(seats=2), tomorrow(driver()))
    assert warning["message"].startswith("offer 'd' for 2024-09-12 07:30 replaces the one for 2024-09-11")
    *plain, last = day.fold(entries.advice_entry([Advice(number, None, "taken in", True) for number in (1, 2, 3)]))
    assert last["replaces"] == iso("07:30:00") and "replaces the booking for 2024-09-11" in last["message"]
    assert all("replaces" not in each for each in plain)


@pytest.mark.parametrize(
    ("change", "kept"),
    [
        ({"seats": 8, "latest_arrival": iso("14:00"), "vehicle_id": "spare"}, "r chair home"),
        ({"wheelchair_places": 0}, "r home"),
        ({"mile": "first"}, "r chair"),
        ({"latest_arrival": iso("08:24")}, "r chair"),
        ({"breaks": [{"start": iso("08:15"), "end": iso("10:00")}]}, "r chair"),
        ({"zones": ["west"]}, ""),
    ],
    ids=str,
)
def test_a_changed_shift_keeps_the_riders_whom_it_still_suits(day, change, kept):
    van = driver(**SHIFT, wheelchair_places=1)
    day.book(rider(), rider("chair", wheelchairs=1, min_time_saving=0.2), rider("home", "last"), van)
    assert drivers_of(day) == dict.fromkeys(("r", "chair", "home"), "d")
    day.send(at("07:35"), van | change)
    assert {name for each in day.state.rides.values() for name in each.bookings} == {*kept.split()}
    assert day.ride().get("vehicle_id") == change.get("vehicle_id") and day.send(at("07:35"), van | change) == []
    day.mend(at("07:35"))


def test_a_change_takes_nobody_out_of_the_van_and_binds_the_next_ride(day):
    van = driver(**SHIFT, wheelchair_places=1)
    day.book(rider(wheelchairs=1), van, driver("other", home=(15, 9), **SHIFT, wheelchair_places=1))
    day.hear("08:06", progress(1, "08:05"))
    assert day.hear("08:07", van | {"wheelchair_places": 0}) == []
    assert day.refusal("08:07", van | {"max_rides": 1}).startswith("max_rides: must stay above 1")
    day.send(at("08:10"), rider("next", by="10:30", earliest_departure=iso("08:45"), wheelchairs=1))
    day.decide(at("08:30"))
    assert drivers_of(day) == {"r": "d", "next": "other"}


@pytest.mark.parametrize(
    ("away", "answer_by"),
    [
        ({}, "07:32"),
        ({"earliest_departure": iso("07:45")}, "07:47"),
        ({"breaks": [{"start": iso("07:31"), "end": iso("07:50")}]}, "07:52"),
    ],
)
def test_the_time_to_answer_runs_only_on_duty(on_line, tmp_path, away, answer_by):
    day = Pilot(on_line, tmp_path, confirm_s=120)
    day.book(rider(), driver(**SHIFT, **away))
    assert day.ride()["answer_by"][11:16] == answer_by


def test_a_dispatcher_can_overrule_silence_but_not_a_no(on_line, tmp_path):
    day = Pilot(on_line, tmp_path, confirm_s=120)
    day.book(rider(), driver(**SHIFT), driver("far", home=(15, 9), **SHIFT))
    day.wait("07:32"), day.hear("07:33", order("d")), day.wait("07:40")
    assert drivers_of(day) == {"r": "d"} and "answer_by" not in day.ride()
    day.hear("07:41", day.reply(False))
    assert day.refusal("07:42", order("d", "again")) == "driver_id: has declined this rider"
    assert day.hear("07:42", order("d", "again")) == []
    assert day.refusal("07:42", order("far", "again")) == "id: is that of an earlier order"


def test_an_order_places_a_rider_who_was_turned_away(day):
    day.book(rider(), driver())
    lost = day.ride()["ride_id"]
    assert day.hear("08:00", {"type": "cancellation", "driver_id": "d"})[-1].startswith("r no_driver")
    day.hear("08:01", driver("spare", **SHIFT), order("spare"))
    assert day.ride("spare")["riders"][0]["moved_from"] == lost and not day.state.turned_away


@pytest.mark.parametrize("parties", [[3], [1, 2], [1, 1, 1]], ids=str)
def test_wheelchairs_get_in_and_out_one_after_another(day, parties):
    riders = [
        rider(f"r{n}", by="10:00", seats=each, wheelchairs=each, min_time_saving=0) for n, each in enumerate(parties)
    ]
    day.book(*riders, driver(wheelchair_places=3))
    assert [seconds(each["departure"]) - seconds(each["arrival"]) for each in day.ride()["stops"]] == [0, 540, 540, 0]


def test_of_two_equal_vans_the_one_with_a_wheelchair_place_is_kept_free(day):
    day.book(rider(), driver("a", **SHIFT, wheelchair_places=1), driver("b", **SHIFT))
    assert drivers_of(day) == {"r": "b"}


@pytest.mark.parametrize("has_other_van", [True, False])
@pytest.mark.parametrize(("is_urgent", "leaves"), [(True, "08:25"), (False, "08:42")])
def test_riders_on_foot_make_room_for_a_wheelchair_if_another_van_can_take_them(
    on_line, tmp_path, is_urgent, leaves, has_other_van
):
    day, by = Pilot(on_line, tmp_path, urgent=is_urgent), "09:05" if is_urgent else "09:20"
    vans = [driver("lift", **SHIFT, wheelchair_places=1), driver("plain", home=(15, 9), **SHIFT)][: 1 + has_other_van]
    day.send(at("07:40"), rider(door=(4, 2), by=by, earliest_departure=iso("08:34"), arrive_by=True), *vans)
    day.decide(at("08:00"))
    assert drivers_of(day) == {"r": "lift"}
    day.hear("08:10", rider("chair", wheelchairs=1, by=by, earliest_departure=iso(leaves)))
    day.decide(at("08:30")), day.mend(at("08:30"))
    assert drivers_of(day) == ({"r": "plain", "chair": "lift"} if has_other_van else {"r": "lift", "chair": None})
