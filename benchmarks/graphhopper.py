"""The open-source GraphHopper on Porto: its transit router beside our baselines, and the windows it can route."""

import argparse
import tempfile
import time
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import requests

from benchmarks.porto import demand
from matcher.base.model import Rider
from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.base.geo import Point
from routing.build import build_city
from routing.roads.graphhopper import GraphHopper
from routing.transit.journey import Journey
from routing.transit.scan import NEVER
from routing.transit.search import Search
from simulation.town import write_town
from streams.batch import match_events
from streams.wire.events import resolve, validate
from tests.auditor.rides import seconds
from tests.support import cities
from tests.support.routers import HostedGraphHopper, graphhopper, stand_in

Legs = list[dict[str, Any]]

TRIPS = 200
WINDOW_SIZES = (25, 50, 100)
# It walks at 5 km/h, here for 15 minutes at an end and 5 in a change, and needs no time to spare.
THEIR_RULES = Options(walk_speed=5 / 3.6, max_walk=1250, max_change_walk=417, change_time=1)


def their_vehicles(url: str, rider: Rider) -> tuple[int, Legs]:
    """The earliest arrival, and the transit legs that lead to it."""
    query = {
        "point": [f"{lat},{lon}" for lat, lon in (rider.origin, rider.destination)],
        "profile": "pt",
        "pt.earliest_departure_time": datetime.fromtimestamp(rider.earliest_departure, UTC).isoformat(),
        "pt.limit_street_time": "PT900S",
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
    first_s = footpaths.stops_s(footpaths.door(rider.origin), inward=True)[rides[0][0]]
    last_s = footpaths.stops_s(footpaths.door(rider.destination), inward=False)[rides[-1][1]]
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
    if behind_s < 0:
        return "theirs keeps the rules and is earlier: a fault of ours"
    return "ours is earlier" if behind_s else "the same arrival"


def compare(network: Network, trips: list[tuple[Rider, int, Legs]]) -> None:
    verdicts: Counter[str] = Counter()
    ahead_s = []
    for rider, arrival, legs in trips:
        origin, destination = map(network.transit.footpaths.door, (rider.origin, rider.destination))
        alone = Search(network.transit, destination, rider.earliest_departure, rider.latest_arrival + 3600).alone(
            origin
        )
        verdicts[verdict(network, rider, alone.first, legs) if alone else "we find no journey"] += 1
        ahead_s.append(alone.first.arrival - arrival if alone else NEVER)
    for name, count in sorted(verdicts.items()):
        print(f"  {count:4} {name}")
    close = (np.abs(ahead_s) <= 120).sum()
    print(f"  {close} arrivals agree within 2 min; theirs is earlier by a median of {median(ahead_s):.0f} s")


def transit(folder: Path) -> None:
    """Doors are put on the street, since GraphHopper does not count the way there."""
    city, trips = cities.porto(), []
    parties = (resolve(validate(event), city.zone) for event in demand(1000, 1))
    with graphhopper(cities.porto_roads(), folder, cities.porto_feeds()) as url:
        for rider in [party for party in parties if isinstance(party, Rider)][:TRIPS]:
            doors = [
                city.streets.graph.points[city.streets.join(end).joins["tail"][0]].tolist()
                for end in (rider.origin, rider.destination)
            ]
            rider = replace(rider, origin=Point(*doors[0]), destination=Point(*doors[1]))
            trips.append((rider, *their_vehicles(url, rider)))
    for name, options in (("our rules", Options()), ("rules like GraphHopper's", THEIR_RULES)):
        print(f"transit: {TRIPS} trips, with our baselines under {name}")
        compare(Network(city, options), trips)


def routes(folder: Path) -> None:
    with graphhopper(cities.porto_roads(), folder) as url:
        for riders in WINDOW_SIZES:
            network = Network(cities.porto(), Options(algorithm="greedy"), GraphHopper(url, "car", 30, None))
            warm_up(network)
            events, started = demand(riders, 1), time.monotonic()
            summary = match_events(network, events, seconds(cities.PORTO_END)).records[-1]
            print(f"routes: {summary['served']} of {riders} riders in {time.monotonic() - started:.0f} s", flush=True)


def price(folder: Path) -> None:
    """Against a stand-in that charges by the hosted API's published formula."""
    osm, gtfs = write_town(folder)
    town = build_city(osm, [gtfs], folder / "town", folder / "cache"), cities.TOWN_START
    porto = cities.porto(), cities.PORTO_START
    for (city, start), riders in ((town, 40), (porto, 40), (porto, 1000)):
        with stand_in(hosted := HostedGraphHopper(city)) as url:
            network = Network(city, Options(algorithm="greedy"), GraphHopper(url, "car", 30, None))
            match_events(network, cities.demand(city, start, riders), seconds(start) + 1800)
        print(f"price: {riders} riders in {city.name} cost {sum(hosted.paid):,.0f} credits", flush=True)


if __name__ == "__main__":
    rows = {"transit": transit, "routes": routes, "price": price}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(rows), help=f"some of {', '.join(rows)}")
    for row in parser.parse_args().rows:
        with tempfile.TemporaryDirectory() as scratch:
            rows[row](Path(scratch))
