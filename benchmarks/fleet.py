"""Fleets on Porto, calibrated: six windows of 300 riders, replayed with our search and in two simpler ways."""

import argparse
import json
import time
from typing import Any

from matcher.base.options import PAPER_RULES, Options
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.trips import learn
from simulation.demand import generate
from streams.options import WindowOptions
from streams.replay import Replay
from streams.wire.events import to_event
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day
from tests.support import cities

WINDOWS, RIDERS, FLEETS = 6, 300, (20, 40, 80, 200)
# What each changes in the offers, and in the settings. `greedy` is cheapest insertion in the order of booking.
METHODS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "one ride an offer": ({"max_rides": 1}, {}),
    "cheapest insertion": ({}, {"algorithm": "greedy"}),
    "ours": ({}, {}),
}


def day(seed: int) -> list[dict[str, Any]]:
    """As `mtrs generate --fleet` draws it, with more vans than any row uses. It is kept beside the built city."""
    city = cities.porto()
    if not (path := city.folder.parent / f"fleet-{seed}.json").exists():
        windows = generate(
            Network(city, Options(**PAPER_RULES)), seconds(cities.PORTO_START), WINDOWS, RIDERS, seed, 200
        )
        path.write_text(json.dumps([to_event(party, city.zone) for window in windows for party in window.parties]))
    return json.loads(path.read_text())


def replayed(
    network: Network, auditor: Auditor, events: list[dict[str, Any]], options: WindowOptions, booked: dict[str, int]
) -> tuple[list[dict[str, Any]], int, tuple[str, ...]]:
    """An audited day: its records, the riders served, and its km, km a rider and seconds as they are printed.

    `booked` has the times of late bookings, by id. All others are made beforehand.
    """
    replay, started = Replay(network, options, None, None), time.monotonic()
    records = list(replay.run(replay.booked(cities.booked(events, booked, cities.PORTO_START) if booked else events)))
    taken_s, (served, metres) = time.monotonic() - started, audit_day(auditor, events, records)
    return records, served, (f"{metres / 1000:.0f}", f"{metres / 1000 / served:.2f}", f"{taken_s:.0f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="*", type=int, default=FLEETS, help="numbers of vans, up to 200")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=METHODS)
    arguments, city = parser.parse_args(), cities.porto()
    calibration = learn(city, city.roads, "osrm", cities.porto_trips()).calibration
    auditor = Auditor(city.folder, cities.porto_feeds(), calibration.model_dump())
    riders, vans = ([e for e in day(arguments.seed) if e["type"] == kind] for kind in ("rider_request", "driver_offer"))
    print("vans | method | served | for want of a van | km | km a rider | slowest window, s | all, s")
    for count in arguments.fleets:
        for name in [arguments.only] if arguments.only else METHODS:
            offer, settings = METHODS[name]
            warm_up(network := Network(city, Options(**settings), calibration=calibration))
            events = riders + [van | offer for van in vans[:count]]
            records, served, (*driven, taken) = replayed(network, auditor, events, WindowOptions(), {})
            wanting = sum(record.get("reason") in ("no_driver", "outcompeted") for record in records)
            slowest_s = max(record.get("elapsed_s", 0) for record in records)
            print(count, name, served, wanting, *driven, f"{slowest_s:.0f}", taken, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
