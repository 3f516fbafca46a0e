"""The rules of a match, and how to search for one."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from matcher.base.fares import read_tariff
from matcher.base.ride_time import read_ride_time
from routing.base.durations import FineSeconds, Seconds
from routing.walking.rules import WalkRules

Objective = Literal["min-distance", "min-drivers", "min-cost"]
Algorithm = Literal["exact", "greedy", "local-search"]

_COMBINATIONS = (
    "use --objective min-distance or min-cost with --algorithm exact or greedy, or --objective min-drivers with "
    "--algorithm exact, greedy or local-search and, if you like, --personal-first exact or greedy"
)

PAPER_RULES: dict[str, Any] = {"min_transit": 0, "max_car_share": 0}


class DrivingRules(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    reliability: float = Field(
        0.9, gt=0, lt=1, description="in a calibrated city, the chance that what is promised holds"
    )
    max_snap: int = Field(500, ge=1, le=10_000, description="farthest that a door may lie from a road, m")
    traffic: tuple[str, ...] = Field((), description="factor on driving times, such as 07:00-09:30=1.4; repeatable")

    @field_validator("traffic")
    @classmethod
    def _check_traffic(cls, periods: tuple[str, ...]) -> tuple[str, ...]:
        from routing.roads.traffic import parse_traffic  # not on import: NumPy would double the time of `mtrs --help`

        parse_traffic(periods)
        return periods


class Prices(BaseModel):
    """In any one currency."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    cost_km: float = Field(0.36, ge=0, le=1e9, description="of driving, in any currency")
    cost_vehicle_hour: float = Field(33.6, ge=0, le=1e9, description="of a hired vehicle with its driver")


