"""Keep a prediction that swings to and fro from swinging the plans that rest on it.

A vehicle whose prediction has turned twice is taken to leave each stop at the earliest that was said, to arrive at the
latest, and to skip every stop that it was said to. A plan that holds then holds whichever is true.
"""

from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.transit.predictions import Dated, Prediction, Predictions
from routing.transit.timetable import Timetable

SWING_S = 120
MEMORY_S = 600  # of real time
_SKIPPED_S = 1 << 20  # a skipped call counts as this late


class _Swing(NamedTuple):
    at: float
    is_later: bool
    before: Prediction
    after: Prediction


def _extreme(pick: np.ufunc, one: Prediction, other: Prediction) -> Prediction:
    arrival_s, departure_s, skipped = map(pick, one[:3], other[:3])
    return Prediction(arrival_s, departure_s, skipped)


class Steadier:
    def __init__(self, timetable: Timetable) -> None:
        self._timetable = timetable
        self._ranges: dict[
            Dated, tuple[Prediction, Prediction]
        ] = {}  # the earliest and latest since each run's last swing
        self._swings: dict[Dated, list[_Swing]] = {}

    def steadied(self, predictions: Predictions, now: int, real_s: float) -> dict[Dated, Prediction]:
        """A run's first prediction is no swing. One that is withdrawn swings back to the timetable."""
        result = dict(predictions)
        for dated in {*predictions, *self._ranges}:
            after = predictions.get(dated) or Prediction.as_timetabled(int(self._timetable.runs["calls"][dated.run]))
            earliest, latest = self._ranges.pop(dated, (after, after))
            swings = [swing for swing in self._swings.pop(dated, ()) if swing.at > real_s - MEMORY_S]
            up_s = self._moves_s(dated, earliest, after, now).max()
            down_s = -self._moves_s(dated, latest, after, now).min()
            if max(up_s, down_s) >= SWING_S:
                swings.append(_Swing(real_s, up_s > down_s, earliest if up_s > down_s else latest, after))
                earliest = latest = after
            if swings or dated in predictions:
                self._ranges[dated] = _extreme(np.minimum, earliest, after), _extreme(np.maximum, latest, after)
            if swings:
                self._swings[dated] = swings
            if np.count_nonzero(np.diff([swing.is_later for swing in swings])) >= 2:
                said = [after, *(each for swing in swings for each in (swing.before, swing.after))]
                result[dated] = after._replace(
                    arrival_s=np.max([each.arrival_s for each in said], 0),
                    departure_s=np.min([each.departure_s for each in said], 0),
                    skipped=np.any([each.skipped for each in said], 0),
                )
        return result

    def _moves_s(self, dated: Dated, before: Prediction, after: Prediction, now: int) -> Array:
        """The change at each call that is still to come. Feeds drop those that are past."""
        base = dated.day_start + int(self._timetable.runs["shift_s"][dated.run])
        is_ahead = self._timetable.calls_of(dated.run)["departure"] + before.departure_s + base > now + SWING_S
        before_s, after_s = (np.where(each.skipped, _SKIPPED_S, each.departure_s) for each in (before, after))
        return (after_s - before_s) * is_ahead
