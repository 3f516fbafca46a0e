"""Rides that were decided before an outage, never published, and are now too late to announce."""

from collections.abc import Container, Sequence
from typing import cast

import orjson

from streams.bookings.plans import first_departure
from streams.kafka.clients import read_since
from streams.kafka.options import ASSIGNMENTS, KafkaOptions
from streams.wire.records import Json, RideFields, ride_key

CLOCK_SKEW_MS = 600_000  # allowed between the workers' clocks and the brokers'


async def overdue(
    options: KafkaOptions, said: Sequence[Json], since_ms: int, too_soon: float, standing: Container[tuple]
) -> set[tuple]:
    """The rides among `said` that start before `too_soon`, and that nobody knows of.

    `said` was decided after `since_ms`. A ride counts only if it has been called off since, or it is among
    the `standing` and so it still can be.
    """
    revisions: dict[tuple, list[Json]] = {}
    for record in said:
        if record["type"] == "assignment":
            revisions.setdefault(ride_key(record), []).append(record)
    late = [
        ride[0]
        for key, ride in revisions.items()
        if ride[0]["revision"] == 1
        and first_departure(cast(RideFields, ride[0])) < too_soon
        and (key in standing or not ride[-1]["riders"])
    ]
    if not late:
        return set()
    published = set(await read_since(options, options.prefixed(ASSIGNMENTS), since_ms - CLOCK_SKEW_MS))
    return {ride_key(first) for first in late if orjson.dumps(first) not in published}
