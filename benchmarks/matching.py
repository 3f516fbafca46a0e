"""The matcher's targets on Porto. Each run has a process of its own, and its result goes through the auditor."""

import argparse
import multiprocessing
import resource
from concurrent.futures import ProcessPoolExecutor
from statistics import median
from typing import Any

from benchmarks.list_everything import solve_by_listing
from benchmarks.porto import demand
from matcher.network import Network
from matcher.options import Options
from matcher.warm_up import warm_up
from streams.batch import match_events
from tests.support import cities
from tests.support.auditor import Auditor, seconds

ROWS: dict[str, tuple[int, dict[str, Any]]] = {
    "small": (100, {"time_limit": 10}),
    "greedy": (1000, {"algorithm": "greedy"}),
    "distance": (1000, {"time_limit": 20}),
    "drivers": (1000, {"objective": "min-drivers", "time_limit": 40}),
    "stadium": (1000, {"max_group": 6, "time_limit": 30}),
    "large": (10_000, {"time_limit": 180}),
}
PAPER_SIZES = range(100, 1001, 50)


def at_a_stadium(events: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Everyone leaves one door on the first mile, in six-seaters."""
    door, centre = events[0]["origin"], [e["destination"] for e in events[:1000:2]]
    moved = [e | {"mile": "first", "origin": door, "destination": centre[n % 500]} for n, e in enumerate(events)]
    return [e | {"seats": 6} if e["type"] == "driver_offer" else e for e in moved]


def run(events: list[dict[str, Any]], settings: dict[str, Any]) -> dict[str, Any]:
    city = cities.porto()
    network = Network(city, Options(**settings))
    warm_up(network)
    records, _, decision = match_events(network, events, seconds(cities.PORTO_END))
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
    Auditor(city.folder, cities.porto_feeds()).audit(events, records, network.options.max_group)
    return records[-1] | {"peak_mb": peak_mb, "progress": decision.progress}


def apart(function: Any, *arguments: Any, patience_s: float | None = None) -> Any:
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply_async(function, arguments).get(patience_s)


def row(name: str, seeds: range) -> None:
    riders, settings = ROWS[name]
    with ProcessPoolExecutor(2) as pool:
        windows = list(pool.map(demand, [riders] * len(seeds), seeds))
    runs = [apart(run, at_a_stadium(events) if name == "stadium" else events, settings) for events in windows]
    print(f"\n{name}: {riders} riders, {settings}, median and range of {len(runs)} seeds")
    for each in runs:
        each |= each["phases_s"] | {"m_a_rider": each["incurred_distance_m"] / each["served"]}
    figures = ("elapsed_s", "served", "objective_value", "lower_bound", "gap", "m_a_rider", "peak_mb")
    for figure in (*figures, *runs[0]["phases_s"]):
        if values := [each[figure] for each in runs if each[figure] is not None]:
            print(f"  {figure:16} {median(values):12.6g}  ({min(values):.6g} to {max(values):.6g})")
    print(f"  optimal in {sum(each['status'] == 'optimal' for each in runs)}; limits {runs[0]['limits']}")
    progress = [step for step in runs[0]["progress"] if step[1] == runs[0]["served"]]
    steps = [*progress[:: -(-len(progress) // 7)], progress[-1]]
    print("  first seed over time:", ", ".join(f"{value} at {at:.1f} s" for at, _, value in steps), flush=True)


def beside_the_paper(patience_s: float) -> None:
    """Larger and larger windows, until listing no longer finishes. The slower solver drops out after the first."""
    print(f"\npaper: list every match and solve the ILP, given {patience_s:.0f} s")
    solvers = ["scip", "sat"]
    for riders in PAPER_SIZES:
        events, results = demand(riders, 1), {}
        for solver in solvers:
            try:
                results[solver] = apart(solve_by_listing, events, solver, patience_s=patience_s)
            except multiprocessing.TimeoutError:
                print(f"  {riders} riders, {solver}: not finished", flush=True)
        if not results:
            return
        ours = apart(run, events, {})
        for solver, (taken_s, matches, served, value) in results.items():
            reached = [at for at, *score in ours["progress"] if (-score[0], score[1]) <= (-served, value)]
            verdict = f"the same in {reached[0]:.1f} s, {taken_s / reached[0]:.0f} times faster" if reached else "worse"
            print(f"  {riders} riders, {solver}: {matches} matches, {value} m in {taken_s:.1f} s; ours {verdict}")
        print(f"    ours ended {ours['status']} after {ours['elapsed_s']:.1f} s", flush=True)
        solvers = [min(results, key=results.__getitem__)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=[*ROWS, "paper"], help=f"some of {', '.join(ROWS)}, paper")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--paper-limit", type=float, default=600, help="seconds")
    arguments = parser.parse_args()
    for name in arguments.rows:
        beside_the_paper(arguments.paper_limit) if name == "paper" else row(name, range(1, arguments.seeds + 1))
