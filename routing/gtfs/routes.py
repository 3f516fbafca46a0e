"""agency.txt, routes.txt and trips.txt: who runs what."""

from routing.base.errors import InputError
from routing.base.spelling import parse_whole, parse_zone
from routing.gtfs.feed import Feed
from routing.gtfs.values import access
from routing.transit import timetable as tt

_BASIC_MODES = {0: "tram", 1: "metro", 2: "rail", 3: "bus", 4: "ferry", 5: "tram", 11: "bus", 12: "metro"}
_EXTENDED_MODES = {1: "rail", 2: "bus", 3: "rail", 4: "metro", 5: "metro", 6: "metro", 7: "bus", 8: "bus", 9: "tram"}
_EXTENDED_MODES |= {10: "ferry", 12: "ferry"}


def mode_of(route_type: int) -> str:
    modes, key = (_BASIC_MODES, route_type) if route_type < 100 else (_EXTENDED_MODES, route_type // 100)
    return modes.get(key, "other")


def read_agency(feed: Feed) -> None:
    rows = list(feed.files.rows("agency", {"agency_timezone": parse_zone}, {"agency_id": str}))
    if not rows:
        raise InputError(f"{feed.files.name('agency')}: no agency, so no time zone")
    name = feed.files.path.resolve().name.removesuffix(".zip")
    taken = any(feed.name == name for feed in feed.timetable.feeds)
    feed.timetable.feeds.append(tt.Feed(f"{name}-{feed.number + 1}" if taken else name, rows[0][0]))
    feed.agency_id = rows[0][1]


def read_routes(feed: Feed) -> None:
    for route_id, route_type, short, long, color, agency in feed.files.rows(
        "routes",
        {"route_id": str, "route_type": parse_whole},
        {"route_short_name": str, "route_long_name": str, "route_color": str, "agency_id": str},
    ):
        if feed.is_new(route_id, feed.routes, "routes"):
            feed.routes[route_id] = len(feed.timetable.routes)
            name, agency = short or long or route_id, agency or feed.agency_id or None
            feed.timetable.routes.append(
                tt.Route(feed.number, name, mode_of(route_type), color, route_id, agency, route_type)
            )


def read_trips(feed: Feed) -> None:
    blocks = {"": -1}  # each is numbered by its first trip
    for trip_id, route_id, service_id, headsign, block_id, direction, wheelchair in feed.files.rows(
        "trips",
        {"trip_id": str, "route_id": str, "service_id": str},
        {"trip_headsign": str, "block_id": str, "direction_id": str, "wheelchair_accessible": str},
    ):
        if route_id not in feed.routes or service_id not in feed.services:
            feed.faults["trips skipped: unknown route_id or service_id"] += 1
        elif feed.is_new(trip_id, feed.trips, "trips"):
            feed.trips[trip_id] = len(feed.timetable.trips)
            feed.service_of_trip[feed.trips[trip_id]] = feed.services[service_id]
            block = blocks.setdefault(block_id, feed.trips[trip_id])
            feed.timetable.trips.append(
                tt.Trip(trip_id, feed.routes[route_id], headsign, block, int(direction == "1"), access(wheelchair))
            )
