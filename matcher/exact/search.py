"""An anytime search: there is always an answer, and time goes into a better one and a better bound.

A first answer is rounded from a rough relaxation. Then each level of the score that is not yet settled has a turn,
under ceilings that hold the earlier ones to their best values, and the turns grow longer:

1. column generation and cuts bound the level;
2. annealing betters the answer among the columns of low reduced cost;
3. no column dearer than the gap can be in a better solution, so where the rest are few the integer program on them
   closes the gap.
"""

import itertools
import math
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from matcher.exact.columns import CARS, DISTANCE, UNSERVED, Columns
from matcher.exact.cooling import Cooling
from matcher.exact.integer import solve_integer
from matcher.exact.master import Duals, Master
from matcher.exact.pricing import Pricer
from matcher.exact.relaxation import Certificate, Relaxation, whole
from matcher.exact.solutions import fill, pack
from matcher.exact.standing import Proof, Report, Standing

FIRST_ANSWER_S, FIRST_ANSWER_S_A_RIDER = 0.5, 0.0012  # it is given the longer of these, however late it is
FIRST_CHARGES, CAR_CHARGE = (1.2, 1.5, 2, 3, 5, 10, 20), 4  # for an unserved rider in each round, and a car; in units
COUNT_WEIGHT = 5  # of a count's own duals beside those of distance, in units
CUT_ROUNDS = 6
MOST_COLUMNS_TO_PROVE = {UNSERVED: 100_000, CARS: 100_000, DISTANCE: 20_000}
FIRST_PROOF_S = 4
PROVE_AT_ONCE = 200  # riders; with more, the columns within the gap are seldom few


class Terms(NamedTuple):
    deadline: float  # on `time.monotonic`
    enough: threading.Event
    report: Report


def search(pricer: Pricer, starts: Sequence[Columns], levels: Sequence[int], terms: Terms) -> tuple[Columns, Proof]:
    """A solution at least as good as every start. `levels` begins with UNSERVED; the next is the objective."""
    standing = Standing(pricer.servable, starts, levels, terms.report)
    if pricer.servable.any():
        _Search(pricer, standing, terms).run(levels)
    return standing.best, standing.proof()


