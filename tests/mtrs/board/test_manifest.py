"""What a driver's page is given, and which shift a link opens."""

import pytest

from mtrs.board import shifts
from mtrs.board.vehicles import vehicle_of
from tests.support.line import at, driver, iso, progress, rider
from tests.support.pilot import SHIFT, Stopped, Watched


def test_a_link_of_the_next_shift_shows_nothing_of_the_one_before(on_line, tmp_path):
    day = Watched(on_line, tmp_path)
    day.book(rider(contact={"name": "Ana", "phone": 912}), driver(**SHIFT | {"by": "09:00"}, contact={"name": "Early"}))
    day.send(at("07:40"), driver(**SHIFT, earliest_departure=iso("09:00"), contact={"name": "Late"}))
    views = day.views()
    every = shifts.shifts_of(vehicle_of(views.day, views.day.drivers["d"]), now := at("07:50"))
    early, late = (views.driver("d", Stopped(now), shifts.starting_at(every, at(each))) for each in ("07:30", "09:00"))
    assert early["manifest"][0]["stops"][1]["parties"][0]["contact"] == {"name": "Ana", "phone": "912"}
    assert [each["contact"]["name"] for each in (early, late, views.driver("d", Stopped(now)))] == [
        "Early",
        "Late",
        "Early",
    ]
    assert late["manifest"] == late["notices"] == late["stops"] == late["story"] == []
    assert "Ana" not in str(views.driver("d", Stopped(now), has_contacts=False))


@pytest.mark.parametrize(("has_reported", "ended_by"), [(False, "09:00"), (True, "10:30")])
def test_a_shift_is_not_over_while_a_ride_may_yet_be_reported(on_line, tmp_path, has_reported, ended_by):
    day = Watched(on_line, tmp_path)
    day.book(rider(), driver(**SHIFT | {"by": "08:35"}))
    day.hear("08:06", *[progress(0, "08:05")] * has_reported)
    heard = day.views().day
    over = [shifts.shifts_of(vehicle_of(heard, heard.drivers["d"]), at(e))[0].is_over for e in ("08:40", ended_by)]
    assert over == [False, True]


def test_a_driver_is_told_who_has_cancelled_and_that_a_yes_came_too_late(on_line, tmp_path):
    day = Watched(on_line, tmp_path, confirm_s=120)
    day.book(rider(seats=2), rider("q"), driver(**SHIFT))
    day.hear("07:31", {"type": "cancellation", "rider_id": "q"})
    yes = day.reply(True, revision=2)
    day.wait("07:33")
    day.hear("07:34", yes)
    assert [each["words"] for each in day.views().driver("d", Stopped(at("07:35")))["notices"]][1:] == [
        "No longer in your ride, because of a cancellation: q.",
        "The ride at 08:07 is off, because the driver did not answer in time.",
        "A yes came too late: the ride was off by then.",
    ]
