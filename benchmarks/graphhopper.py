"""The open-source GraphHopper on Porto: its transit router beside our baselines, and the windows it can route."""

import argparse
import tempfile
import time
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import requests

from benchmarks.porto import demand
from matcher.model import Rider
from matcher.network import Network
from matcher.options import Options
from matcher.warm_up import warm_up
from routing.graphhopper import GraphHopper
from routing.journey import Journey
from routing.scan import NEVER
from routing.transit import Search
from streams.batch import match_events
from streams.events import resolve, validate
from tests.support import cities
from tests.support.auditor import seconds
from tests.support.routers import graphhopper

Legs = list[dict[str, Any]]

TRIPS = 200
WINDOW_SIZES = (25, 50, 100)
MISSED = "theirs keeps our rules and is earlier: a fault of ours"


def their_vehicles(url: str, rider: Rider, walk_s: int) -> tuple[int, Legs]:
    """The earliest arrival, and the transit legs that lead to it."""
    query = {
        "point": [f"{lat},{lon}" for lat, lon in (rider.origin, rider.destination)],
        "profile": "pt",
        "pt.earliest_departure_time": datetime.fromtimestamp(rider.earliest_departure, UTC).isoformat(),
        "pt.limit_street_time": f"PT{walk_s}S",
        "pt.ignore_transfers": "true",
    }
    paths = requests.get(f"{url}/route", query, timeout=300).json().get("paths", [])
    found = [(seconds(path["legs"][-1]["arrival_time"]), path["legs"]) for path in paths]
    arrival, legs = min(found, key=lambda each: each[0], default=(NEVER, []))
    return arrival, [leg for leg in legs if leg["type"] == "pt"]


def verdict(network: Network, rider: Rider, ours: Journey, legs: Legs) -> str:
    """Walk their journey under our rules, and name the first that it breaks."""
    if not legs:
        return "GraphHopper finds no journey by transit"
    footpaths, changes = network.transit.footpaths, network.transit.footpaths.changes
    number = {(f"gtfs_{stop.feed}", stop.id): at for at, stop in enumerate(network.city.timetable.stops)}
    rides = [[number[leg["feed_id"], leg["stops"][end]["stop_id"]] for end in (0, -1)] for leg in legs]
    first_s = footpaths.to_every_stop_s(footpaths.door(rider.origin))[rides[0][0]]
    last_s = footpaths.to_every_stop_s(footpaths.door(rider.destination))[rides[-1][1]]
    if max(first_s, last_s) >= NEVER:
        return "theirs walks farther than we allow at an end"
    if rider.earliest_departure + first_s > seconds(legs[0]["departure_time"]):
        return "theirs reaches the first vehicle by walking faster"
    for ((_, source), (target, _)), (before, after) in zip(pairwise(rides), pairwise(legs), strict=True):
        links = slice(changes.first[source], changes.first[source + 1])
        needed_s = changes.needed_s[links][changes.stop[links] == target]
        if not len(needed_s):
            return "theirs walks farther than we allow in a change"
        if seconds(before["arrival_time"]) + needed_s[0] > seconds(after["departure_time"]):
            return "theirs changes with less time to spare"
    behind_s = seconds(legs[-1]["arrival_time"]) + last_s - ours.arrival
    return MISSED if behind_s < 0 else "ours is earlier" if behind_s else "the same arrival"


def transit(folder: Path) -> None:
    network = Network(cities.porto(), Options())
    parties = (resolve(validate(event), network.city.zone) for event in demand(1000, 1))
    verdicts: dict[str, list[int]] = {}
    with graphhopper(cities.porto_roads(), folder, cities.porto_feeds()) as url:
        for rider in [party for party in parties if isinstance(party, Rider)][:TRIPS]:
            origin, destination = map(network.transit.footpaths.door, (rider.origin, rider.destination))
            alone = Search(network.transit, destination, rider.earliest_departure, rider.latest_arrival).alone(origin)
            assert alone
            arrival, legs = their_vehicles(url, rider, int(network.options.walk_s(network.options.max_walk)))
            verdicts.setdefault(verdict(network, rider, alone.first, legs), []).append(arrival - alone.first.arrival)
    print(f"transit: {TRIPS} trips, with the median of their arrival less ours")
    for name, differences_s in sorted(verdicts.items()):
        print(f"  {len(differences_s):4} {name}: {median(differences_s):+.0f} s")
    close = np.abs(np.concatenate(list(verdicts.values()))) <= 120
    print(f"  {close.sum()} arrivals agree within 2 minutes; {len(verdicts.get(MISSED, ()))} faults of ours")


def routes(folder: Path) -> None:
    with graphhopper(cities.porto_roads(), folder) as url:
        for riders in WINDOW_SIZES:
            network = Network(cities.porto(), Options(algorithm="greedy"), GraphHopper(url, "car", 30, None))
            warm_up(network)
            events, started = demand(riders, 1), time.monotonic()
            summary = match_events(network, events, seconds(cities.PORTO_END)).records[-1]
            print(f"routes: {summary['served']} of {riders} riders in {time.monotonic() - started:.0f} s", flush=True)


if __name__ == "__main__":
    rows = {"transit": transit, "routes": routes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(rows), help=f"some of {', '.join(rows)}")
    for row in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as scratch:
            rows[row](Path(scratch))
