"""The board's settings."""

import contextlib
import ipaddress
from typing import Self

from pydantic import Field, SecretStr, model_validator

from matcher.base.options import Prices
from streams.kafka.options import RegionOptions
from streams.options import Duration, DurationOrZero, ZoneOptions, duration


def is_loopback(host: str) -> bool:
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback
    return host == "localhost"


class BoardOptions(ZoneOptions, Prices, RegionOptions):
    host: str = Field("127.0.0.1", description="address on which to serve; any but loopback needs --board-token")
    port: int = Field(6067, ge=0, le=65_535, description="its port")
    board_token: SecretStr | None = Field(
        None, description="without one, it can only be looked at; best given in the environment"
    )
    board_rate: float = Field(100, gt=0, description="most requests a second, with one token from one address")
    window: Duration = duration("30m", "as for serve, until two summaries have shown it")
    no_show_wait: DurationOrZero = duration("3m", "how long a driver waits before their page lets them mark a no-show")

    @property
    def token(self) -> str:
        return self.board_token.get_secret_value().strip() if self.board_token else ""

    @model_validator(mode="after")
    def _check_token(self) -> Self:
        if not (self.token or is_loopback(self.host)):
            raise ValueError("--board-token is required on any --host but loopback, as the board shows riders' homes")
        return self
