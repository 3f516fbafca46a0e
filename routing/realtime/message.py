"""A GTFS-Realtime message, as far as it can be judged without its timetable."""

from google.protobuf.message import DecodeError
from google.transit.gtfs_realtime_pb2 import FeedHeader, FeedMessage


class Unusable(Exception):
    """A message could not be had, or cannot be believed. The words quote nothing of it, nor of its address."""


def in_seconds(stamp: int) -> int:
    """Some feeds count in milliseconds, or finer."""
    while stamp > 10**12:  # which leaves the year 9999 as it is
        stamp //= 1000
    return stamp


def parse(data: bytes) -> FeedMessage:
    message = FeedMessage()
    try:
        message.ParseFromString(data)
    except DecodeError:
        kind = {b"<": "a web page", b"{": "JSON", b"P": "a zip"}.get(data.lstrip()[:1], "cut short, or of another kind")
        raise Unusable(f"it is not a GTFS-Realtime protocol buffer; it seems to be {kind}") from None
    if not message.HasField("header"):
        raise Unusable("it is not a GTFS-Realtime protocol buffer; it has no header" if data else "it is empty")
    if message.header.incrementality != FeedHeader.FULL_DATASET:
        raise Unusable("it is DIFFERENTIAL, to which the reference gives no meaning; ask for the full data set")
    return message