class _Search:
    def __init__(self, pricer: Pricer, standing: Standing, terms: Terms) -> None:
        self.pricer, self.standing, self.terms = pricer, standing, terms
        self.cooling, self.may_stop_early = Cooling(pricer, standing), False
        self.guide = Relaxation(pricer, Master(pricer, DISTANCE, standing.best), standing.record)  # the latest
        self.relaxations: dict[tuple[int, ...], Relaxation] = {}  # by level and ceilings

    def run(self, levels: Sequence[int]) -> None:
        standing = self.standing
        self._first_answer()
        for turn in itertools.count():
            for level in levels:
                if self._is_open(level):
                    self._take_turn(level, turn)
                self.may_stop_early = True  # the riders have had a turn
            if not standing.is_settled(UNSERVED):
                standing.offer(fill(self.pricer, standing.best, 0))
            if self._is_over() or all(map(standing.is_settled, levels)):
                return

    def _left_s(self) -> float:
        return 0 if self.may_stop_early and self.terms.enough.is_set() else self.terms.deadline - time.monotonic()

    def _half_of_the_time(self) -> Callable[[], float]:
        """Like `_left_s`. A relaxation that is slow to converge must leave some time for annealing."""
        kept_s = min(self._left_s() / 2, 3600)
        return lambda: self._left_s() - max(kept_s, 0)

    def _is_over(self) -> bool:
        return self._left_s() <= 0

    def _is_open(self, level: int) -> bool:
        return not self._is_over() and not self.standing.is_settled(level)

    def _first_answer(self) -> None:
        """Unserved riders and cars have fixed prices here, as nobody yet knows how few there can be.

        The riders' starts low: it holds their duals down until there are columns that can.
        """
        master, car = self.guide.master, self.standing.count_cars * CAR_CHARGE
        grace = time.monotonic() + max(FIRST_ANSWER_S, FIRST_ANSWER_S_A_RIDER * master.riders)
        for charge in FIRST_CHARGES:
            master.charge(charge + car / 3, car)
            self.guide.generate()
            if time.monotonic() >= grace and self._is_over():
                break
        rounded = self.cooling.quench(pack(self.guide.support()), master.columns, master.duals)
        self.standing.offer(fill(self.pricer, rounded, float(master.duals.ceiling[CARS])))

    def _relaxation(self, level: int, ceilings: tuple[int, int]) -> Relaxation:
        """Converged when first asked for, and tighter each time after."""
        standing = self.standing
        if relaxation := self.relaxations.get((level, *ceilings)):
            if not relaxation.tighten(self._half_of_the_time(), CUT_ROUNDS):
                relaxation.converge(self._half_of_the_time(), tolerance=1e-5)
            return relaxation
        if level == DISTANCE:
            relaxation = self.guide = self.guide.under(ceilings)
        else:
            master = Master(self.pricer, level, standing.best)
            master.add_columns(self.guide.master.columns)
            master.limit(ceilings)
            relaxation = Relaxation(self.pricer, master, standing.record)
        for key in [key for key in self.relaxations if key[0] != UNSERVED and key[1] > standing.score[UNSERVED]]:
            del self.relaxations[key]
        self.relaxations[level, *ceilings] = relaxation
        relaxation.master.add_columns(standing.best)
        relaxation.converge(self._half_of_the_time())
        return relaxation

    def _take_turn(self, level: int, turn: int) -> None:
        standing, ceilings = self.standing, self.standing.ceilings(level)
        guide = own = self._relaxation(level, ceilings)
        if level == DISTANCE:  # its bound is the one that is published, so it has cuts at once, and twice as many after
            guide.tighten(self._half_of_the_time(), CUT_ROUNDS)
        elif self._is_open(level):
            # A count's own duals tell little apart. Distance, under a ceiling at the goal, guides the search.
            goal = min(max(whole(own.master.value - 0.02), int(standing.floor(level))), standing.score[level] - 1)
            guide = self._relaxation(DISTANCE, (goal, standing.riders) if level == UNSERVED else (ceilings[0], goal))
        if guide.latest and own.latest and self._is_open(level):
            duals = guide.latest.duals
            if level != DISTANCE:
                duals = _with_count(duals, own.latest, COUNT_WEIGHT * guide.master.unit)
            pool = self.cooling.pool(guide.prices(duals, guide.latest.prices.cuts), duals, turn)
            # Every other turn starts afresh from the relaxation, whose balance between far places chains seldom reach.
            afresh = level == DISTANCE and not standing.count_cars and turn % 2 == 0
            start = pack(guide.support()) if afresh else standing.best
            self.cooling.cool(start, pool.join(guide.support(), own.support()), duals, level, turn, self._is_over)
        is_due = standing.riders <= PROVE_AT_ONCE or (turn % 4 == 3 if level == DISTANCE else turn > 0)
        if is_due and level in standing.certificates and self._is_open(level):
            self._prove(standing.certificates[level], FIRST_PROOF_S * 1.5 ** min(turn, 30))

    def _prove(self, certificate: Certificate, allowed_s: float) -> None:
        """Solve the integer program on every column that could be in a better solution, unless they are too many."""
        standing, level, ceilings = self.standing, certificate.level, self.standing.ceilings(certificate.level)
        gap = standing.score[level] - 1 - certificate.at(ceilings) + 1e-3
        columns = self.pricer.all_below(certificate.prices, gap, 4 * MOST_COLUMNS_TO_PROVE[level])
        if columns is None or columns.size > MOST_COLUMNS_TO_PROVE[level]:
            return
        deadline = min(self.terms.deadline, time.monotonic() + allowed_s)
        program = standing.best.join(columns), standing.riders, certificate.prices.cuts
        outcome = solve_integer(*program, level, np.array(ceilings), deadline)
        if math.isfinite(outcome.bound):
            standing.prove(level, outcome.bound)
        if outcome.solution:
            standing.offer(outcome.solution)


def _with_count(duals: Duals, count: Certificate, weight: float) -> Duals:
    """The duals of distance plus so many metres for each of a count, under which a wasted seat is dear."""
    rider, driver, ceiling = (ours + weight * its for ours, its in zip(duals[:3], count.duals[:3], strict=True))
    ceiling[count.level] += weight
    return Duals(rider, driver, ceiling, duals.cut)
