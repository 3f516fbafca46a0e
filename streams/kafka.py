"""Connections to Kafka, and the topics that the service needs there."""

import asyncio
import contextlib
import re
import ssl
from collections.abc import AsyncIterator, Iterable, Mapping
from pathlib import Path
from typing import Any, Literal, Self

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, ConsumerRecord, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code
from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from routing.errors import BackendError, InputError

REQUESTS, OFFERS, ASSIGNMENTS, DEAD_LETTERS = PUBLIC_TOPICS = (
    "rider-requests",
    "driver-offers",
    "assignments",
    "dead-letters",
)
CONNECT_TIMEOUT_S = 20

_PUBLIC_CONFIG = {"cleanup.policy": "delete"}
# The service trims its own topics, and judges a late decision by the broker's clock.
_INTERNAL_CONFIG = _PUBLIC_CONFIG | {
    "retention.ms": "-1",
    "retention.bytes": "-1",
    "message.timestamp.type": "LogAppendTime",
}
_SMALL_SEGMENTS = {"segment.bytes": str(32 << 20)}  # disk is freed a segment at a time


class KafkaOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    broker: str = Field(description="HOST:PORT of a Kafka broker; several may be joined by commas")
    topic_prefix: str = Field("", pattern=r"^[A-Za-z0-9._-]{0,100}$", description="put before every topic's name")
    idempotence: bool = Field(True, description="produce idempotently; turn off only for a broker that cannot")
    tls: bool = Field(False, description="encrypt the connection to Kafka, and verify the broker")
    tls_ca: Path | None = Field(None, description="PEM file of authorities to trust in place of the system's")
    tls_cert: Path | None = Field(None, description="PEM file with a client certificate")
    tls_key: Path | None = Field(None, description="PEM file with its private key")
    sasl_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = Field("PLAIN", description="how to log in")
    sasl_username: str | None = Field(None, description="log in to Kafka as this user")
    sasl_password: SecretStr | None = Field(None, description="best given in the environment or the settings file")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not all(re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", server) for server in self.broker.split(",")):
            raise ValueError("--broker must be HOST:PORT")
        if (self.sasl_username is None) != (self.sasl_password is None):
            raise ValueError("--sasl-username and --sasl-password go together")
        return self

    def prefixed(self, name: str) -> str:
        return self.topic_prefix + name

    def log_topic(self, region: str) -> str:
        return self.prefixed(
            "mtrs-log-" + re.sub(r"[^A-Za-z0-9_-]", lambda found: f"_{found[0].encode().hex()}", region)
        )

    def ssl_context(self) -> ssl.SSLContext | None:
        if not (self.tls or self.tls_ca or self.tls_cert):
            return None
        try:
            context = ssl.create_default_context(cafile=self.tls_ca)
            if self.tls_cert:
                context.load_cert_chain(self.tls_cert, self.tls_key)
        except OSError as error:
            raise InputError(f"--tls-ca, --tls-cert or --tls-key cannot be read: {error}") from None
        return context

    def client_settings(self) -> dict[str, Any]:
        context = self.ssl_context()
        settings: dict[str, Any] = {"bootstrap_servers": self.broker, "client_id": "mtrs", "ssl_context": context}
        settings["security_protocol"] = ("SASL_" if self.sasl_password else "") + ("SSL" if context else "PLAINTEXT")
        if self.sasl_password:
            settings["sasl_mechanism"] = self.sasl_mechanism
            settings["sasl_plain_username"] = self.sasl_username
            settings["sasl_plain_password"] = self.sasl_password.get_secret_value()
        return settings


@contextlib.asynccontextmanager
async def connected(options: KafkaOptions, kind: Any, *topics: str, **settings: Any) -> AsyncIterator[Any]:
    """A started aiokafka client of this kind. Kafka's errors leave as BackendError."""
    client = kind(*topics, **options.client_settings(), **settings)
    try:
        try:
            await asyncio.wait_for(client.start(), CONNECT_TIMEOUT_S)
        except (KafkaError, OSError, TimeoutError) as error:
            advice = "the address, and the TLS and SASL settings"
            raise BackendError(
                f"cannot connect to Kafka at {options.broker} ({type(error).__name__}); check {advice}"
            ) from None
        yield client
    except KafkaError as error:
        raise BackendError(f"Kafka at {options.broker} failed: {error}") from None
    finally:
        with contextlib.suppress(TimeoutError, KafkaError):
            await asyncio.wait_for(client.close() if kind is AIOKafkaAdminClient else client.stop(), 5)


def producer(options: KafkaOptions) -> contextlib.AbstractAsyncContextManager[AIOKafkaProducer]:
    return connected(
        options,
        AIOKafkaProducer,
        acks="all",
        enable_idempotence=options.idempotence,
        linger_ms=5,
        max_batch_size=256 << 10,
    )


def admin(options: KafkaOptions) -> contextlib.AbstractAsyncContextManager[AIOKafkaAdminClient]:
    return connected(options, AIOKafkaAdminClient)


async def read_range(options: KafkaOptions, where: TopicPartition, start: int, end: int) -> list[ConsumerRecord]:
    """The records from offset `start` up to `end` that the broker still has."""
    records: list[ConsumerRecord] = []
    async with connected(options, AIOKafkaConsumer, auto_offset_reset="earliest", fetch_max_wait_ms=100) as consumer:
        consumer.assign([where])
        consumer.seek(where, start)
        while await consumer.position(where) < end:
            records += (await consumer.getmany(timeout_ms=500)).get(where, [])
    return [record for record in records if start <= record.offset < end]


async def read_since(options: KafkaOptions, topic: str, since_ms: int) -> list[bytes]:
    """A topic's values, in all its partitions, from a moment until now."""
    async with connected(options, AIOKafkaConsumer, topic) as consumer:
        starts = await consumer.offsets_for_times(dict.fromkeys(consumer.assignment(), since_ms))
        ends = await consumer.end_offsets(list(starts))
    return [
        record.value
        for where, start in starts.items()
        if start
        for record in await read_range(options, where, start.offset, ends[where])
    ]


async def follow(
    options: KafkaOptions, name: str, from_start: bool = True, idle_s: float | None = None
) -> AsyncIterator[bytes]:
    """A topic's values as they come, outside any consumer group, until none has come for `idle_s`."""
    await ensure_topics(options)
    topic, reset = options.prefixed(name), "earliest" if from_start else "latest"
    async with admin(options) as client:
        if topic not in await client.list_topics():
            raise InputError(f"there is no topic {topic} at {options.broker}")
    async with connected(options, AIOKafkaConsumer, topic, auto_offset_reset=reset) as consumer:
        with contextlib.suppress(TimeoutError):
            while True:
                yield (await asyncio.wait_for(consumer.getone(), idle_s)).value or b""


async def ensure_topics(options: KafkaOptions, internal: Iterable[str] = (), partitions: int = 1) -> None:
    """Create the topics that are missing, and refuse those whose settings would lose records."""
    wanted = {options.prefixed(name): (partitions, _PUBLIC_CONFIG) for name in PUBLIC_TOPICS}
    wanted |= dict.fromkeys(internal, (1, _INTERNAL_CONFIG))
    async with admin(options) as client:
        existing = set(await client.list_topics())
        copies = min(len((await client.describe_cluster())["brokers"]), 3)
        missing = [
            NewTopic(
                name, count, copies, topic_configs=config | (_SMALL_SEGMENTS if config is _INTERNAL_CONFIG else {})
            )
            for name, (count, config) in wanted.items()
            if name not in existing
        ]
        for name, code, *_ in (await client.create_topics(missing)).topic_errors if missing else ():
            if code not in (0, TopicAlreadyExistsError.errno):
                raise BackendError(f"cannot create the topic {name}: {for_code(code).__name__}")
        if internal:  # only the service itself is so particular
            await _check_topics(client, {name: wanted[name][1] for name in existing.intersection(wanted)})


async def _check_topics(client: AIOKafkaAdminClient, wanted: Mapping[str, Mapping[str, str]]) -> None:
    if not wanted:
        return
    for topic in await client.describe_topics(list(wanted)):
        if wanted[topic["topic"]] is _INTERNAL_CONFIG and len(topic["partitions"]) > 1:
            raise InputError(
                f"the topic {topic['topic']} has {len(topic['partitions'])} partitions; its order needs exactly 1"
            )
    for response in await client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, name) for name in wanted]):
        for _, _, _, name, settings in response.resources:
            for key, value, *_ in settings:
                if wanted[name].get(key, value) != value:
                    raise InputError(
                        f"the topic {name} has {key}={value}, under which records could be lost or misjudged; "
                        f"set {key}={wanted[name][key]}"
                    )
