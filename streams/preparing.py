"""Have a region's solver screen bookings as they come in, so that at a window's end it need only search."""

import asyncio
import contextlib
import time

from streams.kafka.log.clock import Clock
from streams.kafka.log.ledger import Ledger
from streams.options import ServiceOptions
from streams.realtime.feeds import Feeds
from streams.solver.messages import Preparation
from streams.solver.parent import Solver, SolverFailure

LOOK_EVERY_S = 0.2
LISTING_SHARE = 0.05  # of the event loop's time, at most, goes into listing the next window's bookings


async def prepare_windows(options: ServiceOptions, clock: Clock, ledger: Ledger, solver: Solver, feeds: Feeds) -> None:
    """A router that charges for each route is asked only when a window is decided.

    Nor is a window prepared if it has promises to keep, since that would slow the answers to new bookings.
    """
    seen, prepared, pause_s = None, None, LOOK_EVERY_S
    while True:
        await asyncio.sleep(pause_s)
        state, now, pause_s = ledger.state, int(clock.now()), LOOK_EVERY_S
        if options.is_metered or not (ledger.loaded and state.settings and solver.is_ready) or state.pending:
            continue
        if seen == (seen := (state.offset, end := state.policy.next_end(now))):
            continue
        started = time.monotonic()
        window, versions = state.due(end)
        pause_s += (time.monotonic() - started) / LISTING_SHARE
        if window.parties and not window.has_promises and prepared != (prepared := versions):
            with contextlib.suppress(SolverFailure):  # reported when a window meets it
                await solver.prepare(Preparation(window, feeds.messages(), now, options.solving_s))
