"""The commands and their settings."""

import codecs
import re
import warnings
from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from matcher.base.options import DrivingRules, Prices
from mtrs.board.options import BoardOptions
from mtrs.settings import POSITIONAL
from routing.base.durations import FineSeconds, Seconds
from routing.base.folder import default_cache
from routing.base.spelling import DateOrder, parse_zone
from routing.roads.options import RouterOptions
from simulation.options import SimulationOptions
from streams.kafka.options import KafkaOptions
from streams.options import DayOptions, Duration, MatchOptions, ServiceOptions, ZoneOptions, duration

warnings.filterwarnings("ignore", 'Field name "json" in "Score" shadows')  # a method that pydantic has retired

SAMPLE = "sample"
NO_URL = "https://example.org"
_CITY = "a folder made by `mtrs city build`"
_FILES = "files of JSON Lines, a JSON array or CSV; - is standard input"
_RECORDS = "any mix of events, results and reports, as from match, simulate or tail; - is standard input"


class Command(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", coerce_numbers_to_str=True)


class Logging(Command):
    log_level: Literal["debug", "info", "warning", "error"] = Field("info", description="least severity to log")
    log_format: Literal["text", "json"] | None = Field(None, description="by default json for serve, else text")


class Spelling(Logging):
    encoding: str | None = Field(None, description="code page of files that are not Unicode; else Windows-1252")
    date_order: DateOrder | None = Field(
        None, description="how to read 03/04/2024 or 25-03-12, where the file does not show it"
    )

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            return name and codecs.lookup(name).name
        except LookupError:
            raise ValueError("is not an encoding such as cp1250") from None


class EventFiles(Spelling):
    first_day: str | None = Field(None, description="for a sheet with no dates: the first day that it is for")
    last_day: str | None = Field(None, description="the last day on which a sheet's days of the week are booked")
    skip_day: tuple[str, ...] = Field((), description="a day, such as a holiday, on which those are not; repeatable")
    trip_time: Seconds | None = Field(
        None,
        ge=60,
        le=43_200,
        description="allowed for a trip of which a sheet gives one time; for a way back, else that of the way there",
    )


class CityBuild(Spelling):
    """Turn an OpenStreetMap extract and GTFS feeds into a city."""

    osm: Path = Field(description="an .osm.pbf or .osm file")
    gtfs: tuple[Path, ...] = Field(min_length=1, description="a feed, as a zip or a folder; repeatable")
    out: Path = Field(description="the folder to make or replace")
    station_modes: tuple[Literal["metro", "rail", "tram", "bus", "ferry"], ...] = Field(
        ("metro", "rail"), description="whose stops are stations"
    )
    stations: Path | None = Field(None, description="CSV file that lists the stations instead")
    cache: Path = Field(default_factory=default_cache, description="for road graphs; by default ~/.cache/mtrs")
    timezone: str | None = Field(None, description="such as Europe/Lisbon; by default that of most stops on the map")

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        return name and parse_zone(name)


class CityCalibrate(RouterOptions, Spelling):
    """Fit a city's driving times to past trips."""

    city: Path = Field(description=_CITY)
    trips: tuple[str, ...] = Field((), description="a CSV or JSON Lines file of past trips; repeatable")
    rides: tuple[str, ...] = Field((), description="a file of assignments or ride_progress, from tail; repeatable")
    preset: Literal["urban"] | None = Field(None, description="with no trips: take what Porto's taxis show")
    reset: bool = Field(False, description="go back to free flow")

    @model_validator(mode="after")
    def _check_one_source(self) -> Self:
        if bool(self.trips or self.rides) + bool(self.preset) + self.reset != 1:
            raise ValueError("give exactly one of --trips, --preset and --reset; --rides counts as --trips")
        return self


class Places(Spelling):
    """Find addresses, streets, named places and stations."""

    text: tuple[str, ...] = Field(
        min_length=1,
        description="each is one query; - reads one from each line of standard input",
        json_schema_extra=POSITIONAL,
    )
    city: Path = Field(description=_CITY)


class Drive(DrivingRules, RouterOptions, Spelling):
    """Tell how long the city believes that some trips by car take."""

    trips: tuple[str, ...] = Field(min_length=1, description=_FILES, json_schema_extra=POSITIONAL)
    city: Path = Field(description=_CITY)
    out: Path | None = Field(None, description="file to write, in place of standard output")


class Generate(ZoneOptions, Logging):
    """Write invented requests and offers."""

    city: Path = Field(description=_CITY)
    demand: Literal["paper", "feeder"] = Field(
        "paper", description="by the paper's recipe, or commuters who live too far from a station to walk"
    )
    hubs: int = Field(4, ge=1, description="for feeder: the most stations around which they live")
    start: str = Field(
        SAMPLE, description="when the first half hour opens; sample is 07:00 on an ordinary weekday of the feeds"
    )
    windows: int = Field(1, ge=1, description="number of half hours")
    riders: int = Field(1000, ge=0, description="in each")
    fleet: int | None = Field(None, ge=1, description="in place of the drivers, so many vans on one shift each")
    seed: int = Field(1, ge=0, description="the same seed gives the same file")
    region: str | None = Field(None, description="to name in each event")
    out: Path | None = Field(None, description="file to write, in place of standard output")


class Match(MatchOptions, EventFiles):
    """Decide the events of some files as one window."""

    events: tuple[str, ...] = Field(min_length=1, description=_FILES, json_schema_extra=POSITIONAL)
    city: Path = Field(description=_CITY)
    at: str | None = Field(
        None, description="when the window ends; else the last half hour that gives all riders notice"
    )
    region: str | None = Field(None, description="by default the first that an event names, or the city's name")
    out: Path | None = Field(None, description="file to write, in place of standard output")


class Replay(DayOptions, EventFiles):
    """Run a day's events through the service, window by window, with no Kafka."""

    events: tuple[str, ...] = Field(min_length=1, description=_FILES, json_schema_extra=POSITIONAL)
    city: Path = Field(description=_CITY)
    region: str | None = Field(None, description="by default the first that an event names, or the city's name")
    out: Path | None = Field(None, description="file to write, in place of standard output")


class Simulate(SimulationOptions, EventFiles):
    """Live a day: cars drive, run late and report, the service mends, and riders take what comes."""

    events: tuple[str, ...] = Field(min_length=1, description=_FILES, json_schema_extra=POSITIONAL)
    city: Path = Field(description=_CITY)
    trips: tuple[str, ...] = Field((), description="past trips, as slow as which cars then are; repeatable")
    vans: str | None = Field(None, description="such as 10,20,40: compare fleets of these sizes, in a table and a plot")
    plot: Path | None = Field(None, description="for --vans: a .png, .svg or .pdf; by default beside --out")
    region: str | None = Field(None, description="by default the first that an event names, or the city's name")
    out: Path | None = Field(None, description="file to write, in place of standard output")

    @field_validator("vans")
    @classmethod
    def _check_vans(cls, text: str | None) -> str | None:
        if text is not None and not re.fullmatch(r"\s*[1-9]\d{0,3}(\s*,\s*[1-9]\d{0,3})*\s*", text):
            raise ValueError("must be numbers of vans from 1 to 9999, such as 10,20,40")
        return text

    @field_validator("plot")
    @classmethod
    def _check_plot(cls, path: Path | None) -> Path | None:
        if path and path.suffix not in (".png", ".svg", ".pdf"):
            raise ValueError("must end in .png, .svg or .pdf")
        return path

    @property
    def fleets(self) -> list[int]:
        return sorted({int(count) for count in self.vans.split(",")}) if self.vans else []


class Score(ZoneOptions, Prices, EventFiles):
    """Give a day's figures: planned, simulated, or as its drivers reported it."""

    files: tuple[str, ...] = Field(min_length=1, description=_RECORDS, json_schema_extra=POSITIONAL)
    city: Path = Field(description=_CITY)
    region: str | None = Field(None, description="leave out the records that name another")
    json: bool = Field(False, description="write one JSON object in place of tables")  # type: ignore[assignment]


class Serve(ServiceOptions, Logging):
    """Run a worker."""

    city: tuple[str, ...] = Field(min_length=1, description="[REGION=]DIR, a region and its built city; repeatable")
    clock_start: str | None = Field(
        None, description="run on a simulated clock from this time; sample is as for generate"
    )


class Board(BoardOptions, Logging):
    """Serve the dispatcher's page, and drivers' lists of stops."""

    city: tuple[str, ...] = Field(min_length=1, description="[REGION=]DIR, as for serve; repeatable")


class Send(KafkaOptions, EventFiles):
    """Publish the events of some files."""

    events: tuple[str, ...] = Field(min_length=1, description=_FILES, json_schema_extra=POSITIONAL)
    broker: str = Field("", description="host:port, as for serve; required but for a dry run")
    city: tuple[str, ...] = Field((), description="[REGION=]DIR, needed only where addresses stand for points")
    dry_run: bool = Field(False, description="send nothing; show how each column and row is read, and what is wrong")

    @model_validator(mode="after")
    def _check_broker_given(self) -> Self:
        if not (self.broker or self.dry_run):
            raise ValueError("--broker: is required")
        return self

    @property
    def one_city(self) -> Path | None:
        """A configuration that is shared with a worker may name several."""
        return Path(self.city[0].partition("=")[2] or self.city[0]).expanduser() if len(self.city) == 1 else None


class Resend(KafkaOptions, Logging):
    """After a log was lost, publish again the bookings on the input topics that have had no answer."""

    dry_run: bool = Field(False, description="print their events instead")


class Tail(KafkaOptions, Logging):
    """Print a topic's records as JSON Lines, and wait for more."""

    topic: str = Field("assignments", description="without the prefix")
    from_start: bool = Field(True, description="begin with the oldest record rather than the next")
    count: int | None = Field(None, ge=1, description="stop after this many records")
    idle: float | None = Field(None, gt=0, description="stop after this many seconds without one")


class Report(ZoneOptions, Prices, EventFiles):
    """Draw results on a map, with their scorecard, as one HTML file that works offline."""

    results: tuple[str, ...] = Field(min_length=1, description=_RECORDS, json_schema_extra=POSITIONAL)
    city: Path = Field(description=_CITY)
    out: Path | None = Field(None, description="the HTML file to write")
    geojson: Path | None = Field(None, description="a GeoJSON file to write")


class ExportFlex(ZoneOptions, Logging):
    """Describe the zones to journey planners, as a GTFS-Flex feed."""

    city: Path = Field(description=_CITY)
    out: Path = Field(description="the zip file to write")
    region: str | None = Field(None, description="whose zones, if --zones names regions")
    agency_name: str | None = Field(None, min_length=1, description="by default from the city's name")
    agency_url: str = Field(NO_URL, pattern=r"^https?://\S+$", description="where riders can read of the service")
    agency_phone: str | None = Field(None, description="on which to book")
    booking_url: str | None = Field(None, pattern=r"^https?://\S+$", description="where to book")
    language: str = Field("en", pattern=r"^[A-Za-z]{2,3}(-\w+)*$", description="of the names, such as pt")
    window: Duration = duration("30m", "as for serve; these four give the booking notice")
    notice: Seconds = Field(300, ge=0, le=86_400, description="as for serve, s")
    urgent: bool = Field(False, description="as for serve")
    horizon: Duration = duration("90d", "as for serve")


class Study(Logging):
    """Rerun the paper's experiment. Run it again to resume."""

    city: Path = Field(description=_CITY)
    date: str = Field(description="a weekday that the timetable covers")
    out: Path = Field(description="folder for the runs, tables and plots")
    riders: int | None = Field(None, ge=1, description="in each window; by default the paper's 800 to 1,200")
    seed: int = Field(1, ge=0, description="of the demand")
    time_limit: FineSeconds = Field(60, gt=0, description="for each decision, s")


class Demo(Logging):
    """Run the whole service on an invented town."""

    riders: int = Field(40, ge=1, description="in each half hour")
    windows: int = Field(3, ge=1, description="half hours of requests")
    live: bool = Field(False, description="live a morning of commuters and vans, with the dispatcher's board open")
    clock_speed: float | None = Field(None, ge=1, le=1000, description="by default 300, or with --live 30")
    port: int | None = Field(
        None, ge=1, le=65_535, description="of the board, with --live; by default any that is free"
    )
    out: Path = Field(Path("mtrs-demo.html"), description="the map to write")


COMMANDS: dict[str, type[Logging]] = {
    "city build": CityBuild,
    "city calibrate": CityCalibrate,
    "places": Places,
    "drive": Drive,
    "generate": Generate,
    "match": Match,
    "replay": Replay,
    "simulate": Simulate,
    "score": Score,
    "serve": Serve,
    "board": Board,
    "send": Send,
    "resend": Resend,
    "tail": Tail,
    "report": Report,
    "export gtfs-flex": ExportFlex,
    "study": Study,
    "demo": Demo,
}
