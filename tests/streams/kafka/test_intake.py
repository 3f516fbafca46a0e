"""The intake commits nothing that it has not delivered."""

import asyncio
import json
from datetime import UTC
from types import SimpleNamespace

import pytest

from monitoring.metrics import Metrics
from streams.kafka.inputs.fetching import Inlet
from streams.kafka.inputs.intake import Intake
from streams.kafka.log.clock import Clock
from streams.kafka.options import RegionOptions
from tests.support.line import driver


def test_a_batch_that_could_not_be_sent_is_not_committed():
    inlet, sent, faults = Inlet(assignment=None, reached=9), [], [OSError()] * 2
    odd = {"max_detour_s": 10**20, "note": float("nan")}  # which only the standard library reads and writes
    value = json.dumps(driver() | odd).encode()
    inlet.records.append(SimpleNamespace(topic="in", partition=0, offset=7, timestamp=1, value=value, headers=()))

    async def send(topic, value):
        if faults:
            raise faults.pop()
        sent.append(value)

    async def run():
        fetching, outbox = (
            SimpleNamespace(held=lambda: {"in": inlet}),
            SimpleNamespace(send=send, then=lambda act: act()),
        )
        intake = Intake(RegionOptions(broker="x:1"), fetching, {"x": UTC}, Clock(None, 1, 0), outbox, Metrics(["x"]))
        await intake.take()
        for _ in range(2):
            with pytest.raises(OSError):
                await intake.flush()
            assert inlet.delivered is None
        await intake.flush()

    asyncio.run(run())
    assert inlet.delivered == 9 and len(sent) == 1
