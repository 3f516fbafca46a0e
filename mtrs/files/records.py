"""Records from files as people save them: JSON Lines, a JSON array, or CSV from a spreadsheet."""

import io
import json
import re
import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from pathlib import Path
from typing import Any

from routing.base.errors import InputError
from routing.base.text import HEADER_WITHIN_LINES, Table, read_text
from streams.wire.events import MAX_RECORD_BYTES, Rejected, decode

AXES = {"lat": "lat", "latitude": "lat", "lon": "lon", "lng": "lon", "long": "lon", "longitude": "lon"}
_BETWEEN_VALUES = re.compile(r"[\s,]*")

RowReader = Callable[[Table, list[str]], Any]


def read_records(
    name: str,
    encoding: str | None,
    columns: Collection[str],
    read_row: RowReader,
    most_bytes: int = MAX_RECORD_BYTES,
    others: Collection[str] = (),
) -> tuple[str, Iterable[tuple[int, Any]]]:
    """What to call the file, which is standard input if named -, and each record or Rejected with its line."""
    label = "<stdin>" if name == "-" else name
    text = read_text(sys.stdin.buffer if name == "-" else Path(name), label, encoding)
    return label, _records(text, label, lambda: Table(io.StringIO(text), label, columns, others), read_row, most_bytes)


def attempt(read: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return read(*arguments)
    except Rejected as cause:
        return cause


def _records(
    text: str, name: str, as_table: Callable[[], Table], read_row: RowReader, most_bytes: int
) -> Iterable[tuple[int, Any]]:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if not lines:
        return []
    first = lines[0][1].strip()
    whole_lines = sum(
        line.lstrip().startswith("{") and line.rstrip().endswith("}") for _, line in lines[:HEADER_WITHIN_LINES]
    )
    if first == "{" or (first.startswith("[") and text.rstrip().endswith("]")):
        return _values(text, name, most_bytes)
    if first.startswith("[") and whole_lines <= 1:
        raise InputError(f"{name}:{lines[-1][0]}: the JSON array is not closed; is the file cut short?")
    if whole_lines or first.startswith("{"):
        return ((number, attempt(_line, line, most_bytes)) for number, line in lines)
    table = as_table()
    return (
        (row.line, Rejected(f"record: {row.error}") if row.error else attempt(read_row, table, row.cells))
        for row in table
    )


def _line(line: str, most_bytes: int) -> Any:
    return decode(line.lstrip("\ufeff").encode(), most_bytes)


def _values(text: str, name: str, most_bytes: int) -> Iterator[tuple[int, Any]]:
    """The members of an array, or objects that follow one another over many lines."""
    body = text.rstrip()
    is_array = body.lstrip().startswith("[")
    at, end = (body.index("[") + 1, len(body) - 1) if is_array else (0, len(body))
    line, counted, decoder = 1, 0, json.JSONDecoder()
    while (gap := _BETWEEN_VALUES.match(body, at)) and (at := gap.end()) < end:
        line, counted = line + body.count("\n", counted, at), at
        try:
            at = decoder.raw_decode(body, at)[1]
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"{name}:{getattr(error, 'lineno', line)}: not JSON ({getattr(error, 'msg', error)})"
            ) from None
        yield line, attempt(_line, body[counted:at], most_bytes)
