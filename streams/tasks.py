"""Tasks that are meant to last. However one ends, unless it was asked to, that is a failure."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from streams.health import Trouble


def failure_of(task: asyncio.Task) -> BaseException | None:
    """Of one that has ended. A library can raise a cancellation that nobody asked for, which asyncio lets pass."""
    if not task.cancelled() and task.exception():
        return task.exception()
    name = getattr(task.get_coro(), "__qualname__", task.get_name())
    return None if task.cancelling() else Trouble("decision", f"{name} has ended for no known cause; report the log")


async def together(*works: Coroutine[Any, Any, None]) -> None:
    """Raises as soon as one ends, and so with none lasts for ever."""
    tasks = [asyncio.create_task(work) for work in works or (asyncio.Event().wait(),)]
    try:
        ended, _ = await asyncio.wait(tasks, return_when="FIRST_COMPLETED")
        raise failure_of(ended.pop()) or Trouble("decision", "a task has cancelled itself; report the log")
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
