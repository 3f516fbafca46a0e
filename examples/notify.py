"""Tell each rider and driver what they must know, once: python examples/notify.py HOST:PORT[,HOST:PORT...] [TOPIC]"""

import asyncio
import json
import sys

from guarded_consumer import values


async def main(brokers: str, topic: str = "booking-status") -> None:
    sent = set()  # a real consumer stores these, since a worker that restarts may say a thing again
    async for status in (json.loads(value) async for value in values(brokers, topic)):
        if status["id"] not in sent:
            sent.add(status["id"])
            print(json.dumps({"to": status.get("rider_id") or status["driver_id"], "text": status["text"]}), flush=True)


asyncio.run(main(*sys.argv[1:]))
