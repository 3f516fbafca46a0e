"""Which bookings are owed a receipt, and what it says."""

import pytest

from streams.bookings.model.log import Advice
from streams.bookings.stored import entries
from tests.support.line import Day, at, driver, iso, rider


@pytest.fixture
def day(on_line, tmp_path):
    return Day(on_line, tmp_path, receipts=True, urgent=True)


def advise(day, reason=None):
    return day.fold(entries.advice_entry([Advice(number, reason, "", True) for number in range(1, 99)]))


def test_each_accepted_booking_and_update_gets_one_and_nothing_else_does(day):
    day.send(at("07:10"), rider(), rider(), rider(seats=2), driver(), {"type": "cancellation", "driver_id": "d"})
    said = advise(day)
    assert [(each.get("rider_id"), each["source"]["offset"]) for each in said] == [("r", 0), ("r", 2), (None, 3)]
    assert len({each["id"] for each in said}) == 3 and all(each["possible"] for each in said)
    assert advise(day, "too_late") == []  # as a stale worker might
    [letter] = day.send(at("07:11"), driver(seats=1))
    assert letter["type"] == "dead_letter" and not day.state.owed


@pytest.mark.parametrize(
    ("leaves", "decision_by"),
    [("07:34:59", "07:10:10"), ("07:35", "07:30:00"), ("08:04:59", "07:30:00"), ("08:05", "08:00:00")],
)
def test_it_names_the_window_that_decides(day, leaves, decision_by):
    day.send(at("07:10"), rider(earliest_departure=iso(leaves)), driver())
    assert advise(day)[0]["decision_by"] == iso(decision_by)
    decided = day.mend(at("07:10")) or day.decide(at("07:30"))[:-1] or day.decide(at("08:00"))
    assert decided[0]["window_end"] == iso(decision_by if decision_by.endswith("00") else "07:00:00")


def test_a_worker_that_cannot_send_them_drops_those_that_are_owed(day):
    day.send(at("07:10"), rider())
    day.fold(entries.policy_entry(day.state.policy._replace(receipts=False)))
    day.send(at("07:10"), driver())
    assert advise(day) == []
