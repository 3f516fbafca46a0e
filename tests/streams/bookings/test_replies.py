"""Drivers' answers, dispatchers' orders and customers' second bookings, on the one line."""

import json
import math
import random

import pytest

from streams.bookings.model.log import Lapse
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import repair_entries
from streams.bookings.work.schedule import answer_due
from tests.auditor.pilot import audit_pilot
from tests.auditor.shifts import at_once
from tests.support.line import at, brief, driver, iso, progress, rider
from tests.support.pilot import SHIFT, Pilot, order

RIDE = "r: car 08:07 > e15 08:20 > 08:30"


@pytest.fixture
def day(on_line, tmp_path, caplog):
    yield Pilot(on_line, tmp_path, urgent=True, confirm_s=120)
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]


def test_a_declined_ride_goes_to_another_driver_and_never_back(day):
    day.book(rider(), driver(**SHIFT), driver("far", home=(15, 9), **SHIFT))
    no = day.reply(False)
    assert day.hear("07:31", no) == ["d.2 cancellation", f"far.1 new | {RIDE}"]
    assert day.ride()["detail"] == "declined" and day.ride("far")["riders"][0]["moved_from"] == no["ride_id"]
    assert day.hear("07:31", no, no | {"accept": True}) == []
    assert day.hear("07:32", day.reply(False, "far")) == ["far.2 cancellation"]
    assert day.hear("07:33", rider(seats=2)) == [] and day.hear("07:34", rider("other"))[0].startswith("d.1 new")
    assert brief(day.decide(at("08:00")))[0].startswith("r no_driver")


def test_a_single_offer_closes_with_its_ride(day):
    day.book(rider(), driver())
    assert day.hear("07:31", day.reply(False)) == ["d.2 cancellation", "cancelled"]
    assert day.records[-1]["detail"] == "declined"


def test_silence_is_a_no_and_a_late_yes_changes_nothing(day):
    day.book(rider(), driver(**SHIFT), driver("far", home=(15, 9), **SHIFT))
    assert day.ride()["answer_by"] == iso("07:32:00") and day.wait("07:31:59") == []
    assert day.wait("07:32") == ["d.2 cancellation", f"far.1 new | {RIDE}"] and day.ride()["detail"] == "unconfirmed"
    assert (
        day.hear("07:33", day.reply(True, revision=1), day.reply(True, "far")) == []
        and answer_due(day.state) == math.inf
    )


@pytest.mark.parametrize("answer", ["reply", "report"])
def test_a_yes_or_a_report_keeps_the_ride(day, answer):
    day.book(rider(), driver())
    day.hear("07:31", day.reply(True) if answer == "reply" else progress(0, "07:31"))
    assert day.wait("07:50") == [] and day.outcomes()["r"][0]["driver_id"] == "d"


def test_a_lapse_that_an_outage_held_up_is_void(day):
    day.book(rider(), driver())
    assert day.fold(entries.lapse_entry(Lapse(at("07:40"), -1))) == []


def test_a_new_pickup_needs_its_own_answer_and_silence_moves_only_the_newcomer(day):
    day.book(rider(), driver())
    day.hear("07:31", first_yes := day.reply(True, revision=1))
    assert day.hear("07:40", rider("u"))[0].startswith("d.2 joined") and day.ride()["answer_by"] == iso("07:42:00")
    assert day.hear("07:41", first_yes, driver("spare")) == []
    assert day.wait("07:42") == [f"d.3 cancellation | {RIDE}", f"spare.1 new | u{RIDE[1:]}"]
    assert "answer_by" not in day.ride()


def test_a_no_to_a_revision_before_the_one_that_was_accepted_has_been_overtaken(day):
    day.book(rider(), driver())
    day.hear("07:31", rider("u"))
    assert day.hear("07:32", day.reply(True, revision=2), day.reply(False, revision=1)) == []
    assert day.hear("07:33", day.reply(False, revision=2))[0] == "d.3 cancellation"


