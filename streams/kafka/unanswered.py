"""Which bookings still await an answer, told from the public topics alone, for when a region's log is lost."""

import contextlib
from collections import defaultdict
from collections.abc import AsyncIterator
from datetime import UTC, datetime, timedelta
from typing import NamedTuple, cast

import orjson
from aiokafka import ConsumerRecord

from streams.kafka.cluster.link import Link
from streams.kafka.cluster.partitions import read_since
from streams.kafka.options import ASSIGNMENTS, DEAD_LETTERS, INPUTS, KafkaOptions
from streams.wire.events import Cancellation, DriverOffer, Rejected, RiderRequest, decode, known_part, resolve, validate
from streams.wire.framing import unframed
from streams.wire.records import Json, ride_key
from streams.wire.series import OTHER_MILE, Series

MOST_EARLY = timedelta(hours=4)  # by which an answer may come before its trip, with the default windows

type _Name = tuple[str, str]  # the field that holds a booking's id in records, and the id


class _Sent(NamedTuple):
    at_ms: int  # in keeping with its partition's order, whatever its producers' clocks
    place: tuple[str, int, int]
    name: _Name
    leaves: datetime | None  # None in a cancellation
    event: Json


class _Answers:
    def __init__(self) -> None:
        self._regions: dict[_Name, set[str]] = defaultdict(set)
        self._rides: dict[tuple, tuple[int, list[str]]] = {}
        self._oldest: dict[int, tuple[int, datetime] | None] = {}  # by partition; None if it has all that it ever had

    async def read(self, link: Link, topic: str) -> None:
        """A rider who has lost their ride, and heard nothing since, has no answer."""
        async for published in read_since(link, topic):
            with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):  # not a record of ours
                self._note(published, orjson.loads(published.value))
        for (region, *_), (_, riders) in self._rides.items():
            for rider in riders:
                self._regions["rider_id", rider].add(region)

    def _note(self, published: ConsumerRecord, record: Json) -> None:
        since = published.timestamp, datetime.fromisoformat(record["window_end"])
        self._oldest.setdefault(published.partition, since if published.offset else None)
        for field in record.keys() & {"rider_id", "driver_id"}:
            self._regions[field, record[field]].add(record["region"])
        if record["type"] == "assignment":
            revision = record["revision"], [rider["rider_id"] for rider in record["riders"]]
            self._rides[ride_key(record)] = max(self._rides.get(ride_key(record), revision), revision)

    def has(self, name: _Name, region: str | None) -> bool:
        return bool((regions := self._regions.get(name)) and region in (None, *regions))

    def cover(self, sent: _Sent) -> bool:
        """Whether it has one, or may have had one that has since expired."""
        if self.has(sent.name, sent.event.get("region")):
            return True
        return sent.leaves is not None and any(
            sent.at_ms < since_ms and sent.leaves.replace(tzinfo=sent.leaves.tzinfo or end.tzinfo) < end + MOST_EARLY
            for since_ms, end in filter(None, self._oldest.values())
        )


async def unanswered(link: Link, options: KafkaOptions) -> list[Json]:
    """Their events with any cancellations, in order. The inputs are read first, so that no answer is overlooked."""
    sent = [each async for each in _sent(link, options)]
    await (answers := _Answers()).read(link, options.prefixed(ASSIGNMENTS))
    refused = {each async for each in _refused(link, options.prefixed(DEAD_LETTERS))}
    rests = (rest for each in sent for rest in _rest_of(each, answers))
    waiting = [
        each for each in rests if not (each.leaves and refused & {(each.place, None), (each.place, each.name[1])})
    ]
    booked = {each.name for each in waiting if each.leaves}
    booked |= {(each.name[0], name) for each in waiting for name in _ids_in(each.event)}
    waiting += [each for each in sent if not each.leaves and each.name in booked and answers.cover(each)]
    return [each.event for each in sorted(waiting, key=lambda each: each.at_ms) if each.name in booked]


def _ids_in(event: Json) -> list[str]:
    """Of a series' bookings. Without the city's zone, its days are counted by the offset of its first."""
    if not (event.get("repeat") or event.get("return")):  # it has only known fields, each in its shape
        return []
    valid = cast(RiderRequest | DriverOffer, validate(event))
    zone = valid.earliest_departure.tzinfo or UTC
    with contextlib.suppress(Rejected):
        return [each.id for each in cast(Series, resolve(valid, zone)).bookings(zone)]
    return []


def _rest_of(sent: _Sent, answers: _Answers) -> list[_Sent]:
    """What of an event has no answer. A series leaves out the days that have theirs."""
    (field, name), event, ids = sent.name, sent.event, _ids_in(sent.event)
    if not ids:
        return [] if answers.cover(sent) else [sent]
    wanted = [each for each in ids if not answers.has((field, each), event.get("region"))]
    if not wanted or wanted == ids:
        return [sent] if wanted else []
    if event.get("repeat"):
        every, due = ({each.removeprefix(f"{name}@").removesuffix(":return") for each in own} for own in (ids, wanted))
        skipped = [*(event["repeat"].get("except") or ()), *sorted(every - due)]
        return [sent._replace(event=event | {"repeat": event["repeat"] | {"except": skipped}})]
    there = {key: value for key, value in event.items() if key != "return"}
    ends = {"origin": event["destination"], "destination": event["origin"], "mile": OTHER_MILE[event["mile"]]}
    back = {key: value for key, value in there.items() if key != "arrive_by"} | ends | event["return"]
    return [sent._replace(name=(field, wanted[0]), event=there if wanted == [name] else back | {"id": wanted[0]})]


async def _sent(link: Link, options: KafkaOptions) -> AsyncIterator[_Sent]:
    for topic in map(options.prefixed, INPUTS):
        latest_ms: dict[int, int] = defaultdict(int)
        async for record in read_since(link, topic):
            latest_ms[record.partition] = at_ms = max(latest_ms[record.partition], record.timestamp)
            place = topic, record.partition, record.offset
            with contextlib.suppress(Rejected):
                event = validate(value := decode(unframed(record.value)))
                if isinstance(event, Cancellation):
                    field = "rider_id" if event.rider_id else "driver_id"
                    yield _Sent(at_ms, place, (field, value[field]), None, known_part(value))
                elif isinstance(event, RiderRequest | DriverOffer):
                    field = "rider_id" if event.type == "rider_request" else "driver_id"
                    yield _Sent(at_ms, place, (field, event.id), event.earliest_departure, known_part(value))


async def _refused(link: Link, topic: str) -> AsyncIterator[tuple[tuple[str, int, int], str | None]]:
    """The place of each refused event, and the booking that its dead letter names, if any."""
    async for published in read_since(link, topic):
        with contextlib.suppress(ValueError, LookupError, TypeError):
            letter = orjson.loads(published.value)
            yield (
                (letter["topic"], letter["partition"], letter["offset"]),
                letter.get("rider_id", letter.get("driver_id")),
            )
