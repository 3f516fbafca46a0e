"""What the board makes of the topics, with no Kafka."""

import json
import random

import pytest

import mtrs
from matcher.base.options import Options
from matcher.rules.network import Network
from mtrs.board.words import plain
from mtrs.scoring.figures import scorecard
from streams.wire.events import EVENT_TYPES
from tests.auditor.raw_feed import apart_m
from tests.auditor.rides import seconds
from tests.auditor.shifts import days_of
from tests.support.cities import TOWN_START, demand, vans
from tests.support.line import at, driver, iso, progress, rider
from tests.support.pilot import SHIFT, Stopped, Watched, order, views_of
from tests.support.told import van


@pytest.fixture
def day(on_line, tmp_path):
    return Watched(on_line, tmp_path, twin=False, confirm_s=120)


def test_a_riders_story_from_booking_to_the_station(day):
    day.send(at("07:10"), rider(), driver(), driver("far", home=(15, 9)))
    assert day.rider("07:11")["status"] == "waiting" and day.rider("07:11", "nobody") is None
    first = day.decide(at("07:30"))[0]
    day.send(at("07:31"), {"type": "ride_reply", "driver_id": "d", "ride_id": first["ride_id"], "accept": False})
    assert day.rider("07:31")["status"] == "stranded" and "r lost their ride" in day.concerns("07:31")["stranded"]
    [second] = day.mend(at("07:31"))
    view = day.rider("07:32")
    assert (view["status"], view["ride_id"], view["pickup"][11:16]) == ("assigned", second["ride_id"], "08:07")
    day.hear("08:09", progress(1, "08:09", driver_id="far"))
    assert day.rider("08:10")["status"] == "picked_up"
    day.hear("08:10", {"type": "dispatch_order", "id": "o", "action": "move", "rider_id": "r"})
    day.hear("08:18", progress(2, "08:18", driver_id="far"))
    assert (view := day.rider("08:20"))["status"] == "dropped_off"
    assert [f"{each['at'][11:16]} {each['words']}" for each in view["story"]] == [
        "07:10 Booked a ride to a station for one person: from 07:59 on 11 Sep, there by 09:30.",
        "07:30 Told: d picks them up at 08:07 for B, and they arrive at 08:30.",
        "07:31 Left the ride with d, because it was declined.",
        "07:31 Told: far picks them up at 08:07 for B, and they arrive at 08:30.",
        "08:09 Picked up.",
        "08:10 A dispatcher asked to move them to any other vehicle. "
        "It was refused: the rider has been picked up already.",
        "08:18 Dropped off.",
    ]


def test_what_needs_a_person(day):
    day.book(rider(by="08:35"), driver())
    assert not day.concerns("07:30:30") and "d has not answered" in day.concerns("07:31:30")["unanswered"]
    day.send(
        at("07:31"), {"type": "ride_reply", "driver_id": "d", "ride_id": day.records[0]["ride_id"], "accept": True}
    )
    assert not day.concerns("08:02") and day.concerns("08:04").keys() == {"quiet"}
    day.decide(at("08:00"))
    assert not day.concerns("08:16")  # a driver who never reports is taken to keep their times
    day.send(at("08:06"), progress(0, "08:06"))
    assert not day.concerns("08:09")
    assert (silent := day.concerns("08:16"))["late"] == "d is 8 min late to pick up r. Its report is overdue."
    assert "r is likely to miss their train at B" in silent["connection"]
    day.hear("08:16", progress(1, "08:16"))
    assert day.concerns("08:17") == {
        "connection": "r arrives at 08:45, and had to be there by 08:35.",
        "late": "d is 8 min late to drop off r at B.",
    }


def test_a_broken_promise_needs_a_person_until_its_arrival_has_passed(on_line, tmp_path):
    day = Watched(on_line, tmp_path, twin=False, statuses=True, firm=True, span_s=900, lead_s=70)
    day.send(at("06:00"), van(), rider(min_time_saving=0, contact={"name": "Rider A"}))
    day.mend(at("06:00"))
    assert "promise" not in day.concerns("06:01")
    day.send(at("06:10"), van(earliest_departure=iso("08:15")))
    day.mend(at("06:10"))
    assert day.concerns("06:11")["promise"].startswith("The promise to Rider A cannot be kept. They are now to set out")
    assert "promise" not in day.concerns("09:31")


