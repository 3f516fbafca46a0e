"""Make what many tests share before any of them runs: `python -m tests.support.prepare kernels porto downloads`."""

import sys
import tempfile
from pathlib import Path

import mtrs
from routing.base.folder import default_cache
from routing.build import build_city
from simulation.town import write_town
from tests.support import broker, cities, java


def kernels():
    """A window with vans compiles the fleet's search. It also leaves the town's road graph in the cache."""
    with tempfile.TemporaryDirectory() as scratch:
        osm, gtfs = write_town(Path(scratch))
        town = build_city(osm, [gtfs], Path(scratch, "town"), default_cache())
        riders = [each for each in cities.demand(town, cities.TOWN_START, 4) if each["type"] == "rider_request"]
        mtrs.match(mtrs.load_city(town.folder), riders + cities.vans(riders, 1), cities.TOWN_END, algorithm="greedy")


def downloads():
    broker.jars()
    java.fetch(java.VALIDATOR)


if __name__ == "__main__":
    for name in sys.argv[1:]:
        {"kernels": kernels, "porto": cities.porto, "downloads": downloads}[name]()
