"""Sheets as an office keeps them: a row for each regular rider, or for each shift, under everyday headings.

Each row is turned into the columns of an event, and is then read like any other.
"""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple

from mtrs.files import standing
from mtrs.files.records import AXES
from routing.base.spelling import FoundOrder, parse_clock, parse_count, parse_date, parse_number, with_colons
from routing.places.words import words_of
from streams.wire.events import Rejected
from streams.wire.records import if_any
from streams.wire.series import WEEKDAYS

MOST_RIDES, SEATS = 99, 6  # of a shift whose row does not say
_TICKS, _BLANKS = ("x", "\N{CHECK MARK}", "\N{HEAVY CHECK MARK}"), ("-", "\N{EN DASH}", "n/a", "none")


class Meaning(NamedTuple):
    words: str  # for a dry run
    headings: str  # as `column_name` writes them


def _point(end: str, words: str, prefixes: str) -> dict[str, Meaning]:
    def headings(*suffixes: str) -> str:
        return " ".join(f"{prefix}_{suffix}".strip("_") for prefix in prefixes.split() for suffix in suffixes)

    axes = {axis: headings(*(name for name in AXES if AXES[name] == axis)) for axis in ("lat", "lon")}
    return {
        f"{end}_address": Meaning(f"the address of {words}", headings("address", "")),
        f"{end}_lat": Meaning(f"the latitude of {words}", axes["lat"]),
        f"{end}_lon": Meaning(f"the longitude of {words}", axes["lon"]),
    }


_OF_BOTH = {
    "id": Meaning("the booking's id", "id"),
    "phone": Meaning("a phone number, shown only on the board", "phone phone_number phone_no telephone tel mobile"),
    "note": Meaning("a note, shown only on the board", "note notes comment comments remarks"),
    "date": Meaning("the day", "date"),
    "days": Meaning("the days of each week, from --first-day to --last-day", "days day weekdays days_of_week"),
}
RIDERS = _OF_BOTH | {
    "name": Meaning("the rider's name, shown only on the board", "name full_name rider passenger customer client"),
    "customer_id": Meaning("who travels", "customer_id customer_no customer_number client_id"),
    **_point("origin", "their home", "home pickup pick_up"),
    **_point("destination", "their work", "work workplace dropoff drop_off"),
    "leaves": Meaning("the earliest that they can leave home", "leave_home leaves_home leave leave_at pickup_time"),
    "arrives": Meaning("the latest that they may arrive", "at_work_by at_work work_by arrive arrive_at_work due_by"),
    "leaves_back": Meaning(
        "the earliest that they can go back", "leave_work leaves_work return return_time going_home"
    ),
    "arrives_back": Meaning("the latest that they may be home", "home_by at_home_by back_by"),
    "people": Meaning("the size of the party", "people party party_size passengers seats"),
    "children": Meaning("children who come with them, and need a seat each", "child children"),
    "companions": Meaning("others who come with them", "companion companions escort carer"),
    "wheelchairs": Meaning("the wheelchairs in the party", "wheelchair wheelchairs wheel_chair"),
}
ROSTER = _OF_BOTH | {
    "name": Meaning("the driver's name, shown only on the board", "driver driver_name name"),
    "vehicle_id": Meaning("the vehicle", "van vehicle vehicle_id bus car"),
    **_point("origin", "the depot", "depot garage base"),
    "leaves": Meaning("when the shift starts", "start starts start_time shift_start sign_on"),
    "arrives": Meaning("when the shift ends", "end ends end_time shift_end finish sign_off"),
    "break_start": Meaning("when the break starts", "break_start break_from"),
    "break_end": Meaning("when the break ends", "break_end break_to break_until"),
    "seats": Meaning("the seats", "seats capacity"),
    "wheelchair_places": Meaning("the wheelchair places", "wheelchair wheelchairs wheelchair_places wheelchair_spaces"),
}
HEADINGS = {heading for kind in (RIDERS, ROSTER) for each in kind.values() for heading in each.headings.split()}


class Period(NamedTuple):
    """What a sheet does not say."""

    first_day: date | None = None
    last_day: date | None = None
    trip_s: int | None = None  # allowed for a trip whose row gives only one of its times
    skipped: Sequence[date] = ()


class Cells(dict[str, str]):
    """A row's filled cells, by their meaning."""


