"""Keep the score of a window while its parts are solved, and call time once the proven gap is small enough."""

import threading
from collections.abc import Callable, Sequence
from typing import NamedTuple

from matcher.base.model import Progress, relative_gap
from matcher.base.stopwatch import Stopwatch
from matcher.exact.standing import Proof
from matcher.screening.parts import Part
from matcher.window.bounds import window_bound


class _Standing(NamedTuple):
    riders: int
    unserved: int
    value: int = 0
    proof: Proof | None = None


class _Contest(NamedTuple):
    """Parts that are judged together."""

    standings: dict[int, _Standing]
    enough: threading.Event


class Referee:
    """Each part is judged by its own gap, unless it is one of those that make up the whole window."""

    def __init__(self, watch: Stopwatch, gap: float) -> None:
        self.progress: list[Progress] = []
        self._watch, self._gap, self._lock = watch, gap, threading.Lock()
        self._contests: list[_Contest] = []
        self._whole: _Contest | None = None

    def judge_together(self, parts: Sequence[Part]) -> None:
        self._whole = self._contest(parts)

    def enter(self, part: Part) -> tuple[threading.Event, Callable[[int, int, Proof | None], None]]:
        """When the part may stop, and where it reports its unserved riders, objective value and proof."""
        contest = self._whole or self._contest([part])

        def note(unserved: int, value: int, proof: Proof | None) -> None:
            with self._lock:
                contest.standings[id(part)] = _Standing(len(part.requests), unserved, value, proof)
                self._judge(contest)

        return contest.enough, note

    def _contest(self, parts: Sequence[Part]) -> _Contest:
        contest = _Contest(
            {id(part): _Standing(len(part.requests), len(part.requests)) for part in parts}, threading.Event()
        )
        self._contests.append(contest)
        return contest

    def _judge(self, contest: _Contest) -> None:
        own, everyone = contest.standings.values(), [one for each in self._contests for one in each.standings.values()]
        value, bound = sum(one.value for one in own), window_bound([(one.unserved, one.proof) for one in own])
        if self._gap and value and bound is not None and (relative_gap(value, bound) or 0) <= self._gap:
            contest.enough.set()
        else:  # serving more riders can widen the gap again
            contest.enough.clear()
        served, value = sum(one.riders - one.unserved for one in everyone), sum(one.value for one in everyone)
        self.progress.append(Progress(round(self._watch.elapsed_s(), 2), served, value, bound if self._whole else None))
