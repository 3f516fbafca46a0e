"""What is predicted of today's vehicles, beside their timetable."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array


class Dated(NamedTuple):
    """A run on one of its service days."""

    run: int
    day_start: int  # the moment from which that day's times count


class Prediction(NamedTuple):
    """For each call of a run: how late it arrives and departs, and whether it is left out."""

    arrival_s: Array
    departure_s: Array
    skipped: Array
    calls: Array | None = None  # in place of the timetable's, where a platform has changed, or who may get on or off
    wheelchair: int | None = None  # in place of its trip's mark

    @classmethod
    def as_timetabled(cls, calls: int) -> "Prediction":
        return cls(np.zeros(calls, np.int64), np.zeros(calls, np.int64), np.zeros(calls, bool))

    @classmethod
    def cancelled(cls, calls: int) -> "Prediction":
        return cls.as_timetabled(calls)._replace(skipped=np.ones(calls, bool))

    @property
    def is_cancelled(self) -> bool:
        return bool(self.skipped.all())


type Predictions = Mapping[Dated, Prediction]


class Closure(NamedTuple):
    """Between two moments, nobody gets on or off some runs at some stops. With no `stops`, those runs end there."""

    runs: Array  # true for each that it is about
    day_start: int | None  # of the one service day that it is about
    stops: Array | None  # true for each
    start: int
    end: int
    is_for_wheelchairs: bool  # and so for nobody else
