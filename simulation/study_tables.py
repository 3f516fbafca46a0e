"""The study's runs as the paper's tables, and as plots."""

import csv
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from matcher.base.model import relative_gap


class Run(NamedTuple):
    window: str
    method: str
    objective: str
    riders: int
    served: int
    personal: int
    designated: int
    distance_m: int
    baseline_s: int
    saved_s: int
    value: int
    lower_bound: int | None
    matches_s: float  # the paper's "time to compute feasible matches"
    elapsed_s: float


def _by_method(runs: Sequence[Run], objective: str) -> dict[str, list[Run]]:
    groups = defaultdict(list)
    for run in runs:
        if run.objective == objective:
            groups[run.method].append(run)
    return groups


def _row(method: str, runs: Sequence[Run]) -> dict[str, object]:
    def total(name: str) -> float:
        return sum(getattr(run, name) for run in runs)

    proven = all(run.lower_bound is not None for run in runs)
    gap = relative_gap(int(total("value")), int(total("lower_bound")) if proven else None)
    return {
        "Method": method,
        "Served": f"{total('served')}/{total('riders')}",
        "Personal": total("personal"),
        "Designated": total("designated"),
        "km": round(total("distance_m") / 1000),
        "km a driver": round(total("distance_m") / 1000 / max(total("personal") + total("designated"), 1), 2),
        "Saved, min": round(total("saved_s") / 60 / max(total("served"), 1), 1),
        "Saved, %": round(100 * total("saved_s") / max(total("baseline_s"), 1), 1),
        "Gap, %": "" if gap is None else round(100 * gap, 2),
        "Matches, s": round(total("matches_s") / len(runs), 1),
        "Total, s": round(total("elapsed_s") / len(runs), 1),
    }


def _headlines(runs: Sequence[Run]) -> list[dict[str, object]]:
    def over(method: str, reference: str) -> str:
        ours, exact = (sum(run.value for run in runs if run.method == name) for name in (method, reference))
        return f"{ours / exact - 1:+.0%}" if exact > 0 else "undefined"

    exact = _row("Exact", _by_method(runs, "min-distance")["Exact"])
    figures = [
        ("Time saved a rider", "18.3 min, 38.6%", f"{exact['Saved, min']} min, {exact['Saved, %']}%"),
        ("GreedyMinDist over the exact distance", "+37%", over("GreedyMinDist", "Exact")),
        ("GreedyMinNum over the exact designated drivers", "+12%", over("ILP-P + GreedyMinNum", "ILP-P + Exact")),
        ("LS over the exact designated drivers", "+24%", over("ILP-P + LS", "ILP-P + Exact")),
        ("CL over the exact distance", "+33%", over("CL + Exact", "Exact")),
    ]
    return [dict(zip(("Figure", "The paper, on Chicago", "Here"), figure, strict=True)) for figure in figures]


def _write_csv(path: Path, rows: Sequence[Mapping[str, object]]) -> None:
    with path.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def write_tables(runs: Sequence[Run], out: Path) -> None:
    tables = {"headlines": _headlines(runs)}
    for objective in ("min-distance", "min-drivers"):
        tables[objective] = [_row(method, group) for method, group in _by_method(runs, objective).items()]
    lines = ["Counts and distances are totals over all windows; running times are means for one window."]
    for name, rows in tables.items():
        _write_csv(out / f"{name}.csv", rows)
        grid = [list(rows[0]), ["---"] * len(rows[0]), *(row.values() for row in rows)]
        lines += ["", f"## {name}", "", *("| " + " | ".join(map(str, cells)) + " |" for cells in grid)]
    _write_csv(out / "runs.csv", [run._asdict() for run in runs])
    (out / "tables.md").write_text("\n".join(lines) + "\n", encoding="utf-8")


def write_plots(runs: Sequence[Run], out: Path) -> None:
    from matplotlib.figure import Figure

    for objective, column, label in (
        ("min-distance", "km", "incurred km"),
        ("min-drivers", "Designated", "designated drivers"),
    ):
        rows = [_row(method, group) for method, group in _by_method(runs, objective).items()][::-1]
        methods = [str(row["Method"]) for row in rows]
        figure = Figure(figsize=(10, 1.2 + 0.35 * len(rows)), layout="constrained")
        panels = ((column, f"{label}, all windows"), ("Total, s", "seconds a window"))
        for axes, (name, title) in zip(figure.subplots(1, 2, sharey=True), panels, strict=True):
            colours = ["#e09f3e" if method.startswith("CL") else "#1b6ca8" for method in methods]
            axes.bar_label(axes.barh(methods, [row[name] for row in rows], color=colours), padding=3)
            axes.set_xlabel(title)
            axes.margins(x=0.15)
        figure.savefig(out / f"{objective}.png", dpi=100)
