"""The settings of a simulated day."""

from pydantic import BaseModel, ConfigDict, Field

from streams.options import DayOptions, Duration, LongOrNone, duration


class WorldOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    seed: int = Field(1, ge=0, description="of all that is drawn; with greedy, the same seed gives the same day")
    late_vehicles: float = Field(0, ge=0, le=1, description="share of transit's vehicles that run late")
    vehicle_delay: Duration = duration("5m", "by how much, on average")
    cancellations: float = Field(0, ge=0, le=1, description="share of riders who cancel, up to an hour ahead")
    no_shows: float = Field(0, ge=0, le=1, description="share of riders who fail to come")
    declines: float = Field(0, ge=0, le=1, description="share of rides that their drivers decline")
    silences: float = Field(0, ge=0, le=1, description="share of rides that their drivers never see, or answer")
    stuck: float = Field(0, ge=0, le=1, description="share of vehicles that get stuck once, in their first 90 minutes")
    stuck_for: Duration = duration("20m", "for how long")
    gps: LongOrNone = Field(None, description="such as 15s: vehicles say where they are this often")
    patience: Duration = duration("3m", "how long a driver waits for a rider who is not there")
    mending: bool = Field(True, description="let the service mend its rides; turn it off to see what that is worth")


class SimulationOptions(WorldOptions, DayOptions):
    """All that a simulated day depends on."""
