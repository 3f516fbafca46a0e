"""Read a topic for ever, also through brokers that hang and a cluster that is replaced."""

import asyncio
import sys
from collections.abc import AsyncIterator

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError


async def values(brokers: str, topic: str) -> AsyncIterator[bytes]:
    """For ever. A consumer can lose its cluster without a word, so it is asked when idle, and replaced if it fails."""
    reached: dict[TopicPartition, int] = {}
    while True:
        consumer = AIOKafkaConsumer(
            topic,
            bootstrap_servers=brokers,
            auto_offset_reset="earliest",
            request_timeout_ms=4000,  # a broker that hangs costs this much; by default, 40 s
            metadata_max_age_ms=5000,
        )
        try:
            await asyncio.wait_for(consumer.start(), 30)
            for where in reached.keys() & consumer.assignment():
                consumer.seek(where, reached[where])
            while True:
                batches = await consumer.getmany(timeout_ms=2000)
                for where, messages in batches.items():
                    for message in messages:
                        yield message.value
                    reached[where] = messages[-1].offset + 1
                if not batches and not await consumer.end_offsets(list(consumer.assignment())):
                    raise KafkaError(f"{topic} is gone")
        except (KafkaError, OSError) as error:
            print(f"Kafka does not answer ({type(error).__name__}); connecting again", file=sys.stderr)
        finally:
            await asyncio.gather(consumer.stop(), return_exceptions=True)  # it may raise a cancellation of its own
        await asyncio.sleep(1)