def test_a_reply_that_cannot_be_meant_is_refused(day):
    day.book(rider(), driver(), driver("idle", home=(15, 9)))
    assert day.refusal("07:31", day.reply(False, revision=2)) == "revision: the ride's last is 1"
    assert day.refusal("07:31", day.reply(False) | {"driver_id": "idle"}) == "ride_id: is a ride of another driver"
    assert day.refusal("07:31", day.reply(False) | {"driver_id": "nobody"}) == "driver_id: has no ride"
    day.hear("08:08", progress(1, "08:08"))
    assert day.refusal("08:09", day.reply(False)).startswith("accept: riders have been picked up")


@pytest.mark.parametrize("name", ["far", None])
def test_an_order_moves_a_rider_once(day, name):
    day.book(rider(), driver(**SHIFT), driver("far", home=(15, 9), **SHIFT))
    assert day.hear("07:31", order(name)) == ["d.2 cancellation", f"far.1 new | {RIDE}"]
    assert (day.ride()["detail"], day.ride("far")["riders"][0]["order_id"]) == ("moved", "o")
    assert (
        day.hear("07:32", order(name)) == [] and day.refusal("07:32", order("d")) == "id: is that of an earlier order"
    )
    assert day.hear("07:33", order("d", "back")) == ["far.2 cancellation", f"d.1 new | {RIDE}"]


def test_an_order_leaves_the_others_their_ride_and_can_fill_a_seat_or_serve_an_open_request(day):
    day.book(rider(), rider("a"), driver(), driver("far", home=(15, 9)))
    assert day.hear("07:31", order("far", rider_id="a")) == [f"d.2 cancellation | {RIDE}", f"far.1 new | a{RIDE[1:]}"]
    assert day.hear("07:31", order("far", "o2"))[-1] == f"far.2 joined | a{RIDE[1:]} | {RIDE}"
    day.hear("07:32", driver("third"), rider("later", earliest_departure=iso("08:06")))
    assert day.hear("07:32", order("third", "o3", "later"))[0].startswith("third.1 new | later")


@pytest.mark.parametrize(
    ("offer", "rule"),
    [
        ({"mile": "last"}, "(mile)"),
        ({"seats": 1}, "(seats)"),
        ({"earliest_departure": iso("10:00")}, "(earliest_departure, latest_arrival)"),
        (SHIFT | {"breaks": [{"start": iso("07:45"), "end": iso("09:15")}]}, "(breaks)"),
        ({"kind": "personal", "destination": driver()["origin"], "by": "12:00", "max_detour_s": 60}, "(max_detour_s)"),
    ],
)
def test_an_order_that_a_rule_forbids_names_it_and_the_rider_keeps_their_ride(day, offer, rule):
    day.book(rider(seats=2), driver())
    day.hear("07:31", driver("x", **offer))
    assert day.refusal("07:31", order("x")).endswith(rule) and day.outcomes()["r"] == [day.records[0]]
    assert day.refusal("07:31", order(None, "any")).startswith("driver_id: ")


def test_an_order_that_the_bookings_rule_out(day):
    day.book(rider(), driver(**SHIFT), driver("far", home=(15, 9), **SHIFT))
    day.hear("07:31", day.reply(False))
    reasons = [day.refusal("07:32", order(name, name)) for name in ("d", "far", "nobody")]
    assert [each[11:23] for each in reasons] == ["has declined", "has this rid", "has no open "]
    assert day.refusal("07:32", order(None, "x", "nobody")).startswith("rider_id: has no open request")
    day.hear("08:08", progress(1, "08:08", driver_id="far"))
    assert day.refusal("08:09", order()) == "rider_id: has been picked up already"


def test_an_order_that_a_cancellation_overtakes_moves_nobody(day):
    day.book(rider(), driver(), driver("far", home=(15, 9)))
    day.send(at("07:31"), order("far"))
    repairs = day.repairs(at("07:31"))
    day.send(at("07:31"), {"type": "cancellation", "rider_id": "r"})
    assert repairs.rides and brief(day.fold(*repair_entries(repairs, day.zone, at("07:31"), None))) == ["rider_id"]


