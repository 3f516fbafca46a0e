"""The command that invents riders and drivers."""

import functools
import logging

import orjson

from matcher.base.options import PAPER_RULES, Options
from matcher.rules.network import Network
from mtrs.commands import table
from mtrs.files.output import output
from mtrs.settings import moment
from routing.base.spelling import to_iso
from routing.city import City
from simulation import demand, feeder
from simulation.sample_day import sample_morning
from streams.solver.zones import zones_of
from streams.wire.events import to_event

log = logging.getLogger(__name__)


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
