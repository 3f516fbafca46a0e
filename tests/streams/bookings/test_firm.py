"""Firm bookings on the one line. A van with one seat can bring two riders to the metro by 08:50, and no third."""

import json

import pytest

from matcher.base.model import Unserved
from matcher.mending.plan import Plan
from matcher.promising.answers import Answerer
from streams.account.history import History
from streams.bookings.model.book import Outing
from streams.bookings.pool.plans import is_homeward
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries, pack_verdict
from tests.auditor.promises import audit_promises
from tests.support.line import at, cancelled, iso, place, rider
from tests.support.pilot import order
from tests.support.told import Firm, cancel, commuter, van

BACK = {"return": {"earliest_departure": iso("09:00"), "latest_arrival": iso("10:30")}}


def early(name, **more):
    return rider(name, by="08:50", min_time_saving=0) | more


def later(name, **more):
    return rider(name, by="10:30", min_time_saving=0, earliest_departure=iso("09:00")) | more


def walk_on(name="w", **more):
    return later(name, mile="last", walk_on=True, origin=place(12, 20), destination=place(15, 2)) | {
        "earliest_departure": iso("08:20"),
        **more,
    }


@pytest.fixture
def day(on_line, tmp_path, caplog):
    yield (day := Firm(on_line, tmp_path))
    assert not [record for record in caplog.get_records("call") if record.levelname == "ERROR"]
    audit_promises([], day.records)


@pytest.fixture
def full(day):
    assert day.ask("06:00", van(seats=1), early("a"), early("b")) == ["a confirmed", "b confirmed"]
    return day


def test_a_booking_is_confirmed_at_once_and_its_ride_is_announced_by_the_last_window(day):
    assert day.ask("06:00", van(), rider()) == ["r confirmed"]
    assert day.last("r")["text"] == (
        "Your trip on Wed 11 Sep is confirmed. You will set out between 08:01 and 08:16, and arrive by 08:39. "
        "We will send you the details before you leave."
    )
    assert day.run("06:30", "07:00") == [] and day.run("07:30") == ["r assigned"]
    assert day.promise("r") == "08:01 08:16 08:39" and day.last("r")["journey"]["departure"].startswith(
        iso("08:07")[:16]
    )


def test_a_rider_who_must_arrive_by_a_time_is_promised_a_late_span(day):
    day.ask("06:00", van(), rider(by="10:00", min_time_saving=0, arrive_by=True))
    assert day.promise("r") == "09:31 09:46 10:00"


def test_a_refusal_is_published_at_once_and_each_time_that_it_offers_can_be_booked(full):
    assert full.ask("06:01", early("c")) == ["c unserved"]
    assert [each["rider_id"] for each in full.records if each["type"] == "unserved"] == ["c"]
    assert full.last("c")["text"].endswith("We have room if you can leave from 07:29, 08:29 or 08:59.")
    for number, times in enumerate(full.last("c")["alternatives"]):
        name = f"again{number}"
        assert full.ask("06:02", early(name, **times)) == [f"{name} confirmed"]
        full.ask("06:02", cancel(name))


def test_a_freed_seat_goes_to_whoever_has_been_on_standby_longest(full):
    assert full.ask("06:01", early("c", standby=True), early("d", standby=True)) == ["c standby", "d standby"]
    assert full.ask("06:10", cancel("a")) == ["a cancelled", "c confirmed"]
    assert "d unserved" in full.run("07:30", "08:00")


def test_a_booking_before_the_roster_is_on_standby_until_a_shift_is_offered(day):
    assert day.ask("06:00", rider(), commuter()) == ["d waiting", "r standby"]
    assert day.ask("06:10", van()) == ["r confirmed"]


def test_a_booking_past_the_end_of_the_timetable_is_refused_at_once(day):
    assert day.ask("06:00", json.loads(json.dumps(rider()).replace("2024", "2025"))) == ["r unserved"]
    assert day.last("r")["reason"] == "no_timetable"


@pytest.mark.parametrize("more", [{}, {"repeat": {"days": ["wed"], "until": "2024-09-11"}}], ids=["once", "repeating"])
def test_a_round_trip_that_lacked_a_timetable_is_tried_again_and_then_counts_as_open(day, monkeypatch, more):
    request = early("r", **BACK, **more)
    with monkeypatch.context() as patch:
        patch.setattr(Plan, "screen", lambda _, riders: [Unserved(each, "no_timetable", "none") for each in riders])
        day.ask("06:00", van(), request)
    assert [each["reason"] for each in day.records if each["type"] == "unserved"] == ["no_timetable"] * 2
    assert [each.split()[1] for each in day.ask("06:10", request)] == ["confirmed"] * 2
    assert day.ask("06:11", request) == []
    history = History.of(day.zone, [request, *day.records])
    assert [each.status for each in history.outcomes([])] == ["waiting"] * 2


