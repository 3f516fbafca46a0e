"""Requests, offers and their keys, as entries and snapshots hold them."""

import hashlib
from datetime import date
from typing import cast

import orjson

from matcher.base.model import Break, Driver, Promise, Rider, Span
from routing.base.geo import Point
from streams.bookings.model.keys import Key, Side
from streams.wire.events import PLAIN
from streams.wire.records import Json
from streams.wire.series import Repeat, Series

_NOT_DIGESTED = ("customer_id", "vehicle_id", "avoids", "unanswered_by", "states_saving", "promise", "paired_with")


def digest(party: Rider | Driver) -> str:
    """Snapshots hold these, so a party's digest must stay the same from release to release."""
    fields = {name: value for name, value in write_party(party).items() if name not in _NOT_DIGESTED}
    return hashlib.sha256(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


def with_tuples(fields: Json) -> Json:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}


def write_key(key: Key) -> str:
    return f"{key.side}:{key.id}"


def read_key(text: str) -> Key:
    prefix, _, name = text.partition(":")
    return Key(cast(Side, prefix), name)


def write_party(party: Rider | Driver) -> Json:
    fields = {name: getattr(party, name) for name in party.__slots__}
    fields["origin"], fields["destination"] = list(party.origin), list(party.destination)
    if isinstance(party, Driver):
        fields["breaks"] = tuple(map(list, party.breaks))
    elif party.promise:
        fields["promise"] = list(party.promise)
    return {name: value for name, value in fields.items() if name not in PLAIN or value != PLAIN[name]}


def read_party(fields: Json) -> Rider | Driver:
    fields = with_tuples(fields) | {"origin": Point(*fields["origin"]), "destination": Point(*fields["destination"])}
    fields |= {"promise": Promise(*fields["promise"])} if "promise" in fields else {}
    return Driver(**fields | {"breaks": read_breaks(fields)}) if "kind" in fields else Rider(**fields)


def read_breaks(fields: Json) -> tuple[Break, ...]:
    return tuple(Break(*each) for each in fields.get("breaks", ()))


def write_series(series: Series) -> Json:
    repeat = series.repeat and [series.repeat.weekdays, str(series.repeat.until), list(map(str, series.repeat.skipped))]
    return {"first": write_party(series.first), "back": series.back and list(series.back), "repeat": repeat}


def read_series(fields: Json) -> Series:
    repeat = None
    if fields["repeat"]:
        weekdays, until, skipped = fields["repeat"]
        repeat = Repeat(tuple(weekdays), date.fromisoformat(until), tuple(map(date.fromisoformat, skipped)))
    return Series(read_party(fields["first"]), fields["back"] and Span(*fields["back"]), repeat)
