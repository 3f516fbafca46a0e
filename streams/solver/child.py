"""The solver's process. The worker never imports it, and so is spared the solvers."""

import logging
import time

from matcher.fleet import search as fleet_search
from matcher.planning.planner import Planner
from matcher.promising.memory import Memory
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.backends import advise
from routing.base.arrays import Array
from routing.base.garbage import collected_afterwards
from routing.roads.table import Roads, RoadTable
from streams.bookings.stored.decisions import pack_verdict
from streams.solver import compiler, pipe
from streams.solver.live import LiveCity
from streams.solver.messages import Answer, Draft, DraftJob, Job, Preparation, RepairAnswer, RepairJob, Setup
from streams.solver.repairs import repair
from streams.solver.windows import draw_up, first_to_leave, reach_verdict

log = logging.getLogger(__name__)


class _TimedRoads:
    def __init__(self, roads: Roads, calls_s: list[float]) -> None:
        self._roads, self._calls_s = roads, calls_s

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        started = time.monotonic()
        table = self._roads.table(sources, targets, wanted)
        self._calls_s.append(time.monotonic() - started)
        return table


def _set_up(setup: Setup) -> dict[type, pipe.Work]:
    folder, zones, options, is_firm = setup

    def on_load(network: Network) -> None:
        network.city.advise_rebuild()
        warm_up(network)
        if is_firm:  # the first booking must not wait for it
            fleet_search.warm_up()
        log.info("now planning with %s as it was last built and calibrated", network.city.name)
        advise(network.city, network.calibration, options.router_family, bool(options.traffic))

    @collected_afterwards()
    def solve(job: Job) -> Answer:
        network = city.predicted(job.messages, job.window.end, time_limit=job.time_limit_s)
        network.roads = _TimedRoads(network.roads, calls_s)
        verdict, _ = reach_verdict(planner, network, job.window, job.versions, job.spare, job.draft)
        leaves = first_to_leave(verdict, job.window.leaves_from(options.notice))
        return Answer(pack_verdict(verdict, network.city.zone), leaves, [calls_s.pop() for _ in range(len(calls_s))])

    @collected_afterwards()
    def draft(job: DraftJob) -> Draft:
        network = city.predicted(job.messages, job.window.end, time_limit=job.time_limit_s)
        network.roads = _TimedRoads(network.roads, calls_s)
        return draw_up(planner, network, job.window)

    def prepare(job: Preparation) -> None:
        if not all(each.is_plain for each in job.window.drivers):
            fleet_search.warm_up()
        network = city.predicted(job.messages, job.now, time_limit=job.time_limit_s)
        network.roads = _TimedRoads(network.roads, calls_s)
        planner.prepare(network, job.window)

    def mend(job: RepairJob) -> RepairAnswer:
        network = city.predicted(job.messages, job.now, time_limit=job.time_limit_s, notice=job.notice_s)
        return RepairAnswer(repair(network, job.damage, job.now, memory), city.take_fates(), memory.mark)

    city, planner, calls_s = LiveCity(folder, zones, options, on_load), Planner(), list[float]()
    memory = Memory()
    city.timetabled()
    compiler.start()
    return {Job: solve, DraftJob: draft, Preparation: prepare, RepairJob: mend}


if __name__ == "__main__":
    pipe.serve(_set_up)
