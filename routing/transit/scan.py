"""The profile variant of the Connection Scan Algorithm (Dibbelt, Pajor, Strasser and Wagner).

One scan from late to early finds, for every stop and time, the earliest arrival at one destination. Run on a
timetable with time and direction reversed, it finds the latest departure from one origin.
"""

from typing import NamedTuple

import numpy as np

from routing.base.arrays import Array
from routing.base.jit import kernel, leaf
from routing.transit.connections import Connections
from routing.transit.through import Through

NEVER = 1 << 50
NONE, ABOARD = -1, -2
# An entry's rank is arrival × LEGS + number of legs: the earliest arrival, with the fewest changes among equals.
LEGS = 64
ENTRY = np.dtype(
    [("departure", "i8"), ("rank", "i8"), ("enter", "i4"), ("leave", "i4"), ("onward", "i4"), ("later", "i4")]
)


class Links(NamedTuple):
    """Walks from each of some places to stops: place n's are `first[n]` up to `first[n + 1]`."""

    first: Array
    stop: Array
    walk_s: Array
    needed_s: Array  # the walk and the time to spare


class Changes(NamedTuple):
    """The connections worth changing to from each one: n's are `hop[first[n]:first[n + 1]]`, less `skipped`.

    They are the same for every rider, and are found once for a longer list, of which `skipped` come before this one.
    """

    first: Array
    hop: Array
    skipped: int


class Profile(NamedTuple):
    """For each stop, a list of the departures worth taking, early to late.

    An entry rides one vehicle from connection `enter` to connection `leave`, then follows entry `onward`. One that
    riders reach by staying aboard is in no stop's list, and its `later` is ABOARD.
    """

    earliest: Array
    entries: Array


@leaf
def _catch(profile: Profile, stop: int, ready: int) -> int:
    entry = profile.earliest[stop]
    while entry != NONE and profile.entries[entry].departure < ready:
        entry = profile.entries[entry].later
    return entry


@kernel
def best_link(profile: Profile, links: Links, place: int, time: int) -> tuple[int, int]:
    """The entry and link of the best way on for someone who is at a place at a time."""
    best, best_entry, best_at = NEVER, NONE, NONE
    for link in range(links.first[place], links.first[place + 1]):
        entry = _catch(profile, links.stop[link], time + links.needed_s[link])
        if entry != NONE and profile.entries[entry].rank < best:
            best, best_entry, best_at = profile.entries[entry].rank, entry, link
    return best_entry, best_at


@kernel
def list_changes(connections: Connections, links: Links) -> Changes:
    """The first departure that can be reached at each stop around, unless a later hop of the vehicle reaches it too."""
    hops, total = len(connections.departure), 0
    for hop in range(hops):
        total += links.first[connections.target[hop] + 1] - links.first[connections.target[hop]]
    first, caught = np.full(hops + 1, total), np.empty(total, np.int32)
    earliest, later, reached_by = np.full(len(links.first), NONE), np.full(hops, NONE), np.full(hops, NONE)
    for hop in range(hops - 1, -1, -1):
        target = connections.target[hop]
        for link in range(links.first[target + 1] - 1, links.first[target] - 1, -1):
            then = earliest[links.stop[link]] if connections.alights[hop] else NONE
            while then != NONE and connections.departure[then] < connections.arrival[hop] + links.needed_s[link]:
                then = later[then]
            if then != NONE and reached_by[then] != connections.vehicle[hop]:
                total -= 1
                caught[total], reached_by[then] = then, connections.vehicle[hop]
        first[hop] = total
        if connections.boards[hop]:
            later[hop], earliest[connections.source[hop]] = earliest[connections.source[hop]], hop
    return Changes(first - total, caught[total:].copy(), 0)


