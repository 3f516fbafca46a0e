"""What each person is told, on a city of one line."""

import re

import pytest

from tests.support.line import at, driver, iso, late, progress, rider
from tests.support.told import Told, cancel, commuter


@pytest.fixture
def day(on_line, tmp_path):
    return Told(on_line, tmp_path)


def test_a_rider_hears_of_each_step_once(day):
    assert day.tell("07:10", rider(), rider(), driver()) == ["r waiting 07:30", "d waiting"]
    assert day.close("07:30") == ["d assigned", "r assigned"]
    status, ride = day.last("r"), next(each for each in day.records if each["type"] == "assignment")
    assert (status["ride_id"], status["driver_id"], status["revision"]) == (ride["ride_id"], "d", 2)
    assert (
        status["journey"].items() <= ride["riders"][0].items()
        and status["journey"]["departure"][11:16] in status["text"]
    )
    assert day.last("d")["rides"] == [{"ride_id": ride["ride_id"], "revision": 1, "stops": ride["stops"]}]
    left = [stop["departure"][11:19] for stop in ride["stops"]]
    assert day.tell(left[0], progress(0, left[0])) == []
    assert day.tell(left[1], progress(1, left[1]), progress(1, left[1])) == ["r picked_up"]
    assert day.tell(left[2], progress(2, left[2])) == ["r dropped_off"]
    assert day.close("08:30") == [] and day.state.outcomes == {"served": 1}


def test_losing_a_ride_and_getting_another_is_one_message(day):
    day.book(rider(), driver(), driver("e", home=(14, 5)))
    first = day.last("r")
    other = ({"d", "e"} - {first["driver_id"]}).pop()
    assert day.tell("07:35", cancel(driver=first["driver_id"])) == [
        f"{first['driver_id']} cancelled",
        f"{other} assigned",
        "r assigned",
    ]
    assert day.last("r")["text"].startswith("Your driver has cancelled. You have a new ride on Wed 11 Sep.")
    assert day.last("r")["lost_ride_id"] == first["ride_id"] and day.state.outcomes == {"served": 1}


def test_a_stranded_rider_is_told_by_when_and_is_tried_as_soon_as_an_offer_comes(day):
    day.book(rider(), driver())
    assert day.tell("07:35", cancel(driver="d")) == ["d cancelled", "r stranded 08:00"]
    assert "will tell you by 08:00" in day.last("r")["text"] and day.state.count_stranded() == 1
    assert day.tell("07:38", driver("no", mile="last")) == ["no waiting"]
    assert day.tell("07:39", driver("small", earliest_departure=iso("09:20"))) == ["small waiting"]
    assert day.tell("07:40", driver("e")) == ["e waiting", "e assigned", "r assigned"]
    [new] = [each for each in day.records if each["type"] == "assignment" and each["driver_id"] == "e"]
    assert "moved_from" in new["riders"][0] and day.state.count_stranded() == 0


def test_a_stranded_rider_hears_when_they_were_promised_and_is_counted_once(day):
    day.book(rider(), driver())
    day.tell("07:35", cancel(driver="d"))
    assert day.close("08:00") == ["r unserved"]
    status = day.last("r")
    assert (status["at"], status["reason"]) == (iso("08:00:00"), "no_driver")
    assert "no other ride" in status["text"] and "To go without a car, leave at 08:" in status["text"]
    assert day.state.outcomes == {"served": 0, "no_driver": 1}


def test_a_rider_who_is_carried_over_is_told_the_new_time(day):
    day.tell("07:10", rider())
    assert day.close("07:30") == ["r waiting 08:00"] and "no car yet" in day.last("r")["text"]


def test_a_late_train_is_news_only_to_those_whose_times_move(day):
    day.book(rider(mile="last"), driver(mile="last"), rider("s"), driver("e"))
    train = next(leg["trip_id"] for leg in day.last("r")["journey"]["legs"] if "trip_id" in leg)
    day.predict("line", [late(train, 6)])
    assert day.tell("07:40") == ["r assigned", "d assigned"]
    assert "has changed" in day.last("r")["text"] and "6 min late" in day.last("r")["text"]


def test_a_no_show_and_a_cancellation_read_differently(day):
    day.book(rider(), driver())
    left = day.last("d")["rides"][0]["stops"][1]["departure"][11:19]
    assert sorted(day.tell(left, progress(1, left, no_show=["r"]))) == ["d closed", "r cancelled"]
    assert "did not find you" in day.last("r")["text"] and day.state.outcomes == {"served": 0, "no_show": 1}


def test_no_text_names_a_flag_or_a_field(day):
    far = {"lat": 0.0, "lon": 0.0}
    events = [rider("a", min_time_saving=0.99), rider("b", origin=far), rider("c", by="08:01"), rider("e", seats=9)]
    day.book(*events, commuter(), commuter("lost", origin=far))
    for end in ("08:00", "08:30", "09:00", "09:30"):
        day.close(end)
    assert {day.last(name)["status"] for name in "abce"} == {"unserved"}
    assert {day.last(name)["status"] for name in ("d", "lost")} == {"closed"}
    assert len({day.last(name)["text"] for name in "abce"}) == 4
    for status in day.statuses():
        assert not re.search(r"_|--|None", status["text"]) and status["text"].endswith(".")


def test_without_the_policy_there_are_none(on_line, tmp_path):
    day = Told(on_line, tmp_path, statuses=False)
    day.book(rider(), driver())
    assert not day.statuses() and not day.state.told and day.state.window_end == at("07:30")


def test_a_driver_hears_nothing_of_a_train_that_is_late_for_a_rider_whom_they_have_dropped_off(day):
    day.book(rider(), driver(max_rides=5, by="12:00"))
    left = day.last("d")["rides"][0]["stops"][2]["departure"][11:19]
    day.tell(left, progress(2, left))
    day.predict("line", [late(next(leg["trip_id"] for leg in day.last("r")["journey"]["legs"] if "trip_id" in leg), 9)])
    assert day.tell(left) == ["r dropped_off"] and day.last("r")["text"].startswith("Your way on has changed.")


def test_a_stranded_rider_who_changes_their_request_is_not_told_of_the_loss_again(day):
    day.book(rider(), driver())
    day.tell("07:35", cancel(driver="d"))
    assert day.tell("07:36", rider(earliest_departure=iso("08:40"))) == ["r stranded 08:30"]
    assert day.last("r")["text"].startswith("Your change is made. We have your request for Wed 11 Sep at 08:40")
