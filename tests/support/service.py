"""Real workers, and a plain aiokafka client to talk to them."""

import asyncio
import contextlib
import json
import sys
import threading
import time
import urllib.error
import urllib.request
import uuid
from collections import defaultdict
from datetime import datetime
from pathlib import Path

import psutil
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from prometheus_client.parser import text_string_to_metric_families

from mtrs.commands.processes import free_port, running
from streams.kafka.cluster import clients, partitions, topics
from streams.kafka.cluster.link import Link
from streams.kafka.options import KafkaOptions
from streams.wire.records import seconds

TOPIC = ConfigResourceType.TOPIC


def wait_until(condition, what, patience_s=120):
    """It looks less often as the wait goes on, since looking takes time from what is awaited."""
    started = time.monotonic()
    while not (result := condition()):
        waited_s = time.monotonic() - started
        assert waited_s < patience_s, f"gave up waiting for {what}"
        time.sleep(min(0.05 + waited_s / 20, 0.25))
    return result


def new_prefix():
    return f"t{uuid.uuid4().hex[:8]}-"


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

    def quote(self, body, **headers):
        """The status, and the answer."""
        data = body if isinstance(body, bytes) else json.dumps(body).encode()
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}/v1/quote", data, headers)
        try:
            with urllib.request.urlopen(request, timeout=30) as answer:
                return answer.status, json.load(answer)
        except urllib.error.HTTPError as refusal:
            return refusal.code, json.load(refusal)

    def children(self, kind="solver"):
        """Its processes of one kind, `solver` or `advice`."""
        found = []
        for child in psutil.Process(self.process.pid).children():
            with contextlib.suppress(psutil.Error):
                found += [child] * (f"streams.{kind}.child" in child.cmdline())
        return found

    def peak_bytes(self):
        return 1024 * int(Path(f"/proc/{self.process.pid}/status").read_text().partition("VmHWM:")[2].split()[0])

    def reasons(self):
        """What /readyz says, by cause."""
        try:
            urllib.request.urlopen(f"http://127.0.0.1:{self.port}/readyz", timeout=5).close()
        except urllib.error.HTTPError as refusal:
            return {each["cause"]: each["message"] for each in json.load(refusal)["reasons"]}
        except OSError:
            pass
        return {}

    def stalled(self, cause, words=""):
        """Waits until /readyz, the metric and the log all tell of it."""
        message = wait_until(
            lambda: words in (said := self.reasons().get(cause, "")) and said, f"{cause}; see {self.log}", 90
        )
        wait_until(lambda: self.metric("mtrs_stalled", cause=cause), "the metric")
        wait_until(lambda: any("no progress" in line and words in line for line in self.log.open()), "the log")
        return message

    def samples(self, name):
        lines = (line for line in self.get("/metrics").splitlines(keepends=True) if line.startswith(name))
        families = text_string_to_metric_families("".join(lines))
        return [sample for family in families for sample in family.samples if sample.name == name]

    def metric(self, name, **labels):
        return sum(sample.value for sample in self.samples(name) if labels.items() <= sample.labels.items())

    def regions(self):
        return {sample.labels["region"] for sample in self.samples("mtrs_window_seconds")}


