"""Trips by car from the service's own records: its assignments, and what their drivers reported."""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import tzinfo

import numpy as np

from mtrs.files.events import read_events
from mtrs.files.published import read_record
from mtrs.files.trips import TripFiles, as_trips
from streams.bookings.progress import MOST_OFF_PLAN_S, is_all_driving
from streams.wire.events import Progress, Rejected, resolve, validate
from streams.wire.records import Assignment, Stop, ride_key, seconds

type _Revisions = dict[int, Assignment]


def read_rides(names: Iterable[str], zone: tzinfo, encoding: str | None) -> TripFiles:
    """A trip is the way between two stops in a row that were both reported. A shift's must name the ride."""
    rides: dict[str, dict[tuple, _Revisions]] = defaultdict(lambda: defaultdict(dict))
    reports: dict[str, list[tuple[str | None, Progress]]] = defaultdict(list)  # by driver, each with its region
    faults = []
    for where, value in read_events(names, encoding):
        try:
            if isinstance(value, Rejected):
                raise value
            if not isinstance(value, dict):
                continue
            if value.get("type") == "ride_progress" and isinstance(report := resolve(validate(value), zone), Progress):
                reports[report.driver_id].append((value.get("region"), report))
            elif value.get("type") == "assignment" and (ride := read_record(value))["type"] == "assignment":
                rides[ride["driver_id"]][ride_key(ride)][ride["revision"]] = ride
        except Rejected as cause:
            faults.append(f"{where}: {cause}")
    rows = [row for driver, own in reports.items() for ride in rides[driver].values() for row in _legs(ride, own)]
    return TripFiles(as_trips(rows), [], faults)


def _legs(revisions: _Revisions, reports: list[tuple[str | None, Progress]]) -> Iterator[list[float]]:
    def name(stop: Stop) -> tuple:
        return stop["action"], stop["lat"], stop["lon"]

    left: dict[tuple, int] = {}
    for region, report in reports:
        ride = revisions.get(report.revision or 1)
        if (
            ride
            and region in (None, ride["region"])
            and report.ride_id in (ride.get("ride_id"), "" if "ride_number" in ride else None)
        ):
            for stop in ride["stops"][report.stop : report.stop + 1]:
                if abs(report.at - seconds(stop["departure"])) <= MOST_OFF_PLAN_S:
                    left.setdefault(name(stop), report.at)
    for here, there in itertools.pairwise(revisions[max(revisions)]["stops"]):
        if name(here) in left and name(there) in left and is_all_driving(there):
            ends = (axis for stop in (here, there) for axis in (stop["kerb"]["lat"], stop["kerb"]["lon"]))
            yield [left[name(here)], *ends, left[name(there)] - left[name(here)], np.nan]
