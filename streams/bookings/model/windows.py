"""Tumbling windows, aligned to the city's wall clock."""

from datetime import datetime, timedelta, tzinfo


def window_start(moment: float, window_s: int, zone: tzinfo) -> int:
    offset_s = int((datetime.fromtimestamp(moment, zone).utcoffset() or timedelta()).total_seconds())
    return int(moment + offset_s) // window_s * window_s - offset_s
