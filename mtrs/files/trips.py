"""Trips by car from files, in whatever spelling people give them."""

import contextlib
import math
import re
from collections.abc import Callable, Iterable
from datetime import datetime, tzinfo
from typing import Any, NamedTuple

import numpy as np

from mtrs.files.records import AXES, attempt, read_records
from routing.base.spelling import (
    DateOrder,
    FoundOrder,
    infer_date_order,
    parse_clock,
    parse_moment,
    parse_number,
    to_epoch,
)
from routing.base.text import Table, column_name
from routing.trips import Trips
from streams.wire.events import Rejected

COLUMNS = ("start", "origin_lat", "origin_lon", "destination_lat", "destination_lon", "duration_s", "driven_m")
_ALIASES = {f"{end}_{word}": end for end in ("start", "end") for word in ("time", "datetime")}
_ALIASES |= {"pickup_datetime": "start", "dropoff_datetime": "end"}
_UNIX_S = (10**8, 7 * 10**9)  # 1973 to 2191


class TripFiles(NamedTuple):
    trips: Trips
    is_read: list[bool]  # for each record in order: whether it is among the trips
    faults: list[str]


def read_trips(
    names: Iterable[str], zone: tzinfo, encoding: str | None, date_order: DateOrder | None, with_durations: bool
) -> TripFiles:
    rows, is_read, faults = [], [], []
    for name in names:
        label, found = read_records(name, encoding, COLUMNS, _row)
        records = [(line, _flat(value)) for line, value in found]
        starts = (value.get(name) for _, value in records if isinstance(value, dict) for name in ("start", "end"))
        order = date_order or infer_date_order(start for start in starts if isinstance(start, str))
        for line, value in records:
            trip = value if isinstance(value, Rejected) else attempt(_trip, value, zone, order, with_durations)
            is_read.append(not isinstance(trip, Rejected))
            if isinstance(trip, Rejected):
                faults.append(f"{label}:{line}: {trip}")
            else:
                rows.append(trip)
    return TripFiles(as_trips(rows), is_read, faults)


def as_trips(rows: list[list[float]]) -> Trips:
    """Each row holds the COLUMNS."""
    table = np.array(rows, float).reshape(-1, len(COLUMNS))
    return Trips(table[:, 0].astype(np.int64), table[:, 1:3], table[:, 3:5], table[:, 5], table[:, 6])


def _row(table: Table, cells: list[str]) -> dict[str, str]:
    return dict(zip(table.columns, cells, strict=True))


def _flat(record: Any) -> Any:
    """`Origin Latitude`, and `origin: {lat}` as in an event, are both `origin_lat`."""
    if not isinstance(record, dict):
        return record
    flat = {}
    for key, value in record.items():
        if key in COLUMNS:
            flat[key] = value
            continue
        parts = {f"{key}_{name}": part for name, part in value.items()} if isinstance(value, dict) else {key: value}
        for name, part in parts.items():
            place, _, axis = (plain := _ALIASES.get(column_name(name), column_name(name))).partition("_")
            flat.setdefault(f"{place}_{AXES[axis]}" if axis in AXES else plain, part)
    return flat


def _trip(record: Any, zone: tzinfo, order: FoundOrder, with_duration: bool) -> list[float]:
    if not isinstance(record, dict):
        raise Rejected("record: must be a JSON object")

    def field(name: str, parse: Callable[[str], float], most: float = math.inf, required: bool = True) -> float:
        value = record.get(name)
        text = f"{value:f}" if type(value) is float else "" if value is None else str(value).strip()
        if not required and text.lower() in ("", "na", "n/a", "nan", "null", "none", "-"):
            return math.nan
        try:
            if not text:
                raise ValueError("is required, or else end" if name == "duration_s" else "is required")
            if abs(number := parse(text)) > most:
                raise ValueError(f"must be between -{most} and {most}")
        except ValueError as cause:
            # What is said of a coordinate must not repeat it.
            raise Rejected(
                f"{name}: {re.sub(r'^.+ is not a', 'is not a', str(cause)) if most < math.inf else cause}"
            ) from None
        return number

    trip = [field("start", lambda text: _moment(text, zone, order))]
    trip += [field(name, parse_number, 90 if name.endswith("lat") else 180) for name in COLUMNS[1:5]]
    if not with_duration:
        return [*trip, math.nan, math.nan]
    if record.get("duration_s") in (None, "") and record.get("end") not in (None, ""):
        duration_s = field("end", lambda text: _moment(text, zone, order)) - trip[0]
    else:
        duration_s = field("duration_s", _seconds)
    return [*trip, duration_s, field("driven_m", _metres, required=False)]


def _moment(text: str, zone: tzinfo, order: FoundOrder) -> int:
    """Unix time may be in milliseconds, which no date in seconds can be mistaken for."""
    if re.fullmatch(r"\d([.,]\d{0,7})?e\+?\d+", text, re.IGNORECASE):
        raise ValueError(f"{text!r} has lost digits in a spreadsheet; format the column as whole numbers")
    if re.fullmatch(r"\d{1,3}([.,'’\s]\d{3}){3}", text):
        text = re.sub(r"\D", "", text)
    if re.fullmatch(r"\d{9,}([.,]\d*)?|\d[.,]\d+e\+?\d+", text, re.IGNORECASE):
        number = parse_number(text)
        for seconds in (number, number / 1000):
            if _UNIX_S[0] <= seconds <= _UNIX_S[1]:
                return int(seconds)
        raise ValueError(f"{text[:40]!r} is not a time in Unix seconds")
    moment = None
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(?!-)", text):
        with contextlib.suppress(ValueError):  # the quick way, for logs of many trips
            moment = datetime.fromisoformat(text)
    return to_epoch(moment or parse_moment(text, order, zone), zone)


def _grouped(text: str, most_digits: int) -> float:
    """`1,200` is twelve hundred where 1.2 would be absurd."""
    is_grouped = re.fullmatch(rf"[1-9]\d{{0,{most_digits - 1}}}[.,]\d{{3}}|[1-9]\d{{0,2}}(['’\s]\d{{3}})+", text)
    return float(re.sub(r"\D", "", text)) if is_grouped else parse_number(text)


def _seconds(text: str) -> float:
    return parse_clock(text) if text.count(":") == 2 else _grouped(text, 1)


def _metres(text: str) -> float:
    return _grouped(text, 2)
