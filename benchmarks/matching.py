"""The matcher's targets on Porto. Each run has a process of its own, and its result goes through the auditor.

Times are in G, the greedy decision of 1,000 riders by an earlier release, which is measured anew for each seed.
"""

import argparse
import functools
import multiprocessing
import resource
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any, NamedTuple

from benchmarks import release, shapes
from benchmarks.list_everything import solve_by_listing
from benchmarks.shapes import Events
from matcher.base.options import PAPER_RULES, Options
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.roads.calibration import Calibration
from routing.trips import learn
from streams.batch import match_events
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_day
from tests.support import ROOT, cities

type Run = dict[str, Any]


class Row(NamedTuple):
    shape: Callable[[int, int], Events]
    riders: int
    limit_g: float
    settings: dict[str, Any]
    is_halved: bool = False  # run again with half of its limit


ROWS = {
    "halves": Row(release.demand, 1000, 1.2, {"gap": 0.01}, True),
    "halves-closer": Row(release.demand, 1000, 4, {"gap": 0.005}),
    "first-mile": Row(shapes.first_mile, 1000, 4, {"gap": 0.01}, True),
    "double": Row(release.demand, 2000, 6, {"gap": 0.01}, True),
    "taxi": Row(shapes.on_taxi_trips, 1000, 4, {"gap": 0.01}, True),
    "carpool": Row(shapes.carpool, 1000, 2, {"gap": 0.01}),
    "carpool-default-rules": Row(shapes.carpool, 1000, 2, {"gap": 0.01, "min_transit": 1200, "max_car_share": 1}),
    "drivers": Row(release.demand, 1000, 3, {"objective": "min-drivers", "gap": 0.02}),
    "small": Row(release.demand, 100, 2, {}),
    "greedy": Row(release.demand, 1000, 4, {"algorithm": "greedy"}),
    "stadium": Row(shapes.at_a_stadium, 1000, 4, {"max_group": 6}),
    "large": Row(release.demand, 10_000, 60, {"gap": 0.03}),
    "commuters": Row(shapes.commuters, 10_000, 60, {"gap": 0.03}),
    "vans": Row(functools.partial(shapes.commuters, vans=200), 2000, 8, {}),
}
PAPER_SIZES = range(100, 1001, 50)
greedy_s = functools.cache(release.greedy_s)


def run(events: Events, settings: dict[str, Any], calibration: Calibration | None = None) -> Run:
    """With a calibration, under the default rules; else under the paper's."""
    city, rules = cities.porto(), {} if calibration else PAPER_RULES
    network = Network(city, Options(**rules | settings), calibration=calibration)
    warm_up(network)
    records, _, decision = match_events(network, events, seconds(cities.PORTO_END))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    auditor = Auditor(city.folder, cities.porto_feeds(), calibration and calibration.model_dump())
    if "most_served" in records[-1]:
        audit_day(auditor, events, records)
    else:
        auditor.audit(events, records, network.options.max_group)
    return records[-1] | {"peak_mb": peak_mb, "progress": decision.progress}


def apart(function: Any, *arguments: Any, patience_s: float | None = None) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(patience_s)


def measure(row: Row, seed: int, calibration: Calibration | None, share: float = 1) -> Run:
    settings = row.settings | {"time_limit": share * row.limit_g * greedy_s(seed)}
    result = apart(run, row.shape(row.riders, seed), settings, calibration)
    over = None if result["lower_bound"] is None else result["objective_value"] - result["lower_bound"]
    return result | {"g": result["elapsed_s"] / greedy_s(seed), "over": over}


def spread(runs: list[Run], figure: str, style: str) -> str:
    if len(values := [each[figure] for each in runs if each[figure] is not None]) < len(runs):
        return f"none in {len(runs) - len(values)}"
    return f"{median(values):{style}} ({min(values):{style}} to {max(values):{style}})"