class Options(Prices, DrivingRules, WalkRules):
    objective: Objective = Field(
        "min-distance", description="what to minimise: once the most riders are served, or with a price on all"
    )
    algorithm: Algorithm = Field("exact", description="how to search; local-search is for min-drivers")
    personal_first: Literal["exact", "greedy"] | None = Field(
        None, description="min-drivers in two stages: fill personal cars first, by ILP-P or ImpGreedy"
    )
    cluster: bool = Field(False, description="split the window by Algorithm CL first")
    time_limit: FineSeconds = Field(60, gt=0, description="for the whole decision, s")
    max_group: int = Field(3, ge=1, le=8, description="most requests in one car")
    max_shift_group: int = Field(8, ge=1, le=8, description="the same in a shift's ride; if --max-group is set, that")
    gap: float = Field(0, ge=0, description="stop once the proven gap is at most this, such as 0.01")
    memory_budget: int | None = Field(
        None, ge=1, description="for plans, MB, past which partners are limited; 512, or more in large windows"
    )
    max_part: int | None = Field(
        None,
        ge=2,
        le=10_000,
        description="most riders of one mile in one problem; 1200 or, for exact, what the time limit allows",
    )

    connection: float | None = Field(
        0.5,
        gt=0,
        lt=1,
        description="in a calibrated city, the chance of catching a first mile's first vehicle; "
        "--reliability alone stands for both, with no fallbacks",
    )
    min_time_saving: float = Field(
        0.3, ge=0, le=1, description="share of the time by transit alone, unless a request says"
    )
    cost_rider_hour: float = Field(
        32.4, ge=0, le=1e9, description="for min-cost: of a rider's time, waiting at home included"
    )
    cost_unserved: float = Field(
        22, ge=0, le=1e9, description="for min-cost: of turning a rider away, besides their time"
    )
    min_transit: int = Field(
        1200, ge=0, description="a station nearer than this to a trip's transit end, in a straight line, is not used, m"
    )
    max_car_share: float = Field(
        1.0, ge=0, description="door to station by road is at most this many times door to door; 0 for no limit"
    )
    beat_transit: bool = Field(False, description="never arrive later than by transit alone, unless a request says")
    serve_all: bool = Field(False, description="a rider need not save time, unless their request says")
    max_ride_time: str = Field(
        "1.5x+10m", description="where all are served: the longest in the car, against the direct drive to the station"
    )
    max_extra_time: Seconds = Field(
        1200,
        ge=60,
        le=86_400,
        description="where all are served: by how much a journey may be slower than both transit alone and a car "
        "to oneself, s",
    )
    arrival_buffer: Seconds = Field(
        480,
        ge=0,
        le=86_400,
        description="where all are served, in a calibrated city: kept in hand before latest_arrival, beyond the "
        "margins, but at most half of a rider's spare time, s",
    )
    share_margins: bool | None = Field(
        None, description="one margin covers the end of a shift's ride and the way to the next; on with --serve-all"
    )
    fare: str | None = Field(None, description="what each rider owes for their direct way, such as 1+0.2/km")

    notice: Seconds = Field(300, ge=0, le=86_400, description="least time from the window's end to any departure, s")
    stop_time: Seconds = Field(30, ge=0, le=3600, description="length of each pickup or drop-off stop, s")
    wheelchair_stop_time: Seconds = Field(
        180, ge=0, le=3600, description="for each wheelchair that goes in or out at a stop, s"
    )
    unknown_access: Literal["accessible", "inaccessible"] = Field(
        "accessible", description="how to read a stop or trip that its feed does not mark for wheelchairs"
    )
    offer_life: Seconds = Field(7200, ge=1, description="how long an offer with no latest_arrival stays open, s")

    cluster_columns: int = Field(8, ge=1, description="CL's m1: cells from west to east")
    cluster_rows: int = Field(8, ge=1, description="CL's m2: cells from north to south")
    cluster_min_size: int = Field(40, ge=1, description="CL's s_min: smaller clusters are merged")
    cluster_max_size: int = Field(200, ge=1, description="CL's s_max: larger clusters are split")
    cluster_low_ratio: float = Field(1.5, gt=0, description="CL's τ1: fewest riders for each personal driver")
    cluster_high_ratio: float = Field(2, ge=1, description="CL's τ2: most, as a multiple of the window's ratio")

    @property
    def is_proving(self) -> bool:
        """Whether the search gives a bound."""
        return self.algorithm == "exact" and not self.personal_first

    @property
    def shares_margins(self) -> bool:
        return self.serve_all if self.share_margins is None else self.share_margins

    def most_riders(self, is_shift: bool) -> int:
        return self.max_shift_group if is_shift else self.max_group

    def dwell_s(self, wheelchairs: int) -> int:
        """How long a car stands at a stop. Riders on foot get in together, and wheelchairs one after another."""
        return max(self.wheelchair_stop_time * wheelchairs, self.stop_time)

    def part_size(self, riders: int) -> int:
        """The most riders in each problem, for a mile of so many.

        Road tables grow with the riders times this, and must leave most of the time limit to the search.
        """
        if self.max_part or not self.is_proving:
            most = self.max_part or 1200
            return most if riders <= most else most // 2
        most = int(min(max(320 * self.time_limit**0.5, 1200), 6000))
        return most if riders <= most else max(most**2 // (2 * riders), 600)

    def most_planned(self) -> int:
        """The riders of one mile up to which a window looks ahead: as many as its time limit lets be planned well."""
        return min(int(175 * self.time_limit**0.5), self.part_size(0))

    def memory_budget_mb(self, riders: int) -> int:
        """For a problem of so many riders."""
        return self.memory_budget or max(512, riders**2 // 7000 if self.algorithm == "exact" else 0)

    @field_validator("fare", mode="before")
    @classmethod
    def _check_fare(cls, given: Any) -> str | None:
        if given is not None:
            read_tariff(given := str(given))
        return given

    @field_validator("max_ride_time", mode="before")
    @classmethod
    def _check_ride_time(cls, given: Any) -> str:
        read_ride_time(str(given))
        return str(given)

    @model_validator(mode="before")
    @classmethod
    def _follow(cls, given: Any) -> Any:
        """Two settings that stood for more before the others were added, and still do."""
        implied = {"connection": None} if "reliability" in given else {}
        return implied | ({"max_shift_group": given["max_group"]} if "max_group" in given else {}) | given

    @model_validator(mode="after")
    def _check_combination(self) -> Self:
        if self.objective != "min-drivers" and (self.algorithm == "local-search" or self.personal_first):
            culprit = "--personal-first" if self.personal_first else "--algorithm local-search"
            raise ValueError(f"{culprit} is for min-drivers only: {_COMBINATIONS}")
        if self.cluster_min_size > self.cluster_max_size:
            raise ValueError("--cluster-min-size is larger than --cluster-max-size")
        return self