class Sheet:
    def __init__(self, kind: dict[str, Meaning], columns: Sequence[str]) -> None:
        self.kind, meanings = kind, {heading: name for name, each in kind.items() for heading in each.headings.split()}
        self.meanings = [meanings.get(each) for each in columns]
        self.meanings = [None if name in self.meanings[:at] else name for at, name in enumerate(self.meanings)]
        self._headings, self._trips = dict(zip(self.meanings, columns, strict=True)), Counter[tuple]()
        self._ids: set[str] = set()

    @classmethod
    def of(cls, columns: Sequence[str]) -> "Sheet | None":
        """None if these are the columns of events."""
        sheets = (cls(kind, columns) for kind in (RIDERS, ROSTER) if not {"type", "earliest_departure"} & {*columns})
        timed = [each for each in sheets if {"leaves", "arrives"} & {*each.meanings}]
        return min(timed, key=lambda each: each.meanings.count(None), default=None)

    def cells(self, row: Sequence[str]) -> Cells:
        pairs = zip(self.meanings, row, strict=True)
        return Cells({name: cell for name, cell in pairs if name and cell and cell.lower() not in _BLANKS})

    def as_columns(self, cells: Cells, period: Period, order: FoundOrder) -> standing.Row:
        def read[T](name: str, parse: Callable[[str], T]) -> T | None:
            try:
                return parse(cells[name]) if name in cells else None
            except ValueError as cause:
                told = "is not a number" if name.endswith(("_lat", "_lon")) else cause  # a place is not repeated
                raise Rejected(f"{self._headings[name]}: {told}") from None

        # A row counts even if it is at fault, or the rider's next row would take its id.
        self._trips[key := (_who(cells), cells.get("date"))] += 1
        row = standing.Row(
            self._days(read("date", lambda text: parse_date(text, order)), read("days", _weekdays), period)
        )
        day, times = row.pop("day"), {name: read(name, _clock) for name in self.kind if name.startswith(_TIMED)}
        for end in (each for each in ("origin", "destination") if f"{each}_lat" in self.kind):
            point = {axis: read(f"{end}_{axis}", parse_number) for axis in ("lat", "lon")}
            row |= {end: point} if point != {"lat": None, "lon": None} else {}
            row |= {name: cells[name] for name in cells.keys() & {f"{end}_address"}}
            if not {end, f"{end}_address"} & row.keys():
                raise Rejected(f"record: lacks {self.kind[f'{end}_address'].words}, or its latitude and longitude")
        row["contact"] = {name: cells[name] for name in ("name", "phone", "note") if name in cells}
        counts = {name: read(name, _count) for name in self.kind if name in _COUNTED}
        try:
            row |= (self._request if self.kind is RIDERS else self._shift)(cells, day, times, counts, period)
        except OverflowError:
            raise Rejected("record: its date is out of range") from None
        row["id"] = cells.get("id") or self._id_of(row, day, self._trips[key], "date" in cells)
        if row["id"] in self._ids:
            raise Rejected(f"id: an earlier row has {row['id']!r} too, and this one would replace it")
        self._ids.add(row["id"])
        return row

    def _id_of(self, row: standing.Row, day: date, number: int, is_dated: bool) -> str:
        """A row that repeats has the same id in any period. Any other has its day in it."""
        dated = f"-{day}" * (is_dated or "repeat" not in row)
        if self.kind is RIDERS:
            return f"{row['customer_id']}{dated}-{number}"
        first = f"-{min(row['repeat']['days'], key=WEEKDAYS.index)}" if "repeat" in row else ""
        return f"{row['id']}{dated}-{row['earliest_departure'][11:16].replace(':', '')}{first}"

    def _days(self, day: date | None, weekdays: list[str] | None, period: Period) -> dict[str, Any]:
        """The first `day`, and how it repeats."""
        if day and not (weekdays and period.last_day and weekdays != [WEEKDAYS[day.weekday()]]):
            return {"day": day}
        if not (first := day or period.first_day) or (weekdays and not period.last_day):
            raise Rejected("record: the sheet does not give its dates; pass --first-day and --last-day")
        if not (weekdays or period.last_day in (None, first)):
            raise Rejected(f"{self._headings.get('days', 'days')}: required where the period is longer than a day")
        repeat = {
            "days": weekdays,
            "until": str(period.last_day),
            **if_any(**{"except": list(map(str, period.skipped))}),
        }
        return {"day": first, **if_any(repeat=weekdays and repeat)}

    def _request(
        self, cells: Cells, day: date, times: "_Numbers", counts: "_Numbers", period: Period
    ) -> dict[str, Any]:
        """The way back may take as long as the way there, unless the sheet or the period says otherwise."""
        leaves, arrives = self._span(times, "leaves", "arrives", period.trip_s)
        others, wheelchairs = (counts["children"] or 0) + (counts["companions"] or 0), counts["wheelchairs"] or 0
        fields = {"type": "rider_request", "customer_id": _who(cells), "mile": "first"}
        fields |= _times(day, leaves, arrives)
        more: dict[str, Any] = {"seats": counts["people"] or max(1 + others, wheelchairs), "wheelchairs": wheelchairs}
        more |= {"arrive_by": True} if times["leaves"] is None else {}
        if times["leaves_back"] is not None or times["arrives_back"] is not None:
            start, end = self._span(times, "leaves_back", "arrives_back", period.trip_s or arrives - leaves)
            if not 0 < (start - leaves) % _DAY_S <= _LONGEST_S:
                raise Rejected("record: the way back is before the way there; write 17:00 or 5 pm for the afternoon")
            more["return"] = _times(day + timedelta(start <= leaves), start, end)
        return fields | more

    def _shift(self, cells: Cells, day: date, times: "_Numbers", counts: "_Numbers", _: Period) -> dict[str, Any]:
        starts, ends = self._span(times, "leaves", "arrives", None)
        name = cells.get("vehicle_id") or _who(cells)
        fields: dict[str, Any] = {"type": "driver_offer", "id": name, "kind": "designated", "mile": "any"}
        fields |= {"seats": counts["seats"] or SEATS, "wheelchair_places": counts["wheelchair_places"] or 0}
        fields |= {"max_rides": MOST_RIDES, "vehicle_id": cells.get("vehicle_id"), **_times(day, starts, ends)}
        if times["break_start"] is not None or times["break_end"] is not None:
            start, end = self._span(times, "break_start", "break_end", None)
            span = _times(day + timedelta(start < starts), start, end).values()
            fields["breaks"] = [dict(zip(("start", "end"), span, strict=True))]
        return fields

    def _span(self, times: "_Numbers", opens: str, closes: str, length_s: int | None) -> tuple[int, int]:
        """Seconds into the day. An end before its start is after midnight, unless that makes it too long."""
        start, end = times[opens], times[closes]
        if start is not None and end is not None:
            if not 0 < (end - start) % _DAY_S <= _LONGEST_S:
                raise Rejected(f"{self._headings[closes]}: must be after {self._headings[opens]}")
            return start, start + (end - start) % _DAY_S
        if length_s and start is not None:
            return start, start + length_s
        if length_s and end is not None:
            return end - length_s, end
        missing = opens if start is None else closes
        cure = "; or pass --trip-time" * (self.kind is RIDERS and start != end)
        raise Rejected(f"{self._headings.get(missing, 'record')}: {self.kind[missing].words} is required{cure}")


