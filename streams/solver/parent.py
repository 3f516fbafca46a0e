"""The worker's side of a child process, such as a solver's."""

import asyncio
import contextlib
import itertools
import logging
import pickle
import sys
from pathlib import Path
from typing import Any

from monitoring.metrics import Metrics
from streams.health import Obstacle
from streams.options import MatchOptions
from streams.solver.messages import (
    LENGTH_BYTES,
    Answer,
    Draft,
    DraftJob,
    Failure,
    FailureCause,
    Job,
    Notice,
    Preparation,
    RepairAnswer,
    RepairJob,
    Setup,
    framed,
)

log = logging.getLogger(__name__)

HUNG_AFTER_S = 1800  # beyond the time limit
_DIED = Failure("solver", "the solver's process died or hung")
_CURES = {
    "router": "restore the router, or restart with --router embedded",
    "city": "mend the city's folder, or its zones",
    "solver": "if it ran out of memory, lower --memory-budget; else report the log",
}


class SolverFailure(Exception):
    def __init__(self, cause: FailureCause, message: str) -> None:
        super().__init__(message)
        self.cause = cause

    def tell(self, region: str, upshot: str, metrics: Metrics) -> Obstacle:
        """Count and log it, and return what is to be reported."""
        metrics.failures.labels(region, self.cause).inc()
        log.error("%s: %s", upshot, self, extra={"region": region, "cause": self.cause})
        what = str(self).strip().rpartition("\n")[2]  # of a traceback, the error
        return Obstacle("decision", f"{upshot}: {what}; {_CURES[self.cause]}")


class _Process:
    """It works on several messages at once, and each reply bears its message's number."""

    def __init__(self, process: asyncio.subprocess.Process) -> None:
        self._process, self._numbers = process, itertools.count(1)
        self._waiting: dict[int, asyncio.Future] = {}
        self._reading = asyncio.create_task(self._read())

    @property
    def is_alive(self) -> bool:
        return not self._reading.done()

    async def call(self, message: object, patience_s: float) -> Any:
        assert self._process.stdin
        number, reply = next(self._numbers), asyncio.get_running_loop().create_future()
        self._waiting[number] = reply
        try:
            if self.is_alive:
                self._process.stdin.write(framed(number, message))
                await asyncio.wait([reply, self._reading], timeout=patience_s, return_when="FIRST_COMPLETED")
        finally:
            del self._waiting[number]
        if not reply.done():
            await self.stop()
        if isinstance(result := reply.result() if reply.done() else _DIED, Failure):
            raise SolverFailure(*result)
        return result

    async def stop(self) -> None:
        self._reading.cancel()
        with contextlib.suppress(ProcessLookupError):
            self._process.kill()
        await self._process.wait()

    async def _read(self) -> None:
        stream = self._process.stdout
        assert stream
        with contextlib.suppress(asyncio.IncompleteReadError):
            while True:
                length = int.from_bytes(await stream.readexactly(LENGTH_BYTES))
                number, reply = pickle.loads(await stream.readexactly(length))
                if isinstance(reply, Notice):
                    log.log(reply.level, "%s", reply.message)
                elif number in self._waiting:
                    self._waiting[number].set_result(reply)


class Child:
    """A process that has died is replaced at the next start."""

    def __init__(self, module: str, setup: object, hung_after_s: float) -> None:
        self._module, self._setup, self._hung_after_s = module, setup, hung_after_s
        self._process: _Process | None = None
        self._starting = asyncio.Lock()

    @property
    def is_alive(self) -> bool:
        return bool(self._process and self._process.is_alive)

    @property
    def is_ready(self) -> bool:
        return self.is_alive and not self._starting.locked()

    async def start(self) -> None:
        """Returns once it is set up: for a solver, with the city loaded and every kernel compiled."""
        async with self._starting:
            if self.is_alive:
                return
            await self.stop()
            # -P keeps a folder named like one of our packages, in the working directory, from being imported.
            command, pipe = (sys.executable, "-P", "-m", "streams.launch", self._module), asyncio.subprocess.PIPE
            self._process = _Process(
                await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, start_new_session=True)
            )
            try:
                await self.call(self._setup)
            except SolverFailure:
                await self.stop()
                raise

    async def stop(self) -> None:
        process, self._process = self._process, None
        if process:
            await process.stop()

    async def call(self, message: object, limit_s: float = 0) -> Any:
        if self._process is None:
            raise SolverFailure(*_DIED)
        return await self._process.call(message, limit_s + self._hung_after_s)


class Solver(Child):
    def __init__(self, folder: Path, zones: Path | None, options: MatchOptions, is_firm: bool = False) -> None:
        setup = Setup(folder, zones, options.for_matching(), is_firm)
        super().__init__("streams.solver.child", setup, HUNG_AFTER_S)

    async def solve(self, job: Job) -> Answer:
        return await self.call(job, job.time_limit_s)

    async def draw_up(self, job: DraftJob) -> Draft:
        return await self.call(job, job.time_limit_s)

    async def prepare(self, job: Preparation) -> None:
        await self.call(job, job.time_limit_s)

    async def repair(self, job: RepairJob) -> RepairAnswer:
        return await self.call(job, job.time_limit_s)
