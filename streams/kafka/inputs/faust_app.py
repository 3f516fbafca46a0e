"""Faust, set up as a consumer group and nothing more."""

import asyncio
from typing import Any

import faust
from aiokafka.errors import KafkaError
from faust.types import TP

from streams.kafka.cluster.link import Link
from streams.kafka.inputs.fetching import Fetching
from streams.kafka.options import KafkaOptions

# A partition that has just been read sits out the fetch that is under way, and Faust lets one last 1,500 ms.
FETCH_WAIT_MS = 150


def make_app(options: KafkaOptions, session_s: int, fetching: Fetching) -> faust.App:
    credentials = None
    if options.sasl_password:
        credentials = faust.SASLCredentials(
            username=options.sasl_username,
            password=options.sasl_password.get_secret_value(),
            mechanism=options.sasl_mechanism,
            ssl_context=options.ssl_context(),
        )
    app: Any = faust.App(
        options.group,
        broker=[f"kafka://{server}" for server in options.broker.split(",")],
        broker_credentials=credentials or options.ssl_context(),
        broker_session_timeout=session_s,
        broker_heartbeat_interval=min(session_s / 6, 3),
        broker_rebalance_timeout=session_s,
        broker_request_timeout=max(30, 2 * session_s),
        broker_commit_interval=1,
        key_serializer="raw",
        value_serializer="raw",
        stream_wait_empty=False,
        stream_recovery_delay=0,
        table_standby_replicas=0,  # selects the round-robin assignor, which spreads one-partition topics
        topic_allow_declare=False,
        topic_disable_leader=True,
        web_enabled=False,
        loop=asyncio.get_running_loop(),
    )
    app._create_directories = lambda: None  # they are for tables; with none, a worker needs nowhere to write
    app.boot_strategy.enable_kafka_producer = False  # we have our own
    _fetch_through(app.consumer, fetching)
    _commit_what_is_delivered(app.consumer, fetching)
    return app


def check_consumer(app: faust.App) -> BaseException | None:
    """Returns the error at which Faust or its consumer has stopped, if any: Faust collects only some of them.

    It also tells the consumer that the worker lives. One that is not told so for 1,000 s leaves its group for good,
    and Faust tells it only by fetching, which a standby never does.
    """
    faust_consumer: Any = app.consumer
    if app.crashed or (client := faust_consumer._thread._consumer) is None or client._coordinator is None:
        return app.crash_reason
    with client._subscription.fetch_context():
        for task in (client._fetcher.error_future, client._coordinator._coordination_task, client._client._sync_task):
            if task and task.done():
                return (not task.cancelled() and task.exception()) or KafkaError("the consumer has stopped")
        return client._coordinator._pending_exception


def is_in_group(app: faust.App) -> bool:
    faust_consumer: Any = app.consumer
    coordinator = (client := faust_consumer._thread._consumer) and client._coordinator
    return not app.rebalancing and not (coordinator and coordinator.coordinator_id is None)


def _fetch_through(consumer: Any, fetching: Fetching) -> None:
    """Faust reads committed records only where it makes transactions itself, and has no setting for it."""
    thread, create = consumer._thread, consumer._thread._create_consumer

    def create_consumer(**keywords: Any) -> Any:
        client = create(**keywords)
        client._isolation_level, client._fetch_max_wait_ms = "read_committed", FETCH_WAIT_MS
        Link.take_over(client._client)
        return client

    async def fetch_records(client: Any, partitions: Any, **limits: Any) -> Any:
        found = await fetching.fetch(client, partitions, limits["timeout"]) if consumer.flow_active else {}
        consumer._read_offset.clear()  # it drops what lies before these, and so the start of a topic that was made anew
        # One event is enough to send the intake to all of a fetch.
        return {where: records[-1:] if where.topic in fetching.inputs else records for where, records in found.items()}

    thread._create_consumer, thread._fetch_records = create_consumer, fetch_records


def _commit_what_is_delivered(consumer: Any, fetching: Fetching) -> None:
    """For the inputs, whose events are never acknowledged to Faust."""
    acknowledged = consumer._filter_committable_offsets

    def committable(partitions: Any) -> dict[TP, int]:
        ours = {
            TP(*where): inlet.delivered for where, inlet in fetching.held().items() if where.topic in fetching.inputs
        }
        return acknowledged(partitions) | {
            where: offset for where, offset in ours.items() if offset and consumer._should_commit(where, offset)
        }

    consumer._filter_committable_offsets = committable