def test_a_customers_second_booking_of_a_trip_is_refused_but_not_another_trip(day):
    one = rider(customer_id="c", earliest_departure=iso("08:06"))
    day.send(at("07:10"), one, one | {"seats": 2}, rider("back", "last", customer_id="c"), driver())
    assert day.refusal("07:11", one | {"id": "twice"}) == "customer_id: has booked this trip already, as 'r'"
    evening = {"id": "evening", "earliest_departure": iso("18:00"), "latest_arrival": iso("19:00")}
    assert day.send(at("07:11"), one | evening, one | {"id": "friend", "customer_id": "f"}) == []
    day.decide(at("07:30")), day.decide(at("08:00"))
    assert "'r'" in day.refusal("08:01", one | {"id": "again"}) and "c" not in json.dumps(day.records).split('"')
    day.hear("08:01", {"type": "cancellation", "rider_id": "r"})
    assert day.send(at("08:02"), one | {"id": "anew"}) == []


@pytest.mark.parametrize("seed", range(6))
def test_answers_and_orders_in_any_order_and_twice_leave_each_rider_in_one_place(day, seed):
    draw, rest = random.Random(seed), [{"start": iso("08:00"), "end": iso("09:00"), "duration_s": 900}]
    events = [rider(f"r{n}", draw.choice(("first", "last")), (14 + n % 3, 2), min_time_saving=0) for n in range(6)]
    events += [driver(f"v{n}", home=(15, 4 + n), seats=2, breaks=rest, **SHIFT) for n in range(4)]
    day.book(*events)
    sent = []
    for minute in range(31, 51):
        ride = draw.choice([each for each in day.records if "stops" in each])
        names = {name: ride[name] for name in ("driver_id", "ride_id", "revision")}
        sent.append({"type": "ride_reply", **names, "accept": draw.random() < 0.8})
        sent.append(order(draw.choice((None, "v0", "v1", "v2")), f"o{minute}", f"r{draw.randrange(6)}"))
        day.send(at(f"07:{minute}"), *sent[-2:], draw.choice(sent))
        repairs = day.repairs(at(f"07:{minute}"))
        day.send(at(f"07:{minute}"), draw.choice(sent))
        day.fold(*repair_entries(repairs, day.zone, at(f"07:{minute}"), None))
        day.wait(f"07:{minute}") if minute % 7 == 0 else day.mend(at(f"07:{minute}"))
    day.decide(at("08:00")), day.decide(at("08:30")), day.decide(at("09:00"))
    assert [len(day.outcomes()[f"r{n}"]) for n in range(6)] == [1] * 6 and not at_once(day.records)
    audit_pilot(events, day.records)
    assert '"order_id"' in json.dumps(day.records) and not day.state.orders


def test_a_late_no_to_a_pickup_that_has_been_moved_leaves_the_ride(day):
    day.book(rider(), driver())
    day.hear("07:31", day.reply(True))
    day.hear("07:40", rider("u", customer_id=""))
    assert day.wait("07:42") == [f"d.3 cancellation | {RIDE}"] and day.hear("07:43", day.reply(False, revision=2)) == []


def test_an_order_eases_no_rule_for_a_rider_who_has_set_out_and_takes_none_out_of_a_car(day):
    day.book(rider(by="08:45"), driver(), driver("late", earliest_departure=iso("08:40")))
    assert day.refusal("08:04", order("late")).startswith("driver_id: the ride would be outside its hours")
    assert day.refusal("08:12", order("late", "again")) == "rider_id: has been picked up already"


def test_an_order_cannot_give_back_a_seat(day):
    day.book(rider(), rider("a"), driver(), driver("far", home=(15, 9)))
    day.hear("07:31", order("far"))
    assert day.refusal("07:31", order("d", "undo")).endswith("cannot return to it")
