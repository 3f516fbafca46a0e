"""A worker that cannot go on says why, goes on with all else, and recovers once the cause is cured."""

import time

from aiokafka import AIOKafkaConsumer, TopicPartition

from mtrs.commands.processes import free_port
from tests.support.cities import TOWN_START
from tests.support.service import shifted, wait_until


def flags(town, speed=1):
    clock = ("--clock-start", TOWN_START, "--clock-speed", speed)
    return "--city", town.folder, *clock, "--algorithm", "greedy", "--stall-after", 2


def test_a_batch_damaged_on_the_brokers_disk(apache_kafka, kafka_service, town, town_events):
    service, where = kafka_service, TopicPartition(kafka_service.prefix + "rider-requests", 0)
    for name in ("before", "DAMAGED", "after"):
        service.send(town_events[0] | {"id": name})
    [segment] = (apache_kafka.folder / "data" / f"{where.topic}-0").glob("*.log")
    with segment.open("r+b") as stream:
        stream.seek(stream.read().index(b"DAMAGED"))
        stream.write(b"?")
    worker = service.worker(*flags(town))
    assert "--reset-offsets" in worker.stalled("input", f"offset 1 of partition 0 of {where.topic} is damaged")
    assert "batch at offset 0" not in worker.log.read_text()
    service.send(town_events[-1])
    wait_until(lambda: (worker.metric("mtrs_open_requests"), worker.metric("mtrs_open_offers")) == (1, 1), "the rest")
    assert worker.metric("mtrs_consumer_lag_records") == 2 and not worker.metric("mtrs_restarts_total")
    worker.process.terminate()
    worker.process.wait(30)

    async def skip():
        async with AIOKafkaConsumer(
            bootstrap_servers=service.broker, group_id=service.options.group, enable_auto_commit=False
        ) as consumer:
            consumer.assign([where])
            await consumer.commit({where: 2})

    service.run(skip())
    worker = service.worker(*flags(town)).ready()
    wait_until(lambda: worker.metric("mtrs_open_requests") == 2, "the record after it")


def test_a_missing_codec(kafka_service, town, town_events, tmp_path):
    (tmp_path / "cramjam.py").write_text("raise ImportError")
    with kafka_service.producer(compression_type="lz4") as producer:
        kafka_service.run(kafka_service.produce(producer, town_events[:8]))
    worker = kafka_service.worker(*flags(town), launcher=["env", f"PYTHONPATH={tmp_path}"])
    worker.stalled("input", "install cramjam")


def test_a_topic_that_refuses_records_and_then_a_router_that_is_down(kafka_service, town, town_events):
    service, router = kafka_service, ("--router", "osrm", "--router-url", f"http://127.0.0.1:{free_port()}")
    service.configure("dead-letters", max_message_bytes=500)
    service.send(b"x" * 2000)
    worker = service.worker(*flags(town, 30), "--window", "1m", *router)
    worker.stalled("topic", "dead-letters refused a record for its size; raise max.message.bytes")
    assert worker.metric("mtrs_restarts_total") >= 1
    service.configure("dead-letters", max_message_bytes=1048588)
    wait_until(lambda: service.records("dead_letter"), "the dead letter")
    worker.ready()
    assert not worker.metric("mtrs_stalled")
    service.send(*(shifted(event, -3000) | {"latest_arrival": "2025-03-12T20:00:00Z"} for event in town_events))
    worker.stalled("decision", "restore the router")


def test_a_session_timeout_that_the_broker_refuses(kafka_service, town):
    worker = kafka_service.worker(*flags(town), "--session-timeout", "1h")
    assert worker.process.wait(120) == 3 and "refuses this --session-timeout" in worker.log.read_text()


def test_no_worker_leaves_the_group_for_seeming_idle(kafka_service, town, town_events):
    """Faust's own variable shortens the 1,000 s after which the consumer would."""
    worker = kafka_service.worker(*flags(town), launcher=["env", "BROKER_MAX_POLL_INTERVAL=3"]).ready()
    time.sleep(9)
    kafka_service.send(town_events[0])
    wait_until(lambda: worker.metric("mtrs_open_requests"), "the booking", 20)
    said = worker.log.read_text()
    assert said.count("regions assigned") == 1 and "no progress" not in said
