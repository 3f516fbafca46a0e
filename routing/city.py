"""A built city: a movable folder with a road graph, a walking network, a timetable and stations."""

import logging
import zipfile
from collections.abc import Callable
from datetime import date, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel

from routing.base.arrays import Array
from routing.base.errors import InputError
from routing.base.folder import MANIFEST, find_manifest
from routing.base.geo import Point, as_rows
from routing.roads import calibration
from routing.roads.course import Course
from routing.roads.kerbside import Kerbside
from routing.roads.osrm_embedded import EmbeddedOsrm
from routing.roads.osrm_graph import GRAPH_NAME
from routing.transit.seasons import Seasons, find_seasons
from routing.transit.stations import Station
from routing.transit.timetable import Timetable
from routing.walking.graph import StreetGraph
from routing.walking.osm import StreetLines
from routing.walking.streets import Streets

log = logging.getLogger(__name__)

FORMAT = 3
KEPT_COURSES = 4096
_SINCE = {
    2: "add kerbs chosen by the walk, station entrances and pathways, locked gates, staying aboard, timed transfers, "
    "legs that must be arranged, realtime updates that give no stop_id or trip_id, and steps that bar a wheelchair; "
    "and keep cars off ferries and roads that close",
    3: "keep cars from turning round at a kerb for nothing, which hides minutes in some rides; keep wheelchairs from "
    "turnstiles, raised kerbs, steep slopes and entrances with steps; and follow alerts for a whole agency or mode",
}


class FeedSummary(BaseModel):
    name: str
    routes: int
    trips: int
    first_day: date | None
    last_day: date | None
    seasons: list[str] = []  # the other feeds of its network; a city that was built without this lists none

    def covers(self, day: date) -> bool:
        return bool(self.first_day and self.last_day and self.first_day <= day <= self.last_day)

    @property
    def span(self) -> str:
        return f"the timetable {self.name} runs only from {self.first_day} to {self.last_day}"


class Manifest(BaseModel):
    format: int = FORMAT
    build: str  # differs from one build to the next
    name: str
    timezone: str
    osrm: str
    hub: Point  # on the main road network
    feeds: list[FeedSummary]
    stations: list[Station]
    stations_off_map: list[str]


class _Version(BaseModel):
    format: int


class City:
    """Reads the manifest at once, and each large part on first use."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        find_manifest(folder)
        text = self._read(MANIFEST, Path.read_bytes)
        if (found := self._read(MANIFEST, lambda _: _Version.model_validate_json(text)).format) not in range(
            1, FORMAT + 1
        ):
            raise InputError(f"{folder}: city format {found} is from a newer release; this one reads up to {FORMAT}")
        self.manifest = self._read(MANIFEST, lambda _: Manifest.model_validate_json(text))
        self.name = folder.resolve().name  # the manifest has the one under which it was built
        self.stations, self.feed_names = self.manifest.stations, [feed.name for feed in self.manifest.feeds]
        self.zone = ZoneInfo(self.manifest.timezone)
        self._lacking: dict[date, list[FeedSummary]] = {}
        self._warned_of: set[str] = set()
        self.course = lru_cache(KEPT_COURSES)(self._course)

    def _read[T](self, name: str, read: Callable[[Path], T]) -> T:
        try:
            return read(self.folder / name)
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(f"{self.folder / name}: damaged ({error}); build the city again") from None

    @cached_property
    def timetable(self) -> Timetable:
        return self._read("timetable.npz", lambda path: Timetable.load(path.parent))

    @cached_property
    def streets(self) -> Streets:
        return Streets(self._read("walking.npz", StreetGraph.load))

    @cached_property
    def osrm(self) -> EmbeddedOsrm:
        return EmbeddedOsrm(self.folder / "osrm" / GRAPH_NAME)

    @cached_property
    def roads(self) -> Kerbside:
        return Kerbside(self.osrm, self.kerb_rules)

    def calibration(self) -> calibration.Calibration | None:
        """Read afresh at each call, since `mtrs city calibrate` replaces it in place."""
        path, model = self.folder / calibration.FILE_NAME, calibration.Calibration
        try:
            text = path.read_bytes()
            if (found := _Version.model_validate_json(text).format) > calibration.FORMAT:
                raise InputError(f"{path}: format {found} is from a newer release; this one reads {calibration.FORMAT}")
            return model.model_validate_json(text)
        except FileNotFoundError:
            return None
        except (OSError, ValueError) as error:
            raise InputError(f"{path}: damaged ({type(error).__name__}); run `mtrs city calibrate` again") from None

    def street_lines(self) -> StreetLines:
        return self._read("streets.npz", lambda path: StreetLines(**np.load(path)))

    def advise_rebuild(self) -> None:
        if lacking := [words for since, words in _SINCE.items() if self.manifest.format < since]:
            log.warning(
                "%s was built by an earlier release, and works as it is. `mtrs city build` would %s. Its calibration "
                "would stay, and is best made again",
                self.name,
                "; and ".join(lacking),
            )

    def kerb_rules(self, points: Array) -> tuple[Array, Array]:
        return self.streets.carriageways.rules(points)

    def stands(self, points: Array) -> Array:
        """Where a car stands for someone at each point, by the nearest road."""
        return self.streets.carriageways.stand(self.kerbs(points), points, self.kerbs)

    def _course(self, start: Point, end: Point) -> Course:
        sides = self.kerb_rules(as_rows([start, end]))[0].tolist() if start != end else ()
        return self.osrm.course(start, end, sides)

    def load_roads(self) -> None:
        """So that the first `course` does not have to."""
        self.course(self.stations[0].kerb, self.manifest.hub)

    def kerbs(self, points: Array) -> Array:
        """The nearest as the crow flies."""
        return self.osrm.kerbs(points, self.manifest.hub)

    def days_left(self, today: date) -> dict[str, int]:
        """For each feed, the days from today to its last. One that another season follows on from is left out."""
        feeds = {feed.name: feed for feed in self.manifest.feeds}

        def is_followed(feed: FeedSummary) -> bool:
            after = max((feed.last_day or today) + timedelta(1), today)
            return any(feeds[name].covers(after) and feeds[name].last_day != feed.last_day for name in feed.seasons)

        return {name: ((feed.last_day or today) - today).days for name, feed in feeds.items() if not is_followed(feed)}

    @cached_property
    def _seasons(self) -> Seasons:
        return find_seasons(self.timetable)

    def feeds_lacking(self, day: date) -> list[FeedSummary]:
        """Those that do not cover this day, where no other season does either. Each is named in the log once."""
        if day not in self._lacking:
            feeds, timetable = self.manifest.feeds, self.timetable
            out = {at for at, feed in enumerate(feeds) if not feed.covers(day)}
            if out:  # trips may run past the end that a feed gives
                out -= set(timetable.services["feed"][timetable.runs["service"][timetable.running(day)]].tolist())
            self._lacking[day] = [feeds[at] for at in sorted(out) if self._seasons.feeds[at] <= out]
            for feed in (each for each in self._lacking[day] if each.name not in self._warned_of):
                self._warned_of.add(feed.name)
                log.warning(
                    "%s, so journeys on %s lack its vehicles; build the city from a feed that has that day",
                    feed.span,
                    day,
                )
        return self._lacking[day]