def table(names: list[str], seeds: range, calibration: Calibration | None) -> dict[str, Run]:
    """Returns the first seed's runs."""
    print(f"\n{'default rules, calibrated' if calibration else 'paper rules, free flow'}; {len(seeds)} seeds")
    print("row | limit, G | time, G | time, s | served | gap | peak MB | stopped at half its limit", flush=True)
    firsts = {}
    for name in names:
        row, half = ROWS[name], ""
        runs = [measure(row, seed, calibration) for seed in seeds]
        if row.is_halved:
            halves = [measure(row, seed, calibration, 0.5) for seed in seeds]
            for early, late in zip(halves, runs, strict=True):
                early["worse"] = early["objective_value"] / late["objective_value"] - 1
                early["fewer"] = late["served"] - early["served"]
            worse, taken, fewer = (spread(halves, *each) for each in (("worse", "+.1%"), ("g", ".2f"), ("fewer", "g")))
            half = f"{worse} in {taken} G, {fewer} fewer served"
        gap = f"{spread(runs, 'over', 'g')} cars" if "objective" in row.settings else spread(runs, "gap", ".2%")
        figures = [spread(runs, *each) for each in (("g", ".2f"), ("elapsed_s", ".1f"), ("served", "g"))]
        print(name, row.limit_g, *figures, gap, spread(runs, "peak_mb", "g"), half, sep=" | ")
        phases = {phase: median(each["phases_s"].get(phase, 0) for each in runs) for phase in runs[0]["phases_s"]}
        value = spread(runs, "objective_value", ".0f")
        print(
            f"  value {value}; {runs[0]['limits']}; at most {runs[0].get('most_served')}; seconds {phases}", flush=True
        )
        firsts[name] = runs[0]
    print("G:", ", ".join(f"{greedy_s(seed):.1f} s" for seed in seeds))
    return firsts


def plot(runs: dict[str, Run], path: Path) -> None:
    from matplotlib.figure import Figure

    axes = (figure := Figure((6.4, 3.6), layout="constrained")).subplots()
    for name, each in runs.items():
        steps = [step for step in each["progress"] if step.served == each["served"] and step.lower_bound is not None]
        times = [*(step.elapsed_s for step in steps), each["elapsed_s"]]
        values, bounds = ([100 * (step[at] / each["lower_bound"] - 1) for step in (*steps, steps[-1])] for at in (2, 3))
        [line] = axes.step(times, values, where="post", label=name)
        axes.step(times, bounds, "--", where="post", color=line.get_color())
    axes.set(xlabel="seconds", ylabel="value (solid) and bound (dashed),\n% from the final bound", ylim=(-3, 8))
    axes.set_xlim(left=0)
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=120)


def beside_the_paper(patience_s: float) -> None:
    """Larger and larger windows, until listing no longer finishes. The slower solver drops out after the first."""
    print(f"\npaper: list every match and solve the ILP, given {patience_s:.0f} s")
    solvers = ["scip", "sat"]
    for riders in PAPER_SIZES:
        events, results = release.demand(riders, 1), {}
        for solver in solvers:
            try:
                results[solver] = apart(solve_by_listing, events, solver, patience_s=patience_s)
            except multiprocessing.TimeoutError:
                print(f"  {riders} riders, {solver}: not finished", flush=True)
        if not results:
            return
        ours = apart(run, events, {})
        for solver, (taken_s, matches, served, value) in results.items():
            reached = [at for at, *score, _ in ours["progress"] if (-score[0], score[1]) <= (-served, value)]
            verdict = f"the same in {reached[0]:.1f} s, {taken_s / reached[0]:.0f} times faster" if reached else "worse"
            print(f"  {riders} riders, {solver}: {matches} matches, {value} m in {taken_s:.1f} s; ours {verdict}")
        print(f"    ours ended {ours['status']} after {ours['elapsed_s']:.1f} s", flush=True)
        solvers = [min(results, key=results.__getitem__)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=[*ROWS, "paper"], help=f"some of {', '.join(ROWS)}, paper")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", choices=("free-flow", "calibrated"))
    parser.add_argument("--paper-limit", type=float, default=600, help="seconds")
    parser.add_argument("--plot", type=Path, default=ROOT / "docs" / "progress.png")
    arguments = parser.parse_args()
    names, seeds = [name for name in arguments.rows if name != "paper"], range(1, arguments.seeds + 1)
    if names and arguments.only != "calibrated":
        runs = table(names, seeds, None)
        if shown := {name: each for name, each in runs.items() if ROWS[name].is_halved and each["lower_bound"]}:
            plot(shown, arguments.plot)
    if names and arguments.only != "free-flow":
        city = cities.porto()
        table(names, seeds, learn(city, city.roads, "osrm", cities.porto_trips()).calibration)
    if "paper" in arguments.rows:
        beside_the_paper(arguments.paper_limit)


if __name__ == "__main__":
    main()
