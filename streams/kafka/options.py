"""How to reach Kafka, and the names that the service has there."""

import re
import ssl
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from routing.base.errors import InputError

REQUESTS, OFFERS, ASSIGNMENTS, DEAD_LETTERS, RECEIPTS, STATUSES = PUBLIC_TOPICS = (
    "rider-requests",
    "driver-offers",
    "assignments",
    "dead-letters",
    "receipts",
    "booking-status",
)
INPUTS = (REQUESTS, OFFERS)
POSITIONS, POSITIONS_KEPT_S = "vehicle-positions", 3600  # it is made only by a command that needs it
CLOCK_TOPIC = "mtrs-clock"
SAFETY_SHARE = 0.2  # of the notice: a ride is announced at least this long before its first departure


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
        servers = self.broker.split(",") if "broker" in self.model_fields_set else ()
        if not all(re.fullmatch(r"[\w.\[\]:-]+:\d{1,5}", server) for server in servers):
            raise ValueError("--broker must be HOST:PORT")
        if (self.sasl_username is None) != (self.sasl_password is None):
            raise ValueError("--sasl-username and --sasl-password go together")
        return self

    def prefixed(self, name: str) -> str:
        return self.topic_prefix + name

    @property
    def group(self) -> str:
        return self.prefixed("mtrs")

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


class RegionOptions(KafkaOptions):
    default_region: str | None = Field(None, description="takes the events that name none, where several are served")
