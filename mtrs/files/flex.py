"""Zones as a GTFS-Flex feed, by which journey planners learn of the service."""

import csv
import io
import math
import zipfile
from collections import defaultdict
from collections.abc import Sequence
from typing import IO, Any, NamedTuple

import orjson

from matcher.zones.model import DAYS, Zone
from routing.city import City

type Tables = dict[str, list[dict[str, Any]]]

BUS, ON_REQUEST, NOT_HERE, SAME_DAY, REMOVED = 3, 2, 1, 1, 2
LONGEST_RIDE_S = 7200  # a zone's hours are those of its pickups, so drop-offs go on for so much longer


class Agency(NamedTuple):
    name: str
    url: str
    language: str
    phone: str | None
    booking_url: str | None
    least_ahead_s: int  # a booking made so long before is sure of a decision
    most_ahead_s: int


def write_flex(city: City, zones: Sequence[Zone], agency: Agency, out: IO[bytes]) -> None:
    """Each zone is a route. Each of its openings has a trip to its stations, and one from them."""
    feeds = [feed for feed in city.manifest.feeds if feed.first_day and feed.last_day]
    first, last = (
        f"{pick(getattr(feed, day) for feed in feeds):%Y%m%d}" for pick, day in ((min, "first_day"), (max, "last_day"))
    )
    tables: Tables = defaultdict(list, _about(city, agency, first, last))
    stop_ids = _stop_ids(city)
    for at in sorted({at for zone in zones for at in zone.stations}):
        name, (lat, lon) = city.stations[at].name, city.stations[at].point
        tables["stops"].append({"stop_id": stop_ids[at], "stop_name": _line(name), "stop_lat": lat, "stop_lon": lon})
    for zone in zones:
        name, group = _line(zone.name), {"location_group_id": f"stations:{_line(zone.id)}"}
        tables["routes"].append(
            {"route_id": _line(zone.id), "agency_id": "mtrs", "route_long_name": name, "route_type": BUS}
        )
        tables["location_groups"].append(group | {"location_group_name": f"Stations of {name}"})
        tables["location_group_stops"] += [group | {"stop_id": stop_ids[at]} for at in zone.stations]
        _add_trips(tables, zone, group, {"start_date": first, "end_date": last})
    with zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, rows in tables.items():
            writer = csv.DictWriter(text := io.StringIO(), list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            writer.writerows(rows)
            archive.writestr(f"{name}.txt", text.getvalue())
        features = [zone.feature(stop_name=_line(zone.name)) | {"id": _location(zone)} for zone in zones]
        archive.writestr("locations.geojson", orjson.dumps({"type": "FeatureCollection", "features": features}))


def _line(text: str) -> str:
    return " ".join(text.split())


def _location(zone: Zone) -> str:
    return f"zone:{_line(zone.id)}"


def _stop_ids(city: City) -> list[str]:
    """As in their own feeds, unless two of those share one."""
    ids = [each.id for each in city.stations]
    return [_line(each.id if ids.count(each.id) == 1 else f"{each.feed}:{each.id}") for each in city.stations]


def _about(city: City, agency: Agency, first: str, last: str) -> Tables:
    who = {"agency_id": "mtrs", "agency_name": agency.name, "agency_url": agency.url, "agency_timezone": city.zone.key}
    feed = {"feed_publisher_name": agency.name, "feed_publisher_url": agency.url, "feed_lang": agency.language}
    rule = {
        "booking_rule_id": "ahead",
        "booking_type": SAME_DAY,
        "prior_notice_duration_min": math.ceil(agency.least_ahead_s / 60),
        "prior_notice_duration_max": agency.most_ahead_s // 60,
        "message": "A shared ride to or from a station, as part of a journey by transit. It must be booked.",
        "phone_number": agency.phone,
        "info_url": agency.url,
        "booking_url": agency.booking_url,
    }
    return {
        "agency": [who | {"agency_lang": agency.language, "agency_phone": agency.phone}],
        "feed_info": [feed | {"feed_start_date": first, "feed_end_date": last, "feed_contact_url": agency.url}],
        "booking_rules": [rule],
    }


def _add_trips(tables: Tables, zone: Zone, stations: dict[str, str], dates: dict[str, str]) -> None:
    doors = {"location_id": _location(zone)}
    for number, (days, opens_s, closes_s) in enumerate(zone.hours, 1):
        service = {"service_id": f"{_line(zone.id)}:{number}"}
        tables["calendar"].append(service | {day: int(at in days) for at, day in enumerate(DAYS)} | dates)
        for day in sorted(f"{each:%Y%m%d}" for each in zone.closed if each.weekday() in days):
            if dates["start_date"] <= day <= dates["end_date"]:
                tables["calendar_dates"].append(service | {"date": day, "exception_type": REMOVED})
        pickup = _window(opens_s, closes_s) | {"pickup_type": ON_REQUEST, "drop_off_type": NOT_HERE}
        dropoff = _window(opens_s, closes_s + LONGEST_RIDE_S) | {"pickup_type": NOT_HERE, "drop_off_type": ON_REQUEST}
        for direction, (mile, source, target) in enumerate((("first", doors, stations), ("last", stations, doors))):
            trip = {"trip_id": f"{service['service_id']}:{mile}"}
            tables["trips"].append(trip | {"route_id": _line(zone.id), **service, "direction_id": direction})
            both = trip | {"pickup_booking_rule_id": "ahead", "drop_off_booking_rule_id": "ahead"}
            tables["stop_times"] += [
                both | source | {"stop_sequence": 1} | pickup,
                both | target | {"stop_sequence": 2} | dropoff,
            ]


def _window(*times_s: int) -> dict[str, Any]:
    start, end = (f"{each // 3600:02}:{each // 60 % 60:02}:{each % 60:02}" for each in times_s)
    return {"start_pickup_drop_off_window": start, "end_pickup_drop_off_window": end}