def test_a_day_that_was_refused_and_then_cancelled_is_not_tried_again(day, monkeypatch):
    request = early("r", repeat={"days": ["wed"], "until": "2024-09-11"})
    with monkeypatch.context() as patch:
        patch.setattr(Plan, "screen", lambda _, riders: [Unserved(each, "no_timetable", "none") for each in riders])
        day.ask("06:00", van(), request)
    day.ask("06:05", cancel("r@2024-09-11"))
    assert day.ask("06:10", request) == []


def test_a_morning_trip_is_not_the_way_home_of_the_evening_before(day):
    day.ask("06:00", van(), early("a", customer_id="c"))
    day.state.taken_out["c"] = Outing("last", at("17:00") - 86_400)
    assert not is_homeward(day.state, day.state.open_rider("a"))
    day.run("07:30")
    assert day.state.taken_out["c"].mile == "first"


def test_a_refusal_says_which_end_is_out_of_reach(day):
    day.ask("06:00", van(), early("a", destination={"lat": 40, "lon": -20}))
    assert "we cannot reach the place where it ends" in day.last("a")["text"]


def test_a_round_trip_is_confirmed_both_ways_or_neither(day):
    assert day.ask("06:00", van(mile="first"), early("r", **BACK)) == ["r:return unserved", "r unserved"]
    assert not day.state.plans
    assert day.ask("06:10", van(), early("s", **BACK)) == ["s confirmed", "s:return confirmed"]


def test_the_way_back_is_promised_for_after_the_way_there(day):
    day.ask(
        "06:00",
        van(),
        van("van2"),
        later(
            "r", earliest_departure=iso("07:59"), **{"return": {**BACK["return"], "earliest_departure": iso("08:00")}}
        ),
    )
    assert day.last("r")["promise"]["arrival"] <= day.last("r:return")["promise"]["departure_from"]
    day.run("07:30", "08:00", "08:30")
    audit_promises([], day.records, nothing_fails=True)


def test_neither_way_of_a_round_trip_on_standby_is_driven_alone(day):
    assert day.ask("06:00", van(by="09:00"), early("r", **BACK)) == ["r:return standby", "r standby"]
    assert all(each["earliest_departure"] >= iso("08:50") for each in day.last("r:return").get("alternatives", ()))
    assert day.run("07:30", "08:00", "08:30") == ["r unserved", "r:return unserved"]
    assert "no van on duty" in day.last("r:return")["text"] and "other way" in day.last("r")["text"]


def test_a_rider_who_asks_for_a_time_with_no_room_keeps_the_one_that_they_have(full):
    full.ask("06:01", later("c"))
    promise = full.promise("c")
    assert full.ask("06:10", early("c")) == ["c refused", "c confirmed, no change"] and full.promise("c") == promise
    full.ask("06:20", cancel("a"))
    assert full.ask("06:21", early("c")) == ["c confirmed"] and full.promise("c") < promise


def test_a_change_that_leaves_the_times_alone_leaves_the_promise_alone(day):
    day.ask("06:00", van(), early("a"))
    promise = day.promise("a")
    assert day.ask("06:10", early("a", seats=2)) == ["a confirmed"] and day.promise("a") == promise


@pytest.mark.parametrize("clock", ["06:10", "07:35"], ids=["planned", "announced"])
def test_another_van_keeps_the_promise_of_one_that_is_lost(day, clock):
    day.ask("06:00", van(), van("van2", home=(15, 9)), early("a"))
    day.run(*["07:30"] * (clock > "07:30"))
    day.ask(clock, cancel(driver="van"))
    day.run(*["07:30"] * (clock < "07:30"))
    assert day.rides() == {"van2": ["a"]} and "promise_broken" not in day.last("a")


