"""A notification consumer that drops repeats, follows revisions, and tells each person only what changed for them.

    python examples/notify.py HOST:PORT[,HOST:PORT...] [TOPIC]

It keeps its memory in the process. A real one stores `seen` and `rides` with the messages that it has sent.
"""

import asyncio
import json
import sys
from collections.abc import AsyncIterator, Iterator
from typing import Any

from aiokafka import AIOKafkaConsumer, TopicPartition
from aiokafka.errors import KafkaError

WHY = {"transit": "Transit has changed. ", "traffic": "The car is late. "}


def itinerary(journey: dict[str, Any]) -> str:
    def step(leg: dict[str, Any]) -> str:
        late = f" ({leg['delay_s'] / 60:.0f} min late)" if leg.get("delay_s", 0) >= 60 else ""
        return f"{leg.get('route', 'the car')} at {leg['departure'][11:16]}{late}"

    def steps(way: dict[str, Any]) -> str:
        return ", then ".join(step(leg) for leg in way["legs"] if leg["mode"] != "walk") or "on foot"

    end = "No transit goes on from there" if journey.get("no_way_on") else f"You arrive at {journey['arrival'][11:16]}"
    if journey.get("safe_arrival", journey["arrival"]) != journey["arrival"]:
        end += f". Should the car be late: {steps(journey['fallback'])}, arriving at {journey['safe_arrival'][11:16]}"
    return f"Leave at {journey['departure'][11:16]}: {steps(journey)}. {end}."


class Notifier:
    def __init__(self) -> None:
        self.seen: set[str] = set()
        self.rides: dict[tuple[str, str, str, int], dict[str, Any]] = {}
        self.breaks: dict[tuple[str, str], list[dict[str, str]]] = {}

    def messages(self, record: dict[str, Any]) -> Iterator[tuple[str, str]]:
        """Whom to tell, and what."""
        if record["id"] in self.seen:
            return
        self.seen.add(record["id"])
        if record["type"] == "unserved":
            transit = f" By transit: {itinerary(record['baseline'])}" if record["baseline"] else ""
            yield record["rider_id"], f"No ride: {record['message']}.{transit}"
        elif record["type"] == "offer_closed":
            yield record["driver_id"], f"Your offer is closed: {record['message']}."
        elif record["type"] == "assignment":
            yield from self._revise(record)

    def _revise(self, ride: dict[str, Any]) -> Iterator[tuple[str, str]]:
        key = (ride["region"], ride["driver_id"], ride["window_end"], ride.get("ride_number", 0))  # a shift has many
        before = self.rides.get(key, {"revision": 0, "riders": [], "stops": None})
        if ride["revision"] <= before["revision"]:
            return
        self.rides[key], why = ride, WHY.get(ride.get("cause", ""), "")
        was, now = ({rider["rider_id"]: rider for rider in each["riders"]} for each in (before, ride))
        if ride["stops"] != before["stops"]:
            stops = ", ".join(f"{stop['action']} at {stop['departure'][11:16]}" for stop in ride["stops"])
            ask = f" Please accept or decline by {ride['answer_by'][11:16]}." if "answer_by" in ride else ""
            yield ride["driver_id"], f"{why}Your stops: {stops}.{ask}" if now else f"{why}The ride is off."
        if "breaks" in ride and ride["breaks"] != self.breaks.get(key[:2]):
            self.breaks[key[:2]] = ride["breaks"]
            times = ", ".join(f"{each['start'][11:16]} to {each['end'][11:16]}" for each in ride["breaks"])
            yield ride["driver_id"], f"Your breaks: {times}."
        for name, rider in now.items():
            if name not in was:
                car = "Another car is coming" if "moved_from" in rider else "You have a ride"
                yield name, f"{itinerary(rider)} {car}: {ride['driver_id']} drives you."
            elif itinerary(rider) != itinerary(was[name]):
                yield name, why + itinerary(rider)
        for name in was.keys() - now.keys():
            yield name, "Your car is being changed; more in a moment." if "detail" in ride else f"{why}The ride is off."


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


async def main(brokers: str, topic: str = "assignments") -> None:
    notifier = Notifier()
    async for value in values(brokers, topic):
        for person, text in notifier.messages(json.loads(value)):
            print(json.dumps({"to": person, "text": text}), flush=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
