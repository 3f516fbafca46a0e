"""A morning on which to try a city out, whatever today's date and whether or not its feeds have expired."""

from collections import Counter
from datetime import date, datetime, time, timedelta

from routing.base.errors import InputError
from routing.city import City

OPENS = time(7)
DAYS_TRIED = 28  # from each end of each feed


def sample_morning(city: City) -> int:
    """Of the weekday with the most runs, but for holidays and days like no other, as seconds since 1970."""
    days = {
        day
        for feed in city.manifest.feeds
        if feed.first_day and feed.last_day
        for step in map(timedelta, range(DAYS_TRIED))
        for day in (feed.first_day + step, feed.last_day - step)
    }
    runs = {day: count for day in sorted(days) if (count := city.timetable.running(day).sum())}
    if not runs:
        raise InputError(f"{city.folder}: no day with service was found; name one")
    alike = Counter(runs.values())
    best = max(runs, key=lambda day: (day.weekday() < 5, not _is_holiday(day), alike[runs[day]] > 1, runs[day]))
    return int(datetime.combine(best, OPENS, city.zone).timestamp())


def _is_holiday(day: date) -> bool:
    """In much of the world. Many feeds run the same on every day of the year."""
    return not (1, 6) < (day.month, day.day) < (12, 22) or (day.month, day.day) == (5, 1)
