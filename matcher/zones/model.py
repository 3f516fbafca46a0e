"""A zone is an area whose doors are served: at some hours, and to or from some stations."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta, tzinfo
from typing import TYPE_CHECKING, Any, NamedTuple

from matcher.base.model import Span
from routing.base.geo import Point

if TYPE_CHECKING:
    from shapely.geometry.base import BaseGeometry

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
DAY_S = 86_400


class Opening(NamedTuple):
    """By the wall clock, from the midnight that begins each of its days. It may close on the day after."""

    days: frozenset[int]  # Monday is 0
    opens_s: int
    closes_s: int


ALWAYS: tuple[Opening, ...] = (Opening(frozenset(range(len(DAYS))), 0, DAY_S),)


class Zone(NamedTuple):
    id: str
    name: str
    shape: "BaseGeometry"  # in longitude and latitude
    stations: tuple[int, ...]  # among the city's
    hours: tuple[Opening, ...]
    closed: frozenset[date] = frozenset()  # on which no opening begins
    serves_all: bool | None = None  # None leaves it to the options

    def feature(self, **properties: str) -> dict[str, Any]:
        return {"type": "Feature", "geometry": self.shape.__geo_interface__, "properties": properties}


def holding(zones: Sequence[Zone], door: Point) -> list[Zone]:
    """A door on a boundary is inside."""
    import shapely  # most cities have no zones

    inside = shapely.intersects([zone.shape for zone in zones], shapely.Point(door.lon, door.lat))
    return [zone for zone, holds in zip(zones, inside, strict=True) if holds]


def open_spans(zones: Iterable[Zone], timezone: tzinfo, start: int, end: int) -> list[Span]:
    """When any of them is open, in order, as far as that touches the time from `start` to `end`."""
    spans: list[Span] = []
    for span in sorted(span for zone in zones for span in _spans(zone, timezone, start, end)):
        if spans and span.start <= spans[-1].end:
            spans[-1] = Span(spans[-1].start, max(spans[-1].end, span.end))
        elif span.start <= end and start < span.end:
            spans.append(span)
    return spans


def _spans(zone: Zone, timezone: tzinfo, start: int, end: int) -> Iterator[Span]:
    first, last = (datetime.fromtimestamp(moment, timezone).date() for moment in (start, end))
    for step in range(-1, (last - first).days + 1):
        midnight = datetime.combine(first + timedelta(step), time(), timezone)
        for days, *times_s in zone.hours:
            if midnight.weekday() in days and midnight.date() not in zone.closed:
                yield Span(*(int((midnight + timedelta(seconds=each)).timestamp()) for each in times_s))