type _Numbers = dict[str, int | None]
_DAY_S, _LONGEST_S = 86_400, 16 * 3600
_TIMED = "leaves", "arrives", "break"
_COUNTED = "people", "children", "companions", "wheelchairs", "seats", "wheelchair_places"


def _who(cells: Cells) -> str:
    """An id that stays the same when the sheet is sent again. Ids reach logs and topics, so it holds no name."""
    known = [name for name in ("name", "phone") if name in cells] or ["origin_address", "origin_lat"]
    text = "|".join("".join(words_of(cells.get(name, ""))) for name in known)
    return cells.get("customer_id") or f"c-{hashlib.sha256(text.encode()).hexdigest()[:8]}"


def _moment(day: date, second: int) -> datetime:
    return datetime.combine(day, time()) + timedelta(seconds=second)


def _times(day: date, start: int, end: int) -> dict[str, str]:
    return {"earliest_departure": _moment(day, start).isoformat(), "latest_arrival": _moment(day, end).isoformat()}


def _clock(text: str) -> int:
    return parse_clock(with_colons(re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", text)))


def _count(text: str) -> int:
    if (count := 1 if text.lower() in _TICKS else parse_count(text)) < 0:
        raise ValueError("must not be negative")
    return count


def _weekdays(text: str) -> list[str]:
    named = {"weekdays": WEEKDAYS[:5], "weekends": WEEKDAYS[5:], "daily": WEEKDAYS, "every day": WEEKDAYS}
    return list(
        named.get(text.lower()) or standing.weekdays(re.sub(r"\s+to\s+", "-", re.sub(r"\band\b|[&+.]", " ", text)))
    )
