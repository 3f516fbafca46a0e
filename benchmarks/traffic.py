"""Driving times against Porto's taxi trips, and what planning with them does for riders."""

import argparse
import itertools
from pathlib import Path
from statistics import mean, median
from typing import Any, NamedTuple

import numpy as np

from benchmarks.porto import demand
from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.roads.calibration import Calibration
from routing.trips import Trips, foresee, learn
from streams.batch import match_events
from tests.auditor.rides import Auditor, seconds
from tests.support import ROOT, cities

RELIABILITIES = (0.5, 0.7, 0.8, 0.9, 0.95)
FACTORS = (1.4, 1.6, 1.8, 1.9, 2.0, 2.1, 2.2)
LIKE_TRIPS, MORNING = 20, (7, 10)
SEEDS = (1, 2, 3)


def hour(moments: Any) -> Any:
    return (moments / 3600 + 1) % 24  # Porto's summer time


def accuracy(_: argparse.Namespace) -> None:
    """Each fifth of the trips is scored by a fit to the rest. None is left out of the score but those with no route."""
    city, trips = cities.porto(), cities.porto_trips()
    fold = np.random.default_rng(1).permutation(len(trips.start)) % 5
    free_s, usual_s, safe_s = np.zeros((3, len(fold)))
    for number in range(5):
        calibration = learn(city, city.roads, "osrm", trips.take(fold != number)).calibration
        times = foresee(city, city.roads, trips.take(unseen := fold == number), calibration, 0.9, 500)
        free_s[unseen], usual_s[unseen], safe_s[unseen] = times.free_flow.time_s, times.usual_s, times.safe_s
    at, routed = hour(trips.start), free_s < 86_400
    groups = {
        "all": routed,
        "short, under 4 min of free flow": free_s < 240,
        "middling": (free_s >= 240) & (free_s < 480),
        "long, over 8 min": free_s >= 480,
        "peaks, 07-10 and 17-20": (at >= 7) & (at < 10) | (at >= 17) & (at < 20),
        "night, 22-06": (at >= 22) | (at < 6),
    }
    print("trips | count | median error on free flow | calibrated | within safe_duration_s")
    for name, rows in groups.items():
        real_s, rows = trips.duration_s[rows & routed], rows & routed
        errors = " | ".join(f"{np.median(np.abs(guess_s[rows] / real_s - 1)):.1%}" for guess_s in (free_s, usual_s))
        print(f"{name} | {rows.sum()} | {errors} | {np.mean(real_s <= safe_s[rows]):.1%}", flush=True)


class Replay:
    """Drives each first-mile route as slowly as each of the morning's real trips that are nearest to it in length."""

    def __init__(self, trips: Trips) -> None:
        city = cities.porto()
        self.router = Auditor(city.folder, [])
        trips = trips.take((hour(trips.start) >= MORNING[0]) & (hour(trips.start) < MORNING[1]))
        self.free_s = foresee(city, city.roads, trips, None, 0.9, 500).usual_s
        self.ratios = trips.duration_s / self.free_s

    def missed(self, rides: list[dict[str, Any]]) -> float:
        """The share of first-mile riders who reach their platform after their vehicle has left."""
        chances = []
        for ride in rides:
            stops, start = ride["stops"][:-1], seconds(ride["stops"][0]["departure"])
            free_s = sum(self.router.drive(a["kerb"], b["kerb"])[0] for a, b in itertools.pairwise(stops))
            unlike = np.abs(np.log(self.free_s / max(free_s, 1)))
            stopped_s = sum(seconds(stop["departure"]) - seconds(stop["arrival"]) for stop in stops)
            arrivals = start + free_s * self.ratios[np.argsort(unlike)[:LIKE_TRIPS]] + stopped_s
            for rider in ride["riders"]:
                onward = list(itertools.dropwhile(lambda leg: leg["mode"] != "car", rider["legs"]))[1:]
                walk_s = (seconds(onward[0]["arrival"]) - seconds(onward[0]["departure"])) * (
                    onward[0]["mode"] == "walk"
                )
                leaves = seconds(next(leg for leg in onward if leg["mode"] == "transit")["departure"])
                chances.append(np.mean(arrivals + walk_s > leaves))
        return float(np.mean(chances))


class Outcome(NamedTuple):
    served: float
    missed: float
    first_mile: float


def decide(events: list[dict[str, Any]], calibration: Calibration | None, **settings: Any) -> list[dict[str, Any]]:
    network = Network(cities.porto(), Options(**settings), calibration=calibration)
    warm_up(network)
    return match_events(network, events, seconds(cities.PORTO_END)).records


