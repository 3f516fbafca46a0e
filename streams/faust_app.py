"""Faust, set up as a consumer group and nothing more."""

import asyncio
from typing import Any

import faust

from streams.options import ServiceOptions


def make_app(options: ServiceOptions, scratch: str) -> faust.App:
    credentials = None
    if options.sasl_password:
        credentials = faust.SASLCredentials(
            username=options.sasl_username,
            password=options.sasl_password.get_secret_value(),
            mechanism=options.sasl_mechanism,
            ssl_context=options.ssl_context(),
        )
    app = faust.App(
        options.prefixed("mtrs"),
        broker=[f"kafka://{server}" for server in options.broker.split(",")],
        broker_credentials=credentials or options.ssl_context(),
        broker_session_timeout=options.session_timeout,
        broker_heartbeat_interval=min(options.session_timeout / 6, 3),
        broker_rebalance_timeout=options.session_timeout,
        broker_request_timeout=max(30, 2 * options.session_timeout),
        broker_commit_interval=1,
        # A group that forms as a broker restarts is dealt no partitions, until its leader next reads the metadata.
        consumer_metadata_max_age_ms=5000,
        datadir=scratch,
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
    _deliver_eagerly(app.consumer)
    return app


def _deliver_eagerly(consumer: Any) -> None:
    """Faust races each record's delivery against a rebalance, in four new tasks. Race only one that has to wait."""
    race = consumer.wait_first

    async def wait_first(first: Any, *rivals: Any, **keywords: Any) -> Any:
        if rivals and all(map(asyncio.iscoroutine, (first, *rivals))):
            first = asyncio.Task(first, loop=asyncio.get_running_loop(), eager_start=True)
            if first.done():
                for rival in rivals:
                    rival.close()
                return first.result()
        return await race(first, *rivals, **keywords)

    consumer.wait_first = wait_first
