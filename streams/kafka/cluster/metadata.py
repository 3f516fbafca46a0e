"""What the cluster says of some topics, and of what this user may do with them. Asking creates nothing."""

import enum
from collections.abc import Iterable
from typing import Any, NamedTuple

from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest_v5
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

from streams.kafka.cluster.link import Link


class Right(enum.IntFlag):
    """Kafka's operations, under the names and at the bits that it gives them."""

    Read = 1 << 3
    Write = 1 << 4
    Delete = 1 << 6
    Describe = 1 << 8
    DescribeConfigs = 1 << 10


class Partition(NamedTuple):
    leader: int  # -1 if it has none
    replicas: int
    in_sync: int


class Topic(NamedTuple):
    """A topic that this user may not describe has no rights and no partitions, and may or may not exist."""

    is_missing: bool
    rights: Right | None  # None where the broker does not tell
    partitions: list[Partition]

    def may(self, right: Right) -> bool:
        return self.rights is None or right in self.rights


class Cluster(NamedTuple):
    brokers: int
    topics: dict[str, Topic]


# aiokafka stops at version 5 of the request. Version 8, of Kafka 2.3, adds the rights.
_TEXT, _NODES = String("utf-8"), Array(Int32)
_PARTITIONS = Array(
    ("error_code", Int16),
    ("partition", Int32),
    ("leader", Int32),
    ("leader_epoch", Int32),
    ("replicas", _NODES),
    ("isr", _NODES),
    ("offline_replicas", _NODES),
)


class _ResponseV8(Response):
    API_KEY, API_VERSION = 3, 8
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", Array(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT))),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        (
            "topics",
            Array(
                ("error_code", Int16),
                ("topic", _TEXT),
                ("is_internal", Boolean),
                ("partitions", _PARTITIONS),
                ("rights", Int32),
            ),
        ),
        ("cluster_rights", Int32),
    )


class _RequestV8(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 3, 8, _ResponseV8
    SCHEMA = Schema(
        ("topics", Array(_TEXT)), ("may_create", Boolean), ("cluster_rights", Boolean), ("topic_rights", Boolean)
    )


class _Describe(Request[MetadataRequest_v5 | _RequestV8]):
    API_KEY = 3

    def __init__(self, topics: list[str]) -> None:
        self._topics = topics

    def build(self, version: Any) -> Any:
        return version(self._topics, False, False, True) if version is _RequestV8 else version(self._topics, False)


async def describe(link: Link, topics: Iterable[str]) -> Cluster:
    answer = (await link.ask(_Describe(list(topics)))).to_object()
    return Cluster(len(answer["brokers"]), {each["topic"]: _topic(each) for each in answer["topics"]})


def _topic(fields: dict[str, Any]) -> Topic:
    if fields["error_code"] == TopicAuthorizationFailedError.errno:
        return Topic(False, Right(0), [])
    bits = fields.get("rights", 0)  # a broker that tells them grants Describe, having just described the topic
    return Topic(
        fields["error_code"] == UnknownTopicOrPartitionError.errno,
        Right(bits & sum(Right)) if bits & Right.Describe else None,
        [Partition(each["leader"], len(each["replicas"]), len(each["isr"])) for each in fields["partitions"]],
    )
