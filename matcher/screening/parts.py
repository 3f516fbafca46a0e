"""Parts of a window that are solved apart from one another."""

from collections.abc import Container
from typing import NamedTuple

import numpy as np

from matcher.screening.drivers import Offer
from matcher.screening.request import Request
from routing.base.arrays import Array
from routing.base.geo import as_rows, in_space


class Part(NamedTuple):
    """Riders and drivers of one mile."""

    requests: list[Request]
    offers: list[Offer]

    def without(self, rider_ids: Container[str], driver_ids: Container[str] = ()) -> "Part":
        return Part(
            [request for request in self.requests if request.rider.id not in rider_ids],
            [offer for offer in self.offers if offer.driver.id not in driver_ids],
        )


def halve_until(part: Part, most_riders: int) -> list[Part]:
    """Cut across the widest spread of the doors, each kind of driver in the same proportion, until parts are small."""
    pieces = -(-len(part.requests) // most_riders)
    if pieces <= 1:
        return [part]
    doors = in_space(as_rows([request.kerb for request in part.requests]))
    axis = np.linalg.svd(doors - doors.mean(axis=0), full_matrices=False)[2][0]

    def cut[T](items: list[T], points: Array, times: list[int]) -> tuple[list[T], list[T]]:
        order = np.lexsort((times, (points @ axis).round()))  # time parts those who share a door
        at = round(len(items) * (pieces // 2) / pieces)
        return [items[n] for n in sorted(order[:at])], [items[n] for n in sorted(order[at:])]

    halves = [Part(half, []) for half in cut(part.requests, doors, [r.first_minute for r in part.requests])]
    for kind in ("personal", "designated"):
        offers = [offer for offer in part.offers if offer.driver.kind == kind]
        starts = in_space(as_rows([offer.start_kerb for offer in offers]))
        for half, share in zip(halves, cut(offers, starts, [offer.start for offer in offers]), strict=True):
            half.offers.extend(share)
    return [piece for half in halves for piece in halve_until(half, most_riders)]
