"""A driver's rides as their published revisions and their reports show them."""

import contextlib
import itertools
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from matcher.base.model import Stop
from streams.account.ride import Account, awaits_reports, check_time, names_a_rider, place_report, with_stop_at
from streams.wire.events import Progress, Rejected
from streams.wire.manifest import read_stop
from streams.wire.records import Assignment, ride_key, seconds


class Received(NamedTuple):
    """A report, and when the service got it."""

    progress: Progress
    at: int


class RideHistory(NamedTuple):
    """All that was published and reported of one ride."""

    revisions: list[Assignment]  # in order
    account: Account
    shift: int  # the same for the rides that a driver made under one offer

    @property
    def last(self) -> Assignment:
        return self.revisions[-1]

    @property
    def shift_key(self) -> tuple[str, str, int]:
        return self.last["region"], self.last["driver_id"], self.shift

    def left(self, revision: Assignment) -> list[int | None]:
        """For each stop of one of its revisions, when the driver reported leaving it."""
        return [self.account.left.get(place) for place in self.account.places(revision["revision"])]


def rides_of_driver(
    records: Iterable[Assignment], reports: Iterable[Received], guesses: bool = True
) -> list[RideHistory]:
    """In the order of driving. Without `guesses`, a report that names none of a shift's rides is left out.

    The reports are in the order in which the service got them, as far as that is known. Only a guess depends on it.
    """
    by_ride = defaultdict[tuple, dict[int, Assignment]](dict)
    for record in records:
        by_ride[ride_key(record)][record["revision"]] = record
    announced = [[by_ride[key][n] for n in sorted(by_ride[key])] for key in sorted(by_ride, key=_order_of_announcing)]
    shifts = itertools.accumulate(int(each[0].get("ride_number", 1) == 1) for each in announced)
    rides = [RideHistory(each, _account(each), shift) for each, shift in zip(announced, shifts, strict=True)]
    rides.sort(key=lambda ride: [stop.departure for stop in ride.account.stops[1:2]])
    for each in reports:
        is_usable = guesses or each.progress.ride_id
        _take_report([ride.account for ride in rides if is_usable or not ride.account.is_in_shift], each)
    return [_awaiting(ride, rides, at) for at, ride in enumerate(rides)]


def _order_of_announcing(key: tuple) -> tuple:
    _, _, window_end, number = key
    return seconds(window_end), number


def _take_report(rides: Sequence[Account], report: Received) -> None:
    """A ride may have been called off before the report or after it, so those that still stand are tried first."""
    progress = report.progress
    standing = [ride for ride in rides if ride.rider_ids or names_a_rider(ride, progress)]
    for candidates in (standing, rides):
        with contextlib.suppress(Rejected):
            at, placed = place_report(candidates, progress)
            check_time(candidates[at], placed, progress, report.at)
            return candidates[at].note(placed)


def _awaiting(ride: RideHistory, rides: Sequence[RideHistory], at: int) -> RideHistory:
    has_reported = any(each.account.left for each in rides if each.shift == ride.shift)
    later = [each.account.left for each in rides[at + 1 :] if each.shift == ride.shift and each.account.rider_ids]
    return ride._replace(account=ride.account._replace(awaits_reports=awaits_reports(has_reported, later)))


def _account(revisions: Sequence[Assignment]) -> Account:
    stops, numbering = _all_stops(revisions)
    last = revisions[-1]
    return Account(
        last.get("ride_id"),
        "ride_number" in last,
        stops,
        [each["rider_id"] for each in last["riders"]],
        last["revision"],
        {
            number: numbering.get(number, []) for number in range(1, last["revision"] + 1)
        },  # a consumer may have missed some
        max((stop.departure for stop in stops if stop.action == "dropoff"), default=0),
        {},
    )


def _all_stops(revisions: Sequence[Assignment]) -> tuple[list[Stop], dict[int, list[int]]]:
    """Each stop as it was last planned, with all who were ever to use it; and the places of each revision's stops."""
    stops, numbering = list[Stop](), dict[int, list[int]]()
    for revision in revisions:
        is_first, at, numbering[revision["revision"]] = not stops, -1, []
        for stop in map(read_stop, revision["stops"]):
            if not is_first and (known := _place_of(stop, stops)) is not None:
                at, riders = known, dict.fromkeys([*stops[known].rider_ids, *stop.rider_ids])
                stops[at] = stop._replace(rider_ids=tuple(riders))
            else:  # a newcomer is fetched before all others, or set down after all others
                at = len(stops) - 1 if stop.action == "dropoff" and not is_first else at + 1
                stops.insert(at, stop)
                numbering = with_stop_at(numbering, at)
            numbering[revision["revision"]].append(at)
    return stops, numbering


def _place_of(stop: Stop, stops: Sequence[Stop]) -> int | None:
    """A shift's start and end can move. A pickup at which nobody came keeps only its position."""
    for at, other in enumerate(stops):
        if other.action != stop.action:
            continue
        if stop.action in ("start", "end") or not set(stop.rider_ids).isdisjoint(other.rider_ids):
            return at
        if not stop.rider_ids and stop.point == other.point:
            return at
    return None
