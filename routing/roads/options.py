"""Which router to ask. It imports little, so that `mtrs --help` is quick."""

from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, SecretStr, model_validator

from routing.base.durations import FineSeconds

RouterFamily = Literal["osrm", "graphhopper"]


class RouterOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    router: Literal["embedded", "osrm", "graphhopper"] = Field("embedded", description="where driving times come from")
    router_url: str | None = Field(None, repr=False, description="the server's address, such as http://127.0.0.1:5000")
    router_key: SecretStr | None = Field(None, description="GraphHopper's API key")
    router_profile: str = Field("car", description="the server's name for its car profile")
    router_timeout: FineSeconds = Field(30, gt=0, description="for one request to the server, s")

    @property
    def router_family(self) -> RouterFamily:
        """Routers of one family give like times."""
        return "graphhopper" if self.router == "graphhopper" else "osrm"

    @property
    def is_metered(self) -> bool:
        """GraphHopper charges, or makes a call, for each cell of a table, and the windows need all that it can give."""
        return self.router == "graphhopper"

    @model_validator(mode="after")
    def _check_url(self) -> Self:
        if self.router == "embedded" and self.router_url:
            raise ValueError("--router-url needs --router osrm or --router graphhopper")
        if self.router != "embedded" and not (self.router_url or "").startswith(("http://", "https://")):
            raise ValueError(f"--router {self.router} needs a --router-url that starts with http:// or https://")
        return self
