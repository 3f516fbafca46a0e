"""The commands that describe the service to other programs."""

import logging

from mtrs.commands import table
from mtrs.files.flex import Agency, write_flex
from mtrs.files.output import output
from routing.base.errors import InputError
from routing.city import City
from streams.solver.zones import zones_of

log = logging.getLogger(__name__)


def export_gtfs_flex(options: table.ExportFlex) -> None:
    city = City(options.city)
    if not (zones := [zone for zone in zones_of(city, options, options.region) if zone.hours]):
        raise InputError("--zones: is required, with a zone that is ever open")
    ahead_s = options.notice + (0 if options.urgent else options.window), options.horizon
    name, contacts = options.agency_name or f"{city.name} shared rides", (options.agency_phone, options.booking_url)
    with output(options.out) as out:
        write_flex(city, zones, Agency(name, options.agency_url, options.language, *contacts, *ahead_s), out)
    log.info("wrote %s: %d zones, for the days that the city's timetables cover", options.out, len(zones))
    if options.agency_url == table.NO_URL:
        log.warning("--agency-url is the placeholder %s; give your own before you publish it", table.NO_URL)
    if not any(contacts):
        log.warning("it does not say how to book; give --booking-url or --agency-phone before you publish it")
