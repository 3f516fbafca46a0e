"""A child process's side of the pipe to its worker: a setup comes first, then jobs, each answered under its number."""

import logging
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from routing.base.errors import BackendError, InputError
from streams.solver.messages import LENGTH_BYTES, Failure, Notice, framed

type Work = Callable[[Any], Any]


class _Parent(logging.Handler):
    """The way back to the worker, for replies and for our own log."""

    def __init__(self) -> None:
        super().__init__()
        self._pipe, self._sending = os.fdopen(os.dup(1), "wb"), threading.Lock()
        os.dup2(2, 1)  # whatever a library prints must not land among the replies

    def send(self, number: int, message: object) -> None:
        data = framed(number, message)
        try:
            with self._sending:
                self._pipe.write(data)
                self._pipe.flush()
        except BrokenPipeError:  # the parent was killed
            os._exit(1)

    def emit(self, record: logging.LogRecord) -> None:
        self.send(0, Notice(record.levelno, record.getMessage()))


def end_with(parent: int) -> None:
    """Have this process end as soon as its parent has."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _attempt[T](work: Callable[..., T], message: object) -> T | Failure:
    try:
        return work(message)
    except BackendError as error:
        return Failure("router", str(error))
    except InputError as error:
        return Failure("city", str(error))
    except Exception:
        return Failure("solver", traceback.format_exc())


def _received() -> Iterator[tuple[int, Any]]:
    while length := int.from_bytes(sys.stdin.buffer.read(LENGTH_BYTES)):
        yield pickle.loads(sys.stdin.buffer.read(length))


def serve(set_up: Callable[[Any], dict[type, Work]]) -> None:
    """`set_up` gives the work for each type of job. Each type has a thread of its own, and so waits for no other."""
    parent, messages = _Parent(), _received()
    logging.basicConfig(handlers=[logging.NullHandler()])  # libraries' warnings may quote riders' locations
    for name in ("routing", "matcher", "streams"):
        logging.getLogger(name).addHandler(parent)
        logging.getLogger(name).setLevel(logging.INFO)
    end_with(os.getppid())
    number, setup = next(messages, None) or sys.exit()
    works = _attempt(set_up, setup)
    parent.send(number, works if isinstance(works, Failure) else None)
    if not isinstance(works, Failure):
        threads = {kind: ThreadPoolExecutor(1) for kind in works}
        for number, job in messages:
            threads[type(job)].submit(lambda at, job: parent.send(at, _attempt(works[type(job)], job)), number, job)
    os._exit(0)  # nobody is left to hear of work in hand