def test_a_broken_promise_is_told_at_once_with_the_best_that_is_left_and_is_counted(on_line, tmp_path):
    day = Firm(on_line, tmp_path, measures=True)
    day.ask("06:00", van(), rider(min_time_saving=0))
    assert day.ask("06:10", van(earliest_departure=iso("08:15"))) == ["r confirmed"]
    told = day.last("r")
    assert told["promise_broken"] and told["promise"]["arrival"] < told["new_promise"]["arrival"]
    assert told["text"].startswith("We are sorry that we cannot keep to the times that we promised. Your trip")
    assert [each["promise"] for each in day.records if each["type"] == "measurement"] == ["confirmed", "broken"]


def test_a_cancelled_train_has_the_plan_checked_before_any_ride_is_announced(day):
    day.ask("06:00", van(), early("a"))
    day.news("07:10", *cancelled("e15", "e30"))
    told = day.last("a")
    assert (told["status"], told["promise_broken"], told["text"].count("sorry")) == ("unserved", True, 1)
    assert told["alternatives"]


def test_a_promise_stays_broken_when_an_order_places_its_rider_after_all(day):
    day.ask("06:00", van(), early("a"))
    day.run("07:30")
    day.ask("07:56", cancel(driver="van"))
    day.run("08:00")
    assert day.last("a")["status"] == "unserved"
    assert day.ask("08:01", van("van2"), order("van2", rider_id="a")) == ["a assigned"]
    assert day.last("a")["promise_broken"]


def test_booking_again_after_a_broken_promise_starts_afresh(day):
    day.ask("06:00", van(), early("a"))
    day.news("07:10", *cancelled("e15", "e30"))
    assert day.ask("07:11", early("a", seats=2)) == ["a unserved"] and "promise" not in day.last("a")
    assert day.ask("07:12", later("a")) == ["a confirmed"] and "promise_broken" not in day.last("a")


def test_a_rider_whose_promise_was_broken_comes_before_others_on_standby(full):
    full.ask("06:01", early("c", standby=True))
    assert full.ask("06:10", cancel(driver="van")) == ["a standby", "b standby"]
    assert sorted(full.ask("06:20", van("van2", seats=1))) == ["a confirmed", "b confirmed"]


@pytest.mark.parametrize("is_booked_apart", [False, True])
def test_whoever_has_been_taken_out_comes_first_for_the_way_home(day, is_booked_apart):
    home = {"earliest_departure": iso("09:00"), "latest_arrival": iso("09:35")}
    other, back = rider("other", "last", min_time_saving=0) | home, "back" if is_booked_apart else "r:return"
    apart = [early("r", customer_id="c"), other | {"id": back, "customer_id": "c"}]
    day.ask(
        "06:00",
        van(seats=1),
        van("van2", seats=1),
        *apart if is_booked_apart else [early("r", **{"return": home})],
        other,
    )
    day.run("07:30", "08:00")
    lost = day.state.planned_in[back]
    assert day.state.planned_in["other"] != lost
    day.ask("08:25", cancel(driver=lost))
    day.run("08:30")
    assert day.last(back)["status"] == "assigned" and day.last("other")["promise_broken"]


def test_an_order_may_not_cost_anybody_their_promise(full):
    assert full.ask("06:01", van("van2", seats=1), early("c"), early("d")) == ["c confirmed", "d confirmed"]
    assert full.ask("06:02", early("e", standby=True)) == ["e standby"]
    assert full.ask("06:10", order("van", rider_id="e")) == ["e refused"]
    full.run("07:30", "08:00")
    audit_promises([], full.records, nothing_fails=True)


def test_an_order_may_not_cost_a_rider_who_is_on_their_way_their_own_promise(day):
    day.ask("06:00", van(), rider("a", "last", by="10:30", min_time_saving=0))
    day.run("07:30", "08:00")
    day.ask("08:01", van("van2", earliest_departure=iso("08:45")))
    assert day.ask("08:02", order("van2", rider_id="a")) == ["a refused"] and "promise_broken" not in day.last("a")


def test_an_order_moves_planned_riders_to_another_van_to_make_room(full):
    full.ask("06:01", van("van2", seats=1), early("c"))
    assert full.ask("06:10", order("van", rider_id="c")) == ["c assigned"]
    assert sorted(full.state.planned_in.values()) == ["van", "van2"]
    full.run("07:30", "08:00")
    assert full.last("c")["driver_id"] == "van"
    audit_promises([], full.records, nothing_fails=True)


