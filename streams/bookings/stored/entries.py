"""The entries of a region's log, and the version of their format. A large value is written as a run of pieces."""

import base64
import dataclasses
import uuid
import zlib
from collections.abc import Sequence
from typing import Any

import orjson

from routing.base.errors import InputError
from streams.bookings.model.keys import Key, key_of
from streams.bookings.model.log import (
    Advice,
    Advised,
    Batch,
    DecisionPiece,
    Entry,
    Event,
    Lapse,
    Overdue,
    Piece,
    Policy,
    RepairPiece,
    Rewind,
    SnapshotPiece,
    Source,
    Tick,
)
from streams.bookings.stored.parties import (
    read_key,
    read_party,
    read_series,
    with_tuples,
    write_key,
    write_party,
    write_series,
)
from streams.wire.events import Cancel, Fix, Order, Party, Progress, Reply
from streams.wire.records import Json, if_any
from streams.wire.series import Series

# Of entries, snapshots and the clock record. Format 2 added batch and overdue entries, and format 3 a rider's
# beat_transit and a decision's rules of sense and gains in arrival. Format 4 added drivers' reports, repairs,
# stranded riders, shifts and wheelchairs, and format 5 receipts, urgent riders and overdue seats; what is kept of
# those is written only where there is some. Format 6 added the time of a tick, rewinds, and the logs' beginnings.
# Format 7 added fallbacks and their margins, a rider's arrive_by, and a policy of measuring what drivers report.
# Format 8 added customers, zones, breaks, drivers' answers and their lapses, and dispatchers' orders.
# Format 9 added looking ahead: a policy of it, and a decision's sketches, whole plan and seats in announced rides.
# Format 10 added the policy's own format, vehicles' ids, every report of a ride, offers that wait for their id, drivers
# who did not answer, riders who were turned away, and rides that make way for a wheelchair.
# Format 11 added statuses, fares, communities, drivers' customers, series, changes of decided bookings, offers that
# are open again, riders who wait after losing a ride, and replies that decline only some riders.
# Format 12 added whether a request stated its saving.
# Format 13 added firm bookings: promises, the plans that keep them, answers, standby and walk-ons.
# Format 14 added the customers who have been taken out, and come first for the way home.
FORMAT = 14
PIECE_CHARS = 200_000  # far below a broker's default limit of 1 MB
_MESSAGES: dict[type, str] = {Progress: "progress", Reply: "reply", Order: "order"}


def encode(entry: Json) -> bytes:
    return orjson.dumps({"format": FORMAT, **entry})


def load(value: bytes, topic: str) -> Json:
    try:
        entry = orjson.loads(value)
        found = entry["format"]
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{topic}: holds a record that mtrs did not write; only mtrs may write to this topic"
        ) from None
    if found not in range(1, FORMAT + 1):
        raise InputError(f"{topic}: format {found} is from a newer release; this one reads up to {FORMAT}")
    return entry


def decode(value: bytes, topic: str) -> Entry:
    return read(load(value, topic))


def read(entry: Json) -> Entry:
    match entry["kind"]:
        case "policy":
            return Policy(**entry["policy"])
        case "event":
            return read_event(entry)
        case "batch":
            return Batch([read_event(event) for event in entry["events"]])
        case "tick":
            return Tick(entry["window_end"], entry.get("not_before_ms"))
        case "rewind":
            return Rewind(entry["window_end"], entry["undoes"], entry["deadline_ms"])
        case "overdue":
            return Overdue(entry["drivers"], entry["at"], [(key, rider) for key, rider in entry.get("seats", ())])
        case "lapse":
            return Lapse(entry["at"], entry["deadline_ms"])
        case "advice":
            return Advised([Advice(*each) for each in entry["advice"]])
    piece = Piece(entry["name"], entry["index"], entry["of"], entry["text"])
    if entry["kind"] == "snapshot":
        return SnapshotPiece(piece)
    if entry["kind"] == "repair":
        return RepairPiece(piece, entry["at"], entry["deadline_ms"])
    return DecisionPiece(piece, entry["window_end"], entry["at"], entry["deadline_ms"])


