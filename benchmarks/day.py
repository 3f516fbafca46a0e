"""Simulated mornings in Porto. Half of the taxi trips calibrate the city, and cars are as slow as the other half.

Each seed halves the trips anew and draws its own riders. Every ride passes the auditor as it is first announced.
"""

import argparse
import functools
import json
import operator
import time
from collections import defaultdict
from datetime import date
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from benchmarks.porto import demand
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from mtrs.scoring.figures import scorecard
from routing.trips import Trips, learn
from simulation import feeder
from simulation.day import Simulation
from simulation.demand import generate
from simulation.options import SimulationOptions
from simulation.trip_updates import updates_message
from streams.account.history import History
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_announced
from tests.support import cities

type Json = dict[str, Any]

WINDOWS, RIDERS, VANS = 4, 150, 24
ONE_MARGIN = {"reliability": 0.9, "max_group": 3}
UPSET = {"late_vehicles": 0.2, "cancellations": 0.05, "no_shows": 0.03, "algorithm": "greedy"}
# By demand, and then by row. The hourly demand is the feeder's, with one metro an hour on each line.
ROWS: dict[str, dict[str, Json]] = {
    "feeder": {
        "one margin": ONE_MARGIN,
        "defaults": {},
        "no mending": {"mending": False},
        "min-cost": {"objective": "min-cost"},
        "upset": UPSET,
        "upset, no mending": UPSET | {"mending": False},
    },
    "hourly": {"one margin": ONE_MARGIN, "defaults": {}},
    "paper": {f"reliability {chance}": {"reliability": chance} for chance in (0.5, 0.7, 0.9)}
    | {f"connection {chance}": {"connection": chance} for chance in (0.5, 0.7, 0.9)},
}
LIMITS: Json = {"feeder": {"time_limit": 10}, "hourly": {"algorithm": "greedy"}, "paper": {"gap": 0.02}}
# Each is a mean over the seeds: its path in a scorecard, its unit and its style.
COLUMNS = {
    "served": ("served", 1, ".0f"),
    "first mile": ("by_mile first served", 1, ".0f"),
    "a van-hour": ("riders_per_vehicle_hour", 1, ".2f"),
    "on time": ("on_time_share", 1, ".1%"),
    "on the first mile": ("by_mile first on_time_share", 1, ".1%"),
    "slower": ("slower_than_transit_share", 1, ".1%"),
    "on the first": ("by_mile first slower_than_transit_share", 1, ".1%"),
    "miss a vehicle": ("missed_connection_share", 1, ".1%"),
    "miss the car": ("missed_their_car", 1, ".1f"),
    "sooner, min": ("arrival_gain_s", 60, ".1f"),
    "platform wait as planned, min": ("planned platform_wait_s median", 60, ".1f"),
    "as lived": ("platform_wait_s median", 60, ".1f"),
    "first-mile pickup late, median min": ("by_mile first pickup_late_s median", 60, ".1f"),
    "p90": ("by_mile first pickup_late_s p90", 60, ".1f"),
    "revisions": ("revisions_per_rider", 1, ".2f"),
    "km": ("vehicle_km", 1, ".0f"),
    "km alone": ("km_if_driven_alone", 1, ".0f"),
    "cost a rider": ("cost_per_rider", 1, ".1f"),
    "s": ("seconds", 1, ".0f"),
}


@functools.cache
def halves(seed: int) -> tuple[Any, Trips]:
    city, trips = cities.porto(), cities.porto_trips()
    half = np.random.default_rng(seed).permutation(len(trips.start)) % 2 == 0
    return learn(city, city.roads, "osrm", trips.take(half)).calibration, trips.take(~half)


@functools.cache
def commuters(seed: int, first_window: str = cities.PORTO_START) -> list[Json]:
    """As `mtrs generate --demand feeder` draws them."""
    network, start = Network(cities.porto(), SimulationOptions()), seconds(first_window)
    draws = functools.partial(feeder.FeederDraws, feeder.survey(network, start, 4))
    windows = generate(network, start, WINDOWS, RIDERS, seed, VANS, draws)
    return [feeder.event_of(party, network.city.zone) for window in windows for party in window.parties]