def test_a_drivers_stops_are_those_ahead_and_the_van_is_between_them(day):
    rest = {"start": iso("09:30"), "end": iso("09:45")}
    day.book(rider(), rider("b", "last"), driver(mile="any", max_rides=9, by="12:00", breaks=[rest]))

    def ahead(clock):
        view = day.views().driver("d", Stopped(at(clock)))
        assert [each["start"] for each in view["breaks"]] == [iso("09:30:00")]
        return [each["words"] for each in view["stops"] if each["rider_ids"]]

    assert ahead("07:31") == ["pick up r", "drop off r at B", "pick up b at B", "drop off b"] and ahead("09:20") == []
    assert ahead("08:10") == ahead("07:31")[1:]
    assert day.rider("08:10")["pickup"] == day.records[0]["stops"][1]["arrival"] < iso("08:10")
    assert day.views().driver("d", Stopped(at("08:10")))["just_past"][-1]["words"] == "pick up r"
    [van], (_, door, station, _) = day.views().board(Stopped(at("08:12")))["vehicles"], day.records[0]["stops"]
    assert van["is_loaded"] and 0 < apart_m(van["position"], station) < apart_m(door, station)


def test_lateness_carries_into_the_next_ride_and_a_rider_who_may_be_waiting_stays_listed(day):
    day.book(rider(), rider("b", "last"), driver(mile="any", max_rides=9, by="12:00"))
    day.send(at("08:05"), progress(0, "08:05"))
    times = [each["arrival"] for each in day.views().driver("d", Stopped(at("08:25")))["stops"] if each["rider_ids"]]
    assert len(times) == 4 and times == sorted(times) and times[0] == iso("08:25:00")
    assert day.rider("08:25", "b")["pickup"] > times[1] and "late to pick up r" in day.concerns("09:20")["late"]


def test_a_report_that_names_no_ride_is_no_answer_to_the_next(day):
    day.book(rider(), driver(mile="any", max_rides=9, by="12:00"))
    day.send(
        at("07:31"), {"type": "ride_reply", "driver_id": "d", "ride_id": day.records[0]["ride_id"], "accept": True}
    )
    day.send(at("07:50"), rider("b", by="10:30", earliest_departure=iso("08:30"), min_time_saving=0))
    day.send(at("07:59:50"), progress(0, "07:59:50"))
    day.decide(at("08:00"))
    assert "d has not answered" in day.concerns("08:01:30")["unanswered"]


def test_a_booking_that_is_refused_or_unreadable_says_so(day):
    day.send(at("07:10"), rider(customer_id="C-17"), rider("twice", customer_id="C-17"))
    day.events.append((9, (at("07:10"), rider("odd", seats="many"))))
    assert [day.rider("07:11", name)["status"] for name in ("r", "twice", "odd")] == ["waiting", "refused", "refused"]
    day.send(at("07:10"), {"type": "cancellation", "rider_id": "typo"}, *(rider(f"c-17-{n}") for n in range(30)))
    day.send(at("07:10"), rider("a-long-id-of-the-customer-c-1", customer_id="C-1"))
    day.events.append((99, (at("07:10"), rider("c-\ud83d"))))
    views = day.views()
    assert views.search("c-17")["riders"][0] == "r" and views.search("C-1")["riders"][0].startswith("a-long-id")
    assert views.search("typo") == views.search("\ud83d") == {"riders": [], "drivers": [], "more": 0, "labels": {}}
    assert day.rider("07:11", "typo") is None and views.search("c-17-")["more"] == 10


def test_a_driver_is_found_by_name_phone_or_van(day):
    day.send(at("07:10"), van(vehicle_id="blue", contact={"name": "Driver B", "phone": "555 0102"}), van("other"))
    assert [day.views().search(text)["drivers"] for text in ("driver b", "5550102", "blue")] == [["van"]] * 3


def test_yesterday_is_forgotten_and_next_week_is_not(day):
    day.book(rider(), driver(), json.loads(json.dumps(rider("ahead")).replace("09-11", "09-18")))
    for hour in range(8, 56, 2):
        day.decide(at("00:00") + 3600 * hour)
    day.events.append((9, (at("06:00") + 2 * 86_400, rider("odd", seats="many"))))
    for timed in (day.events + day.results, day.results + day.events):
        (heard := views_of(day.network.city, timed).day).forget()
        assert (heard.riders.keys(), heard.drivers.keys()) == ({"ahead", "odd"}, set()) and len(heard.summaries) < 15