class Service(contextlib.ExitStack):
    """Topics of its own on a broker. `values` gathers all that is published but `receipts`, which have their times."""

    def __init__(self, broker, folder, idempotence=True, prefix=None):
        super().__init__()
        self.broker, self.folder, self.prefix = broker, folder, prefix or new_prefix()
        self.options = KafkaOptions(broker=broker, topic_prefix=self.prefix, idempotence=idempotence)
        self.flags = ["--broker", broker, "--topic-prefix", self.prefix, *([] if idempotence else ["--no-idempotence"])]
        self.values, self._parsed, self._by_id, self.receipts = [], 0, {}, []
        self._loop = asyncio.new_event_loop()
        threading.Thread(target=self._loop.run_forever, daemon=True).start()
        self.arrivals = []  # when each of the values came
        self.linked(lambda link: topics.prepare(link, self.options, {}))
        self.callback(self._loop.call_soon_threadsafe, self._loop.stop)
        self.callback(lambda: self.run(self._close()))
        self.run(self._open())

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(300)

    async def _open(self):
        async def gather():
            async for record in self._consumer:
                if record.topic.endswith("receipts"):
                    self.receipts.append((time.time(), json.loads(record.value)))
                else:
                    self.arrivals.append(time.time())
                    self.values.append(record.value)

        self._producer = AIOKafkaProducer(
            bootstrap_servers=self.broker,
            request_timeout_ms=120_000,
            acks="all",
            enable_idempotence=self.options.idempotence,
        )
        self._consumer = AIOKafkaConsumer(bootstrap_servers=self.broker, auto_offset_reset="earliest")
        for client in (self._producer.client, self._consumer._client):  # so that they too outlast a broker that hangs
            Link.take_over(client)
        await self._producer.start()
        await self._consumer.start()
        self._consumer.assign(
            [TopicPartition(self.prefix + name, 0) for name in ("assignments", "dead-letters", "receipts")]
        )
        self._gathering = asyncio.create_task(gather())

    async def _close(self):
        self._gathering.cancel()
        await clients._close(self._consumer.stop, self._producer.stop)

    def worker(self, *flags, launcher=(), advises=False, python=sys.executable):
        """Unless it `advises`, it is spared the process for receipts and quotes."""
        flags = flags if advises else ("--no-receipts", "--no-quotes", *flags)
        return self._start([*launcher, python, "-m", "mtrs", "serve", "--session-timeout", 4], flags)

    def board(self, *flags):
        return self._start([sys.executable, "-m", "mtrs", "board"], flags)

    def _start(self, words, flags):
        port = free_port()
        command, log = [*words, *self.flags, "--port", port, *flags], self.folder / f"worker-{port}.log"
        return Worker(self.enter_context(running([str(word) for word in command], log)), port, log)

    def send(self, *events):
        """Dictionaries or raw bytes, with no key. Returns the topic and offset of each."""
        return self.run(self.produce(self._producer, events))

    async def produce(self, producer, events, frame=b""):
        deliveries = []
        for event in events:
            is_offer = isinstance(event, dict) and (
                event.get("type") in ("driver_offer", "dispatch_order") or "driver_id" in event
            )
            value = frame + json.dumps(event).encode() if isinstance(event, dict) else event
            topic = self.prefix + ("driver-offers" if is_offer else "rider-requests")
            deliveries.append(await producer.send(topic, value, key=None if value is not None else b"k"))
        return [(each.topic, each.offset) for each in await asyncio.gather(*deliveries)]

    @contextlib.contextmanager
    def producer(self, **settings):
        async def start():
            producer = AIOKafkaProducer(bootstrap_servers=self.broker, **settings)
            await producer.start()
            return producer

        producer = self.run(start())
        try:
            yield producer
        finally:
            self.run(producer.stop())

    def transact(self, *transactions):
        """Each is a list of events, and whether to commit them."""

        async def run(producer):
            for events, commit in transactions:
                await producer.begin_transaction()
                await self.produce(producer, events)
                await (producer.commit_transaction() if commit else producer.abort_transaction())

        with self.producer(transactional_id=uuid.uuid4().hex, retry_backoff_ms=5) as producer:
            self.run(run(producer))

    def admin(self, work):
        async def run():
            Link.take_over((client := AIOKafkaAdminClient(bootstrap_servers=self.broker))._client)
            try:
                await client.start()
                return await work(client)
            finally:
                await client.close()

        return self.run(run())

    def linked(self, work):
        async def run():
            async with clients.link(self.options) as link:
                return await work(link)

        return self.run(run())

    def read(self, topic, start=0, end=None):
        async def run(link):
            return [each async for each in partitions.read(link, TopicPartition(self.prefix + topic, 0), start, end)]

        return self.linked(run)

    def write(self, topic, *values):
        return [self.run(self._producer.send_and_wait(self.prefix + topic, value)) for value in values]

    def await_window(self, since, patience_s=120, regions=("town",)):
        """Until each region has decided one that ends later than that, on the service's clock."""

        def decided():
            later = (each for each in self.records("window_summary") if seconds(each["window_end"]) > since)
            return {each["region"] for each in later} >= set(regions)

        wait_until(decided, f"a window; see {self.folder}", patience_s)

    def configure(self, topic, **settings):
        """Change some settings of a topic, named with underscores, and keep the others."""
        wanted = {key.replace("_", "."): str(value) for key, value in settings.items()}
        chosen = self.config(topic, chosen_only=True) | wanted
        self.admin(lambda client: client.alter_configs([ConfigResource(TOPIC, self.prefix + topic, chosen)]))
        wait_until(lambda: all(wanted.items() <= self.config(topic).items() for _ in range(5)), "the settings")

    def config(self, topic, chosen_only=False):
        [answer] = self.admin(lambda client: client.describe_configs([ConfigResource(TOPIC, self.prefix + topic)]))
        return {row[0]: row[1] for row in answer.resources[0][4] if row[3] == 1 or not chosen_only}

    def create(self, topic, replicas=1, **settings):
        config = {key.replace("_", "."): str(value) for key, value in settings.items()}
        new = NewTopic(self.prefix + topic, 1, replicas, topic_configs=config)
        assert self.admin(lambda client: client.create_topics([new])).topic_errors[0][1] == 0
        wait_until(lambda: all(self.config(topic) for _ in range(5)), "the topic")

    def clock(self):
        """A function that reads the service's simulated clock."""
        written = (json.loads(record.value) for record in self.read("mtrs-clock"))
        start, speed, anchor = next(each["clock"] for each in written if "clock" in each).values()
        return lambda real=None: start + ((real or time.time()) - anchor) * speed

    def records(self, kind=None):
        """Without repeats, each of which must be identical to its first."""
        if self._gathering.done():
            self._gathering.result()  # else its failure would look like a silent service
        for value in self.values[self._parsed :]:
            record = json.loads(value)
            assert self._by_id.setdefault(record["id"], (value, record))[0] == value
            self._parsed += 1
        return [record for _, record in self._by_id.values() if kind in (None, record["type"])]

    def statuses(self):
        """Likewise."""
        values = dict.fromkeys(each.value for each in self.read("booking-status"))
        found = [json.loads(value) for value in values]
        assert len({each["id"] for each in found}) == len(found)
        return found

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
    """For each rider, the decisions that stand: the last revision of each ride that holds them, and any unserved.

    Only a dispatcher's order overrules an unserved that came before it, and never one for a cancellation.
    """
    rides, standing, orders = {}, defaultdict(list), set()
    for record in records:
        if record["type"] == "assignment":
            key = record["region"], record["driver_id"], record["window_end"], record.get("ride_number")
            rides[key] = max(rides.get(key, record), record, key=lambda ride: ride["revision"])
            for rider in (each for each in record["riders"] if "order_id" in each and each["order_id"] not in orders):
                orders.add(rider["order_id"])
                standing[rider["rider_id"]] = [e for e in standing[rider["rider_id"]] if e["reason"] == "cancelled"]
        elif record["type"] == "unserved":
            standing[record["rider_id"]].append(record)
    for ride in rides.values():
        for rider in ride["riders"]:
            standing[rider["rider_id"]].append(ride)
    return defaultdict(list, {rider: decisions for rider, decisions in standing.items() if decisions})


def shifted(event, seconds, **changes):
    """The same event at another time."""
    for name in ("earliest_departure", "latest_arrival"):
        if name in event:
            moment = datetime.fromisoformat(event[name])
            changes[name] = datetime.fromtimestamp(moment.timestamp() + seconds, moment.tzinfo).isoformat()
    return event | changes


def due_soon(events, now, **changes):
    """Everyone can leave within a quarter of an hour, and has hours to spare."""
    return [shifted(e, int(now + 900 - seconds(e["earliest_departure"])), **changes) for e in events]
