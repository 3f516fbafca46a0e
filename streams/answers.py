"""Write to a region's log when a driver's answer is overdue."""

import asyncio

from streams.bookings.model.log import Lapse
from streams.bookings.rides.replies import next_due
from streams.bookings.stored import entries
from streams.kafka.log.clock import Clock
from streams.kafka.log.ledger import Ledger

LOOK_EVERY_S = 0.25
WRITTEN_WITHIN_MS = 3000


async def watch_answers(ledger: Ledger, clock: Clock) -> None:
    """While the service was away, drivers could not see their rides or be heard. So they get their time again."""
    since, looked_ms = clock.now(), clock.real.now_ms()
    while True:
        await asyncio.sleep(LOOK_EVERY_S)
        was_away = clock.real.now_ms() - looked_ms > WRITTEN_WITHIN_MS
        now, looked_ms = clock.now(), clock.real.now_ms()
        if was_away or not ledger.loaded:
            since = now
        elif (due := next_due(ledger.state)) and now >= max(due, since + (ledger.state.policy.confirm_s or 0)):
            await ledger.append([entries.lapse_entry(Lapse(int(now), looked_ms + WRITTEN_WITHIN_MS))])
