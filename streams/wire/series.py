"""A series: one request or offer that stands for several bookings, because it repeats or has a return trip."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from matcher.base.model import Break, Driver, Rider, Span

WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
OTHER_MILE = {"first": "last", "last": "first", "any": "any"}
LONGEST_SUFFIX = len("@2025-03-12:return")
RETURN = ":return"
_PLAIN_RETURN: dict[str, Any] = {"arrive_by": False, "walk_on": False, "driver_id": None}
_NOT_BOOKED = " days, and not booked: "
MOST_DAYS = 731  # a series is read no further than this past its first day


class Repeat(NamedTuple):
    weekdays: tuple[int, ...]  # Monday is 0
    until: date
    skipped: tuple[date, ...]


@dataclass(frozen=True, slots=True)
class Series:
    first: Rider | Driver  # as it was sent, under the id of the whole
    back: Span | None  # the times of its return trip
    repeat: Repeat | None

    def bookings(self, zone: tzinfo) -> Iterator[Rider | Driver]:
        """Day by day, each trip before its return."""
        trips = {"": self.first} | ({RETURN: _reversed(self.first, self.back)} if self.back else {})
        if not self.repeat:
            yield from (replace(trip, id=trip.id + suffix) for suffix, trip in trips.items())
            return
        weekdays, until, skipped = self.repeat
        start, left_out = datetime.fromtimestamp(self.first.earliest_departure, zone).date(), set(skipped)
        for days in range(min((until - start).days, MOST_DAYS) + 1):
            if (day := start + timedelta(days)).weekday() in weekdays and day not in left_out:
                yield from (_later(trip, f"{trip.id}@{day}{suffix}", days, zone) for suffix, trip in trips.items())


def beyond_horizon(horizon_s: int, booking_ids: list[str]) -> str:
    """The reason of the one dead letter that refuses a series' last days."""
    return f"repeat: beyond the booking horizon of {horizon_s / 86_400:g}{_NOT_BOOKED}{', '.join(booking_ids)}"


def refused_by(letter: Mapping[str, Any]) -> list[str]:
    """The ids of the bookings that a dead letter names. The other bookings of a series were taken."""
    if letter["reason"].startswith("repeat: beyond"):
        return letter["reason"].partition(_NOT_BOOKED)[2].split(", ")
    return [letter[field] for field in ("rider_id", "driver_id") if field in letter]


def _reversed(trip: Rider | Driver, times: Span) -> Rider | Driver:
    """Whoever must arrive by a time on the way there wants to leave as soon as they can on the way back."""
    ends = {"origin": trip.destination, "destination": trip.origin, "earliest_departure": times.start}
    changes: dict[str, Any] = ends | {"latest_arrival": times.end, "mile": OTHER_MILE[trip.mile]}
    return replace(trip, **changes, **_PLAIN_RETURN) if isinstance(trip, Rider) else replace(trip, **changes)


def _later(trip: Rider | Driver, name: str, days: int, zone: tzinfo) -> Rider | Driver:
    """At the same local times. A time that the clocks skip on that day counts as it would have without the change."""

    def moved(moment: int) -> int:
        return int((datetime.fromtimestamp(moment, zone) + timedelta(days)).timestamp()) if days else moment

    def span(start: int, end: int) -> Span:
        return Span(moved(start), moved(end) if moved(end) > moved(start) else moved(start) + end - start)

    start, end = span(trip.earliest_departure, trip.latest_arrival or trip.earliest_departure)
    if isinstance(trip, Rider):
        return replace(trip, id=name, earliest_departure=start, latest_arrival=end)
    spans = ((span(each.start, each.end), each.duration_s) for each in trip.breaks)
    breaks = tuple(Break(opens, closes, min(duration_s, closes - opens)) for (opens, closes), duration_s in spans)
    return replace(trip, id=name, earliest_departure=start, latest_arrival=trip.latest_arrival and end, breaks=breaks)
