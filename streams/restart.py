"""Start the worker afresh when it cannot go on, and tell the new one why."""

import asyncio
import json
import logging
import os
import sys
import threading
import time
import traceback
from typing import NamedTuple, NoReturn

from monitoring.metrics import StallCause
from streams.health import SAME_TROUBLE_WITHIN_S, Trouble

log = logging.getLogger(__name__)

_VARIABLE = "_MTRS_RESTART"
STOP_WITHIN_S = 20


class Restart(NamedTuple):
    number: int
    cause: StallCause
    message: str
    at: float
    is_repeat: bool  # of the restart before it, which so cured nothing
    stalls: int = 0  # in a row that have each led to one


def last_restart() -> Restart | None:
    return Restart(*json.loads(os.environ[_VARIABLE])) if _VARIABLE in os.environ else None


def start_again(trouble: Trouble) -> NoReturn:
    """Faust cannot be started twice in one process, and a new image of it leaves no thread or socket behind."""
    log.error("%s; starting again", trouble, extra={"cause": trouble.cause})
    last, message, now = last_restart(), str(trouble), time.monotonic()
    recent = last if last and now - trouble.stood_s < last.at + SAME_TROUBLE_WITHIN_S else None
    is_repeat, stalls = bool(recent and recent.message == message), recent.stalls if recent else 0
    restart = Restart(
        last.number + 1 if last else 1, trouble.cause, message, now, is_repeat, stalls + bool(trouble.stood_s)
    )
    time.sleep(1)
    os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {_VARIABLE: json.dumps(restart)})


class Deadman:
    """Acts from a thread where the event loop cannot: when that is blocked, or when the worker's stop does not end.

    Faust's own thread would meanwhile keep the worker in its group, and so its regions from any other.
    """

    def __init__(self, patience_s: float) -> None:
        self._patience_s = self._left_s = patience_s
        self._outcome: BaseException | None = Trouble("decision", "the worker's event loop is blocked; report the log")
        self._is_ending, self._done = False, threading.Event()
        threading.Thread(target=self._count_down, args=(threading.get_ident(),), daemon=True).start()

    async def feed(self) -> None:
        while True:
            if not self._is_ending:
                self._left_s = self._patience_s
            await asyncio.sleep(0.5)

    def expect_end(self, error: BaseException | None) -> None:
        self._is_ending, self._left_s, self._outcome = True, STOP_WITHIN_S, error

    def release(self) -> None:
        self._done.set()

    def _count_down(self, main: int) -> None:
        while self._left_s > 0:  # counted and not timed, so that a process that was frozen is not blamed
            if self._done.wait(1):
                return
            self._left_s -= 1
        where = "".join(traceback.format_stack(sys._current_frames()[main]))
        log.error("no progress: the worker is stuck", extra={"stack": where, "after": repr(self._outcome)})
        if isinstance(self._outcome, Trouble):
            start_again(self._outcome)
        os._exit(70 if self._outcome else 0)
