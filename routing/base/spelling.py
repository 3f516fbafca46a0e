"""Numbers, dates and times as people spell them. Each function raises ValueError with the cause."""

import contextlib
import functools
import math
import re
from collections.abc import Iterable
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from dateutil import parser

DateOrder = Literal["dmy", "mdy"]

_A_MOMENT = "a date and time such as 2024-09-11T06:50:00+01:00"
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-]?)(\d{1,2})\2(\d{1,2})(?!\d)")
_CLOCK = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d)(?:[.,]0+)?)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
# Before a fraction with another mark, thousands cannot be mistaken for decimals.
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
# Full-width characters, fixed spaces and the minus sign. NFKC would also read a footnote's mark as a digit.
_PLAIN_FORMS = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | {0x2212: ord("-")}
_PLAIN_FORMS |= dict.fromkeys((0xA0, *range(0x2000, 0x200B), 0x202F, 0x205F, 0x3000), ord(" "))


def parse_number(text: str) -> float:
    """A number with a decimal point or comma. `30%` is 0.3."""
    plain = text.translate(_PLAIN_FORMS).strip().removeprefix("'")
    if grouped := _GROUPED.fullmatch(plain):
        plain = plain.replace(grouped[1], "")
    if plain.endswith("%"):
        return parse_number(plain[:-1]) / 100
    if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain.replace(",", "."))):
        raise ValueError(f"{text[:40]!r} is not a number")
    return value


def parse_whole(text: str) -> int:
    """A whole number. Its mark can only group thousands in `1,200`, and only start decimals in `3.0`."""
    if text.isascii() and text.isdigit():
        return int(text)
    text = text.translate(_PLAIN_FORMS)
    if re.fullmatch(r"[1-9]\d{0,2}[.,]000", text):
        raise ValueError(f"{text!r} is ambiguous: the mark may group thousands or start decimals; write digits only")
    if re.fullmatch(r"[1-9]\d{0,2}([.,'’\s]\d{3})+", text):
        return int(re.sub(r"\D", "", text))
    if not (value := parse_number(text)).is_integer():
        raise ValueError(f"{text[:40]!r} is not a whole number")
    return int(value)


def parse_flag(text: str) -> bool:
    if (word := text.strip().lower()) in ("true", "false", "yes", "no"):
        return word in ("true", "yes")
    with contextlib.suppress(ValueError):
        if (number := parse_whole(text)) in (0, 1):
            return bool(number)
    raise ValueError(f"{text!r} is not true or false, yes or no, 1 or 0")


def parse_clock(text: str) -> int:
    """Seconds since the start of a day, from `6:05`, `6:05:00 PM` or `25:36:00`."""
    found = _CLOCK.fullmatch(text)
    if not found or int(found[2]) > 59 or int(found[3] or 0) > 59 or (found[4] and int(found[1]) > 12):
        raise ValueError(f"{text[:40]!r} is not a time of day such as 06:05:00")
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return hours * 3600 + int(found[2]) * 60 + int(found[3] or 0)


def infer_date_order(texts: Iterable[str]) -> DateOrder | None:
    """The order of day and month, where some of a file's dates show it and none contradicts it."""
    seen: set[DateOrder] = set()
    for text in texts:
        if found := _DAY_AND_MONTH.match(text):
            if int(found[1]) > 12:
                seen.add("dmy")
            if int(found[3]) > 12:
                seen.add("mdy")
    return seen.pop() if len(seen) == 1 else None


def _split_date(text: str, order: DateOrder | None) -> tuple[date, str] | None:
    """The all-digit date that starts the text, and what follows it."""
    if found := _YEAR_FIRST.match(text):
        year, month, day = int(found[1]), int(found[3]), int(found[4])
    elif found := _DAY_AND_MONTH.match(text):
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        if order is None and found[2] != "." and day != month and max(day, month) <= 12:
            raise ValueError(
                f"{found[0]!r} is ambiguous: day or month may come first; write YYYY-MM-DD or pass --date-order"
            )
        if order == "mdy" or (order is None and month > 12):
            day, month = month, day
        year += 2000 if year < 100 else 0
    else:
        return None
    try:
        return date(year, month, day), text[found.end() :]
    except ValueError:
        raise ValueError(f"{found[0]!r} is not a date") from None


def _parse_words(text: str, wanted: str) -> datetime:
    """Whatever dateutil reads, so long as it has no part of the date to make up."""
    try:
        one, other = (parser.parse(text, default=datetime(2000 + n, n, n), tzinfos=_zone) for n in (1, 3))
    except (ValueError, OverflowError):
        raise ValueError(f"{text[:40]!r} is not {wanted}") from None
    if one != other:
        raise ValueError(f"{text[:40]!r} lacks a day, month or year")
    return one


def _zone(name: str | None, offset_s: int | None) -> int | None:
    if name and offset_s is None:
        raise ValueError("abbreviations of time zones are ambiguous")
    return offset_s


def parse_date(text: str, order: DateOrder | None = None) -> date:
    split = _split_date(text, order)
    return split[0] if split else _parse_words(text, "a date such as 2024-09-11").date()


def parse_moment(text: str, order: DateOrder | None = None) -> datetime:
    """A date with a time of day, and an offset if it has one."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError(
            f"{text[:40]!r} is ambiguous: spreadsheets count such days from 1900 or from 1904; format it as a date"
        )
    if not re.search(r"\d:\d\d|\dT\d{4}|\d\s*[ap]m", text, re.IGNORECASE):
        raise ValueError(f"{text[:40]!r} is not {_A_MOMENT}")
    # dateutil reads UTC+1 as POSIX does, an hour behind; people mean an hour ahead.
    text = re.sub(r"(?:UTC|GMT)(?=[+-])", "", text)
    split = _split_date(text, order)
    return _parse_words(f"{split[0]} {split[1].lstrip('Tt, ')}" if split else text, _A_MOMENT)


def to_epoch(moment: datetime, zone: tzinfo) -> int:
    """Seconds since 1970. A moment with no offset is local to `zone`, and must occur there exactly once."""
    if not 1971 <= moment.year <= 2200:
        raise ValueError(f"the year {moment.year} is out of range")
    if moment.tzinfo is None:
        first, second = (moment.replace(tzinfo=zone, fold=fold) for fold in (0, 1))
        change = first.astimezone(UTC) - second.astimezone(UTC)
        if change > timedelta(0):
            raise ValueError(f"{moment.isoformat()} does not exist in {zone}: the clocks go forward; add an offset")
        if change:
            raise ValueError(f"{moment.isoformat()} occurs twice in {zone}: the clocks go back; add an offset")
        moment = first
    return math.floor(moment.timestamp())


@functools.lru_cache(1 << 14)  # the journeys of one window name the same moments over and over
def to_iso(epoch_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(int(epoch_s), zone).isoformat()


def parse_zone(text: str) -> str:
    try:
        return ZoneInfo(text).key
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(f"{text!r} is not a time zone such as Europe/Lisbon") from None
