"""A city's transit under the latest message of each of its feeds."""

import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from google.transit.gtfs_realtime_pb2 import FeedMessage

from routing.realtime.added import Added, with_added
from routing.realtime.alerts import Closed, read_alerts
from routing.realtime.message import parse
from routing.realtime.placing import Fate
from routing.realtime.steadying import MEMORY_S, Steadier
from routing.realtime.updates import MAX_AGE_S, read_updates
from routing.transit.predictions import Dated, Prediction
from routing.transit.search import Transit
from routing.transit.timetable import Timetable

# By the name of the feed. None stands for one that is yet to be heard from; one that is left out runs to its timetable.
type Messages = Mapping[str, bytes | None]
type Fates = dict[str, Counter[Fate]]

READ_AGAIN_S = 3600  # an unchanged message with no dates may have come to mean another day


class _Held(NamedTuple):
    key: tuple
    message: FeedMessage
    predictions: dict[Dated, Prediction]
    added: list[Added]
    is_new: bool  # and so yet to be counted


class Outlook:
    def __init__(self, transit: Transit, max_age_s: int = MAX_AGE_S) -> None:
        """`max_age_s` is that of a trip's prediction, within a message that is newer."""
        self._max_age_s = max_age_s
        self._timetabled = self._latest = transit
        self._steadiers: dict[str, Steadier] = {}
        self._held: dict[str, _Held] = {}
        self._fates: Fates = defaultdict(Counter)

    def transit(self, messages: Messages, now: int) -> Transit:
        feeds = self._timetabled.timetable.feed_numbers
        held = {
            feed: self._read(feed, data, now) for feed, data in messages.items() if data is not None and feed in feeds
        }
        unheard = frozenset(feed for feed, data in messages.items() if data is None)
        is_same = held.keys() == self._held.keys() and all(held[feed] is self._held[feed] for feed in held)
        if not is_same or unheard != self._latest.unheard:
            timetable, predictions = self._changed(held, now)
            self._held = {feed: each._replace(is_new=False) for feed, each in held.items()}
            self._latest = self._timetabled.predicted(predictions, unheard, timetable)
        return self._latest

    def _read(self, feed: str, data: bytes, now: int) -> _Held:
        timetable, real_s, before = self._timetabled.timetable, time.monotonic(), self._held.get(feed)
        key = data, now // READ_AGAIN_S, real_s // MEMORY_S
        if before and before.key == key:
            return before
        reading = read_updates(timetable, timetable.feed_numbers[feed], message := parse(data), now, self._max_age_s)
        if is_new := not before or before.key[0] != data:
            self._fates[feed] += reading.fates
        predictions = self._steadiers.setdefault(feed, Steadier(timetable)).steadied(reading.predictions, now, real_s)
        return _Held(key, message, predictions, reading.added, is_new)

    def _changed(self, held: Mapping[str, _Held], now: int) -> tuple[Timetable, dict[Dated, Prediction]]:
        """Alerts are read last, for they may be about a trip that was added, or a platform that was moved to."""
        timetable, predictions = with_added(
            self._timetabled.timetable, [one for each in held.values() for one in each.added]
        )
        predictions |= {dated: one for each in held.values() for dated, one in each.predictions.items()}
        moved = {
            stop for each in predictions.values() if each.calls is not None for stop in each.calls["stop"].tolist()
        }
        if moved_to := frozenset(stop for stop in moved if not timetable.served[stop]):
            timetable = replace(timetable, moved_to=moved_to)
        closed = Closed([], set(), set())
        for feed, each in held.items():
            fates = self._fates[feed] if each.is_new else Counter[Fate]()
            read_alerts(timetable, timetable.feed_numbers[feed], each.message, now, closed, fates)
        if any(closed):
            shut, lifts_out = frozenset(closed.shut), frozenset(closed.lifts_out)
            timetable = replace(timetable, closures=tuple(closed.closures), shut=shut, lifts_out=lifts_out)
        return timetable, predictions

    def take_fates(self) -> Fates:
        """What became of the updates that were read since the last call."""
        fates, self._fates = self._fates, defaultdict(Counter)
        return dict(fates)
