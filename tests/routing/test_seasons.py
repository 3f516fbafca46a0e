"""Feeds that lack a day, feeds of two seasons, and a city's name."""

import shutil
from datetime import date

import pytest

import mtrs
from routing.build import build_city
from routing.city import City
from tests.support.feeds import WEEK, feed
from tests.support.line import BUSES, EAST, WEST, driver, iso, rider


@pytest.fixture(scope="module")
def city(town, town_files, cache, tmp_path_factory):
    """The metro has two seasons with a day between them, and the bus runs all year."""
    folder = tmp_path_factory.mktemp("seasons")
    dates = {"summer": "20240601,20240909", "winter": "20240911,20241130", "spring": "20241201,20250301"}
    metros = [
        feed(folder / name, *EAST, *WEST, calendar=f"{WEEK}s,1,1,1,1,1,1,1,{days}") for name, days in dates.items()
    ]
    return build_city(town_files[0], [*metros, feed(folder / "bus", *BUSES, route_type=3)], folder / "line", cache)


def outcome(city, day):
    events = [
        {k: str(v).replace("09-11", day) if "_" in k and v else v for k, v in e.items()} for e in (rider(), driver())
    ]
    return mtrs.match(mtrs.load_city(city.folder), events, iso("07:30").replace("09-11", day)).records[0]


def test_seasons_share_their_stations_and_each_serves_its_own_days(city, caplog):
    assert [each.id for each in city.stations] == ["A", "B", "C", "D"]
    summer, winter = (outcome(city, day)["riders"][0] for day in ("09-09", "09-11"))
    assert [{leg.get("feed") for leg in each["legs"]} - {None} for each in (summer, winter)] == [{"summer"}, {"winter"}]
    assert summer["duration_s"] == winter["duration_s"] and "runs only" not in caplog.text
    assert city.days_left(date(2024, 11, 25)) == {"spring": 96, "bus": 36}


def test_a_day_that_a_feed_lacks_is_named_in_the_refusal_and_in_the_log(city, caplog):
    refusal = outcome(city, "09-10")
    assert refusal["reason"] == "no_timetable"
    assert all(
        "the timetable summer runs only from 2024-06-01 to 2024-09-09" in each
        for each in (refusal["message"], caplog.text)
    )


def test_a_copy_is_named_after_its_own_folder(city, tmp_path):
    assert (city.name, City(shutil.copytree(city.folder, tmp_path / "north")).name) == ("line", "north")
