"""The Python API: load a city, match or replay events, read the result."""

import functools
import logging
import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime, tzinfo
from pathlib import Path
from typing import Any, NamedTuple, cast

from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from mtrs.settings import checked, moment
from routing.backends import open_roads
from routing.city import City as BuiltCity
from routing.realtime.outlook import Messages, Outlook
from streams.batch import match_events
from streams.options import DayOptions, MatchOptions
from streams.replay import Replay
from streams.solver.zones import zones_of
from streams.wire.records import Assignment, Json, OfferClosed, Record, Unserved, WindowSummary

log = logging.getLogger(__name__)


class Rejection(NamedTuple):
    place: int  # among the events, from 0
    reason: str


@dataclass(frozen=True)
class Result:
    """`records` are the dictionaries that the service would publish, in its order."""

    records: list[Record]
    rejected: list[Rejection]

    @property
    def assignments(self) -> list[Assignment]:
        return [record for record in self.records if record["type"] == "assignment"]

    @property
    def unserved(self) -> list[Unserved]:
        return [record for record in self.records if record["type"] == "unserved"]

    @property
    def closed_offers(self) -> list[OfferClosed]:
        return [record for record in self.records if record["type"] == "offer_closed"]

    @property
    def summary(self) -> WindowSummary:
        """Of the last window. A day on which nothing was decided has none."""
        return [record for record in self.records if record["type"] == "window_summary"][-1]

    def __iter__(self) -> Iterator[Record]:
        return iter(self.records)


class City:
    """A built city, held in memory for any number of matches."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self._built = BuiltCity(Path(folder))
        self._built.advise_rebuild()
        self._calibration = self._built.calibration()
        self._network: Network | None = None
        self.name: str = self._built.name
        self.timezone: tzinfo = self._built.zone

    def _ready_for(self, options: MatchOptions, region: str | None = None) -> Network:
        network, zones = self._network, zones_of(self._built, options, region)
        if network is None or network.options != options:
            network = self._network = Network(self._built, options, open_roads(self._built, options), self._calibration)
            warm_up(network)
        return network.within(zones)

    def _feeds(self, options: MatchOptions, region: str | None) -> Callable[[int], Messages] | None:
        """What the realtime sources say as of a moment, if there are any."""
        if not (options.realtime or options.realtime_header):
            return None
        from streams.realtime.reading import read_once  # aiohttp is slow to import
        from streams.realtime.sources import read_sources

        sources = read_sources(options, {region or self.name: self._built.feed_names})
        return functools.lru_cache(1)(functools.partial(read_once, sources, options))


def load_city(folder: str | os.PathLike[str]) -> City:
    """Open a folder made by `mtrs city build`."""
    return City(folder)


def match(
    city: City, events: Iterable[Mapping[str, Any]], at: datetime | str, *, region: str | None = None, **options: Any
) -> Result:
    """Decide the events as one window that ends at `at`.

    `options` are the settings of `mtrs match`, with underscores: `objective="min-drivers"`, `time_limit=10`. A bad
    event is listed in the result. Bad options raise InputError, and a failing router BackendError.
    """
    window_end = moment("at", at, city.timezone)
    rules = checked(MatchOptions, options)
    feeds, network = city._feeds(rules, region), city._ready_for(rules, region)
    outlook = Outlook(network.transit, rules.realtime_max_age)
    network = network.under(outlook.transit(feeds(window_end) if feeds else {}, window_end))
    for feed, fates in outlook.take_fates().items():
        log.info(
            "realtime, %s: %s", feed, ", ".join(f"{count} {fate}" for fate, count in fates.items()) or "no updates"
        )
    batch = match_events(network, events, window_end, region)
    return result_of(batch.records, batch.rejected)


def replay(city: City, events: Iterable[Mapping[str, Any]], *, region: str | None = None, **options: Any) -> Result:
    """Run the events through the service, window by window. `options` are the settings of `mtrs replay`."""
    rules = checked(DayOptions, options)
    day = Replay(
        city._ready_for(rules, region), rules, region, city._feeds(rules, region), max_age_s=rules.realtime_max_age
    )
    return result_of(list(day.run(day.booked(events))), day.log.rejected)


def result_of(records: list[Json], rejected: list[tuple[int, str]]) -> Result:
    return Result(cast(list[Record], records), [Rejection(*each) for each in sorted(rejected)])