def current_policy(*rules: Any, **more: Any) -> Policy:
    """Under which the fold follows the rules of this release."""
    return Policy(*rules, **more)._replace(mends=True, format=FORMAT)


def policy_entry(policy: Policy) -> Json:
    return {"kind": "policy", "policy": write_policy(policy)}


def write_policy(policy: Policy) -> Json:
    return {name: value for name, value in policy._asdict().items() if name not in Policy._field_defaults or value}


def tick_entry(window_end: int, not_before_ms: int | None = None) -> Json:
    return {"kind": "tick", "window_end": window_end, **if_any(not_before_ms=not_before_ms)}


def rewind_entry(rewind: Rewind) -> Json:
    return {"kind": "rewind", **rewind._asdict()}


def overdue_entry(drivers: list[str], now: int, seats: Sequence[tuple[str, str]] = ()) -> Json:
    return {"kind": "overdue", "drivers": drivers, "at": now} | ({"seats": seats} if seats else {})


def lapse_entry(lapse: Lapse) -> Json:
    return {"kind": "lapse", **lapse._asdict()}


def advice_entry(advice: list[Advice]) -> Json:
    return {"kind": "advice", "advice": [list(each) for each in advice]}


def event_entry(party: Party, received: int, source: Source, raw: str) -> Json:
    match party:
        case Cancel(side, name):
            return write_event(Event(Key(side, name), None, received, source, raw))
        case Progress() | Reply():
            key = Key("driver", party.driver_id)
        case Order():
            key = Key("order", party.id)
        case Fix():
            raise ValueError("a position is not to be logged")
        case _:
            key = key_of(party.first if isinstance(party, Series) else party)
    return write_event(Event(key, party, received, source, raw))


def batch_entry(events: list[bytes]) -> Json:
    """Event entries, each as JSON already, to be folded in order."""
    return {"kind": "batch", "events": [orjson.Fragment(event) for event in events]}


def write_event(event: Event) -> Json:
    match party := event.party:
        case Progress() | Reply() | Order():
            content: Json = {_MESSAGES[type(party)]: dataclasses.asdict(party)}
        case Series():
            content = {"series": write_series(party)}
        case _:
            content = {"party": party and write_party(party)}
    where = {"received": event.received, "source": list(event.source), "raw": event.raw}
    return {"kind": "event", "key": write_key(event.key), **content, **where}


def read_event(fields: Json) -> Event:
    party: Any = (
        read_series(fields["series"]) if "series" in fields else fields.get("party") and read_party(fields["party"])
    )
    for kind, name in _MESSAGES.items():
        party = kind(**with_tuples(fields[name])) if name in fields else party
    return Event(read_key(fields["key"]), party, fields["received"], Source(*fields["source"]), fields["raw"])


def packed(value: Json) -> str:
    return base64.b64encode(zlib.compress(orjson.dumps(value), 1)).decode()


def pieces(kind: str, value: Json | str, **header: Any) -> list[Json]:
    """A value of any size, or its packed text, as a run of small entries."""
    text, name = value if isinstance(value, str) else packed(value), uuid.uuid4().hex
    chunks = [text[at : at + PIECE_CHARS] for at in range(0, len(text), PIECE_CHARS)]
    return [
        {"kind": kind, "name": name, "index": at, "of": len(chunks), **header, "text": chunk}
        for at, chunk in enumerate(chunks)
    ]


def assemble(partial: dict[str, list[str]], piece: Piece) -> Json | None:
    """Add a piece to those seen so far. Returns the value that it completes, if it does."""
    chunks = partial.setdefault(piece.name, [])
    if piece.number == len(chunks):
        chunks.append(piece.text)
    if len(chunks) < piece.of:
        return None
    return orjson.loads(zlib.decompress(base64.b64decode("".join(partial.pop(piece.name)))))
