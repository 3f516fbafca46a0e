"""The rights that a command needs, checked before it starts: Kafka's clients meet some refusals by waiting for ever."""

import logging
from collections.abc import Iterable, Mapping

from aiokafka.errors import GroupAuthorizationFailedError
from aiokafka.protocol.group import HeartbeatRequest

from streams.health import Trouble
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Cluster, Right
from streams.kafka.options import ASSIGNMENTS, CLOCK_TOPIC, DEAD_LETTERS, INPUTS, KafkaOptions

log = logging.getLogger(__name__)

Needs = Mapping[str, Right]  # by topic


def worker_needs(options: KafkaOptions, logs: Iterable[str]) -> Needs:
    """After an outage, a worker reads `assignments` to learn which rides were announced."""
    public = dict.fromkeys(INPUTS, Right.Read) | {DEAD_LETTERS: Right.Write}
    public |= dict.fromkeys((ASSIGNMENTS, CLOCK_TOPIC), Right.Read | Right.Write)
    return {options.prefixed(name): rights for name, rights in public.items()} | dict.fromkeys(
        logs, Right.Read | Right.Write
    )


def lacking(cluster: Cluster, needs: Needs) -> list[str]:
    held = {name: rights for name in needs if (rights := cluster.topics[name].rights) is not None}
    return [
        f"{' and '.join(str(right.name) for right in needs[name] & ~rights)} on the topic {name}"
        for name, rights in held.items()
        if needs[name] & ~rights
    ]


def may_send(cluster: Cluster, topic: str, what: str) -> bool:
    """For a topic that a worker can do without. If not, it warns that no such records are sent."""
    if cluster.topics[topic].is_missing:
        cure = f"make the topic {topic}, or grant Create on it"
    elif missing := lacking(cluster, {topic: Right.Write}):
        cure = f"grant {missing[0]}"
    else:
        return True
    log.warning("no %s are sent; %s and restart the workers, or pass --no-%s", what, cure, what)
    return False


async def lacking_in_group(link: Link, group: str) -> list[str]:
    """A heartbeat from no member changes nothing, and the broker checks the right before it checks the member."""
    answer = await link.ask(HeartbeatRequest(group, -1, ""))
    return [f"Read on the group {group}"] if answer.error_code == GroupAuthorizationFailedError.errno else []


def refusal(rights: list[str]) -> Trouble:
    return Trouble(
        "rights", f"this user lacks {'; '.join(rights)}. Grant that with kafka-acls.sh --add, or check --topic-prefix"
    )