def test_a_walk_on_gets_the_van_that_they_stand_at_if_another_can_take_over_its_plan(day):
    day.ask("06:00", van(home=(12, 20)), later("a", earliest_departure=iso("08:55"), latest_arrival=iso("09:40")))
    day.ask("06:01", van("van2"))
    asked = walk_on(
        driver_id="van", destination=place(32, 2), latest_arrival=iso("09:30"), earliest_departure=iso("08:50")
    )
    assert day.state.planned_in == {"a": "van"}
    assert day.ask("06:10", asked)[-1] == "w assigned"
    assert day.state.planned_in == {"a": "van2"} and day.last("w")["driver_id"] == "van"
    day.run("07:30", "08:00", "08:30")
    audit_promises([], day.records, nothing_fails=True)


def test_a_commuters_car_takes_a_confirmed_rider_over_only_as_the_ride_is_announced(day):
    day.ask("06:00", van(home=(15, 9)), early("a"), commuter())
    day.run("06:30", "07:00")
    assert day.state.planned_in == {"a": "van"}
    day.run("07:30")
    assert day.rides() == {"d": ["a"]} and not day.state.plans


def test_bookings_that_are_confirmed_while_a_window_solves_keep_their_places(day):
    day.ask("06:00", van(seats=1), van("van2", seats=1, home=(15, 9)), early("a"), later("gone"))
    day.fold(entries.tick_entry(end := at("07:30")))
    draft = day.draft()
    said = day.ask("07:30", early("b"), early("c"), early("d"), cancel("gone"))
    assert said == ["gone cancelled", "b confirmed", "c confirmed", "d confirmed"]
    day.fold(*decision_entries(pack_verdict(day.verdict(draft), day.zone), end, end, None))
    day.run("08:00")
    assert [day.last(name)["status"] for name in "abcd"] == ["assigned"] * 4


def test_a_worker_without_the_flag_still_keeps_what_was_promised(full):
    full.fold(entries.policy_entry(full.state.policy._replace(firm=False)))
    full.send(at("06:10"), early("c", origin=place(15, 5)))
    full.run("07:30", "08:00")
    assert [full.last(name)["status"] for name in "abc"] == ["assigned", "assigned", "unserved"]
    full.records = [each for each in full.records if each.get("rider_id") != "c"]


def test_riders_who_were_waiting_are_answered_when_bookings_become_firm(on_line, tmp_path):
    day = Firm(on_line, tmp_path, firm=False)
    assert day.ask("06:00", van(), rider()) == ["r waiting 07:30"]
    day.fold(entries.policy_entry(day.state.policy._replace(firm=True)))
    assert day.ask("06:01") == ["r confirmed"]


def test_a_return_that_is_added_later_and_has_no_room_leaves_the_way_there_as_it_was(day):
    day.ask("06:00", van(mile="first"), early("r"))
    assert day.ask("06:10", early("r", **BACK))[0] == "r:return unserved" and day.last("r")["status"] == "confirmed"
    day.records = [each for each in day.records if each.get("rider_id") != "r:return"]


def test_a_fault_in_the_search_refuses_one_booking_and_holds_up_no_other(on_line, tmp_path, monkeypatch, caplog):
    day = Firm(on_line, tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(Answerer, "answer", lambda *_, **__: 1 / 0)
        assert day.ask("06:00", van(), early("a")) == ["a unserved"] and "report this" in caplog.text
    assert day.ask("06:01", early("b")) == ["b confirmed"]


@pytest.mark.parametrize("firm", [True, False])
def test_walk_ons_board_the_van_that_they_stand_at(on_line, tmp_path, firm):
    day = Firm(on_line, tmp_path, firm=firm)
    day.ask("06:00", van(home=(12, 20)), van("van2", home=(12, 20)))
    for name in ("w", "x"):
        assert day.ask("08:20", walk_on(name, driver_id="van2"))[-1] == f"{name} assigned"
    assert day.rides() == {"van2": ["w", "x"]}
    assert [leg["mode"] for leg in day.last("w")["journey"]["legs"] if leg["mode"] != "walk"] == ["car"]
    assert day.ask("08:21", walk_on("far", origin=place(15, 6))) == ["far unserved"]
    assert "not at a station" in day.last("far")["text"]


def test_a_walk_on_never_costs_a_confirmed_rider_their_place(full):
    full.run("07:30", "08:00")
    full.ask("08:19", walk_on(driver_id="van", destination=place(32, 2), latest_arrival=iso("08:45")))
    full.run("08:30")
    assert (full.last("w")["status"], full.last("b")["status"]) == ("unserved", "assigned")
    assert not any("promise_broken" in each for each in full.statuses())
