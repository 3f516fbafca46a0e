"""Make the topics that are missing, and see that a command may use those that it needs."""

import asyncio
import contextlib
import itertools
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.protocol.admin import CreateTopicsRequest

from routing.base.errors import InputError
from streams.health import Trouble
from streams.kafka.cluster import rights
from streams.kafka.cluster.link import BROKER_PATIENCE_S, Link
from streams.kafka.cluster.metadata import Cluster, describe
from streams.kafka.options import POSITIONS, POSITIONS_KEPT_S, PUBLIC_TOPICS, KafkaOptions

REPLICAS, IN_SYNC = 3, 2
PUBLIC_CONFIG = {"cleanup.policy": "delete"}
# The service trims its own topics, and judges a late decision by the broker's clock.
INTERNAL_CONFIG = PUBLIC_CONFIG | {
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "message.timestamp.type": "LogAppendTime",
}
# A broker erases a segment at a time, once all of it is trimmed or old. Managed clusters refuse much smaller ones.
SEGMENT_BYTES, SEGMENT_S = 64 << 20, 3600
APPEAR_WITHIN_S = 10

_DISLIKED = (errors.PolicyViolationError.errno, errors.InvalidConfigurationError.errno)
_TRY_AGAIN = (errors.NotControllerError.errno, errors.RequestTimedOutError.errno)


class _Wanted(NamedTuple):
    name: str
    partitions: int
    replicas: int
    required: Mapping[str, str]
    preferred: Mapping[str, str]  # the dearest first

    def configs(self) -> Iterator[dict[str, str]]:
        """All that is wanted, then less and less of it."""
        for kept in itertools.product((True, False), repeat=len(self.preferred)):
            yield {**self.required, **dict(itertools.compress(self.preferred.items(), kept))}

    def command(self) -> str:
        shape = f"--partitions {self.partitions} --replication-factor {self.replicas}"
        config = "".join(f" --config {key}={value}" for key, value in self.required.items())
        return f"kafka-topics.sh --create --topic {self.name} {shape}{config}"


def segment_ms(keep_s: int | None) -> int:
    return 1000 * SEGMENT_S if keep_s is None else min(1000 * SEGMENT_S, 250 * keep_s)


def _wanted(name: str, partitions: int, brokers: int, is_internal: bool, keep_s: int | None) -> _Wanted:
    preferred = {"min.insync.replicas": str(IN_SYNC)} if brokers >= REPLICAS else {}
    preferred |= {"unclean.leader.election.enable": "false"} if brokers > 1 else {}
    preferred |= {"retention.ms": str(1000 * keep_s)} if keep_s and not is_internal else {}
    preferred |= {"segment.ms": str(segment_ms(keep_s))} if keep_s or is_internal else {}
    preferred |= {"segment.bytes": str(SEGMENT_BYTES)} if is_internal else {}
    count, required = (1, INTERNAL_CONFIG) if is_internal else (partitions, PUBLIC_CONFIG)
    return _Wanted(name, count, min(brokers, REPLICAS), required, preferred)


def _verdict(answer: Any) -> tuple[int, list[str]]:
    [(_, code, *message)] = answer.topic_errors
    if code in _TRY_AGAIN:
        raise errors.for_code(code)
    return code, message


async def _create(link: Link, topic: _Wanted) -> str | None:
    """Returns the broker's last word if it refuses."""
    for config in topic.configs():
        shape = topic.name, topic.partitions, topic.replicas
        request = CreateTopicsRequest([(*shape, [], list(config.items()))], 1000 * BROKER_PATIENCE_S, False)
        try:
            code, message = await link.insist(lambda: getattr(link.cluster.controller, "nodeId", -1), request, _verdict)
        except TimeoutError:
            code, message = errors.RequestTimedOutError.errno, []
        if code not in _DISLIKED:
            break
    if code in (0, errors.TopicAlreadyExistsError.errno):
        return None
    cure = "Grant Create on it, or make" if code == errors.TopicAuthorizationFailedError.errno else "Make"
    said = ": ".join(filter(None, (errors.for_code(code).__name__, *message)))
    return f"cannot create the topic {topic.name} ({said}). {cure} it beforehand: {topic.command()}"


async def prepare(
    link: Link,
    options: KafkaOptions,
    needs: rights.Needs,
    internal: Collection[str] = (),
    partitions: int = 1,
    group: str | None = None,
    keep_s: int | None = None,
) -> Cluster:
    """A public topic that the command does not need is made only if this user can see that it is missing, and may."""
    positions = options.prefixed(POSITIONS)
    ours = [*map(options.prefixed, PUBLIC_TOPICS), *internal, *{positions}.intersection(needs)]
    cluster = await describe(link, {*ours, *needs})
    missing = [name for name, topic in cluster.topics.items() if topic.is_missing]
    for name in set(missing).difference(ours):
        raise InputError(f"there is no topic {name} at {options.broker}")
    made = []
    for name in missing:
        kept_s = min(keep_s or POSITIONS_KEPT_S, POSITIONS_KEPT_S) if name == positions else keep_s
        if not (refusal := await _create(link, _wanted(name, partitions, cluster.brokers, name in internal, kept_s))):
            made.append(name)
        elif name in needs:
            raise Trouble("topic", refusal)
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout(APPEAR_WITHIN_S):
            while not all(cluster.topics[name].partitions for name in made):
                await asyncio.sleep(0.05)
                cluster = await describe(link, cluster.topics)
    lacking = rights.lacking(cluster, needs)
    if group and any(topic.rights is not None for topic in cluster.topics.values()):
        lacking += await rights.lacking_in_group(link, group)
    if lacking:
        raise rights.refusal(lacking)
    return cluster
