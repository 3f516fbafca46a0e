"""The entries of a region's log. This is a stored format: see FORMAT."""

import base64
import uuid
import zlib
from typing import Any, NamedTuple

import orjson

from matcher.model import Driver, Rider
from routing.errors import InputError
from routing.geo import Point
from streams.events import Cancel
from streams.records import Json

FORMAT = 2  # of entries, snapshots and the clock record; format 1 lacks only batch and overdue entries
PIECE_CHARS = 200_000  # far below a broker's default limit of 1 MB


class Policy(NamedTuple):
    """The settings that the state machine obeys. They travel in the log, so a replay never depends on today's."""

    timezone: str
    window_s: int | None  # None: there is one window, and nothing is held over
    notice_s: int
    remember_s: int
    horizon_s: int | None
    max_open: int | None


class Source(NamedTuple):
    topic: str
    partition: int
    offset: int
    timestamp_ms: int


def key_of(party: Rider | Driver | Cancel) -> str:
    """Riders and drivers may share ids, so a booking's key says which it is."""
    side = party.side if isinstance(party, Cancel) else "rider" if isinstance(party, Rider) else "driver"
    return f"{side}:{party.id}"


def event_entry(party: Rider | Driver | Cancel, received: int, source: Source, raw: str) -> Json:
    """`party` is None in the entry of a cancellation."""
    fields = None if isinstance(party, Cancel) else {name: getattr(party, name) for name in party.__slots__}
    if fields:
        fields["origin"], fields["destination"] = list(fields["origin"]), list(fields["destination"])
    return {
        "kind": "event",
        "key": key_of(party),
        "party": fields,
        "received": received,
        "source": list(source),
        "raw": raw,
    }


def batch_entry(events: list[bytes]) -> Json:
    """Event entries, each as JSON already, to be folded in order."""
    return {"kind": "batch", "events": [orjson.Fragment(event) for event in events]}


def party_of(fields: Json) -> Rider | Driver:
    fields = fields | {"origin": Point(*fields["origin"]), "destination": Point(*fields["destination"])}
    return Driver(**fields) if "kind" in fields else Rider(**fields)


def policy_entry(policy: Policy) -> Json:
    return {"kind": "policy", "policy": policy._asdict()}


def tick_entry(window_end: int) -> Json:
    return {"kind": "tick", "window_end": window_end}


def overdue_entry(drivers: list[str], now: int) -> Json:
    return {"kind": "overdue", "drivers": drivers, "at": now}


def pieces(kind: str, value: Json, **header: Any) -> list[Json]:
    """A value of any size as a run of small entries. It counts only once the last is in the log."""
    text, name = base64.b64encode(zlib.compress(orjson.dumps(value), 1)).decode(), uuid.uuid4().hex
    chunks = [text[at : at + PIECE_CHARS] for at in range(0, len(text), PIECE_CHARS)]
    return [
        {"kind": kind, "name": name, "index": at, "of": len(chunks), **header, "text": chunk}
        for at, chunk in enumerate(chunks)
    ]


def assemble(partial: dict[str, list[str]], piece: Json) -> Json | None:
    """Add a piece to those seen so far. Returns the value that it completes, if it does."""
    chunks = partial.setdefault(piece["name"], [])
    if piece["index"] == len(chunks):
        chunks.append(piece["text"])
    if len(chunks) < piece["of"]:
        return None
    return orjson.loads(zlib.decompress(base64.b64decode("".join(partial.pop(piece["name"])))))


def encode(entry: Json) -> bytes:
    return orjson.dumps({"format": FORMAT, **entry})


def decode(value: bytes, topic: str) -> Json:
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