@pytest.mark.parametrize("seed", range(2))
def test_an_upset_day_reads_the_same_twice_over_and_with_its_topics_in_any_order(town, town_api, seed):
    riders = [each for each in demand(town, TOWN_START, 30) if each["type"] == "rider_request"]
    upsets = {"declines": 0.2, "cancellations": 0.1, "no_shows": 0.1, "confirm_within": "2m", "algorithm": "greedy"}
    records = mtrs.simulate(town_api, events := riders + vans(riders, 6), seed=seed, **upsets).records
    timed = list(enumerate(enumerate(each for each in events + records if each["type"] != "rider_fate")))
    topics = [[each for each in timed if (each[1][1]["type"] in EVENT_TYPES) == is_input] for is_input in (True, False)]
    turns = [0] * len(topics[0]) + [1] * len(topics[1])
    random.Random(seed).shuffle(turns)
    mixed, clock = (
        views_of(town, [topics[turn].pop(0) for turn in turns] + timed),
        Stopped(seconds(TOWN_START) + 20_000),
    )
    in_order, carried = (
        views_of(town, timed),
        {
            each["rider_id"]: ride[-1]["ride_id"]
            for rides in days_of(records).values()
            for ride in rides
            for each in ride[-1]["riders"]
        },
    )
    for fate in (each for each in records if each["type"] == "rider_fate"):
        view, status = mixed.rider(name := fate["rider_id"], clock), {"carried": "dropped_off", "no_show": "cancelled"}
        assert view == in_order.rider(name, clock) and view["ride_id"] == carried.get(name)
        assert view["status"] == status.get(fate["outcome"], fate["outcome"])
    assert scorecard(Network(town, Options()), mixed.today(clock), Options())["served"] == len(carried) > 5


def story(view):
    return [each["words"] for each in view["story"]]


def test_every_van_on_duty_is_shown_and_a_late_one_is_late_everywhere(day):
    later = driver("later", **SHIFT, earliest_departure=iso("09:00"), vehicle_id="Van 7")
    day.book(rider(), driver(**SHIFT), driver("idle", home=(15, 9), **SHIFT), later, driver("gone", **SHIFT))
    day.hear("07:31", day.reply(True), {"type": "cancellation", "driver_id": "gone"})
    day.decide(at("08:00")), day.send(at("08:06"), progress(0, "08:06"))
    board = day.views().board(Stopped(at("08:16")))
    vans = {each["driver_id"]: each for each in board["vehicles"]}
    assert {name: (each["words"], each["late_s"] // 60) for name, each in vans.items()} == {
        "d": ("08:16 pick up r", 8),
        "idle": ("free", 0),
        "later": ("starts at 09:00", 0),
    }
    assert vans["idle"]["position"] == driver(home=(15, 9))["origin"] and vans["later"]["vehicle_id"] == "Van 7"
    assert vans["d"]["spans"][1][1] == at("08:16") and "d is 8 min late" in day.concerns("08:16")["late"]
    assert [each["driver_id"] for each in day.rider("08:16")["choices"]] == ["later", "idle"]


def test_a_story_keeps_the_pickup_when_the_van_goes_and_tells_a_no_show_from_a_cancellation(day):
    day.book(rider(), rider("absent"), driver(**SHIFT))
    day.hear("08:08", progress(1, "08:08", no_show=["absent", "stranger"]))
    day.hear("08:10", {"type": "cancellation", "driver_id": "d"})
    aboard, absent = day.rider("08:11"), day.rider("08:11", "absent")
    assert "Picked up." in story(aboard) and "Picked up." not in story(absent)
    assert (absent["reason"], story(absent)[-1]) == ("no_show", "Did not come to the pickup, says the driver.")
    assert any(
        each.startswith(
            "Reported that they picked up r at 08:08. absent, stranger did not come. Part of it was refused"
        )
        for each in story(day.views().driver("d", Stopped(at("08:11"))))
    )


def test_an_answer_that_came_too_late_is_not_called_accepted(day):
    day.book(rider(), driver(**SHIFT))
    yes = day.reply(True)
    day.wait("07:32"), day.hear("07:33", yes)
    assert story(day.views().driver("d", Stopped(at("07:34"))))[-1] == "A yes came too late: the ride was off by then."


def test_a_rider_who_was_told_that_there_is_no_other_car_can_be_moved_or_let_go(day):
    day.book(rider(), driver())
    day.hear("07:31", day.reply(True)), day.hear("08:00", {"type": "cancellation", "driver_id": "d"})
    assert (day.rider("08:01")["status"], day.rider("08:01")["can_be_moved"]) == ("unserved", True)
    assert "stranded" in day.concerns("08:01") and not day.rider("09:31")["can_be_moved"]
    day.hear("08:02", {"type": "cancellation", "rider_id": "r"})
    assert "stranded" not in day.concerns("08:02") and not day.rider("08:02")["can_be_moved"]
    assert day.refusal("08:03", order()) == "rider_id: has no open request, and no ride"


@pytest.mark.parametrize(
    ("refusal", "words"),
    [
        ("driver_id: has no open offer, and no ride", "that driver has no open offer, and no ride"),
        ("driver_id: its driver's break would be lost (breaks)", "its driver's break would be lost"),
        ("driver_id: it is outside its hours (earliest_departure, latest_arrival)", "it is outside its hours"),
        ("no journey with a car arrives by latest_arrival", "no journey with a car arrives in time"),
        ("customer_id: has booked this trip already, as 'a_b'", "this customer has booked this trip already, as 'a_b'"),
    ],
)
def test_a_refusal_names_no_field(refusal, words):
    assert plain(refusal) == words
