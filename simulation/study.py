"""The paper's experiment: eight windows, both objectives, every algorithm, with and without Algorithm CL."""

import logging
from datetime import date, datetime, time
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from matcher.base.model import Decision
from matcher.base.options import PAPER_RULES, Options
from matcher.rules.network import Network
from matcher.screening.window import screen
from matcher.window.decide import decide_screened
from matcher.window.warm_up import warm_up
from routing.base import progress
from routing.base.errors import InputError
from routing.base.spelling import to_epoch
from routing.city import City
from simulation.demand import generate
from simulation.study_tables import Run, write_plots, write_tables

log = logging.getLogger(__name__)

FORMAT = 1
# When each window opens, and the paper's range for its riders.
WINDOWS = {time(6 + n // 2, n % 2 * 30): (800, 1000) for n in range(3)}
WINDOWS |= {time(15 + n // 2, n % 2 * 30): (900, 1200) for n in range(5)}

_ALGORITHMS: dict[str, dict[str, Any]] = {"GreedyMinDist": {"algorithm": "greedy"}, "Exact": {}}
for _first, _stage in (("exact", "ILP-P"), ("greedy", "ImpGreedy")):
    for _algorithm, _name in (("local-search", "LS"), ("greedy", "GreedyMinNum"), ("exact", "Exact")):
        _ALGORITHMS[f"{_stage} + {_name}"] = {
            "objective": "min-drivers",
            "personal_first": _first,
            "algorithm": _algorithm,
        }
_ALGORITHMS["One-stage Exact"] = {"objective": "min-drivers"}
METHODS = _ALGORITHMS | {f"CL + {name}": options | {"cluster": True} for name, options in _ALGORITHMS.items()}


def run_study(city: City, day: date, riders: int | None, seed: int, time_limit_s: float, out: Path) -> None:
    """Each run is saved as it ends, and those already in `out` are not repeated."""
    setup = {"format": FORMAT, "city": city.manifest.build, "date": str(day), "riders": riders, "seed": seed}
    _claim(out, setup | {"time_limit": time_limit_s})
    network = Network(city, Options(**METHODS["ILP-P + LS"], **PAPER_RULES))  # the method that needs every kernel
    runs: list[Run] = []
    warm_up(network)
    with progress.task("the study", len(WINDOWS) * len(METHODS)) as task:
        for number, (opens, sizes) in enumerate(WINDOWS.items()):
            screened = None
            for at, (method, settings) in enumerate(METHODS.items()):
                path = out / "runs" / f"{opens:%H%M}-{at:02}.json"
                if not path.exists():
                    if screened is None:
                        count = riders or int(np.random.default_rng([seed, number]).integers(*sizes, endpoint=True))
                        start = to_epoch(datetime.combine(day, opens), city.zone)
                        screened = screen(network, next(generate(network, start, 1, count, seed)))
                    network.options = Options(**settings, **PAPER_RULES, time_limit=time_limit_s)
                    run = _measure(decide_screened(network, screened), f"{opens:%H:%M}", method, network.options)
                    path.with_suffix(".draft").write_bytes(orjson.dumps(run._asdict()))
                    path.with_suffix(".draft").replace(path)
                    log.info(
                        "%d/%d %s %s: %.1f s",
                        len(runs) + 1,
                        len(WINDOWS) * len(METHODS),
                        run.window,
                        method,
                        run.elapsed_s,
                    )
                runs.append(Run(**orjson.loads(path.read_bytes())))
                task.advance()
    write_tables(runs, out)
    write_plots(runs, out)


def _claim(out: Path, setup: dict[str, Any]) -> None:
    path = out / "study.json"
    if path.exists():
        before = orjson.loads(path.read_bytes())
        if changed := [name for name in setup if before.get(name) != setup[name]]:
            raise InputError(f"{out}: holds a study with another {' and '.join(changed)}; choose a new --out")
    (out / "runs").mkdir(parents=True, exist_ok=True)
    path.write_bytes(orjson.dumps(setup))


def _measure(decision: Decision, window: str, method: str, options: Options) -> Run:
    passengers = [passenger for ride in decision.rides for passenger in ride.passengers]
    compared = [(each.alone.first.duration_s, each.journey.duration_s) for each in passengers if each.alone]
    hired = sum(ride.driver.kind == "designated" for ride in decision.rides)
    return Run(
        window=window,
        method=method,
        objective=options.objective,
        riders=len(passengers) + len(decision.unserved),
        served=len(passengers),
        personal=len(decision.rides) - hired,
        designated=hired,
        distance_m=sum(ride.incurred_distance_m for ride in decision.rides),
        baseline_s=sum(baseline_s for baseline_s, _ in compared),
        saved_s=sum(baseline_s - duration_s for baseline_s, duration_s in compared),
        value=decision.objective_value,
        lower_bound=decision.lower_bound,
        matches_s=sum(decision.phases_s.get(phase, 0) for phase in ("screening", "partition", "roads", "plans")),
        elapsed_s=decision.elapsed_s,
    )