def hourly_metro() -> dict[str, bytes]:
    """A realtime feed that cancels all but the first of each hour's trips, on each line and in each direction."""
    timetable, kept, updates = cities.porto().timetable, set(), []
    leaves, runs = (
        timetable.run_times[0],
        np.flatnonzero(timetable.running(date.fromisoformat(cities.PORTO_START[:10]))),
    )
    for run in sorted(runs, key=lambda run: leaves[run]):
        trip = timetable.trips[timetable.runs["trip"][run]]
        key = trip.route, trip.direction, leaves[run] // 3600
        if timetable.routes[trip.route].feed == 0 and key in kept:
            updates.append(
                {"trip": {"trip_id": trip.id, "start_date": "20240911", "schedule_relationship": "CANCELED"}}
            )
        kept.add(key)
    return {timetable.feeds[0].name: updates_message(updates)}


def live(kind: str, settings: Json, seed: int) -> Json:
    city, (calibration, unseen) = cities.porto(), halves(seed)
    options = SimulationOptions(**LIMITS[kind] | settings, seed=seed)
    events, messages = demand(1000, seed) if kind == "paper" else commuters(seed), hourly_metro()
    warm_up(network := Network(city, options, calibration=calibration))
    started = time.monotonic()
    day = Simulation(network, options, None, (lambda _: messages) if kind == "hourly" else None, unseen)
    records, taken_s = list(day.live(events)), time.monotonic() - started
    assert not day.rejected and not [each for each in records if each["type"] == "dead_letter"]
    if not options.late_vehicles:
        chances = settings.get("reliability"), settings.get("connection")
        audit_announced(Auditor(city.folder, cities.porto_feeds(), calibration.model_dump(), *chances), events, records)
    plans = [each for each in records if each["type"] == "assignment" and each["revision"] == 1]
    card, planned = (scorecard(network, History.of(city.zone, each), options) for each in (records, plans))
    return card | {"seconds": taken_s, "planned": planned}


def mean(cards: list[Json], path: str) -> float:
    return fmean(functools.reduce(operator.getitem, path.split(), card) or 0 for card in cards)


def plot(rows: dict[str, list[Json]], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import PercentFormatter

    axes = (figure := Figure((6.4, 3.6), layout="constrained")).subplots()
    for flag, label in (
        ("reliability", "one margin, by --reliability"),
        ("connection", "with fallbacks, by --connection"),
    ):
        points = {
            name.split()[1]: (1 - mean(cards, "on_time_share"), mean(cards, "served"))
            for name, cards in rows.items()
            if name.startswith(flag)
        }
        [line] = axes.plot(*zip(*points.values(), strict=True), "o-", label=label)
        for chance, point in points.items():
            axes.annotate(chance, point, (6, -10), textcoords="offset points", color=line.get_color())
    axes.set(xlabel="riders who arrive after their latest_arrival", ylabel="riders served, of 1,000")
    axes.margins(0.1)
    axes.set_xlim(left=0)
    axes.xaxis.set_major_formatter(PercentFormatter(1, 1))
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    figure.savefig(path, dpi=120)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("demands", nargs="*", default=list(ROWS), help=f"some of {', '.join(ROWS)}")
    parser.add_argument("--only", action="append", help="a row; repeatable")
    parser.add_argument("--set", type=json.loads, default={}, help='settings for every row, such as {"time_limit": 60}')
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--plot", type=Path, default=Path("fallbacks.png"))
    arguments, results = parser.parse_args(), defaultdict[str, dict[str, list[Json]]](dict)
    print("demand", "row", *COLUMNS, sep=" | ")
    for kind in arguments.demands:
        for name in (name for name in ROWS[kind] if name in (arguments.only or ROWS[kind])):
            cards = [live(kind, ROWS[kind][name] | arguments.set, seed) for seed in range(1, arguments.seeds + 1)]
            results[kind][name] = cards
            figures = (format(mean(cards, path) / unit, style) for path, unit, style in COLUMNS.values())
            print(kind, name, *figures, sep=" | ", flush=True)
    if results["paper"].keys() == ROWS["paper"].keys():
        plot(results["paper"], arguments.plot)


if __name__ == "__main__":
    main()
