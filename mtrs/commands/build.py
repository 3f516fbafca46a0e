"""The command that builds a city."""

import logging

from mtrs.commands import table
from routing.backends import advise
from routing.base.errors import InputError
from routing.build import build_city

log = logging.getLogger(__name__)


def city_build(options: table.CityBuild) -> None:
    city = build_city(
        options.osm,
        options.gtfs,
        options.out,
        options.cache,
        station_modes=options.station_modes,
        station_file=options.stations,
        encoding=options.encoding,
        date_order=options.date_order,
        timezone=options.timezone,
    )
    found = city.manifest
    log.info("built %s: %d stations, time zone %s", options.out, len(found.stations), found.timezone)
    for feed in found.feeds:
        log.info(
            "  %s: %d routes, %d trips, service from %s to %s",
            feed.name,
            feed.routes,
            feed.trips,
            feed.first_day,
            feed.last_day,
        )
    log.info("  stations off the road map: %s", ", ".join(found.stations_off_map) or "none")
    try:
        advise(city, city.calibration())
    except InputError as error:  # the city is built all the same
        log.warning("%s", error)
