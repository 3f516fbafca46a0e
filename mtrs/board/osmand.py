"""OsmAnd's protocol, which Traccar's client and many trackers speak: a position as a query, a form or JSON."""

import contextlib
from collections.abc import Mapping
from datetime import UTC, datetime
from typing import Any
from urllib.parse import parse_qsl

from streams.wire.events import Rejected, decode
from streams.wire.records import Json

LEAST_MILLISECONDS = 1 << 31  # a smaller timestamp is in seconds


def read_position(query: Mapping[str, str], body: bytes, now: float) -> Json:
    """Its `lat`, `lon` and `at`, yet to be validated. The token names the vehicle, so the device's id is not used."""
    if body.lstrip().startswith(b"{"):
        location = _part(decode(body), "location")
        coords = _part(location, "coords")
        lat, lon, timestamp = coords.get("latitude"), coords.get("longitude"), location.get("timestamp")
    else:
        fields = {**query, **dict(parse_qsl(body.decode(errors="replace")))}
        pair = fields.get("location", "").partition(",")
        lat, lon, timestamp = fields.get("lat", pair[0]), fields.get("lon", pair[2]), fields.get("timestamp")
    return {"lat": _number(lat), "lon": _number(lon), "at": _moment(now if timestamp in (None, "") else timestamp)}


def _part(whole: Json, name: str) -> Json:
    if not isinstance(part := whole.get(name), dict):
        raise Rejected(f"{name}: must be a JSON object")
    return part


def _number(value: Any) -> Any:
    with contextlib.suppress(ValueError):
        return float(value) if isinstance(value, str) else value
    return value or None


def _moment(value: Any) -> str:
    """A time with no offset is in UTC, as it is for Traccar."""
    try:
        if isinstance(number := _number(value), int | float):
            return datetime.fromtimestamp(number / (1000 if number >= LEAST_MILLISECONDS else 1), UTC).isoformat()
        moment = datetime.fromisoformat(value[:11] + value[11:].replace(" ", "+"))  # a query turns a plus into a space
    except (ValueError, TypeError, KeyError, OverflowError, OSError):
        raise Rejected("timestamp: must be seconds or milliseconds since 1970, or ISO 8601") from None
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).isoformat()
