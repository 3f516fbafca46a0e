"""The solver's process. The worker never imports it, and so is spared the solvers."""

import time

from matcher.rules.network import Network
from matcher.window.decide import InTurn
from matcher.window.warm_up import warm_up
from routing.backends import advise
from routing.base.arrays import Array
from routing.roads.table import Roads, RoadTable
from streams.bookings.verdict import write_verdict
from streams.solver import pipe
from streams.solver.live import LiveCity
from streams.solver.messages import Answer, Job, RepairAnswer, RepairJob, Setup
from streams.solver.repairs import repair


class _TimedRoads:
    def __init__(self, roads: Roads) -> None:
        self._roads = roads
        self.calls_s: list[float] = []

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        started = time.monotonic()
        table = self._roads.table(sources, targets, wanted)
        self.calls_s.append(time.monotonic() - started)
        return table


def _set_up(setup: Setup) -> dict[type, pipe.Work]:
    folder, zones, options = setup

    def on_load(network: Network) -> None:
        network.city.advise_rebuild()
        warm_up(network)
        advise(network.city, network.calibration, options.router_family, bool(options.traffic))

    def solve(job: Job) -> Answer:
        network = city.predicted(job.messages, job.window.end, time_limit=job.time_limit_s)
        network.roads = roads = _TimedRoads(network.roads)
        verdict = write_verdict(windows.decide(network, job.window), job.versions, options, network.city.zone)
        return Answer(verdict, roads.calls_s)

    def mend(job: RepairJob) -> RepairAnswer:
        network = city.predicted(job.messages, job.now, time_limit=job.time_limit_s, notice=job.notice_s)
        return RepairAnswer(repair(network, job.damage, job.now), city.take_fates())

    city, windows = LiveCity(folder, zones, options, on_load), InTurn()
    city.timetabled()
    return {Job: solve, RepairJob: mend}


if __name__ == "__main__":
    pipe.serve(_set_up)
