"""The columns that stand for a part of an event: its repeats, its return trip and a break."""

import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from typing import Any

from streams.wire.events import Rejected
from streams.wire.series import WEEKDAYS

_REPEAT, _BREAK = ("repeat_days", "repeat_until"), ("break_start", "break_end")
_RETURN = ("return_earliest_departure", "return_latest_arrival")
COLUMNS = (*_REPEAT, "repeat_except", *_RETURN, *_BREAK)
_TIME_ALONE = re.compile(r"\d{1,2}[:.h]\d\d(:\d\d)?(\s*[ap]\.?m\.?)?", re.IGNORECASE)


class Row(dict[str, Any]):
    """A record from a sheet. Only a sheet has these columns; in JSON, such a field is somebody else's."""


def moments_in(row: Row) -> Iterator[str]:
    """Those that help to tell whether a sheet's dates have the day or the month first."""
    yield from (row[column] for column in (*_RETURN, *_BREAK) if column in row)
    yield from (f"{day} 12:00" for day in _listed(f"{row.get('repeat_until', '')};{row.get('repeat_except', '')}"))


def nest(row: Row, read_moment: Callable[[str], datetime]) -> None:
    """Turn the columns into fields. A time with no date is the first such time from `earliest_departure` on."""

    def read[T](column: str, how: Callable[[str], T]) -> T:
        try:
            return how(row.pop(column).strip())
        except ValueError as cause:
            raise Rejected(f"{column}: {cause}") from None

    def day(text: str) -> str:
        return read_moment(text if ":" in text else f"{text} 12:00").date().isoformat()

    def span(columns: tuple[str, str]) -> list[str]:
        moments = [row.get("earliest_departure", "")]
        for column in columns:
            moments.append(read(column, lambda text: _after(moments[-1], text, read_moment)))
        return moments[1:]

    if _has(row, _REPEAT, "repeat_except"):
        row["repeat"] = {"days": read("repeat_days", weekdays), "until": read("repeat_until", day)}
        if "repeat_except" in row:
            row["repeat"]["except"] = read("repeat_except", lambda text: list(map(day, _listed(text))))
    if _has(row, _RETURN):
        row["return"] = dict(zip(("earliest_departure", "latest_arrival"), span(_RETURN), strict=True))
    if _has(row, _BREAK):
        others = row["breaks"] if isinstance(row.get("breaks"), list) else []
        row["breaks"] = [*others, dict(zip(("start", "end"), span(_BREAK), strict=True))]


def _has(row: Row, needed: tuple[str, ...], *others: str) -> bool:
    given = [column for column in (*needed, *others) if column in row]
    for column in (each for each in needed if given and each not in row):
        raise Rejected(f"{column}: required with {given[0]}")
    return bool(given)


def _listed(text: str) -> list[str]:
    return [each for each in re.split(r"\s*[,;]\s*|\s+(?=\d{4}-)", text.strip()) if each]


def weekdays(text: str) -> list[str]:
    """From a list such as `mon wed`, `Monday, Wednesday` or `mon-fri`."""
    days = []
    for part in re.split(r"[\s,;/|]+", re.sub(r"\s*[-\N{EN DASH}]\s*", "-", text.lower()).strip(" ,;")):
        ends = [name[:3] for name in part.split("-")]
        if len(ends) > 2 or not set(ends) <= set(WEEKDAYS):
            raise ValueError("must be days of the week, such as mon-fri or mon wed")
        first, last = WEEKDAYS.index(ends[0]), WEEKDAYS.index(ends[-1])
        days += [WEEKDAYS[(first + later) % 7] for later in range((last - first) % 7 + 1)]
    return days


def _after(before: str, text: str, read_moment: Callable[[str], datetime]) -> str:
    if not (_TIME_ALONE.fullmatch(text) and before):
        return read_moment(text).isoformat()
    since = datetime.fromisoformat(before).replace(tzinfo=None)
    moment = read_moment(f"{since.date()} {text}")
    return (moment if moment >= since else moment + timedelta(days=1)).isoformat()
