"""The commands that work on files."""

import functools
import logging

import orjson

from matcher.base.options import PAPER_RULES, Options
from matcher.rules.network import Network
from mtrs.commands import table
from mtrs.files.output import output
from mtrs.files.published import read_history
from mtrs.report.features import features_of
from mtrs.report.page import write_report
from mtrs.settings import moment
from mtrs.terminal.logs import name_faults
from routing.backends import advise
from routing.base.errors import InputError
from routing.base.spelling import parse_date, to_iso
from routing.build import build_city
from routing.city import City
from simulation import demand, feeder
from simulation.sample_day import sample_morning
from simulation.scoring.figures import scorecard
from simulation.study import run_study
from streams.solver.zones import zones_of
from streams.wire.events import to_event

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


def generate(options: table.Generate) -> None:
    city = City(options.city)
    start = sample_morning(city) if options.start == table.SAMPLE else moment("start", options.start, city.zone)
    log.info("from %s", to_iso(start, city.zone))
    with output(options.out) as out:
        network = Network(city, Options(**PAPER_RULES)).within(zones_of(city, options, options.region))
        draws, write = None, to_event
        if options.demand == "feeder":
            town = feeder.survey(network, start, options.hubs)
            draws, write = functools.partial(feeder.FeederDraws, town), feeder.event_of
            log.info("around %s", ", ".join(hub.station.name for hub in town.hubs))
        for window in demand.generate(
            network, start, options.windows, options.riders, options.seed, options.fleet, draws
        ):
            out.writelines(orjson.dumps(write(party, city.zone, options.region)) + b"\n" for party in window.parties)
            log.info("a half hour of %d riders and %d drivers", len(window.riders), len(window.drivers))


def report(options: table.Report) -> int:
    if not (options.out or options.geojson):
        raise InputError("--out or --geojson is required")
    city = City(options.city)
    history, refused = read_history(options.results, city.zone, options.encoding, options.date_order)
    network = Network(city, Options()).within(zones_of(city, options))
    features, summaries = features_of(city, history, network.zones), history.of_type("window_summary")
    if options.out:
        with output(options.out) as out:
            write_report(city, features, summaries, scorecard(network, history, options), out)
    if options.geojson:
        with output(options.geojson) as out:
            out.write(orjson.dumps({"type": "FeatureCollection", "features": features, "summaries": summaries}))
    status = name_faults(refused)
    log.info("wrote %s", " and ".join(str(path) for path in (options.out, options.geojson) if path))
    return status


def study(options: table.Study) -> None:
    try:
        day = parse_date(options.date)
    except ValueError as cause:
        raise InputError(f"--date: {cause}") from None
    run_study(City(options.city), day, options.riders, options.seed, options.time_limit, options.out)
    log.info("tables and plots are in %s", options.out)
