"""Fleets on Porto: one window beside other solvers, and a calibrated day beside simpler ways."""

import argparse
import functools
import json
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

from benchmarks import peers
from matcher.base.model import Decision, Window
from matcher.base.options import PAPER_RULES, Options
from matcher.fleet import search
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.trips import learn
from simulation.demand import generate
from streams.batch import match_events
from streams.options import WindowOptions
from streams.replay import Replay
from streams.wire.events import resolve, to_event, validate
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day
from tests.support import cities

WINDOWS, RIDERS, FLEETS = 6, 300, (20, 40, 80, 200)
PEER_RIDERS, PYVRP_S, HURRIES_S = 400, 60, (4, 2.2)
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


def window_of(seed: int) -> tuple[list[dict[str, Any]], ...]:
    """Its riders, and vans for either mile."""
    city = cities.porto()
    [window] = generate(Network(city, Options(**PAPER_RULES)), seconds(cities.PORTO_START), 1, PEER_RIDERS, seed, 80)
    return tuple([to_event(party, city.zone) for party in side] for side in (window.riders, window.drivers))


def beside_peers(seeds: int) -> None:
    """Seconds are those of the search alone, as the peers are given their tables."""
    city, end = cities.porto(), seconds(cities.PORTO_END)
    auditor, network = Auditor(city.folder, cities.porto_feeds()), Network(city, Options())
    warm_up(network)
    print("seed | vans | method | served | km | s | notes")

    def ours(events: list[dict[str, Any]], name: str, limit_s: float = 60, patience: int = search.PATIENCE) -> Decision:
        with mock.patch.object(search, "PATIENCE", patience):
            records, _, decision = match_events(network.under(network.transit, time_limit=limit_s), events, end)
        served, metres = audit_day(auditor, events, records)
        notes = f"{decision.elapsed_s:.1f} s in all; at most {decision.most_served}"
        print(*row, name, served, metres // 1000, f"{decision.phases_s['chains']:.1f}", notes, sep=" | ", flush=True)
        return decision

    def peer(name: str, solve: Callable[[], peers.Routes]) -> None:
        started = time.monotonic()
        served, metres, mixed = peers.checked(problem, solve())
        taken = f"{time.monotonic() - started:.1f}"
        print(*row, name, served, metres // 1000, taken, f"{mixed} in mixed loads", sep=" | ", flush=True)

    for seed in range(1, seeds + 1):
        (riders, vans), decisions = window_of(seed), list[Decision]()
        for count in (80, 20):
            row, events = (seed, count), riders + vans[:count]
            decisions.insert(0, ours(events, "ours"))
            ours(events, "ours, with no early stop", patience=10**6)
            for limit_s in HURRIES_S:
                ours(events, f"ours, given {limit_s} s", limit_s)
            parties = [resolve(validate(each), city.zone) for each in events]
            window = Window(end, parties[: len(riders)], parties[len(riders) :])
            problem = peers.problem_of(network, window, decisions)
            peer("PyVRP", functools.partial(peers.by_pyvrp, problem, PYVRP_S, seed))
            peer("VROOM", functools.partial(peers.by_vroom, problem))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("fleets", nargs="*", type=int, default=FLEETS, help="numbers of vans, up to 200")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", choices=[*METHODS, "peers"])
    parser.add_argument("--seeds", type=int, default=3, help="beside the peers")
    arguments, city = parser.parse_args(), cities.porto()
    if arguments.only in (None, "peers"):
        beside_peers(arguments.seeds)
    if arguments.only == "peers":
        return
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
