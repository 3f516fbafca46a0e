"""New content for a decided booking, an offer that is open again, and one person in one car."""

from collections import Counter

import pytest

from streams.account.history import History
from streams.bookings.stored.decisions import repair_entries
from streams.wire.records import ride_key
from tests.support.line import at, driver, iso, place, progress, rider
from tests.support.told import Told, cancel, commuter, in_short

LATER = {"earliest_departure": iso("08:20"), "latest_arrival": iso("09:50")}
VAN = {"by": "12:00", "max_rides": 9}


@pytest.fixture
def day(on_line, tmp_path):
    yield (day := Told(on_line, tmp_path))
    revisions = [(ride_key(each), each["revision"]) for each in day.records if each["type"] == "assignment"]
    assert len(revisions) == len(set(revisions)), "a driver and a window_end name one ride"


def test_a_change_that_the_ride_suits_keeps_it(day):
    day.book(rider(), commuter())
    before = day.last("r")
    assert day.tell("07:35", rider(seats=2, by="09:40"), rider(seats=2, by="09:40")) == ["r assigned"]
    assert day.last("r")["changed"] and day.last("r")["journey"] == before["journey"]
    assert day.records[-2]["riders"][0].items() >= {"seats": 2, "latest_arrival": iso("09:40:00")}.items()
    assert day.tell("07:36", commuter(seats=2)) == ["d assigned"] and day.last("d")["ride_id"] == before["ride_id"]


@pytest.mark.parametrize("offer", [commuter(latest_arrival=iso("10:00")), driver(**VAN)], ids=["commuter", "van"])
def test_a_rider_who_leaves_later_keeps_their_car(day, offer):
    day.book(rider(), offer)
    assert day.tell("07:35", rider(**LATER)) == ["r assigned", "d assigned"]
    assert day.last("r")["journey"]["departure"] >= iso("08:20") and day.rides() == {"d": ["r"]}
    assert day.last("r")["text"].startswith("Your change is made. You have a new ride")
    assert day.tell("07:36", rider()) == ["r assigned", "d assigned"]
    assert day.last("r")["journey"]["departure"] < iso("08:20") and day.state.outcomes == {"served": 1}


def test_a_change_that_cannot_be_met_leaves_the_ride(day):
    day.book(rider(), commuter())
    before = day.last("r")
    assert day.tell("07:35", rider(seats=5)) == ["r refused", "r assigned, no change"]
    assert day.records[-2]["reason"] == "id: already decided; book again under a new id"
    assert day.last("r")["journey"] == before["journey"] and day.rides() == {"d": ["r"]}
    assert day.tell("07:36", rider(seats=5), rider()) == []
    assert day.tell("07:37", rider(seats=5)) == ["r refused"]


def test_a_rider_who_moves_to_another_car_leaves_the_offer_open(day):
    day.book(rider(), commuter())
    day.tell("07:34", driver("big", seats=6))
    assert day.tell("07:35", rider(seats=5)) == ["r assigned", "d waiting", "big assigned"]
    assert "open again" in day.last("d")["text"] and day.rides() == {"big": ["r"]}


def test_a_driver_who_leaves_later_keeps_their_riders_or_is_refused(day):
    day.book(rider(), rider("s"), commuter())
    later = commuter(**LATER)
    assert sorted(day.tell("07:35", later)) == ["d assigned", "r assigned", "s assigned"]
    assert day.last("d")["rides"][0]["stops"][0]["departure"] >= iso("08:20") and day.rides() == {"d": ["r", "s"]}
    assert day.last("r")["text"].startswith("The driver's plans changed. You have a new ride")
    assert day.tell("07:36", later | {"seats": 1}) == ["d refused", "d assigned, no change"]
    day.tell("07:37", driver("taxi"))
    assert "d assigned, no change" not in day.tell("07:38", later | {"seats": 1, "max_detour_s": 1799})
    assert sorted(name for riders in day.rides().values() for name in riders) == ["r", "s"]


def test_nobody_changes_a_ride_that_has_them_aboard(day):
    day.book(rider(), commuter())
    left = day.last("d")["rides"][0]["stops"][1]["departure"][11:19]
    day.tell(left, progress(1, left))
    assert day.tell(left, rider(**LATER)) == ["r refused", "r picked_up, no change"]
    assert day.tell(left, commuter(origin=place(14, 5))) == ["d refused", "d assigned, no change"]


