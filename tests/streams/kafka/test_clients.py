import asyncio
import contextlib
import itertools

import pytest
from aiokafka import TopicPartition

from streams.kafka.cluster import clients, partitions


async def read(options):
    async with clients.link(options) as link:
        assert [each async for each in partitions.read(link, TopicPartition(options.prefixed("rider-requests"), 0), 0)]


async def write(options):
    async with clients.producer(options) as producer:
        await producer.send_and_wait(options.prefixed("rider-requests"), b"{}")


async def follow(options):
    async with contextlib.aclosing(clients.follow(options, options.prefixed("rider-requests"))) as records:
        await anext(records)


@pytest.mark.parametrize("work", [read, write, follow])
def test_work_with_a_client_can_be_cancelled_at_any_step(service, work):
    """A region that outlived its cancellation would keep its worker from taking another, and from stopping."""

    async def outlived():
        steps = []
        for cancel_at in itertools.count(1):
            loop, waits, waiting_for = asyncio.get_running_loop(), 0, None
            task = loop.create_task(work(service.options))
            while not task.done() and waits < cancel_at:
                await asyncio.sleep(0)
                waits += task._fut_waiter not in (None, waiting_for)
                waiting_for = task._fut_waiter
            if not task.cancel():
                return task.result() or cancel_at, steps
            await asyncio.wait([task])
            steps += [cancel_at] * (not task.cancelled())

    service.send(b"{}")
    tried, steps = service.run(outlived())
    assert tried > 3
    assert steps == []
