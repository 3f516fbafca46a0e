"""A notification consumer that drops repeats and follows revisions.

    python examples/notify.py 127.0.0.1:9092 [TOPIC]

It keeps its memory in the process. A real one stores `seen` and `rides` with the messages that it has sent.
"""

import asyncio
import json
import sys
from collections.abc import Iterator
from typing import Any

from aiokafka import AIOKafkaConsumer


class Notifier:
    def __init__(self) -> None:
        self.seen: set[str] = set()
        self.rides: dict[tuple[str, str, str], dict[str, Any]] = {}

    def messages(self, record: dict[str, Any]) -> Iterator[tuple[str, str]]:
        """Whom to tell, and what."""
        if record["id"] in self.seen:
            return
        self.seen.add(record["id"])
        if record["type"] == "unserved":
            transit = f" Transit leaves at {record['baseline']['departure'][11:16]}." if record["baseline"] else ""
            yield record["rider_id"], f"No ride: {record['message']}.{transit}"
        elif record["type"] == "offer_closed":
            yield record["driver_id"], f"Your offer is closed: {record['message']}."
        elif record["type"] == "assignment":
            yield from self._revise(record)

    def _revise(self, ride: dict[str, Any]) -> Iterator[tuple[str, str]]:
        key = (ride["region"], ride["driver_id"], ride["window_end"])
        before = self.rides.get(key, {"revision": 0, "riders": []})
        if ride["revision"] <= before["revision"]:
            return
        self.rides[key] = ride
        was, now = ({rider["rider_id"]: rider for rider in each["riders"]} for each in (before, ride))
        plan = f"Leave at {ride['stops'][0]['departure'][11:16]} for {len(now)}." if now else "The ride is off."
        yield ride["driver_id"], plan
        for rider in now.keys() - was.keys():
            yield rider, f"Leave at {now[rider]['departure'][11:16]}; {ride['driver_id']} drives you."
        for rider in was.keys() - now.keys():
            yield rider, "The ride is off."


async def main(broker: str, topic: str = "assignments") -> None:
    notifier = Notifier()
    async with AIOKafkaConsumer(topic, bootstrap_servers=broker, auto_offset_reset="earliest") as consumer:
        async for message in consumer:
            for person, text in notifier.messages(json.loads(message.value)):
                print(json.dumps({"to": person, "text": text}), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
