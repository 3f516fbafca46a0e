"""Quotes and receipts say of a rider alone what the matcher does."""

import dataclasses

import pytest

import mtrs
from matcher.advice import best_journeys, hindrances, screened
from matcher.base.model import Question, Unserved
from matcher.base.options import Options
from matcher.rules.network import Network
from routing.realtime.outlook import Outlook
from simulation.trip_updates import write_updates
from streams.wire.events import resolve, validate
from streams.wire.journeys import write_quote
from tests.auditor.rides import Auditor, seconds
from tests.support.cities import TOWN_END, TOWN_START, demand
from tests.support.line import at, driver, iso, late, rider


def ask(event, city, start, end=None):
    return Question(resolve(validate(event), city.zone), start, end or start)


@pytest.mark.parametrize("is_calibrated", [False, True])
def test_a_quote_agrees_with_the_matcher_and_its_journeys_hold(town, calibrated_town, town_files, is_calibrated):
    city = calibrated_town if is_calibrated else town
    events = demand(town, TOWN_START, 60)
    riders = [each for each in events if each["type"] == "rider_request"]
    for number, each in enumerate(riders):
        each |= {"min_time_saving": (0.2, 0.4, 0.55)[number % 3], "beat_transit": number % 5 == 0}
    refused = {r["rider_id"]: r for r in mtrs.match(mtrs.load_city(city.folder), events, TOWN_END, gap=0.1).unserved}
    ruled, auditor = Network(city, Options(), calibration=city.calibration()), Auditor(city.folder, town_files[1:])
    found, impossible = screened([ruled], [ask(each, city, seconds(TOWN_END)) for each in riders]), 0
    for event, (_, result) in zip(riders, found, strict=True):
        outcome = refused.get(event["id"], {"reason": "no_driver"})
        if isinstance(result, Unserved):
            impossible += 1
            quote = write_quote(result, result.alone, [], city.zone)
            assert all(quote[name] == outcome[name] for name in ("reason", "message", "baseline"))
            continue
        quote = write_quote(None, result.alone, best_journeys(ruled, result), city.zone)
        assert outcome["reason"] in ("no_driver", "outcompeted") and 1 <= len(quote["options"]) <= 3
        assert len({option["station"]["id"] for option in quote["options"]}) == len(quote["options"])
        for option in quote["options"]:
            auditor.check_journey(option, event, TOWN_END)
            if baseline := quote["baseline"]:
                assert option["duration_s"] <= (1 - event["min_time_saving"]) * baseline["duration_s"]
                assert option["time_saved_s"] == baseline["duration_s"] - option["duration_s"]
                assert option["arrival_gain_s"] >= 0 or not event["beat_transit"]
    assert 5 < impossible < 55


def test_nobody_is_refused_whom_a_later_start_or_another_outlook_would_suit(on_line, tmp_path):
    def is_possible(networks, event, *moments):
        return not isinstance(screened(networks, [ask(event, on_line.city, *moments)])[0][1], Unserved)

    greedy = rider(min_time_saving=0.9)  # any journey will do once the last bus has gone
    assert not is_possible([on_line], greedy, at("08:09:55")) and is_possible(
        [on_line], greedy, at("08:09:55"), at("08:10:05")
    )
    assert not isinstance(screened([on_line], [ask(greedy, on_line.city, at("08:08"))], (60, 180))[0][1], Unserved)
    write_updates(path := tmp_path / "updates.pb", [late("e15", 20)])
    live = on_line.under(Outlook(on_line.transit).transit({"line": path.read_bytes()}, at("07:30")))
    assert not is_possible([live], rider(by="08:35"), at("07:30"))
    assert is_possible([live, on_line], rider(by="08:35"), at("07:30"))


def test_a_quick_look_still_finds_a_wrong_address_or_time(on_line):
    swapped = {"lat": rider()["origin"]["lon"], "lon": rider()["origin"]["lat"]}
    events = [
        rider(),
        rider(origin=swapped),
        rider(earliest_departure=iso("07:00"), by="07:20"),
        rider(min_time_saving=1),
    ]
    events += [driver(), driver(origin=swapped), driver(by="07:33")]
    questions = [ask(each, on_line.city, at("07:30")) for each in events]
    quick, thorough = (
        {place: each and each.reason for place, each in hindrances([on_line], questions, is_thorough)}
        for is_thorough in (False, True)
    )
    assert quick == {1: "unroutable", 2: "too_late", 4: None, 5: "unroutable", 6: "lapsed"}
    assert thorough == quick | {0: None, 3: "no_time_saving"}
    twins = [questions[0], questions[1]._replace(party=dataclasses.replace(questions[1].party, id="r"))]
    assert [each is None for _, each in hindrances([on_line], twins, True)] == [True, False]
