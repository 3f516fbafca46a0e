"""Real workers, and a plain aiokafka client to talk to them."""

import asyncio
import contextlib
import json
import sys
import threading
import time
import urllib.request
import uuid
from collections import defaultdict
from datetime import datetime

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from prometheus_client.parser import text_string_to_metric_families

from mtrs.processes import free_port, running
from streams import kafka


def wait_until(condition, what, patience_s=120):
    deadline = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


class Worker:
    def __init__(self, process, port, log):
        self.process, self.port, self.log = process, port, log

    def get(self, route):
        try:
            with urllib.request.urlopen(f"http://127.0.0.1:{self.port}{route}", timeout=5) as answer:
                return answer.read().decode()
        except OSError:
            return ""

    def ready(self):
        def check():
            assert self.process.poll() is None, self.log.read_text()[-3000:]
            return self.get("/readyz")

        wait_until(check, f"the worker to be ready; see {self.log}", 240)
        return self

    def samples(self, name):
        families = text_string_to_metric_families(self.get("/metrics"))
        return [sample for family in families for sample in family.samples if sample.name == name]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name) if labels.items() <= sample.labels.items())

    def regions(self):
        return {sample.labels["region"] for sample in self.samples("mtrs_window_seconds")}


class Service(contextlib.ExitStack):
    """Topics of its own on a broker. Everything published is gathered in `values`, repeats included."""

    def __init__(self, broker, folder, idempotence=True):
        super().__init__()
        self.broker, self.folder, self.prefix = broker, folder, f"t{uuid.uuid4().hex[:8]}-"
        self.options = kafka.KafkaOptions(broker=broker, topic_prefix=self.prefix, idempotence=idempotence)
        self.flags = ["--broker", broker, "--topic-prefix", self.prefix, *([] if idempotence else ["--no-idempotence"])]
        self.values, self._parsed, self._by_id = [], 0, {}
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.run(kafka.ensure_topics(self.options))
        self.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        self.callback(lambda: self.run(self._close()))
        self.run(self._open())

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(300)

    async def _open(self):
        async def gather():
            async for record in self._consumer:
                self.values.append(record.value)

        self._producer = AIOKafkaProducer(bootstrap_servers=self.broker, request_timeout_ms=120_000, acks="all")
        self._consumer = AIOKafkaConsumer(bootstrap_servers=self.broker, auto_offset_reset="earliest")
        await self._producer.start()
        await self._consumer.start()
        self._consumer.assign([TopicPartition(self.prefix + name, 0) for name in ("assignments", "dead-letters")])
        self._gathering = asyncio.create_task(gather())

    async def _close(self):
        self._gathering.cancel()
        await self._consumer.stop()
        await self._producer.stop()

    def worker(self, *flags):
        port = free_port()
        command = [sys.executable, "-m", "mtrs", "serve", *self.flags, "--port", port, "--session-timeout", "4", *flags]
        log = self.folder / f"worker-{port}.log"
        return Worker(self.enter_context(running([str(word) for word in command], log)), port, log)

    def send(self, *events):
        """Dictionaries or raw bytes, with no key. Returns the topic and offset of each."""

        async def produce():
            deliveries = []
            for event in events:
                is_offer = isinstance(event, dict) and (event.get("type") == "driver_offer" or "driver_id" in event)
                value = json.dumps(event).encode() if isinstance(event, dict) else event
                topic = self.prefix + ("driver-offers" if is_offer else "rider-requests")
                deliveries.append(await self._producer.send(topic, value, key=None if value is not None else b"k"))
            return [(each.topic, each.offset) for each in await asyncio.gather(*deliveries)]

        return self.run(produce())

    def clock(self):
        """A function that reads the service's simulated clock."""
        [record] = self.run(kafka.read_range(self.options, TopicPartition(self.prefix + "mtrs-clock", 0), 0, 1))
        start, speed, anchor = json.loads(record.value)["clock"].values()
        return lambda: start + (time.time() - anchor) * speed

    def records(self, kind=None):
        """Without repeats, each of which must be identical to its first."""
        if self._gathering.done():
            self._gathering.result()  # else its failure would look like a silent service
        for value in self.values[self._parsed :]:
            record = json.loads(value)
            assert self._by_id.setdefault(record["id"], (value, record))[0] == value
            self._parsed += 1
        return [record for _, record in self._by_id.values() if kind in (None, record["type"])]

    def outcomes(self):
        return outcomes(self.records())

    def await_outcomes(self, rider_ids, patience_s=180):
        wanted = set(rider_ids)

        def done():
            time.sleep(0.2)
            return wanted <= self.outcomes().keys()

        with contextlib.suppress(AssertionError):
            wait_until(done, "outcomes", patience_s)
        assert not wanted - self.outcomes().keys(), f"riders are lost; see {self.folder}"
        return self.outcomes()


def outcomes(records):
    """For each rider, the decisions that stand: the last revision of each ride that holds them, and any unserved."""
    rides, standing = {}, defaultdict(list)
    for record in records:
        if record["type"] == "assignment":
            key = record["region"], record["driver_id"], record["window_end"]
            rides[key] = max(rides.get(key, record), record, key=lambda ride: ride["revision"])
        elif record["type"] == "unserved":
            standing[record["rider_id"]].append(record)
    for ride in rides.values():
        for rider in ride["riders"]:
            standing[rider["rider_id"]].append(ride)
    return standing


def shifted(event, seconds, **changes):
    """The same event at another time."""
    for name in ("earliest_departure", "latest_arrival"):
        if name in event:
            moment = datetime.fromisoformat(event[name])
            changes[name] = datetime.fromtimestamp(moment.timestamp() + seconds, moment.tzinfo).isoformat()
    return event | changes
