"""Which of two cars a rider gets where both cost the same, and riders who must arrive by a time."""

import pytest

import mtrs
from tests.auditor.rides import seconds
from tests.support.feeds import STOPS
from tests.support.line import driver, iso, place, rider

METHODS = [
    {},
    {"algorithm": "greedy"},
    {"objective": "min-drivers"},
    {"objective": "min-drivers", "algorithm": "local-search"},
    {"objective": "min-cost"},
]


@pytest.fixture(scope="module")
def line(on_line):
    return mtrs.load_city(on_line.city.folder)


def commuter(name, leaves, by, mile="first", **more):
    """They pass the rider's door and the station anyway."""
    ends = (place(*STOPS["Z"]), place(*STOPS["B"]))[:: 1 if mile == "first" else -1]
    changes = dict(zip(("origin", "destination"), ends, strict=True)) | {"earliest_departure": iso(leaves)}
    return driver(name, mile, by=by, kind="personal") | changes | more


def drivers(result):
    return [ride["driver_id"] for ride in result.assignments]


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("names", ["ab", "ba"])
@pytest.mark.parametrize("more", [{}, {"mile": "any"}], ids=["plain", "in chains"])
def test_of_two_cars_that_cost_the_same_a_rider_gets_the_one_with_no_long_wait(line, options, names, more):
    early, timely = names
    cars = [commuter(early, "06:00", "06:30") | more, commuter(timely, "07:45", "08:10") | more]
    result = mtrs.match(line, [rider(earliest_departure=iso("06:00"), by="08:20"), *cars], iso("05:30"), **options)
    assert drivers(result) == [timely]


@pytest.mark.parametrize("options", METHODS, ids=str)
@pytest.mark.parametrize("names", ["ab", "ba"])
@pytest.mark.parametrize("mile", ["first", "last"])
def test_one_who_must_arrive_by_a_time_gets_the_later_of_two_cars(line, options, names, mile):
    early, late = names
    cars = [commuter(early, "08:00", "08:45", mile), commuter(late, "09:30", "10:15", mile)]
    result = mtrs.replay(line, [rider(mile=mile, by="10:15", arrive_by=True), *cars], **options)
    assert drivers(result) == [late]


def test_a_bus_that_is_hours_early_does_not_bar_a_ride_that_arrives_on_time(line):
    strict = {"by": "10:20", "min_time_saving": 0.9}
    assert mtrs.replay(line, [rider(**strict), driver()]).unserved[0]["reason"] == "no_time_saving"
    [ride] = mtrs.replay(line, [rider(arrive_by=True, **strict), driver()], beat_transit=True).assignments
    assert ride["riders"][0]["arrival"][11:16] == "10:15" and ride["riders"][0]["baseline"] is None


def test_arrive_by_is_judged_against_the_journey_that_leaves_last(line):
    def baseline(**more):
        event = rider(door=STOPS["A"], by="09:50", **more)
        [refused] = mtrs.match(line, [event], iso("07:30")).unserved
        return seconds(refused["baseline"]["arrival"])

    assert baseline() < seconds(iso("08:35")) and baseline(arrive_by=True) > seconds(iso("09:40"))
