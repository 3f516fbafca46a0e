"""calendar.txt and calendar_dates.txt: the days on which each service runs."""

import functools

import numpy as np

from routing.base.errors import InputError
from routing.base.spelling import DateOrder, FoundOrder, infer_date_order, parse_date, parse_flag, parse_whole
from routing.gtfs.feed import Feed
from routing.gtfs.values import in_range
from routing.transit import timetable as tt

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def read_calendar(feed: Feed, date_order: DateOrder | None) -> None:
    tables = {"calendar": ["start_date", "end_date"], "calendar_dates": ["date"]}
    tables = {table: columns for table, columns in tables.items() if table in feed.files}
    if not tables:
        raise InputError(f"{feed.files.path}: holds neither calendar.txt nor calendar_dates.txt")
    order = date_order or infer_date_order(
        text
        for table, columns in tables.items()
        for row in feed.files.rows(table, dict.fromkeys(columns, str))
        for text in row
    )
    day = functools.cache(lambda text: parse_date(text, order).toordinal())
    weekly, exceptions = {}, []
    _read_end_date(feed, order)

    def service(service_id: str) -> int:
        return feed.services.setdefault(service_id, len(feed.timetable.services) + len(feed.services))

    if "calendar" in tables:
        for service_id, first, last, *days in feed.files.rows(
            "calendar", {"service_id": str, "start_date": day, "end_date": day, **dict.fromkeys(WEEKDAYS, parse_flag)}
        ):
            if feed.is_new(service_id, feed.services, "calendar"):
                weekly[service(service_id)] = (sum(runs << n for n, runs in enumerate(days)), first, last)
    if "calendar_dates" in tables:
        for service_id, on, kind in feed.files.rows(
            "calendar_dates", {"service_id": str, "date": day, "exception_type": in_range(parse_whole, 1, 2)}
        ):
            exceptions.append((service(service_id), on, kind == 1))
    services = [(feed.number, *weekly.get(number, (0, 0, 0))) for number in feed.services.values()]
    feed.timetable.services = np.concatenate([feed.timetable.services, np.array(services, tt.SERVICE)])
    feed.timetable.exceptions = np.concatenate([feed.timetable.exceptions, np.array(exceptions, tt.EXCEPTION)])


def _read_end_date(feed: Feed, order: FoundOrder) -> None:
    """No journey depends on feed_info.txt, so a fault in it stops nothing."""
    if "feed_info" in feed.files:
        try:
            rows = feed.files.rows("feed_info", {}, {"feed_end_date": str, "feed_publisher_name": str})
            feed.end_date = min((parse_date(text, order) for text, _ in rows if text), default=None)
        except (InputError, ValueError):
            feed.faults["feed_end_date in feed_info.txt cannot be read"] += 1
