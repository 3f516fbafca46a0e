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

DateOrder = Literal["dmy", "mdy", "ymd"]
type FoundOrder = DateOrder | Literal["unclear"] | None  # it is unclear where a year of two digits may come first

_FLAGS = {"true": True, "yes": True, "y": True, "false": False, "no": False, "n": False}
_A_MOMENT = "a date and time such as 2024-09-11T06:50:00+01:00"
_DAY_AND_MONTH = re.compile(r"(\d{1,2})([./-])(\d{1,2})\2(\d{4}|\d{2})(?!\d)")
_YEAR_FIRST = re.compile(r"(\d{4})([./-]?)(\d{1,2})\2(\d{1,2})(?!\d)")
_CLOCK = re.compile(r"(\d{1,3}):(\d\d)(?::(\d\d)(?:[.,]0+)?)?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
# As in 06.00, 6h00, 6h or 6 pm, at the end of a text but for any offset.
_CLOCK_FIRST = re.compile(r"^(\d\d?[:h].*?)[\s,]+(\d{1,4}[./-]\d\d?[./-]\d{1,4})$")
_OTHER_CLOCK = re.compile(
    r"(?<![^\sT])(\d\d?)(?:[.h](\d\d)(?:\.(\d\d))?|h|(?=\s*[ap]\.?m))(?=\s*(?:[ap]\.?m\.?)?\s*(?:Z|[+-][\d:]+)?$)",
    re.IGNORECASE,
)
_RANGE = re.compile(
    r"""(?<![\d:.]) (?P<hour>\d\d?) (?: [:.h](?P<minute>\d\d) (?P<seconds>:\d\d(?:[.,]\d+)?)? | h | (?=\s*[ap]\.?m) )
    (?:\s*[ap]\.?m\.?)?
    (?P<link> \s*(?:[-–—/]|to|and|until)\s* | \s+(?=\d\d?[:h]\d\d) )
    \d\d? (?::?\d\d)? (?P<clock> (?:[.:h]\d\d|h)? (?:\s*[ap]\.?m)? ) (?![\d/-]|\.\d)""",
    re.IGNORECASE | re.VERBOSE,
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+", re.IGNORECASE)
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
    if (word := text.strip().lower()) in _FLAGS:
        return _FLAGS[word]
    with contextlib.suppress(ValueError):
        if (number := parse_whole(text)) in (0, 1):
            return bool(number)
    raise ValueError(f"{text!r} is not true or false, yes or no, 1 or 0")


def parse_count(text: str) -> int:
    """A whole number, for which yes stands for one and no for none."""
    return int(parse_flag(text)) if text.strip().lower() in _FLAGS else parse_whole(text)


def parse_clock(text: str) -> int:
    """Seconds since the start of a day, from `6:05`, `6:05:00 PM` or `25:36:00`."""
    found = _CLOCK.fullmatch(text)
    if not found or int(found[2]) > 59 or int(found[3] or 0) > 59 or (found[4] and int(found[1]) > 12):
        raise ValueError(f"{text[:40]!r} is not a time of day such as 06:05:00")
    hours = int(found[1]) % 12 + 12 * (found[4].lower() == "p") if found[4] else int(found[1])
    return hours * 3600 + int(found[2]) * 60 + int(found[3] or 0)


def with_colons(text: str) -> str:
    """With the time of day that ends it written as `6:00`, and not as `06.00`, `6h00` or `6 pm`."""
    return _OTHER_CLOCK.sub(lambda found: f"{found[1]}:{found[2] or '00'}" + f":{found[3]}" * bool(found[3]), text)


def infer_date_order(texts: Iterable[str]) -> FoundOrder:
    """The order of day and month, where some of a file's dates show it and none contradicts it."""
    dates = [found for text in set(texts) if (found := _DAY_AND_MONTH.match(text))]
    firsts, lasts = ({int(found[at]) for found in dates} for at in (1, 4))
    if all(map(_may_begin_with_year, dates)) and any(map(_seems_year_first, dates)) and len(firsts) <= len(lasts):
        return "unclear"
    is_day_first, is_month_first = max(firsts, default=0) > 12, any(int(found[3]) > 12 for found in dates)
    return None if is_day_first == is_month_first else "dmy" if is_day_first else "mdy"


def _may_begin_with_year(found: re.Match[str]) -> bool:
    return len(found[1]) == len(found[4]) == 2 and 1 <= int(found[3]) <= 12 and 1 <= int(found[4]) <= 31


def _seems_year_first(found: re.Match[str]) -> bool:
    """If its first part is nearer to this year than its last. Without the hyphens of ISO, only if much nearer."""
    first, last = (abs(int(found[at]) - date.today().year % 100) for at in (1, 4))
    return _may_begin_with_year(found) and first + (0 if found[2] == "-" else 5) < last


def _split_date(text: str, order: FoundOrder) -> tuple[date, str] | None:
    """The all-digit date that starts the text, and what follows it."""
    if found := _YEAR_FIRST.match(text):
        year, month, day = int(found[1]), int(found[3]), int(found[4])
    elif found := _DAY_AND_MONTH.match(text):
        day, month, year = int(found[1]), int(found[3]), int(found[4])
        is_unclear = order == "unclear" or (order is None and _seems_year_first(found))
        if is_unclear or (order is None and found[2] != "." and day != month and max(day, month) <= 12):
            first = "the year or the day" if is_unclear else "day or month"
            raise ValueError(
                f"{found[0]!r} is ambiguous: {first} may come first; write YYYY-MM-DD or pass --date-order"
            )
        if order == "ymd":
            day, year = year, day
        elif order == "mdy" or (order is None and month > 12):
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


def parse_date(text: str, order: FoundOrder = None) -> date:
    split = _split_date(text, order)
    return split[0] if split else _parse_words(text, "a date such as 2024-09-11").date()


def parse_moment(text: str, order: FoundOrder = None, zone: tzinfo | None = None) -> datetime:
    """A date with a time of day, and an offset if it has one. The city's `zone` helps to tell that from a range."""
    if re.fullmatch(r"\d{5}([.,]\d+)?", text):
        raise ValueError(
            f"{text[:40]!r} is ambiguous: spreadsheets count such days from 1900 or from 1904; format it as a date"
        )
    given, text = text, _CLOCK_FIRST.sub(r"\2 \1", text)  # or dateutil would guess the order of day and month
    span = _RANGE.search(text)
    a_range = ValueError(f"{given[:40]!r} looks like a range of times; give one time, and any offset after its seconds")
    if span and (span["link"] not in ("-", " -") or span["clock"]):
        raise a_range
    # dateutil reads UTC+1 as POSIX does, an hour behind; people mean an hour ahead.
    text = with_colons(re.sub(r"\s*(?:UTC|GMT)(?=[+-])", " ", _WEEKDAY.sub("", text)))
    if not re.search(r"\d:\d\d|\dT\d{4}|\d\s*[ap]m", text, re.IGNORECASE):
        raise ValueError(f"{given[:40]!r} is not {_A_MOMENT}")
    text, is_end_of_day = re.subn(r"(?<=[\sT])24:00(?=(:00)?(?![:\d]))", "00:00", text)
    split = _split_date(text, order)
    moment = _parse_words(f"{split[0]} {split[1].lstrip('Tt, ')}" if split else text, _A_MOMENT)
    if span and not _is_an_offset(span, moment, zone):
        raise a_range
    return moment + timedelta(is_end_of_day)


def _is_an_offset(span: re.Match[str], moment: datetime, zone: tzinfo | None) -> bool:
    """Of an end such as `07:00-08:00`, which is both a range of times and a time in California."""
    offset = moment.utcoffset() or timedelta()
    if not _exists(offset):
        return False
    if span["seconds"] or span["link"] == " -" or (zone and moment.replace(tzinfo=zone).utcoffset() == offset):
        return True
    start_h, end_h = int(span["hour"]) + int(span["minute"] or 0) / 60, -offset / timedelta(hours=1)
    is_over_noon_or_midnight = 0 < (end_h - start_h) % (12 if start_h < 13 else 24) <= 3
    is_iso = span.string[span.start() - 1] in "Tt"
    return not (start_h < end_h or is_over_noon_or_midnight) or (is_iso and not (zone and start_h < end_h))


def _exists(offset: timedelta) -> bool:
    """Whether some place has it. Those behind UTC are what a range of times is mistaken for."""
    behind_h = -offset / timedelta(hours=1)
    return behind_h <= 0 or behind_h in (*range(13), 2.5, 3.5, 4.5, 9.5)


def to_epoch(moment: datetime, zone: tzinfo) -> int:
    """Seconds since 1970. A moment with no offset is local to `zone`, and must occur there exactly once."""
    if not 1971 <= moment.year <= 2200:
        raise ValueError(f"the year {moment.year} is out of range")
    if not _exists(moment.utcoffset() or timedelta()):
        raise ValueError(f"no place has the offset {moment:%:z}; if that is the end of a range of times, give one time")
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
