"""Build a city from an OpenStreetMap extract and GTFS feeds."""

import contextlib
import logging
import shutil
import tempfile
import uuid
from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np

from routing.base import progress
from routing.base.errors import InputError
from routing.base.folder import MANIFEST
from routing.base.geo import Point, as_rows, straight_m
from routing.base.spelling import DateOrder
from routing.city import City, FeedSummary, Manifest
from routing.gtfs.feed import Feed
from routing.gtfs.read import load_feeds
from routing.gtfs.summary import city_zone, last_day
from routing.places.writing import write_places
from routing.roads import calibration
from routing.roads.osrm_embedded import EmbeddedOsrm
from routing.roads.osrm_graph import GRAPH_NAME, OSRM_VERSION, build_graph
from routing.transit.forecourts import place_stations
from routing.transit.interiors import add_entrances
from routing.transit.seasons import find_seasons
from routing.transit.stations import MAX_STATION_KERB_M, Station, stations_by_mode, stations_from_file
from routing.walking.osm import StreetLines, read_map
from routing.walking.streets import Streets

log = logging.getLogger(__name__)


def build_city(
    osm: Path,
    feeds: Sequence[Path],
    out: Path,
    cache: Path,
    *,
    station_modes: Collection[str] = ("metro", "rail"),
    station_file: Path | None = None,
    encoding: str | None = None,
    date_order: DateOrder | None = None,
    timezone: str | None = None,
) -> City:
    """A city already at `out` is replaced only once the new one is whole, and hands on its calibration."""
    out = out.resolve()
    if out.exists() and not (out / MANIFEST).is_file() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out}: exists and is not a built city; choose a new or empty folder")
    if not osm.is_file():
        raise InputError(f"{osm}: no such file")
    log.info("timetable: reading %s", ", ".join(path.name for path in feeds))
    loaded = load_feeds(feeds, encoding, date_order)
    timetable = loaded[0].timetable
    if station_file:
        stations = stations_from_file(timetable, station_file, encoding)
    else:
        stations = stations_by_mode(timetable, station_modes)

    out.parent.mkdir(parents=True, exist_ok=True)
    # Not named after the city: OSRM cannot read from a path that holds ".osm", as a hidden osm-town would.
    with tempfile.TemporaryDirectory(dir=out.parent, prefix=".building-") as scratch:
        log.info("walking: reading %s", osm.name)
        with progress.task(f"walking: {osm.name}"):
            extract, walking, lines, entrances = read_map(osm, Path(scratch))
        add_entrances(timetable, entrances)
        new = Path(scratch, "new")
        build_graph(extract, new / "osrm", cache)
        osrm = EmbeddedOsrm(new / "osrm" / GRAPH_NAME)
        hub = _hub(stations, osrm, lines)
        placed, off_map = place_stations(stations, timetable, Streets(walking), lambda points: osrm.kerbs(points, hub))
        if not placed:
            raise InputError(f"{osm}: none of the {len(stations)} stations is near its roads; is it the same city?")
        timetable.save(new)
        walking.save(new / "walking.npz")
        np.savez_compressed(new / "streets.npz", **lines._asdict())
        with progress.task(f"addresses: {osm.name}"):
            write_places(extract, placed, new)
        seasons = find_seasons(timetable).feeds
        manifest = Manifest(
            build=uuid.uuid4().hex,
            name=out.name,
            timezone=timezone or city_zone(loaded, walking.points),
            osrm=OSRM_VERSION,
            hub=hub,
            feeds=[_summarise(feed, seasons[feed.number]) for feed in loaded],
            stations=placed,
            stations_off_map=off_map,
        )
        (new / MANIFEST).write_text(manifest.model_dump_json(indent=1), encoding="utf-8")
        with contextlib.suppress(FileNotFoundError):
            shutil.copyfile(out / calibration.FILE_NAME, new / calibration.FILE_NAME)
        _swap(new, out, Path(scratch, "old"))
    return City(out)


def _swap(new: Path, out: Path, old: Path) -> None:
    try:
        if out.exists():
            out.rename(old)
        new.rename(out)
    finally:
        if old.exists() and not out.exists():
            old.rename(out)


def _hub(stations: list[Station], osrm: EmbeddedOsrm, lines: StreetLines) -> Point:
    """A point on the main road network."""
    points = as_rows([station.point for station in stations])
    # A request that is spread over the whole map snaps to the main network only.
    spread = np.concatenate([points, lines.points[:: max(1, len(lines.points) // 50)]])
    kerbs = osrm.kerbs(spread, stations[0].point)[: len(points)]
    return Point(*kerbs[(straight_m(points, kerbs) <= MAX_STATION_KERB_M).argmax()].tolist())


def _summarise(feed: Feed, seasons: set[int]) -> FeedSummary:
    timetable = feed.timetable
    trips = (timetable.services["feed"][timetable.runs["service"]] == feed.number).sum()
    first, _ = timetable.service_dates(feed.number) or (None, None)
    others = sorted(timetable.feeds[each].name for each in seasons)
    return FeedSummary(
        name=feed.name, routes=len(feed.routes), trips=trips, first_day=first, last_day=last_day(feed), seasons=others
    )
