"""Rides that were decided before an outage, never published, and are now too late to announce."""

from collections.abc import Container, Sequence
from datetime import datetime

import orjson

from streams.kafka import ASSIGNMENTS, KafkaOptions, read_since
from streams.records import Json

SAFETY_SHARE = 0.2  # of the notice: a ride is announced at least this long before its first departure
CLOCK_SKEW_MS = 600_000  # allowed between the workers' clocks and the brokers'


def _first_departure(ride: Json) -> float:
    return min(datetime.fromisoformat(each["departure"]).timestamp() for each in (ride["stops"][0], *ride["riders"]))


async def overdue(
    options: KafkaOptions, said: Sequence[Json], since_ms: int, too_soon: float, standing: Container[str]
) -> list[Json]:
    """The assignments to hold back from a replay: those of rides that start before `too_soon`, and nobody knows of.

    `said` was decided after `since_ms`. A ride counts only if it has been called off since, or is `standing` and so
    still can be.
    """
    revisions: dict[tuple[str, str], list[Json]] = {}
    for record in said:
        if record["type"] == "assignment":
            revisions.setdefault((record["driver_id"], record["window_end"]), []).append(record)
    late = [
        ride
        for (driver, _), ride in revisions.items()
        if ride[0]["revision"] == 1
        and _first_departure(ride[0]) < too_soon
        and (driver in standing or not ride[-1]["riders"])
    ]
    if not late:
        return []
    published = set(await read_since(options, options.prefixed(ASSIGNMENTS), since_ms - CLOCK_SKEW_MS))
    return [each for ride in late if orjson.dumps(ride[0]) not in published for each in ride if each["riders"]]
