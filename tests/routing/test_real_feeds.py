"""Real messages, against a plain decoding of them that goes by trip and stop ids alone."""

import csv
import io
import zipfile
from collections import Counter, defaultdict

import numpy as np
import pytest
from google.transit.gtfs_realtime_pb2 import FeedMessage

from routing.realtime.added import with_added
from routing.realtime.updates import read_updates
from routing.transit.connections import calls_on, list_connections
from tests.support.feeds import read_feeds

FATES = {
    "wmata/20240103T131500.pb": {"applied": 141, "cancelled": 4, "unknown": 7},
    "wmata/20240103T163116.pb": {"applied": 165, "cancelled": 8, "contradictory": 1},
    "bart_2019/trip_updates.pb": {"applied": 64, "added": 7, "unknown": 18}
    | {"contradictory": 1, "contradictory_stop": 1, "incomplete": 1},
    "redding/trip_updates.pb": {"applied": 9},
    "auckland/20160519080020.pb": {"applied": 16, "unknown": 634},
}


def stated_times(message, gtfs):
    """For each stop update that has any: its trip, its stop, and its times or delays by side."""
    with zipfile.ZipFile(gtfs) as archive:
        [name] = [each for each in archive.namelist() if each.endswith("stop_times.txt") and "MACOSX" not in each]
        rows = csv.DictReader(io.TextIOWrapper(archive.open(name), "utf-8-sig"))
        stop_at = {(row["trip_id"], int(row["stop_sequence"])): row["stop_id"] for row in rows}
    for update in (entity.trip_update for entity in message.entity):
        for each in (each for each in update.stop_time_update if each.schedule_relationship == each.SCHEDULED):
            events = {side: getattr(each, side) for side in ("arrival", "departure") if each.HasField(side)}
            yield update.trip.trip_id, each.stop_id or stop_at.get((update.trip.trip_id, each.stop_sequence)), events


def used_times(timetable, predictions):
    """By trip and stop: for each call there, its time and delay by side."""
    used = defaultdict(lambda: defaultdict(list))
    for dated, prediction in predictions.items():
        if not prediction.is_cancelled:
            calls = calls_on(timetable, predictions, *np.array([dated]).T)
            trip = used[timetable.trips[timetable.runs["trip"][dated.run]].id]
            for at, stop in enumerate(calls.stop):
                trip[timetable.stops[stop].id].append(
                    {
                        "arrival": (calls.arrival[at], prediction.arrival_s[at]),
                        "departure": (calls.departure[at], prediction.departure_s[at]),
                    }
                )
    return used


@pytest.mark.parametrize("folder", ["wmata", "bart_2019", "redding", "auckland"])
def test_each_stated_time_is_used_as_it_is_or_counted_as_left_out(data, folder):
    static = read_feeds([gtfs := data / "realtime" / folder / "gtfs.zip"])
    for path in sorted(gtfs.parent.glob("*.pb")):
        message = FeedMessage.FromString(path.read_bytes())
        predictions, added, fates = read_updates(static, 0, message, now := message.header.timestamp)
        timetable, more = with_added(static, added)
        used, found = used_times(timetable, predictions | more), Counter()
        for trip, stop, events in (each for each in stated_times(message, gtfs) if each[0] in used):
            found[
                all(
                    any(
                        call[side][0] == event.time if event.time else call[side][1] == event.delay
                        for call in used[trip][stop]
                    )
                    for side, event in events.items()
                )
            ] += 1
        of_stops = fates["contradictory_stop"] + fates["contradictory_time"]
        assert found[True] and found[False] <= of_stops, path.name
        assert fates.total() - of_stops - fates["stale"] == len(message.entity)  # a stale one is counted twice
        assert fates == FATES.get(f"{folder}/{path.name}", fates)
        hops = list_connections(timetable, now, now + 3600, predictions | more)
        is_onward = np.diff(hops.vehicle) == 0
        assert (hops.arrival >= hops.departure).all() and (hops.departure[1:] >= hops.arrival[:-1])[is_onward].all()
