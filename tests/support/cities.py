"""Cities and demand for tests and benchmarks."""

import fcntl
import hashlib
import os
import tarfile
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import routing
from matcher.base.options import Options
from matcher.rules.network import Network
from mtrs.files.trips import COLUMNS, read_trips
from routing.base.folder import default_cache
from routing.build import build_city
from routing.city import City
from routing.trips import foresee, learn
from simulation.demand import generate
from simulation.past_trips import past_trips
from streams.wire.events import to_event
from tests.support import ROOT

PORTO_START, PORTO_END = "2024-09-11T07:00:00+01:00", "2024-09-11T07:30:00+01:00"
TOWN_START, TOWN_END = "2025-03-12T07:00:00+00:00", "2025-03-12T07:30:00+00:00"
_drawn = {}


def data_folder():
    """Real maps and feeds, which are not in the repository: see CONTRIBUTING.md."""
    folder = os.environ.get("MTRS_TEST_DATA")
    return Path(folder).resolve() if folder and Path(folder, "porto").is_dir() else None


def _porto_file(name):
    if not data_folder():
        raise SystemExit("MTRS_TEST_DATA must name the folder that holds porto/; see CONTRIBUTING.md")
    return data_folder() / "porto" / name


def porto_roads():
    return _porto_file("roads.osm.pbf")


def porto_feeds():
    return [_porto_file(name) for name in ("gtfs_metro.zip", "gtfs_stcp.zip")]


def porto_trips():
    return read_trips([str(_porto_file("taxi_trips.csv"))], ZoneInfo("Europe/Lisbon"), None, None, True).trips


def porto_preset():
    city = porto()
    return learn(city, city.roads, "osrm", porto_trips(), with_places=False).calibration.model_copy(
        update={"kind": "preset"}
    )


def porto():
    """Built once for each state of the routing code."""
    code = b"".join(
        path.read_bytes()
        for path in sorted(Path(routing.__file__).parent.rglob("*.*"))
        if path.suffix in (".py", ".lua")
    )
    home, name = default_cache() / "test-cities", f"{hashlib.sha256(code).hexdigest()[:12]}/porto"
    return City(made_once(home, name, lambda folder: build_city(porto_roads(), porto_feeds(), folder, default_cache())))


def made_once(home, name, make):
    """A folder, which `make` creates unless some process already has."""
    (folder := home / name).parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            make(folder)
    return folder


def demand(city, start, riders, seed=1, region=None, **rules):
    if (key := (city.manifest.build, start, riders, seed, options := Options(**rules))) not in _drawn:
        opens = int(datetime.fromisoformat(start).timestamp())
        [_drawn[key]] = generate(Network(city, options), opens, 1, riders, seed)
    return [to_event(party, city.zone, region) for party in _drawn[key].parties]


def vans(riders, count, **changes):
    shift = {"earliest_departure": "2025-03-12T07:30:00+00:00", "latest_arrival": "2025-03-12T12:00:00+00:00"}
    offer = {"type": "driver_offer", "kind": "designated", "mile": "any", "seats": 4, "max_rides": 20, **shift}
    return [offer | {"id": f"v{n}", "origin": riders[n]["origin"]} | changes for n in range(count)]


def trips_file(city, folder, slowness):
    """Past trips in the invented town that all took so many times as long as the router says."""
    trips = past_trips(city, 200)
    free_s = foresee(city, city.roads, trips, None, 0.5, 500).usual_s
    rows = zip(trips.start, *trips.origins.T, *trips.destinations.T, slowness * free_s, strict=True)
    (path := folder / "past.csv").write_text("\n".join(",".join(map(str, row)) for row in (COLUMNS[:-1], *rows)))
    return path


def booked(events, times, start):
    """`times` has the late bookings, by id. All others are made at the start."""
    late = {name: datetime.fromtimestamp(at, UTC).isoformat() for name, at in times.items()}
    return [event | {"booked_at": late.get(event["id"], start)} for event in events]


def rider_ids(events):
    return [event["id"] for event in events if event["type"] == "rider_request"]


def stored_city(version, folder):
    """Unpacks the sample of a city format, and returns the city's folder."""
    with tarfile.open(ROOT / "tests" / "formats" / f"city-{version}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return folder / "village"
