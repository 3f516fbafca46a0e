"""Whose time a worker believes."""

from types import SimpleNamespace

import pytest

from streams.kafka.log import clock


class Machine:
    """Its clocks, and a broker's, as offsets from the true time."""

    def __init__(self, monkeypatch, wall=0):
        self.true, self.wall, self.steady, self.broker = 1e9, wall, -1e9, 0
        clocks = SimpleNamespace(time=lambda: self.true + self.wall, monotonic=lambda: self.true + self.steady)
        monkeypatch.setattr(clock, "time", clocks)
        self.real = clock.RealTime()

    def error_after_a_write(self, takes_s=0.01):
        sent = self.true + self.steady
        stored = SimpleNamespace(timestamp=int((self.true + takes_s / 2 + self.broker) * 1000), timestamp_type=1)
        self.true += takes_s
        self.real.note(sent, SimpleNamespace(cancelled=bool, exception=bool, result=lambda: stored))
        return round(self.real.now() - self.true)


@pytest.mark.parametrize("by_s", [3600, -3600])
@pytest.mark.parametrize("which", ["wall", "broker", "steady"])
def test_any_one_clock_may_leap(monkeypatch, which, by_s):
    """The steady one falls behind when the machine sleeps."""
    machine = Machine(monkeypatch)
    assert machine.error_after_a_write() == 0
    setattr(machine, which, getattr(machine, which) + by_s)
    assert machine.real.wall_has_leapt() == (which != "broker")
    assert machine.error_after_a_write() == 0 and not machine.real.wall_has_leapt()
    assert round(machine.real.skew_s) == {"wall": by_s, "broker": -by_s, "steady": 0}[which]


def test_a_machine_that_drifts_follows_the_broker(monkeypatch):
    machine = Machine(monkeypatch)
    for _ in range(100):
        machine.wall, machine.steady = machine.wall + 3, machine.steady + 3
        assert machine.error_after_a_write() == 0
    assert round(machine.real.skew_s) == 300


def test_a_slow_first_answer_under_a_wrong_clock_is_put_right_by_the_next(monkeypatch):
    machine = Machine(monkeypatch, wall=3600)
    assert (machine.error_after_a_write(takes_s=100), machine.error_after_a_write()) == (50, 0)
    assert machine.error_after_a_write(takes_s=100) == 0