def riders(options: argparse.Namespace) -> None:
    """Half of the trips calibrate, and the other half are replayed. Each seed halves them anew."""
    city, trips, halves = cities.porto(), cities.porto_trips(), {}
    for seed in SEEDS[: options.seeds]:
        half = np.random.default_rng(seed).permutation(len(trips.start)) % 2 == 0
        halves[seed] = learn(city, city.roads, "osrm", trips.take(half)).calibration, Replay(trips.take(~half))

    def measure(name: str, **settings: Any) -> Outcome:
        runs, chance = [], settings.get("reliability")
        for seed, (calibration, replay) in halves.items():
            events = demand(1000, seed)
            records = decide(events, calibration if chance else None, gap=0.02, **settings)
            if chance:
                Auditor(city.folder, cities.porto_feeds(), calibration.model_dump(), chance).audit(events, records)
            rides = [record for record in records if record["type"] == "assignment" and record["mile"] == "first"]
            runs.append((records[-1]["served"], replay.missed(rides), sum(len(ride["riders"]) for ride in rides)))
        outcome = Outcome(*map(mean, zip(*runs, strict=True)))
        print(f"{name} | {outcome.served:.0f} | {outcome.first_mile:.0f} | {outcome.missed:.1%}", flush=True)
        return outcome

    print("driving times | served of 1,000 | on the first mile | of those, who miss their vehicle")
    ours = {chance: measure(f"reliability {chance}", reliability=chance) for chance in RELIABILITIES}
    plain = {1.0: measure("free flow")}
    plain |= {factor: measure(f"factor {factor}", traffic=[f"00:00-24:00={factor}"]) for factor in FACTORS}
    plot(ours, plain, options.plot)


def plot(ours: dict[float, Outcome], plain: dict[float, Outcome], path: Path) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import NullFormatter, PercentFormatter

    axes = (figure := Figure((6.4, 3.6), layout="constrained")).subplots()
    for name, curve, mark, shift in (
        ("calibrated, by --reliability", ours, "{:g}", (-14, 7)),
        ("one factor", plain, "×{:g}", (4, -12)),
    ):
        [line] = axes.plot(
            [each.missed for each in curve.values()], [each.served for each in curve.values()], "o-", label=name
        )
        for setting, each in curve.items():
            axes.annotate(
                mark.format(setting),
                (each.missed, each.served),
                shift,
                textcoords="offset points",
                color=line.get_color(),
            )
    axes.set(xscale="log", xlabel="first-mile riders who miss their vehicle", ylabel="riders served, of 1,000")
    axes.set_xticks([0.01, 0.02, 0.05, 0.1, 0.2, 0.5])
    axes.xaxis.set(major_formatter=PercentFormatter(1, 0), minor_formatter=NullFormatter())
    axes.grid(alpha=0.3)
    axes.margins(0.08)
    axes.legend()
    figure.savefig(path, dpi=120)


def speed(options: argparse.Namespace) -> None:
    """The two take turns, since the machine drifts."""
    city = cities.porto()
    calibration = learn(city, city.roads, "osrm", cities.porto_trips()).calibration
    for settings in ({"algorithm": "greedy"}, {"gap": 0.01}):
        runs: dict[str, list[dict[str, Any]]] = {"free flow": [], "calibrated": []}
        for seed, name in itertools.product(SEEDS[: options.seeds], runs):
            runs[name].append(decide(demand(1000, seed), calibration if name == "calibrated" else None, **settings)[-1])
        for name, summaries in runs.items():
            gaps = [each["gap"] for each in summaries if each["gap"] is not None]
            gap = f", gap {median(gaps):.2%} in {len(gaps)} with a bound" if gaps else ""
            print(f"{settings} {name}: {median(each['elapsed_s'] for each in summaries):.1f} s{gap}", flush=True)


def preset(_: argparse.Namespace) -> None:
    """Renew the urban preset. Run only by name."""
    (ROOT / "routing" / "roads" / "urban.json").write_text(cities.porto_preset().model_dump_json() + "\n")


if __name__ == "__main__":
    rows = {"accuracy": accuracy, "riders": riders, "speed": speed, "preset": preset}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(rows)[:-1], help=f"some of {', '.join(rows)}")
    parser.add_argument("--seeds", type=int, default=len(SEEDS), choices=range(1, len(SEEDS) + 1))
    parser.add_argument("--plot", type=Path, default=ROOT / "docs" / "traffic.png")
    arguments = parser.parse_args()
    for row in arguments.rows:
        rows[row](arguments)
