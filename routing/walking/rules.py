"""How people walk, and the time that they keep in hand."""

from pydantic import BaseModel, ConfigDict, Field

from routing.base.durations import Seconds


class WalkRules(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    walk_speed: float = Field(1.33, ge=0.1, le=5, description="walking speed, m/s")
    max_walk: int = Field(1200, ge=0, le=10_000, description="longest walk at either end of a journey, m")
    max_change_walk: int = Field(400, ge=0, le=2000, description="longest walk in a change, m")
    change_time: Seconds = Field(60, ge=1, le=3600, description="time to spare between two transit legs, s")
    handover_time: Seconds = Field(120, ge=0, le=3600, description="time to spare between car and transit, s")
