"""The service's own settings."""

import os
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, SecretStr, field_validator

from matcher.base.options import Options
from routing.base.durations import FineSeconds, Seconds
from routing.roads.options import RouterOptions
from streams.kafka.options import SAFETY_SHARE, RegionOptions

SOLVING_MARGIN = 1.2  # a decision is expected to take so many times as long as the last
METERED_RIDERS = 50  # of one mile, for a router that is asked for each cell of a table

Duration = Annotated[Seconds, Field(ge=1, validate_default=True)]
DurationOrZero = Annotated[Seconds, Field(ge=0, validate_default=True)]
FineDuration = Annotated[FineSeconds, Field(ge=0.1, validate_default=True)]
LongOrNone = Annotated[Seconds, Field(ge=1)] | None


def duration(default: str, description: str) -> Any:
    return Field(default, description=description)


class RealtimeOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    realtime: tuple[str, ...] = Field(
        (),
        repr=False,
        description="[REGION/]FEED=SOURCE, a URL or file of GTFS-Realtime trip updates or alerts; repeatable",
    )
    realtime_header: tuple[SecretStr, ...] = Field(
        (),
        description="[REGION/]FEED=Name: value, sent to its server; repeatable, best in the environment",
    )
    realtime_max_age: Duration = duration(
        "5m", "of a message or of one trip's prediction, past which the timetable counts"
    )
    realtime_timeout: FineDuration = duration("10s", "for one reading")
    realtime_max_size: int = Field(64, ge=1, description="of a message, MB")


class ZoneOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    zones: tuple[str, ...] = Field((), description="[REGION=]FILE, GeoJSON of where and when doors are served")

    @field_validator("zones", mode="before")
    @classmethod
    def _one_or_many(cls, given: Any) -> Any:
        return (os.fspath(given),) if isinstance(given, str | os.PathLike) else () if given is None else given


class MatchOptions(ZoneOptions, RealtimeOptions, RouterOptions, Options):
    """All that deciding a window depends on."""

    def most_planned(self) -> int:
        return min(super().most_planned(), METERED_RIDERS) if self.is_metered else super().most_planned()

    def for_matching(self) -> "MatchOptions":
        """Without whatever else a subclass holds, such as Kafka's password."""
        return MatchOptions(**{name: getattr(self, name) for name in MatchOptions.model_fields})


class WindowOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    window: Duration = duration("30m", "length of a window")
    look_ahead: DurationOrZero = duration("2h", "how far ahead every window plans; with 0, only fleets look ahead")
    urgent: bool = Field(False, description="decide at once for riders who want to leave before the next window allows")
    confirm_within: LongOrNone = Field(
        None, description="such as 2m: a ride that its driver has not accepted by then goes to another"
    )
    statuses: bool = Field(False, description="also write what each rider and driver is to be told")
    firm: bool = Field(False, description="answer each request at once, and keep to the answer; implies --statuses")
    departure_window: Annotated[Seconds, Field(ge=300, le=7200, validate_default=True)] = duration(
        "15m", "with --firm, the span within which a confirmed rider will set out"
    )


class DayOptions(WindowOptions, MatchOptions):
    """All that a day of windows depends on."""


class ServiceOptions(DayOptions, RegionOptions):
    realtime_interval: FineDuration = duration("30s", "how often each realtime feed is read, in real time")
    host: str = Field("127.0.0.1", description="address on which to serve quotes, metrics and health")
    port: int = Field(6066, ge=0, le=65_535, description="its port")
    clock_speed: float = Field(1, gt=0, description="run the clock this many times faster")
    horizon: Duration = duration("90d", "how far ahead one may book")
    remember: Duration = duration("24h", "how long a decided id is kept after its trip")
    max_open: int = Field(500_000, ge=1, description="most open events in a region")
    partitions: int = Field(1, ge=1, description="of the public topics, where they have to be created")
    keep: LongOrNone = Field(
        None,
        description="how long the public topics that it creates hold a record, such as 7d; else the cluster's",
    )
    dead_letter_values: bool = Field(True, description="put a copy of the refused record in its dead letter")
    session_timeout: Duration = duration("20s", "after which a silent worker's regions move to another")
    stall_after: Duration = duration("30s", "after which a worker that cannot go on says so, and is not ready")
    receipts: bool = Field(True, description="answer each booking at once, on the topic receipts")
    statuses: bool = Field(True, description="publish what each person is to be told, on the topic booking-status")
    positions: bool = Field(False, description="follow the topic vehicle-positions, and mend rides by what it shows")
    quotes: bool = Field(True, description="answer POST /v1/quote")
    quote_rate: float | None = Field(None, gt=0, description="most quotes a second; 25, or with GraphHopper none")
    quote_token: SecretStr | None = Field(None, description="to require as a bearer token; best in the environment")

    @property
    def solving_s(self) -> float:
        """The time limit. On a fast clock the notice passes in moments, and a decision has to fit in it."""
        if self.clock_speed <= 1:
            return self.time_limit
        return min(self.time_limit, max(0.5 * self.notice / self.clock_speed, 1))

    def needed_s(self, real_s: float) -> float:
        """On the service's clock, from starting work that takes so long to the first departure that it may give."""
        return real_s * self.clock_speed + SAFETY_SHARE * self.notice