def test_a_change_that_meets_a_cancellation_on_its_way(day):
    day.book(rider(), rider("s"), commuter(latest_arrival=iso("10:00")), driver("taxi"))
    day.send(at("07:35"), rider(**LATER))
    repairs = day.repairs(at("07:35"))
    day.send(at("07:35"), cancel(rider="r"))
    assert not in_short(day.fold(*repair_entries(repairs, day.zone, at("07:35"), None)))
    day.send(at("07:36"), rider("s", **LATER), cancel(driver=day.last("s")["driver_id"]))
    day.tell("07:36")
    assert day.last("r")["status"] == "cancelled" and day.last("s")["journey"]["departure"] >= iso("08:20")


def test_an_unserved_request_can_be_booked_again_but_not_a_cancelled_one(day):
    assert "r unserved" in day.book(rider(min_time_saving=0.99), rider("s"), cancel(rider="s"), commuter())
    assert day.tell("07:35", rider(min_time_saving=0.99), rider("s", seats=2)) == [
        "s refused",
        "s cancelled, no change",
    ]
    assert day.tell("07:36", rider()) == ["r waiting 08:00"]
    assert day.close("08:00") == ["d assigned", "r assigned"]
    assert day.state.outcomes == {"cancelled": 1, "no_time_saving": 0, "served": 1}


def test_an_offer_whose_last_rider_cancels_is_open_from_the_next_window(on_line, tmp_path):
    day = Told(on_line, tmp_path, urgent=True)
    day.tell("07:10", rider(earliest_departure=iso("08:04")), commuter())
    day.close("07:30")
    assert day.tell("07:35", cancel(rider="r")) == ["r cancelled", "d waiting"]
    assert day.last("d")["text"].startswith("A rider has cancelled. Your ride is off, and your offer")
    assert day.tell("07:40", rider("s")) == ["s waiting 08:00"]
    assert day.close("08:00") == ["d assigned", "s assigned"]


def test_one_person_drives_one_car_and_the_other_rider_is_found_another(day):
    offers = [commuter(name, seats=1, customer_id="anna") for name in ("a1", "a2")]
    day.book(rider(), rider("s"), *offers, driver("taxi", home=(2, 2)))
    assert len(day.rides().keys() & {"a1", "a2"}) == 1 and len(day.rides()) == 2
    [closed] = {"a1", "a2"} - day.rides().keys()
    assert "you have another ride at that time" in day.last(closed)["text"]


def test_one_who_would_ride_or_drive_does_one_of_the_two(day):
    day.book(rider(customer_id="anna"), commuter(customer_id="anna"))
    assert day.rides() == {}
    day.tell("07:35", rider("s"), commuter("bea", seats=1))
    day.close("08:00")
    riders = [name for each in day.rides().values() for name in each]
    assert riders and not ("d" in day.rides() and "r" in riders)


def test_a_rider_never_gives_up_a_ride_for_a_seat_that_their_leaving_would_void(day):
    day.book(rider(), rider("s"), rider("later", **LATER), driver(**VAN))
    day.close("08:00")
    day.tell("08:00:10", rider(**LATER))
    assert day.last("r")["status"] == "assigned" and day.state.ride_of("r")


def test_a_taxi_that_became_a_shift_in_this_window_can_have_its_rider_change(day):
    day.book(rider(), driver())
    assert "d assigned" in day.tell("07:35", driver(**VAN))
    day.tell("07:40", rider(**LATER))
    assert day.last("r")["status"] == "assigned"


def test_a_change_is_not_met_by_two_offers_of_one_person(day):
    day.book(rider(), rider("s"), commuter())
    day.tell("07:34", *(driver(name, seats=1, customer_id="bea") for name in ("b1", "b2")))
    assert day.tell("07:35", commuter(mile="last")) == ["d refused", "d assigned, no change"]


def test_a_request_that_is_unserved_twice_counts_once_by_its_last_answer(day):
    day.book(rider(), driver())
    assert "r unserved" in day.tell("08:01", cancel(driver="d"))
    day.tell("08:02", rider(by="08:25"))
    day.close("08:30")
    history = History.of(day.zone, day.records)
    [outcome] = history.outcomes(history.rides())
    assert (
        +Counter(day.state.outcomes) == {outcome.reason: 1} and outcome.reason == day.last("r")["reason"] != "no_driver"
    )
