"""The promise of a first mile's arrival, on the one line in Porto's traffic. Trains leave B at 08:05, 08:20, ..."""

import copy

import pytest

import mtrs
from matcher.advice import best_journeys, screened
from matcher.base.model import Question
from matcher.base.options import Options
from matcher.rules.network import Network
from routing.roads.calibration import urban
from streams.bookings.status.words import Words
from streams.wire.events import resolve, validate
from streams.wire.journeys import write_quote
from tests.auditor.rides import Auditor, seconds
from tests.support.cities import TOWN_END
from tests.support.line import Day, at, cancelled, driver, iso, late, progress, rider, steps


@pytest.fixture
def day(on_line, tmp_path):
    def make(**rules):
        return Day(Network(on_line.city, Options(**rules), calibration=urban()), tmp_path)

    return make


def patient(name="r", **more):
    return rider(name, min_time_saving=0, **more)


def last_told(day):
    return next(each for each in day.records[::-1] if each["type"] == "assignment")


def test_a_rider_is_planned_on_the_usual_train_and_told_the_next(day):
    new, old = day(), day(reliability=0.9)
    for each in (new, old):
        each.book(patient(), driver(home=(30, 5)))
    (ride, [told]), (before, [was]) = ((each, each["riders"]) for each in map(last_told, (new, old)))
    assert told["duration_s"] < was["duration_s"] - 600 and before["margin_s"] > 600 and ride["margin_s"] == 0
    assert seconds(told["safe_arrival"]) == seconds(told["arrival"]) + 900 and "fallback" not in was
    text, old_text = (Words(new.zone, 0, 0, "", False, False).assigned(each, False, False) for each in (told, was))
    assert f"be late, you arrive by {told['safe_arrival'][11:16]}" in text and "late" not in old_text


def test_the_way_to_the_first_door_costs_the_driver_and_not_the_rider(day):
    near, far = day(), day()
    for each, home in ((near, (15, 5)), (far, (25, 5))):
        each.book(patient(), driver(home=home))
    assert last_told(near)["riders"] == last_told(far)["riders"]
    assert last_told(far)["early_s"] > last_told(near)["early_s"] + 120


def test_where_no_train_follows_in_time_the_whole_margin_is_kept(day):
    hourly = day()
    hourly.predict("line", cancelled(*(f"e{minute}" for minute in range(0, 121, 15) if minute % 60 != 30)))
    hourly.book(patient(), driver())
    ride = last_told(hourly)
    [told] = ride["riders"]
    assert told["safe_arrival"] == told["arrival"] and ride["spare_s"] > 300
    assert seconds(ride["stops"][-2]["departure"]) + ride["spare_s"] + 120 <= at("08:35")


def test_one_who_is_too_pressed_for_any_fallback_is_told_so(day):
    pressed = day()
    assert pressed.book(patient(by="08:31"), driver())[0].startswith("r too_late")
    assert "no later vehicle" in pressed.records[0]["message"]


def test_a_late_start_is_taken_up_by_the_drivers_own_margin(day):
    (today := day()).book(patient(), driver(home=(25, 5)))
    ride = last_told(today)
    start, left = seconds(ride["stops"][0]["departure"]), ride["early_s"]
    today.send(start + left, progress(0, "00:00") | {"at": today.iso(start + left)})
    assert left > 180 and today.mend(start + left) == []


def test_a_rider_who_falls_back_as_foreseen_keeps_the_ride(day):
    """The van's ride before is late, while they are still at home and could be held to their saving."""
    today = day()
    van = driver(mile="any", max_rides=5, by="11:00")
    today.book(patient("a"), van)
    later = rider("b", by="10:30", min_time_saving=0.3, earliest_departure=iso("08:45"))
    today.send(at("07:50"), later)
    today.decide(at("08:30"))
    first, second = (each for each in today.records if each["type"] == "assignment")
    [told], starts = second["riders"], seconds(second["stops"][0]["departure"])
    held = starts + second["early_s"] + 240
    today.send(starts - 600, progress(2, "00:00", ride_id=first["ride_id"]) | {"at": today.iso(held)})
    today.mend(starts - 600)
    [now] = (ride := last_told(today))["riders"]
    assert (ride["ride_id"], ride["cause"]) == (second["ride_id"], "traffic")
    assert seconds(now["arrival"]) <= seconds(now["safe_arrival"]) <= seconds(told["safe_arrival"])


@pytest.mark.parametrize(
    ("news", "fallback"), [(cancelled("e30"), "e45 08:50 > 09:00"), ([late("e30", 6)], "e30 08:41 > 08:51")]
)
def test_a_fallback_that_is_cancelled_or_late_is_told_anew(day, news, fallback):
    (today := day()).book(patient(by="10:00"), driver())
    before = last_told(today)
    assert steps(before["riders"][0]["fallback"]) == "e30 08:35 > 08:45"
    today.news("07:31", *news)
    [told] = (ride := last_told(today))["riders"]
    assert (ride["cause"], ride["stops"], steps(told["fallback"])) == ("transit", before["stops"], fallback)


def test_a_rider_whom_no_fallback_is_left_for_is_told_while_still_at_home(day):
    (today := day()).book(patient(by="08:50"), driver())
    assert [each.split(":")[0] for each in today.news("07:31", *cancelled("e30"))] == ["d.2 transit", "r too_late"]


def test_a_quote_has_both_times(on_line):
    network = Network(on_line.city, Options(), calibration=urban())
    party = resolve(validate(patient()), on_line.city.zone)
    [(_, request)] = screened([network], [Question(party, at("07:30"), at("07:30"))])
    [option] = write_quote(None, request.alone, best_journeys(network, request), on_line.city.zone)["options"]
    assert option["safe_arrival"] == option["fallback"]["arrival"] >= option["arrival"]


def test_the_auditor_notices_a_fallback_that_leaves_too_soon(calibrated_town, town_files, town_events):
    events = [each | {"min_time_saving": 0.1} if "kind" not in each else each for each in town_events]
    records = mtrs.match(mtrs.load_city(calibrated_town.folder), events, TOWN_END).records
    (auditor := Auditor(calibrated_town.folder, town_files[1:])).audit(events, records)
    wrong = copy.deepcopy(records)
    riders = (each for ride in wrong if "stops" in ride for each in ride["riders"])
    told = next(each for each in riders if each.get("safe_arrival", "") > each["arrival"])
    onward = told["legs"][[leg["mode"] for leg in told["legs"]].index("car") + 1 :]
    told["fallback"] |= {"legs": onward, "departure": onward[0]["departure"], "arrival": told["arrival"]}
    told["safe_arrival"] = told["arrival"]
    with pytest.raises(AssertionError):
        auditor.audit(events, wrong)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ({}, (0.5, 3, 8)),
        ({"reliability": 0.9}, (None, 3, 8)),
        ({"reliability": 0.8, "connection": 0.6, "max_group": 3}, (0.6, 3, 3)),
    ],
)
def test_settings_that_were_there_before_mean_what_they_did(given, meant):
    for options in (Options(**given), Options(**dict(Options(**given)))):
        assert (options.connection, options.max_group, options.max_shift_group) == meant


def test_the_services_saving_is_for_requests_that_name_none(on_line):
    city, events = mtrs.load_city(on_line.city.folder), [rider(), rider("own", min_time_saving=0.3), driver()]
    result = mtrs.match(city, events, iso("07:30"), min_time_saving=0.9)
    assert [(each["rider_id"], each["message"][:20]) for each in result.unserved] == [("r", "no station saves 90%")]
