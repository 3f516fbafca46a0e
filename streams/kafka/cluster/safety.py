"""Whether the worker's topics keep what is written to them, and no longer than they should.

What loses records in ordinary running stops the worker. What loses them only when a broker fails too is a warning:
a topic takes such settings from its cluster, so those that mtrs made may have them through no choice of anyone's.
"""

import asyncio
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import NamedTuple

from aiokafka.admin.config_resource import ConfigResourceType
from aiokafka.errors import TopicAuthorizationFailedError, UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.admin import DescribeConfigsRequest

from routing.base.errors import InputError
from streams.kafka.cluster.link import Link
from streams.kafka.cluster.metadata import Cluster, Right
from streams.kafka.cluster.topics import IN_SYNC, INTERNAL_CONFIG, PUBLIC_CONFIG, REPLICAS, segment_ms

_UNCLEAN, _MIN_IN_SYNC = "unclean.leader.election.enable", "min.insync.replicas"
_SET_ON_TOPIC = 1  # among the sources of a setting
_OUR_FIRST_SEGMENT_BYTES = str(32 << 20)  # marks a log that mtrs made with no word on elections


class Findings(NamedTuple):
    warnings: list[str]  # each with its cure
    least_in_sync: dict[str, int]  # by topic, where its settings can be read


class _Settings(NamedTuple):
    values: dict[str, str]
    chosen: set[str]  # set on the topic, not inherited
    why_unknown: str | None


def _listed(settings: Mapping[str, object], joint: str) -> str:
    return joint.join(f"{key}={value}" for key, value in settings.items())


def _cure(name: str, wanted: Mapping[str, object]) -> str:
    command = f"kafka-configs.sh --alter --entity-type topics --entity-name {name} --add-config {_listed(wanted, ',')}"
    return f"set {_listed(wanted, ' and ')}: {command}"


def _unsafe(name: str, settings: _Settings, wanted: Mapping[str, object]) -> str:
    found = _listed({key: settings.values[key] for key in wanted}, " and ")
    return f"the topic {name} has {found}, under which records could be lost or misjudged; {_cure(name, wanted)}"


async def _settings(link: Link, names: Iterable[str]) -> dict[str, _Settings]:
    request, found = DescribeConfigsRequest([(ConfigResourceType.TOPIC, name, None) for name in sorted(names)]), {}
    for _ in range(10):  # a broker may not have heard yet of a topic that was just made
        answers = (await link.ask(request)).resources
        if all(code != UnknownTopicOrPartitionError.errno for code, *_ in answers):
            break
        await asyncio.sleep(0.2)
    for code, _, _, name, rows in answers:
        is_refused = code == TopicAuthorizationFailedError.errno
        why = f"grant DescribeConfigs on the topic {name}" if is_refused else for_code(code).__name__
        chosen = {row[0] for row in rows if row[3] == _SET_ON_TOPIC}
        found[name] = _Settings({row[0]: row[1] for row in rows}, chosen, why if code else None)
    return found


async def inspect(link: Link, cluster: Cluster, internal: Collection[str], logs: Collection[str]) -> Findings:
    """Raises InputError for a topic that must not be used."""
    for name in internal:
        if (count := len(cluster.topics[name].partitions)) > 1:
            raise InputError(f"the topic {name} has {count} partitions; its order needs exactly 1")
    findings = Findings([], {})
    for name in logs:
        if not cluster.topics[name].may(Right.Delete):
            findings.warnings.append(f"the log will grow without end; grant Delete on the topic {name}")
    for name, settings in (await _settings(link, cluster.topics)).items():
        required = INTERNAL_CONFIG if name in internal else PUBLIC_CONFIG
        if settings.why_unknown:
            findings.warnings.append(
                f"the settings of {name} cannot be checked ({settings.why_unknown}); records may be lost unless it has "
                + _listed(required, ", ")
            )
        if wrong := {key: wanted for key, wanted in required.items() if settings.values.get(key, wanted) != wanted}:
            raise InputError(_unsafe(name, settings, wrong))
        findings.warnings.extend(_on_losing_a_broker(name, cluster, settings, name in internal))
        if _MIN_IN_SYNC in settings.values:
            findings.least_in_sync[name] = int(settings.values[_MIN_IN_SYNC])
    return findings


async def kept_too_long(link: Link, public: Collection[str], logs: Collection[str], keep_s: int) -> list[str]:
    """Warnings. A record stays on disk until the last of its segment is old enough, or in a log is trimmed."""
    warnings, segment = [], {"segment.ms": segment_ms(keep_s)}
    for name, settings in (await _settings(link, [*public, *logs])).items():
        wanted = segment if name in logs else {"retention.ms": 1000 * keep_s} | segment
        if not wanted.keys() <= settings.values.keys():
            warnings.append(f"how long {name} keeps its records cannot be checked ({settings.why_unknown})")
            continue
        found = {key: int(settings.values[key]) for key in wanted}
        if min(found.values()) < 0 or sum(found.values()) > 1000 * keep_s + segment["segment.ms"]:
            harm = "under which riders' records stay on disk for longer than --keep"
            warnings.append(f"the topic {name} has {_listed(found, ' and ')}, {harm}; {_cure(name, wanted)}")
    return warnings


def _on_losing_a_broker(name: str, cluster: Cluster, settings: _Settings, is_internal: bool) -> Iterator[str]:
    replicas = min((partition.replicas for partition in cluster.topics[name].partitions), default=REPLICAS)
    if replicas < min(cluster.brokers, REPLICAS):
        yield (
            f"the topic {name} has a replication factor of {replicas} on {cluster.brokers} brokers, so losing one "
            f"could lose records; raise it to {min(cluster.brokers, REPLICAS)} with kafka-reassign-partitions.sh"
        )
    if replicas >= REPLICAS and settings.values.get(_MIN_IN_SYNC) == "1":
        yield _unsafe(name, settings, {_MIN_IN_SYNC: IN_SYNC})
    if settings.values.get(_UNCLEAN) == "true":
        is_ours = settings.values.get("segment.bytes") == _OUR_FIRST_SEGMENT_BYTES
        if is_internal and replicas > 1 and _UNCLEAN in settings.chosen and not is_ours:
            raise InputError(_unsafe(name, settings, {_UNCLEAN: "false"}))
        if replicas > 1 or _UNCLEAN in settings.chosen:
            yield _unsafe(name, settings, {_UNCLEAN: "false"})
