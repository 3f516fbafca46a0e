"""Rides and spare seats that were decided before an outage, never published, and are now too late to announce."""

import contextlib
from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple, cast

import orjson

from streams.kafka.cluster.link import Link
from streams.kafka.cluster.partitions import read_since
from streams.wire.manifest import read_manifest
from streams.wire.records import STATUS, Json, RideFields, ride_key, seconds

CLOCK_SKEW_MS = 600_000  # allowed between the workers' clocks and the brokers'


class Place(NamedTuple):
    """A whole ride, or one rider's place in it."""

    ride: tuple
    rider_id: str | None = None


def places_in(record: Json) -> set[Place]:
    riders = [rider["rider_id"] for rider in record["riders"]] if record["type"] == "assignment" else []
    return {Place(ride_key(record), each) for each in (None, *riders)} if riders else set()


def without(said: Sequence[Json], withheld: set[Place]) -> list[Json]:
    """All but the revisions that give any of these places, and the statuses that pass them on."""
    kept, hidden = [], set[tuple[str | None, str | None]]()  # a ride's id, and a rider's or None for its driver
    for record in said:
        if broken := withheld and withheld & places_in(record):
            hidden |= {(record.get("ride_id"), name) for name in (None, *(each.rider_id for each in broken))}
        elif not (hidden and record["type"] == STATUS and hidden & _passed_on(record)):
            kept.append(record)
    return kept


def orders_in(said: Sequence[Json], withheld: set[Place]) -> dict[str, bool]:
    """The ids of the dispatchers' orders that gave places, and whether each place is withheld."""
    return {
        rider["order_id"]: not withheld.isdisjoint(Place(ride_key(record), each) for each in (None, rider["rider_id"]))
        for record in said
        if record["type"] == "assignment"
        for rider in record["riders"]
        if "order_id" in rider
    }


def _passed_on(status: Json) -> set[tuple[str | None, str | None]]:
    return {(each.get("ride_id"), status.get("rider_id")) for each in status.get("rides", [status])}


def _first_made(assignment: Json) -> Iterator[tuple[Place, int]]:
    """What this revision is the first to give, and when someone must set out for it."""
    if assignment["revision"] == 1:
        yield Place(ride_key(assignment)), read_manifest(cast(RideFields, assignment)).first_departure
    for rider in assignment["riders"]:
        if rider.get("joined_in") == assignment["revision"]:
            start, first, *_ = assignment["stops"]
            leaving = [rider, start] if first["rider_ids"] == [rider["rider_id"]] else [rider]
            yield Place(ride_key(assignment), rider["rider_id"]), min(seconds(each["departure"]) for each in leaving)


async def overdue(
    link: Link, topic: str, said: Sequence[Json], since_ms: int, too_soon: float, standing: Container[Place]
) -> set[Place]:
    """Those among `said` that start before `too_soon`, and that are not on `topic`.

    `said` was decided after `since_ms`. One counts only if it has been called off since, or it is among
    the `standing` and so it still can be.
    """
    assignments = [record for record in said if record["type"] == "assignment"]
    newest = {ride_key(record): record for record in assignments}
    late = {
        place
        for record in assignments
        for place, leaves in _first_made(record)
        if leaves < too_soon and (place in standing or place not in places_in(newest[place.ride]))
    }
    if late:
        async for published in read_since(link, topic, max(since_ms - CLOCK_SKEW_MS, 0)):
            with contextlib.suppress(ValueError, LookupError, TypeError):  # not a record of ours
                late -= places_in(orjson.loads(published.value))
    return late
