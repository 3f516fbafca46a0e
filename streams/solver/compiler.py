"""Compile the search for vans as soon as a worker starts, so that its first window with a van does not have to.

That takes a minute after installing. It is done in a process of its own, because windows of cars need not wait for it.
"""

import logging
import os
import subprocess
import sys

from matcher.fleet import search
from streams.solver.pipe import end_with

log = logging.getLogger(__name__)


def start() -> subprocess.Popen | None:
    """Returns the process, if one is needed. Where its work could not be kept, the compiling is done here."""
    if (cache := search.last_cache()).is_filled:
        return None
    if not os.access(cache.cache_path, os.W_OK):
        search.warm_up()
        return None
    log.info("compiling the search for vans in the background; a window that has vans waits for it")
    return subprocess.Popen([sys.executable, "-P", "-m", __name__, str(os.getpid())], stdin=subprocess.DEVNULL)


if __name__ == "__main__":
    os.nice(10)
    end_with(int(sys.argv[1]))
    search.warm_up()
