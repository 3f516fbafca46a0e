"""Real traffic in a plan: the pace of each hour, and the margins that make a ride reliable.

Road tables hold legs as at the quickest time of the week, so whatever they rule out is ruled out at any hour. What
they allow is then held to the pace and margins of its own minute of hand-over.
"""

from datetime import tzinfo
from typing import Any, NamedTuple

import numpy as np

from matcher.base.model import Mile
from routing.base.arrays import Array, Int
from routing.base.jit import shared
from routing.roads.calibration import DAY_KINDS, DAY_S, Calibration, When
from routing.roads.table import NO_ROUTE

PACE_ONE = 1024  # paces are whole numbers, so that kernels and itineraries round alike
SLOT_S = 300
STEP_S, STEPS = 10, 1441  # margins are kept for each step of a route's length, up to four hours
DRIVEN_AT_S = {"first": -600, "last": 300}  # from the hand-over to the middle of a typical ride
# A ride is given one moment's pace, but it lasts a while, a late one lasts longer, and a peak comes sooner on some
# days. So its margin allows for the slowest pace this near that moment: in full from a reliability of 0.9 up.
NEAR_S = 1800

_APART = 1 << 32


class Hours(NamedTuple):
    """Margins are [slot, step]."""

    pace: Array  # [slot]
    margin_s: Array  # at --reliability
    connection_s: Array  # at --connection
    spare_s: Array  # from the one to the other
    has_fallbacks: bool
    stop_s: int


_NO_MARGINS = np.zeros((1, 1), np.int32)
FREE_FLOW = Hours(np.array([PACE_ONE]), _NO_MARGINS, _NO_MARGINS, _NO_MARGINS, False, 0)


class Forecast:
    """A calibration at one reliability, for each five-minute slot of each kind of day. `likely` is at `connection`."""

    def __init__(
        self, calibration: Calibration, reliability: float, zone: tzinfo, connection: float | None = None
    ) -> None:
        self._zone = zone
        kind, second = np.divmod(np.arange(SLOT_S // 2, len(DAY_KINDS) * DAY_S, SLOT_S), DAY_S)
        pace = calibration.usual.pace(When(kind, second))
        self.pace = np.rint(pace * PACE_ONE).astype(np.int64)
        lengths_s = np.arange(STEPS) * STEP_S
        safe_s = calibration.spread.safe_s(lengths_s, When(kind[:, None], second[:, None]), reliability)
        near = (np.clip(second + shift, 0, DAY_S - 1) for shift in range(-NEAR_S, NEAR_S + 1, SLOT_S))
        slowest = np.max([calibration.usual.pace(When(kind, moment)) for moment in near], axis=0)
        worsening = slowest / pace
        safe_s *= worsening[:, None] ** np.clip((reliability - 0.5) / 0.4, 0, 1)
        self.margin_s = np.maximum.accumulate(np.ceil(safe_s - lengths_s).clip(0, DAY_S), axis=1).astype(np.int32)
        # Ascending over all slots: the least that a ride of each step takes with its margin.
        self._needed_s = (np.arange(len(self.pace))[:, None] * _APART + lengths_s - STEP_S + 1 + self.margin_s).ravel()
        self.likely: Forecast = self if connection is None else Forecast(calibration, connection, zone)
        spare_s = np.maximum.accumulate((self.margin_s - self.likely.margin_s).clip(0), axis=1)
        self.hours = Hours(self.pace, self.margin_s, self.likely.margin_s, spare_s, connection is not None, 0)

    def slots(self, mile: Mile, minutes: Array) -> Array:
        """Of hand-overs at these minutes."""
        when = When.of(minutes * 60 + DRIVEN_AT_S[mile], self._zone)
        return (when.kind * DAY_S + when.second) // SLOT_S

    def within(self, limit_s: Array, slots: Array) -> Array:
        """The longest ride that keeps within a limit with its own margin; negative where none does."""
        limit_s = np.clip(limit_s, -1, DAY_S)
        step = (np.searchsorted(self._needed_s, slots * _APART + limit_s, "right") - 1 - slots * STEPS).clip(0)
        return np.minimum(np.where(step < STEPS - 1, step * STEP_S, DAY_S), limit_s - self.margin_s[slots, step])

    def at_quickest(self, ride_s: Array, slots: Array, stops_s: int) -> Array:
        """The longest ride of the road tables that really takes at most `ride_s`, if `stops_s` of it is stops."""
        return np.minimum(((ride_s - stops_s + 1) * PACE_ONE - 1) // self.pace[slots] + stops_s, ride_s)


@shared
def margin_of(margins_s: Array, slot: Int, length_s: Int) -> int:
    return int(margins_s[slot, min(-(length_s // -STEP_S), margins_s.shape[1] - 1)])


@shared
def paced[T: (int, Array)](pace: int | Array, time_s: T, stops_s: int = 0) -> T:
    """A time of the road tables at this pace. Stops take no longer in traffic."""
    return (time_s - stops_s) * pace // PACE_ONE + stops_s  # type: ignore[return-value]


@shared
def _rounded_up(time_s: Any, factor: Any) -> Any:
    return np.ceil(time_s * factor - 1e-6)


@shared
def slowed(time_s: int, factor: float) -> int:
    """A driving time under a factor of --traffic, in whole seconds."""
    return time_s if factor == 1 or time_s >= NO_ROUTE else int(_rounded_up(time_s, factor))


def all_slowed(times_s: Array, factor: Array | float) -> Array:
    return np.where(times_s < NO_ROUTE, _rounded_up(times_s, factor), NO_ROUTE).astype(np.int32)
