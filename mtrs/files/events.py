"""Events from files, in whatever spelling people give them."""

import contextlib
import functools
import logging
import re
from collections.abc import Callable, Iterable
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple

from mtrs.files import sheets, standing
from mtrs.files.addresses import ENDS, locate
from mtrs.files.records import AXES, attempt, read_records
from mtrs.files.sheets import Cells, Period, Sheet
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
from routing.places.index import Places
from streams.wire.events import EVENT_TYPES, MAX_RECORD_BYTES, Rejected, decode

log = logging.getLogger(__name__)


def _flag_or_text(text: str) -> bool | str:
    """A sheet may have had a column of its own under such a name, which is then ignored."""
    with contextlib.suppress(ValueError):
        return parse_flag(text)
    return text


_FIELDS = dict.fromkeys(
    field.alias or name for model in EVENT_TYPES.values() for name, field in model.model_fields.items()
)
_PLACES = ("origin", "destination")
_TIMES = ("earliest_departure", "latest_arrival", "at")
_WORDS = ("type", "kind", "mile", "action")
_COLUMNS = [*(name for name in _FIELDS if name not in _PLACES), *(f"{p}_{a}" for p in _PLACES for a in ("lat", "lon"))]
_COLUMNS += [*standing.COLUMNS, *ENDS.values()]
_PARSERS: dict[str, Callable[[str], Any]] = {
    "seats": parse_whole,
    **dict.fromkeys(("wheelchairs", "wheelchair_places"), parse_count),
    **dict.fromkeys(("max_rides", "stop", "revision"), parse_whole),
    **dict.fromkeys(("no_show", "zones", "communities"), lambda text: re.split(r"\s*[,;]\s*", text)),
    "breaks": lambda text: decode(text.encode()),
    **dict.fromkeys(("beat_transit", "arrive_by", "accept"), parse_flag),
    **dict.fromkeys(("standby", "walk_on"), _flag_or_text),
    "min_time_saving": parse_number,
    "max_detour_s": lambda text: parse_whole(text) if re.search(r"\W\d{3}$", text) else parse_number(text),
}


class Item(NamedTuple):
    where: str  # file and line
    value: Any  # a Rejected where the record could not be read


class Reading(NamedTuple):
    """What files leave unsaid."""

    encoding: str | None = None
    date_order: DateOrder | None = None
    zone: tzinfo | None = None
    city: Path | None = None  # whose map places their addresses
    period: Period = Period()


def read_events(
    names: Iterable[str],
    reading: Reading,
    with_results: bool = False,
    on_columns: Callable[[str, dict[str, str]], None] = lambda *_: None,
) -> list[Item]:
    """Records in the wire's spelling, yet to be validated. Results may be larger than any event.

    `on_columns` is told each sheet's name, and how each of its columns is read.
    """
    items, most_bytes = list[Item](), MAX_RECORD_BYTES * (16 if with_results else 1)
    places = functools.cache(lambda: reading.city and Places(reading.city))
    for name in names:
        rows = _Rows(on_columns)
        label, found = read_records(name, reading.encoding, _COLUMNS, rows.read, most_bytes, sheets.HEADINGS)
        records = [(line, value if isinstance(value, Cells) else _plain_keys(value)) for line, value in found]
        times = [value.get(field) for _, value in records if isinstance(value, dict) for field in _TIMES]
        times += [moment for _, value in records if isinstance(value, Row) for moment in standing.moments_in(value)]
        times += [value.get("date") for _, value in records if isinstance(value, Cells)]
        order = reading.date_order or infer_date_order(time for time in times if isinstance(time, str))
        for line, value in records:
            value = (
                attempt(rows.sheet.as_columns, value, reading.period, order)
                if rows.sheet and isinstance(value, Cells)
                else value
            )
            value = attempt(_respelled, value, order, reading.zone)
            items.append(Item(where := f"{label}:{line}", attempt(_located, value, places, where)))
    return items


def _located(value: Any, places: Callable[[], Places | None], where: str) -> Any:
    if (
        isinstance(value, dict)
        and value.get("type") in ("rider_request", "driver_offer")
        and value.keys() & ENDS.values()
    ):
        for note in locate(value, places()):
            log.warning("%s: %s", where, note)
    return value


class _Rows:
    """Of one file. Its headings show whether it is a sheet as an office keeps it."""

    def __init__(self, on_columns: Callable[[str, dict[str, str]], None]) -> None:
        self._on_columns, self._is_first = on_columns, True
        self.sheet: Sheet | None = None

    def read(self, table: Table, cells: list[str]) -> dict[str, Any]:
        if self._is_first:
            self._is_first, self.sheet = False, Sheet.of(table.columns)
            self._on_columns(table.name, self._meanings(table.columns))
            pairs = zip(table.columns, self.sheet.meanings, strict=True) if self.sheet else ()
            if unread := [column for column, meaning in pairs if column and not meaning]:
                log.warning("%s: these columns are not read: %s", table.name, ", ".join(unread))
        return self.sheet.cells(cells) if self.sheet else _row(table, cells)

    def _meanings(self, columns: list[str]) -> dict[str, str]:
        if sheet := self.sheet:
            words = [sheet.kind[name].words if name else "" for name in sheet.meanings]
        else:
            plain = (re.sub(r"(?<=_)[a-z]+$", lambda axis: AXES.get(axis[0], axis[0]), each) for each in columns)
            words = [f"the field {each}" * (each in (*_COLUMNS, "booked_at")) for each in plain]
        return {column: words[columns.index(column)] or "not read" for column in columns if column}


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
        elif "origin" in places or ENDS["origin"] in record:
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
