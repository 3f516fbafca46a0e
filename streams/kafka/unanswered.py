"""Which bookings still await an answer, told from the public topics alone, for when a region's log is lost."""

import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator

import orjson

from streams.kafka.link import Link
from streams.kafka.options import ASSIGNMENTS, INPUTS, KafkaOptions
from streams.kafka.partitions import read_since
from streams.wire.events import Cancellation, Rejected, RideProgress, decode, known_part, validate
from streams.wire.framing import unframed
from streams.wire.records import Json, ride_key

type _Name = tuple[str, str]  # the field that holds a booking's id in records, and the id


async def unanswered(link: Link, options: KafkaOptions) -> list[Json]:
    """Their events with any cancellations, in order. The inputs are read first, so that no answer is overlooked."""
    events = [each for name in INPUTS async for each in _events(link, options.prefixed(name))]
    answers = await _answers(link, options.prefixed(ASSIGNMENTS))
    booked = {name for _, name, event in events if event["type"] != "cancellation"}
    return [
        event
        for _, name, event in sorted(events, key=lambda each: each[0])
        if name in booked and not (answers[name] and event.get("region") in (None, *answers[name]))
    ]


async def _events(link: Link, topic: str) -> AsyncIterator[tuple[int, _Name, Json]]:
    """With times that keep each partition's order, whatever its producers' clocks."""
    latest_ms: dict[int, int] = defaultdict(int)
    async for record in read_since(link, topic):
        latest_ms[record.partition] = at_ms = max(latest_ms[record.partition], record.timestamp)
        with contextlib.suppress(Rejected):
            event = validate(value := decode(unframed(record.value)))
            if isinstance(event, Cancellation):
                field = "rider_id" if event.rider_id else "driver_id"
                yield at_ms, (field, value[field]), known_part(value)
            elif not isinstance(event, RideProgress):
                yield at_ms, ("rider_id" if event.type == "rider_request" else "driver_id", event.id), known_part(value)


async def _answers(link: Link, topic: str) -> dict[_Name, set[str]]:
    """The regions in which each has one. A rider who has lost their ride, and heard nothing since, has none."""
    answers: dict[_Name, set[str]] = defaultdict(set)
    rides: dict[tuple, tuple[int, list[str]]] = {}
    async for published in read_since(link, topic):
        with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):  # not a record of ours
            record = orjson.loads(published.value)
            for field in record.keys() & {"rider_id", "driver_id"}:
                answers[field, record[field]].add(record["region"])
            if record["type"] == "assignment":
                revision = record["revision"], [rider["rider_id"] for rider in record["riders"]]
                rides[ride_key(record)] = max(rides.get(ride_key(record), revision), revision)
    for (region, *_), (_, riders) in rides.items():
        for rider in riders:
            answers["rider_id", rider].add(region)
    return answers
