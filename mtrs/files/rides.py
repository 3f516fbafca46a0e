"""Trips by car from the service's own records: its assignments, and what their drivers reported."""

import itertools
from collections.abc import Iterable
from datetime import tzinfo

import numpy as np

from mtrs.files.events import Reading
from mtrs.files.published import read_history
from mtrs.files.trips import TripFiles, as_trips
from streams.bookings.rides.progress import is_all_driving
from streams.wire.manifest import read_stop

_USED = ("assignment", "ride_progress", "dead_letter")


def read_rides(names: Iterable[str], zone: tzinfo, encoding: str | None) -> TripFiles:
    """A trip is the way between two stops in a row that were both reported. A shift's must name the ride."""
    (history, faults), rows = (
        read_history(names, Reading(encoding, zone=zone), lambda value: value.get("type") in _USED),
        [],
    )
    for ride in history.rides(guesses=False):
        stops = zip(map(read_stop, ride.last["stops"]), ride.left(ride.last), strict=True)
        for (here, start), (there, end) in itertools.pairwise(stops):
            if start and end and is_all_driving(there):
                rows.append([start, *here.kerb, *there.kerb, end - start, np.nan])
    return TripFiles(as_trips(rows), [], faults)
