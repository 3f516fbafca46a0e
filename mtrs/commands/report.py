"""The command that draws results on a map."""

import logging

import orjson

from matcher.base.options import Options
from matcher.rules.network import Network
from mtrs.commands import table
from mtrs.commands.reading import reading
from mtrs.files.output import output
from mtrs.files.published import read_history
from mtrs.report.features import features_of
from mtrs.report.page import write_report
from mtrs.scoring.figures import scorecard
from mtrs.terminal.logs import name_faults
from routing.base.errors import InputError
from routing.city import City
from streams.solver.zones import zones_of

log = logging.getLogger(__name__)


def report(options: table.Report) -> int:
    if not (options.out or options.geojson):
        raise InputError("--out or --geojson is required")
    city = City(options.city)
    history, refused = read_history(options.results, reading(options, city.zone, options.city))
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
