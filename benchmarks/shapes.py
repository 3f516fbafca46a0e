"""Windows of several shapes in Porto, most of them made from the release's demand."""

import functools
from typing import Any

import numpy as np

from benchmarks import release
from matcher.base.options import Options
from matcher.rules.network import Network
from routing.base.geo import Point
from simulation import feeder
from simulation.demand import generate
from streams.wire.events import to_event
from tests.auditor.rides import seconds
from tests.support import cities

type Events = list[dict[str, Any]]


def carpool(riders: int, seed: int) -> Events:
    """With commuters' cars alone, which are short."""
    return [event for event in release.demand(riders, seed) if event.get("kind") != "designated"]


def first_mile(riders: int, seed: int) -> Events:
    return [event for event in release.demand(2 * riders, seed) if event["mile"] == "first"]


def on_taxi_trips(riders: int, seed: int) -> Events:
    """Each rider keeps their times and mile, and takes the two ends of a real trip of over 4 km."""
    trips, events = cities.porto_trips(), release.demand(riders, seed)
    long = np.random.default_rng(seed).permutation(np.flatnonzero(trips.driven_m > 4000))
    for event, at in zip(events[:riders], long, strict=False):
        for end, points in (("origin", trips.origins), ("destination", trips.destinations)):
            event[end] = Point(*points[at].tolist())._asdict()
    return events


def commuters(riders: int, seed: int, vans: int = 0) -> Events:
    """As `--demand feeder` draws them. Without vans none has a wheelchair, since no offer would have a place."""
    network, start = Network(cities.porto(), Options()), seconds(cities.PORTO_START)
    draws = functools.partial(feeder.FeederDraws, feeder.survey(network, start, 4))
    [window] = generate(network, start, 1, riders, seed, vans, draws)
    events = [to_event(party, network.city.zone) for party in window.parties]
    return events if vans else [{k: v for k, v in each.items() if not k.startswith("wheelchair")} for each in events]


def at_a_stadium(riders: int, seed: int) -> Events:
    """Everyone leaves one door on the first mile, in six-seaters."""
    events = release.demand(riders, seed)
    door, centre = events[0]["origin"], [event["destination"] for event in events[:riders:2]]
    moved = [
        event | {"mile": "first", "origin": door, "destination": centre[at % len(centre)]}
        for at, event in enumerate(events)
    ]
    return [event | {"seats": 6} if event["type"] == "driver_offer" else event for event in moved]
