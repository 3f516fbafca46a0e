"""Look for what holds a worker up, in the cluster, its own consumer and its clock."""

import asyncio
import logging
from collections.abc import Iterable, Iterator, Mapping

import faust
from aiokafka import TopicPartition
from aiokafka.client import CoordinationType
from aiokafka.errors import KafkaError, TopicAuthorizationFailedError, UnsupportedCodecError
from aiokafka.protocol.admin import DescribeGroupsRequest

from monitoring.metrics import Metrics
from streams.health import AT_ONCE, Health, Obstacle, Seldom, Trouble
from streams.kafka.cluster import rights
from streams.kafka.cluster.errors import explain
from streams.kafka.cluster.link import BROKER_PATIENCE_S, Link
from streams.kafka.cluster.metadata import Cluster, describe
from streams.kafka.inputs.faust_app import check_consumer, is_in_group
from streams.kafka.inputs.fetching import Fetching, Inlet, Unreadable
from streams.kafka.log.clock import LEAP_S, Clock
from streams.kafka.log.register import Register
from streams.kafka.options import INPUTS, KafkaOptions

log = logging.getLogger(__name__)

GONE_AFTER_LOOKS = 3  # one broker may only be late to hear of it


async def watch_cluster(
    link: Link, options: KafkaOptions, needs: rights.Needs, least_in_sync: Mapping[str, int], health: Health
) -> None:
    """Raises once a topic is gone: a fresh start makes it again."""
    looks = 0
    while True:
        try:
            cluster = await describe(link, needs)
        except KafkaError:
            cause = f" ({link.last_failure})" if link.last_failure else ""
            message = f"no broker at {options.broker} answers{cause}; check them, the network, and this user's login"
            health.report("cluster", Obstacle("broker", message, unready=True))
        else:
            health.report("cluster", *_in_cluster(cluster, needs, least_in_sync))
            gone = sorted(name for name, topic in cluster.topics.items() if topic.is_missing)
            if (looks := looks + 1 if gone else 0) == GONE_AFTER_LOOKS:
                raise Trouble("topic", f"topics are gone with all their records, and are made again: {', '.join(gone)}")
        await asyncio.sleep(2)


def _in_cluster(cluster: Cluster, needs: rights.Needs, least_in_sync: Mapping[str, int]) -> Iterator[Obstacle]:
    if lacking := rights.lacking(cluster, needs):
        yield Obstacle("rights", str(rights.refusal(lacking)))
    for name, topic in cluster.topics.items():
        in_sync = min((partition.in_sync for partition in topic.partitions), default=None)
        if any(partition.leader < 0 for partition in topic.partitions):
            yield Obstacle("topic", f"the topic {name} has no leader; bring its brokers back", name)
        elif in_sync is not None and in_sync < least_in_sync.get(name, 0):
            state = f"{in_sync} of the {least_in_sync[name]} replicas in sync that min.insync.replicas asks for"
            yield Obstacle("topic", f"the topic {name} has {state}; bring its brokers back", name)


async def stand_aside(link: Link, group: str, topics: Iterable[str]) -> None:
    """Raises if this worker cannot reach a leader while the group has others, from whom it would take work."""
    cluster = await describe(link, topics)
    leaders = sorted({each.leader for topic in cluster.topics.values() for each in topic.partitions} - {-1})
    for node, is_reached in zip(leaders, await asyncio.gather(*map(link.ready, leaders)), strict=True):
        if not is_reached:
            coordinator = await link.coordinator_lookup(CoordinationType.GROUP, group)
            if (await link.send(coordinator, DescribeGroupsRequest([group]))).to_object()["groups"][0]["members"]:
                cure = "check the network, and its advertised listener"
                raise Trouble("broker", f"broker {node} cannot be reached, so other workers do the work; {cure}")


async def watch_clock(clock: Clock, register: Register, metrics: Metrics) -> None:
    warning = Seldom()
    while True:
        if clock.real.wall_has_leapt():
            await register.propose(clock.setting)  # which changes nothing, but has a broker tell the time
        metrics.skew.set(skew_s := clock.real.skew_s)
        if abs(skew_s) > LEAP_S and warning.is_due():
            log.warning("this machine's clock is %+.0f s from Kafka's; set whichever is wrong", skew_s)
        await asyncio.sleep(0.5)


async def watch_consumer(
    options: KafkaOptions, session_s: float, app: faust.App, fetching: Fetching, health: Health, metrics: Metrics
) -> None:
    """Raises once Faust or its consumer has stopped. Also measures the lag."""
    cure = "check the group's coordinator, and its other members"
    message = f"the group {options.group} does not settle; {cure}"
    regrouping = Obstacle("group", message, extra_s=2 * session_s, is_fatal=True)
    while not (error := check_consumer(app)):
        inlets = fetching.held()
        for name in INPUTS:
            metrics.lag.labels(name).set(
                sum(inlet.lag() for where, inlet in inlets.items() if where.topic == options.prefixed(name))
            )
        found = [each for where, inlet in inlets.items() for each in _in_partition(options, where, inlet)]
        health.report("consumer", *(found if is_in_group(app) else [regrouping]))
        await asyncio.sleep(0.5)
    raise explain(error, options)


def _in_partition(options: KafkaOptions, where: TopicPartition, inlet: Inlet) -> Iterator[Obstacle]:
    """An offset or time is part of each subject, so any progress starts the count of time afresh."""
    name, taken = f"partition {where.partition} of {where.topic}", inlet.taken()
    if (unreadable := inlet.unreadable) and unreadable.is_exact:
        yield _why_unreadable(options, where, name, unreadable)
    elif inlet.lag() and taken == inlet.stable:
        message = (
            f"a transaction that is open at offset {taken} of {name} holds back all records after it; its producer "
            "must commit or abort it (kafka-transactions.sh describe-producers tells which, and abort ends it)"
        )
        yield Obstacle("transaction", message, (where, taken, "open"))
    elif inlet.lag():
        message = f"{name} has records that are not being read, from offset {taken}; check the broker that leads it"
        yield Obstacle("input", message, (where, taken), is_fatal=True)
    else:  # even an idle partition is answered for every second or two
        message = f"the leader of {name} does not answer; check that this worker can reach its advertised listener"
        yield Obstacle("input", message, (where, inlet.answered_ms), extra_s=BROKER_PATIENCE_S, is_fatal=True)


def _why_unreadable(options: KafkaOptions, where: TopicPartition, name: str, unreadable: Unreadable) -> Obstacle:
    if isinstance(unreadable.error, TopicAuthorizationFailedError | UnsupportedCodecError):
        trouble = explain(unreadable.error, options)
        return Obstacle(trouble.cause, f"{name} cannot be read: {trouble}", where, AT_ONCE)
    message = (
        f"the batch at offset {unreadable.offset} of {name} is damaged ({type(unreadable.error).__name__}); move the "
        f"partition's leader to a sound replica, or stop the workers and move the group {options.group} past that "
        "batch with kafka-consumer-groups.sh --reset-offsets"
    )
    return Obstacle("input", message, where, AT_ONCE)
