"""Large tables from processes of their own: OSRM's bindings hold the GIL, so threads would only take turns.

A helper maps the same graph files as its parent, so it costs little memory, and it ends when its input does.
"""

import contextlib
import os
import pickle
import subprocess
import sys
import weakref
from array import array
from collections.abc import Callable, Sequence
from typing import Any

import osrm

MOST_FAILURES = 3
type Coordinates = list[tuple[float, float]]
type Question = Callable[..., array]  # `cells` or `snapped`


def open_engine(graph: str, algorithm: str) -> Any:
    return osrm.OSRM(storage_config=graph, algorithm=algorithm, use_shared_memory=False)


def approaches(sides: Sequence[bool]) -> list[Any]:
    return [osrm.osrm_ext.Approach("curb") if each else None for each in sides] if any(sides) else []


def _table(engine: Any, sources: Coordinates, targets: Coordinates, sides: Sequence[bool] = ()) -> osrm.Object:
    """`sides` says of each source, and then of each target, whether a car must have it at its kerb side."""
    return engine.Table(
        osrm.TableParameters(
            coordinates=sources + targets,
            sources=list(range(len(sources))),
            destinations=list(range(len(sources), len(sources) + len(targets))),
            annotations=["duration", "distance"],
            approaches=approaches(sides),
            generate_hints=False,
        )
    )


def cells(engine: Any, sources: Coordinates, targets: Coordinates, sides: Sequence[bool] = ()) -> array:
    """All the times and then all the distances, row by row; NaN where there is no route."""
    answer, found = _table(engine, sources, targets, sides), array("d")
    for name in ("durations", "distances"):
        for row in map(list, answer[name]):
            try:
                found.fromlist(row)
            except TypeError:
                found.fromlist([float("nan") if cell is None else cell for cell in row])
    return found


def snapped(engine: Any, sources: Coordinates, targets: Coordinates) -> array:
    """The latitude and longitude at which each source meets a road."""
    places = (list(source["location"]) for source in _table(engine, sources, targets)["sources"])
    return array("d", (degrees for place in places for degrees in place[::-1]))


def _identity(graph: str) -> int | None:
    """It changes when the city is built again, and a new helper would then not have its parent's graph."""
    with contextlib.suppress(OSError):
        return os.stat(f"{graph}.properties").st_ctime_ns
    return None


def _end(process: subprocess.Popen[bytes]) -> None:
    with contextlib.suppress(OSError), process:
        process.kill()


class _Helper:
    """Its process ends when it is dropped."""

    def __init__(self, graph: str, algorithm: str) -> None:
        command, pipe = [sys.executable, "-P", __file__, graph, algorithm], subprocess.PIPE
        self.process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, start_new_session=True
        )
        weakref.finalize(self, _end, self.process)

    def ask(self, question: Question, *arguments: Sequence) -> array:
        assert self.process.stdin and self.process.stdout
        pickle.dump((question.__name__, arguments), self.process.stdin)
        self.process.stdin.flush()
        return pickle.load(self.process.stdout)


class Helpers:
    """One for each thread that is asking at the same time."""

    def __init__(self, graph: str, algorithm: str) -> None:
        self._graph, self._algorithm, self._identity = graph, algorithm, _identity(graph)
        self._idle: list[_Helper] = []
        self._failures = 0

    def ask(self, question: Question, *arguments: Sequence) -> array | None:
        """None if no helper can answer."""
        try:
            helper = self._take()
            found = helper.ask(question, *arguments) if helper else None
        except (OSError, EOFError, pickle.UnpicklingError):
            self._failures += 1
            return None
        if helper:
            self._idle.append(helper)
        return found

    def _take(self) -> _Helper | None:
        with contextlib.suppress(IndexError):
            return self._idle.pop()
        if self._failures >= MOST_FAILURES or _identity(self._graph) != self._identity:
            return None
        return _Helper(self._graph, self._algorithm)


def _serve(graph: str, algorithm: str) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # OSRM logs to standard output
    engine = open_engine(graph, algorithm)
    with contextlib.suppress(EOFError):
        while True:
            name, arguments = pickle.load(sys.stdin.buffer)
            pickle.dump({"cells": cells, "snapped": snapped}[name](engine, *arguments), answers)
            answers.flush()


if __name__ == "__main__":
    _serve(*sys.argv[1:])
