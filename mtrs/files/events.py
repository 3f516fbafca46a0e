"""Events from files, in whatever spelling people give them."""

import contextlib
import re
from collections.abc import Callable, Iterable
from datetime import tzinfo
from typing import Any, NamedTuple

from mtrs.files import standing
from mtrs.files.records import AXES, attempt, read_records
from mtrs.files.standing import Row
from routing.base.spelling import (
    DateOrder,
    FoundOrder,
    infer_date_order,
    parse_count,
    parse_flag,
    parse_moment,
    parse_number,
    parse_whole,
)
from routing.base.text import Table, column_name
from streams.wire.events import EVENT_TYPES, MAX_RECORD_BYTES, Rejected, decode

_FIELDS = dict.fromkeys(
    field.alias or name for model in EVENT_TYPES.values() for name, field in model.model_fields.items()
)
_PLACES = ("origin", "destination")
_TIMES = ("earliest_departure", "latest_arrival", "at")
_WORDS = ("type", "kind", "mile", "action")
_COLUMNS = [*(name for name in _FIELDS if name not in _PLACES), *(f"{p}_{a}" for p in _PLACES for a in ("lat", "lon"))]
_COLUMNS += standing.COLUMNS
_PARSERS: dict[str, Callable[[str], Any]] = {
    "seats": parse_whole,
    **dict.fromkeys(("wheelchairs", "wheelchair_places"), parse_count),
    **dict.fromkeys(("max_rides", "stop", "revision"), parse_whole),
    **dict.fromkeys(("no_show", "zones", "communities"), lambda text: re.split(r"\s*[,;]\s*", text)),
    "breaks": lambda text: decode(text.encode()),
    **dict.fromkeys(("beat_transit", "arrive_by", "accept"), parse_flag),
    "min_time_saving": parse_number,
    "max_detour_s": lambda text: parse_whole(text) if re.search(r"\W\d{3}$", text) else parse_number(text),
}


class Item(NamedTuple):
    where: str  # file and line
    value: Any  # a Rejected where the record could not be read


def read_events(
    names: Iterable[str],
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    zone: tzinfo | None = None,
    with_results: bool = False,
) -> list[Item]:
    """Records in the wire's spelling, yet to be validated. Results may be larger than any event."""
    items = []
    for name in names:
        label, found = read_records(name, encoding, _COLUMNS, _row, MAX_RECORD_BYTES * (16 if with_results else 1))
        records = [(line, _plain_keys(value)) for line, value in found]
        times = [value.get(field) for _, value in records if isinstance(value, dict) for field in _TIMES]
        times += [moment for _, value in records if isinstance(value, Row) for moment in standing.moments_in(value)]
        order = date_order or infer_date_order(time for time in times if isinstance(time, str))
        items += [Item(f"{label}:{line}", attempt(_respelled, value, order, zone)) for line, value in records]
    return items


def _row(table: Table, cells: list[str]) -> dict[str, Any]:
    record: dict[str, Any] = {}
    places: dict[str, dict[str, float]] = {}
    for column, cell in zip(table.columns, cells, strict=True):
        place, _, axis = column.partition("_")
        try:
            if cell and place in _PLACES and axis in AXES:
                places.setdefault(place, {})[AXES[axis]] = parse_number(cell)
            elif cell:
                record[column] = _PARSERS.get(column, str)(cell)
        except ValueError as cause:
            raise Rejected(f"{column}: {cause}") from None
    if "type" not in record:  # a sheet of one kind of booking needs no such column
        if "kind" in record or "max_detour_s" in record:
            record["type"] = "driver_offer"
        elif "origin" in places:
            record["type"] = "rider_request"
    return Row(record | places)


def _plain_keys(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    renamed = type(value)()
    for key, inner in value.items():
        plain = column_name(key)
        name = plain if plain in _FIELDS and plain not in value else key
        if name in _PLACES and isinstance(inner, dict):
            inner = {AXES.get(column_name(axis), axis): number for axis, number in inner.items()}
        renamed[name] = inner
    return renamed


def _respelled(value: Any, order: FoundOrder, zone: tzinfo | None) -> Any:
    if not isinstance(value, dict):
        return value
    for field, text in value.items():
        if field == "booked_at" and isinstance(text, str):  # only a replay reads it, and then names any fault
            with contextlib.suppress(ValueError):
                value[field] = _iso(text.strip(), order, zone)
        if not isinstance(text, str) or field not in _FIELDS:
            continue
        try:
            if "\ufffd" in text:
                raise ValueError("holds bytes that are not text in the file's encoding")
            if field in _WORDS:
                value[field] = column_name(text)
            elif field in _TIMES:
                value[field] = _iso(text.strip(), order, zone)
        except ValueError as cause:
            raise Rejected(f"{field}: {cause}") from None
    if isinstance(value, Row):
        standing.nest(value, lambda text: parse_moment(text, order, zone))
    return value


def _iso(text: str, order: FoundOrder, zone: tzinfo | None) -> str:
    is_iso = re.fullmatch(r"\d{4}-\d\d-\d\dT(?!24)\d\d:\d\d:\d\d(Z|[+-]\d\d:\d\d)?", text)
    return text if is_iso else parse_moment(text, order, zone).isoformat()
