"""Screen a window's riders and drivers, each alone, and sort those who might be matched."""

import itertools
import time
from collections.abc import Container, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from matcher.base.cores import cores
from matcher.base.model import MILES, Rider, Unserved, Unused, Window
from matcher.rules.network import Network
from matcher.screening.drivers import Offer, screen_drivers
from matcher.screening.kept import Kept
from matcher.screening.parts import Part
from matcher.screening.request import Request
from routing.base import progress

SCREENING_BATCH = 250


class Screened(NamedTuple):
    window: Window
    miles: list[Part]  # those who might be matched, in the order of their ids
    unserved: list[Unserved]
    unused: list[Unused]
    elapsed_s: float
    others: (
        Part  # wheelchairs, confirmed riders and offers that are not plain, which only the search over chains can take
    )

    @property
    def requests(self) -> list[Request]:
        return [each for part in (*self.miles, self.others) for each in part.requests]

    @property
    def offers(self) -> list[Offer]:
        return [each for part in (*self.miles, self.others) for each in part.offers]

    @property
    def riders(self) -> int:
        return len(self.requests) + len(self.unserved)

    def without(self, rider_ids: Container[str]) -> "Screened":
        *miles, others = (part.without(rider_ids) for part in (*self.miles, self.others))
        return self._replace(miles=miles, others=others)


def _is_plain(rider: Rider) -> bool:
    return not (rider.wheelchairs or rider.promise)


def batches(riders: Sequence[Rider]) -> Iterator[tuple[Rider, ...]]:
    """Of riders who can be screened together."""
    for mile, wheelchairs in itertools.product(MILES, sorted({rider.wheelchairs for rider in riders})):
        alike = (rider for rider in riders if (rider.mile, rider.wheelchairs) == (mile, wheelchairs))
        yield from itertools.batched(sorted(alike, key=lambda rider: rider.id), SCREENING_BATCH)


def screen(network: Network, window: Window, kept: Kept | None = None, refresh: bool = True) -> Screened:
    """Of all its riders, the later ones too. What is `kept` is not worked out again.

    Without `refresh`, that goes even for results that predictions have outdated.
    """
    started, not_before, riders = time.monotonic(), window.leaves_from(network.options.notice), window.all_riders
    kept = kept or Kept()
    kept.forget_all_but(window)
    with progress.task("screening riders", len(riders)) as task, ThreadPoolExecutor(cores()) as pool:
        work = [pool.submit(kept.screen, network, window, batch, refresh, task.advance) for batch in batches(riders)]
        drivers = [each if network.zones or not each.zones else replace(each, zones=()) for each in window.drivers]
        drivers.sort(key=lambda driver: driver.id)
        offers = screen_drivers(network, drivers, window.end, not_before, kept.own_ways(network, drivers))
        found = [request for each in work for request in each.result()]
    requests = [each for each in found if isinstance(each, Request)]
    free = [each for each in offers if isinstance(each, Offer)]
    miles = [
        Part(
            [request for request in requests if request.rider.mile == mile and _is_plain(request.rider)],
            [offer for offer in free if offer.driver.mile == mile and offer.driver.is_plain],
        )
        for mile in MILES
    ]
    others = Part(
        [each for each in requests if not _is_plain(each.rider)], [each for each in free if not each.driver.is_plain]
    )
    unserved = [each for each in found if isinstance(each, Unserved)]
    unused = [each for each in offers if isinstance(each, Unused)]
    return Screened(window, miles, unserved, unused, time.monotonic() - started, others)
