"""The stored plans as a sweep needs them: by station, with the doors that each shelf might follow."""

from typing import NamedTuple

import numpy as np

from matcher.pooling.plans import Plans
from matcher.pooling.problem import Riders
from routing.base.arrays import Array
from routing.base.jit import kernel
from routing.roads.table import NO_ROUTE


class Tails(NamedTuple):
    plans: Plans  # with their shelves in the order of their stations
    first: Array  # station s has the shelves `first[s]` up to `first[s + 1]`
    max_group: int
    shortest_s: Array  # [station, door]: no plan that starts there is shorter; NO_ROUTE if there is none
    follow: Array  # a bit for each of a station's shelves: whether its plans might follow the door
    follow_at: Array  # [station, door]: where those bits start

    @classmethod
    def of(cls, riders: Riders, plans: Plans, max_group: int) -> "Tails":
        shelves = plans.shelves[plans.shelves["group"] < max_group]
        shelves, usable = shelves[np.argsort(shelves["station"], kind="stable")], riders.longest_s.T >= 0
        first = np.searchsorted(shelves["station"], np.arange(len(usable) + 1))
        words = np.ascontiguousarray(usable * -(np.diff(first)[:, None] // -64))
        shortest_s, follow = np.full(words.shape, NO_ROUTE, np.int32), np.zeros(words.sum(), np.uint64)
        follow_at = words.cumsum().reshape(words.shape) - words
        tails = cls(plans._replace(shelves=shelves), first, max_group, shortest_s, follow, follow_at)
        _mark_followers(riders, tails)
        return tails


@kernel
def _mark_followers(riders: Riders, tails: Tails) -> None:
    for door in range(len(riders.seats)):
        for station in range(len(tails.shortest_s)):
            longest_s, least_s = riders.longest_s[door, station], riders.ride_s[door, station]
            opens, closes, first = riders.opens[door, station], riders.closes[door, station], tails.first[station]
            for at in range(tails.first[station + 1] - first if longest_s >= 0 else 0):
                shelf = tails.plans.shelves[first + at]
                shortest_s = shelf.shortest_s + riders.hop_s[door, shelf.door]
                # Riders at one door get in together, so one order of them is enough.
                may_follow = (shelf.door > door) | (riders.door[shelf.door] != riders.door[door])
                may_follow &= (shortest_s <= longest_s) & (shelf.opens <= closes) & (opens <= shelf.closes)
                tails.follow[tails.follow_at[station, door] + (at >> 6)] |= np.uint64(may_follow) << np.uint64(at & 63)
                least_s = min(least_s, shortest_s if may_follow else NO_ROUTE)
            tails.shortest_s[station, door] = least_s if least_s <= longest_s else NO_ROUTE
