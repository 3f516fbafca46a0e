"""A GTFS feed read plainly, for the auditor."""

import csv
import functools
import io
import itertools
import math
import zipfile
from collections import defaultdict
from datetime import datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo


def seconds(moment):
    parsed = datetime.fromisoformat(moment)
    assert parsed.tzinfo, f"{moment} has no offset"
    return int(parsed.timestamp())


def clock_s(clock):
    hours, minutes, secs = map(int, clock.split(":"))
    return hours * 3600 + minutes * 60 + secs


def apart_m(a, b):
    lat_a, lon_a, lat_b, lon_b = map(math.radians, (a["lat"], a["lon"], b["lat"], b["lon"]))
    half = math.sin((lat_b - lat_a) / 2) ** 2 + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    return 2 * 6_371_000 * math.asin(math.sqrt(half))


class RawFeed:
    def __init__(self, path):
        with zipfile.ZipFile(path) as archive:
            tables = defaultdict(list)
            for name in (name for name in archive.namelist() if name.endswith(".txt") and "shapes" not in name):
                tables[Path(name).stem] = list(
                    csv.DictReader(io.TextIOWrapper(archive.open(name), "utf-8-sig", "replace"))
                )
        self.zone = ZoneInfo(tables["agency"][0]["agency_timezone"])
        self.stops = {
            row["stop_id"]: {"lat": float(row["stop_lat"]), "lon": float(row["stop_lon"])} for row in tables["stops"]
        }
        self.barred_stops = {row["stop_id"] for row in tables["stops"] if row.get("wheelchair_boarding") == "2"}
        self.parents = {row["stop_id"]: row.get("parent_station") for row in tables["stops"]}
        self.barred_trips = {row["trip_id"] for row in tables["trips"] if row.get("wheelchair_accessible") == "2"}
        self.service = {row["trip_id"]: row["service_id"] for row in tables["trips"]}
        self.calendar = {row["service_id"]: row for row in tables["calendar"]}
        self.exceptions = {(row["service_id"], row["date"]): row["exception_type"] for row in tables["calendar_dates"]}
        self.forbidden = {
            (row["from_stop_id"], row["to_stop_id"]) for row in tables["transfers"] if row["transfer_type"] == "3"
        }
        self.timed = {
            (row["from_stop_id"], row["to_stop_id"]) for row in tables["transfers"] if row["transfer_type"] == "1"
        }
        self.block = {row["trip_id"]: row.get("block_id") for row in tables["trips"]}
        self.in_seat = {
            (row["from_trip_id"], row["to_trip_id"]): row["transfer_type"] == "4"
            for row in tables["transfers"]
            if row["transfer_type"] in ("4", "5")
        }
        self.calls = defaultdict(list)
        for row in sorted(tables["stop_times"], key=lambda row: int(row["stop_sequence"])):
            self.calls[row["trip_id"]].append(row)

    def ways_out(self, stop_id):
        """The other places of its station, and that itself, unless they are barred to wheelchairs."""
        station = self.parents.get(stop_id)
        own = [name for name, parent in self.parents.items() if station and station in (name, parent)]
        return [self.stops[name] for name in own if name not in self.barred_stops]

    def runs(self, trip_id, day):
        service, text = self.service[trip_id], day.strftime("%Y%m%d")
        if (service, text) in self.exceptions:
            return self.exceptions[service, text] == "1"
        row = self.calendar.get(service)
        return row and row["start_date"] <= text <= row["end_date"] and row[day.strftime("%A").lower()] == "1"

    def goes_on(self, before, leg):
        one, other = before["trip_id"], leg["trip_id"]
        ends = self.calls[one][-1]["stop_id"], self.calls[other][0]["stop_id"]
        is_one_vehicle = self.in_seat.get((one, other), self.block[one] and self.block[one] == self.block[other])
        return is_one_vehicle and ends == (before["to"]["stop_id"], leg["from"]["stop_id"])

    def stays_until(self, leg, stop_id):
        """When the leg's vehicle goes on to a stop, if it does."""
        calls = self.calls[leg["trip_id"]]
        for off, later in itertools.combinations(calls, 2):
            if (off["stop_id"], later["stop_id"]) == (leg["to"]["stop_id"], stop_id) and later.get(
                "drop_off_type"
            ) != "1":
                return seconds(leg["arrival"]) + clock_s(later["arrival_time"]) - clock_s(off["arrival_time"])
        return math.inf

    def at(self, day, clock):
        return datetime.combine(day, time(12), self.zone).timestamp() - 12 * 3600 + clock_s(clock)

    def has(self, leg):
        today = datetime.fromisoformat(leg["departure"]).astimezone(self.zone).date()
        return any(
            (on["stop_id"], off["stop_id"]) == (leg["from"]["stop_id"], leg["to"]["stop_id"])
            and "1" not in (on.get("pickup_type"), off.get("drop_off_type"))
            and (self.at(day, on["departure_time"]), self.at(day, off["arrival_time"]))
            == (seconds(leg["departure"]), seconds(leg["arrival"]))
            for day in (today, today - timedelta(1))
            if self.runs(leg["trip_id"], day)
            for on, off in itertools.combinations(self.calls[leg["trip_id"]], 2)
        )


def read_feed(path):
    return _read_feed(path, Path(path).stat().st_mtime_ns)


_read_feed = functools.cache(lambda path, _: RawFeed(path))
