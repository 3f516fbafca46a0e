"""Show the progress of long work on standard error: as bars on a terminal, and as plain lines elsewhere."""

import contextlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mtrs.terminal.logs import printable
from routing.base import progress

if TYPE_CHECKING:
    from rich.progress import TaskID

log = logging.getLogger(__name__)

BAR_AFTER_S = 0.2  # so that quick steps do not flicker
LINE_EVERY_S = 10


def _lines() -> None:
    for task in progress.running.copy():
        if (age_s := time.monotonic() - task.started) >= LINE_EVERY_S / 2:
            share = task.share()
            log.info("%s: %s%.0f s so far", task.name, "" if share is None else f"{share:.0%}, ", age_s)


class _Bars:
    def __init__(self) -> None:
        from rich.console import Console
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

        columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
        self._view = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
        self._rows: dict[progress.Task, TaskID] = {}
        self._lock = threading.Lock()

    def update(self) -> None:
        with self._lock:
            tasks = [task for task in progress.running.copy() if time.monotonic() > task.started + BAR_AFTER_S]
            for task in self._rows.keys() - tasks:
                self._view.remove_task(self._rows.pop(task))
            for task in tasks:
                if task not in self._rows:
                    self._rows[task] = self._view.add_task(printable(task.name), total=None)
                if (share := task.share()) is not None:
                    self._view.update(self._rows[task], total=1, completed=min(share, 0.99))
            if tasks:
                self._view.start()
            elif self._view.live.is_started:
                self._view.stop()


@contextlib.contextmanager
def _every(period_s: float, action: Callable[[], None]) -> Iterator[None]:
    def repeat() -> None:
        while not over.wait(period_s):
            action()

    over, thread = threading.Event(), threading.Thread(target=repeat, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


@contextlib.contextmanager
def shown(may_draw: bool) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        if may_draw and sys.stderr.isatty() and os.environ.get("TERM") != "dumb" and log.isEnabledFor(logging.INFO):
            bars = _Bars()
            progress.on_end.append(bars.update)
            stack.callback(progress.on_end.remove, bars.update)
            stack.enter_context(_every(0.1, bars.update))
        else:
            stack.enter_context(_every(LINE_EVERY_S, _lines))
        yield