@kernel
def scan(
    connections: Connections, through: Through, changes: Changes, egress_s: Array, end: int, leg_s: int
) -> Profile:
    """All journeys that end by `end` at the place that is `egress_s` from each stop. Connections run early to late.

    In a rank, each vehicle counts as arriving `leg_s` later.
    """
    stops, hops, vehicles = len(egress_s), len(connections.departure), len(through.first) - 1
    entries = np.empty(hops + vehicles, ENTRY)
    profile, best_rank = Profile(np.full(stops, NONE, np.int32), entries), np.full(stops, NEVER, np.int64)
    # The best entry for someone who is at a connection's stop in time for it. Past the last one, there is none.
    rank_at, entry_at = np.empty(hops + 1, np.int64), np.empty(hops + 1, np.int32)
    rank_at[hops] = NEVER
    seated_rank = np.full(vehicles, NEVER, np.int64)
    seated_enter = np.full(vehicles, NONE, np.int32)
    seated_leave = np.empty(vehicles, np.int32)
    seated_onward = np.empty(vehicles, np.int32)
    count, leg = 0, 1 + leg_s * LEGS
    for hop in range(hops - 1, -1, -1):
        vehicle, arrival, target = connections.vehicle[hop], connections.arrival[hop], connections.target[hop]
        if seated_enter[vehicle] == NONE:
            for at in range(through.first[vehicle], through.first[vehicle + 1]):
                then = through.vehicle[at]
                if seated_rank[then] + 1 < seated_rank[vehicle]:  # or a rider would board the wrong way and come back
                    entry = entries[count]
                    entry.enter, entry.leave = seated_enter[then], seated_leave[then]
                    entry.onward, entry.later = seated_onward[then], ABOARD
                    seated_rank[vehicle] = seated_rank[then] + 1
                    seated_leave[vehicle] = hop
                    seated_onward[vehicle] = count
            count += seated_rank[vehicle] < NEVER
        seated_enter[vehicle] = hop
        if connections.alights[hop] and arrival <= end:
            rank, caught = NEVER, np.uint32(hops)
            for at in range(changes.first[hop], changes.first[hop + 1]):
                other = np.uint32(min(changes.hop[np.uint64(at)] - changes.skipped, hops))
                caught, rank = other if rank_at[other] < rank else caught, min(rank, rank_at[other])
            onward = entry_at[caught]
            on_foot = arrival + egress_s[target]
            if on_foot <= end and on_foot * LEGS <= rank:
                rank, onward = on_foot * LEGS, NONE
            if rank + leg < seated_rank[vehicle]:
                seated_rank[vehicle], seated_leave[vehicle], seated_onward[vehicle] = rank + leg, hop, onward
        source = connections.source[hop]
        if connections.boards[hop] and seated_rank[vehicle] < best_rank[source]:
            entry, later = profile.entries[count], profile.earliest[source]
            entry.departure, entry.rank, entry.later = connections.departure[hop], seated_rank[vehicle], later
            entry.enter, entry.leave, entry.onward = hop, seated_leave[vehicle], seated_onward[vehicle]
            profile.earliest[source], best_rank[source] = count, seated_rank[vehicle]
            count += 1
        rank_at[hop], entry_at[hop] = best_rank[source], profile.earliest[source]
    return profile


@kernel
def arrivals_by_minute(profile: Profile, links: Links, first_minute: int, minutes: int) -> Array:
    """The earliest arrival from each place (row) at each whole minute (column), or NEVER."""
    arrivals = np.full((len(links.first) - 1, minutes), NEVER, np.int64)
    for place in range(len(arrivals)):
        for link in range(links.first[place], links.first[place + 1]):
            entry = profile.earliest[links.stop[link]]
            while entry != NONE:
                minute = min(
                    (profile.entries[entry].departure - links.needed_s[link]) // 60 - first_minute, minutes - 1
                )
                if minute >= 0:
                    arrivals[place, minute] = min(arrivals[place, minute], profile.entries[entry].rank // LEGS)
                entry = profile.entries[entry].later
        for minute in range(minutes - 2, -1, -1):
            arrivals[place, minute] = min(arrivals[place, minute], arrivals[place, minute + 1])
    return arrivals


@kernel
def entries_from(profile: Profile, access_s: Array, start: int) -> Array:
    """Every entry that can be walked to from a place `access_s` from each stop, leaving no sooner than `start`."""
    found = []
    for stop in range(len(access_s)):
        entry = _catch(profile, stop, start + access_s[stop]) if access_s[stop] < NEVER else NONE
        while entry != NONE:
            found.append(entry)
            entry = profile.entries[entry].later
    return np.array(found, np.int64)
