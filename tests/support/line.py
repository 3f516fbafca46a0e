"""A city of one metro line and a slow bus, and short ways to write its events and records.

The door lies by the bus stop Z, and the far end by the metro's last stop D. Cars meet the metro at B.
"""

from datetime import datetime

from matcher.base.options import Options
from matcher.rules.network import Network
from routing.build import build_city
from simulation.town import position
from tests.support.desk import Desk
from tests.support.feeds import LISBON, STOPS, feed


def metro(minute):
    calls = (f"{stop} {8 + (minute + 5 * n) // 60}:{(minute + 5 * n) % 60:02}:00" for n, stop in enumerate("ABCD"))
    return f"e{minute}: {', '.join(calls)}"


EAST = [metro(minute) for minute in range(0, 121, 15)]
WEST = [trip.replace("e", "w").translate(str.maketrans("ABCD", "DCBA")) for trip in EAST]
BUSES = ["out: Z 8:15:00, D 9:15:00", "back: D 8:15:00, Z 9:15:00"]
ROUTES = "route_id,route_type\n" + "\n".join(
    f"r{t.partition(':')[0]},{3 if t in BUSES else 1}" for t in EAST + WEST + BUSES
)


def iso(clock):
    return f"2024-09-11T{clock}+01:00"


def at(clock):
    return int(datetime.fromisoformat(iso(clock)).astimezone(LISBON).timestamp())


def place(*where):
    return position(*where)._asdict()


def rider(name="r", mile="first", door=STOPS["Z"], by="09:30", **more):
    ends = dict(
        zip(("origin", "destination"), (place(*door), place(*STOPS["D"]))[:: 1 if mile == "first" else -1], strict=True)
    )
    return {
        "type": "rider_request",
        "id": name,
        "mile": mile,
        **ends,
        "earliest_departure": iso("07:59"),
        "latest_arrival": iso(by),
        **more,
    }


def driver(name="d", mile="first", home=(15, 5), by=None, **more):
    offer = {"type": "driver_offer", "id": name, "kind": "designated", "mile": mile, "origin": place(*home)}
    return offer | {"earliest_departure": iso("07:30"), "latest_arrival": by and iso(by), **more}


def late(trip, minutes, since=None):
    stops = [{"stop_id": since, "arrival": {"delay": int(60 * minutes)}}] if since else []
    return {"trip": {"trip_id": trip}, "stop_time_update": stops, "delay": None if since else int(60 * minutes)}


def cancelled(*trips):
    return [{"trip": {"trip_id": trip, "schedule_relationship": "CANCELED"}} for trip in trips]


def progress(stop, clock, **more):
    return {"type": "ride_progress", "driver_id": "d", "stop": stop, "at": iso(clock), **more}


def steps(journey):
    legs = [
        f"{leg.get('trip_id', 'car')} {leg['departure'][11:16]}" for leg in journey["legs"] if leg["mode"] != "walk"
    ]
    return f"{' > '.join(legs)} > {journey['arrival'][11:16]}"


def brief(records):
    def one(record):
        match record["type"]:
            case "assignment":
                riders = "".join(f" | {each['rider_id']}: {steps(each)}" for each in record["riders"])
                return f"{record['driver_id']}.{record['revision']} {record['cause']}{riders}"
            case "unserved":
                return f"{record['rider_id']} {record['reason']}" + (
                    f": {steps(b)}" if (b := record["baseline"]) else ""
                )
            case "measurement":
                return f"{record['real_s'] - record['planned_s']:+} s"
        return record["reason"].partition(":")[0]

    return [one(record) for record in records if record["type"] != "window_summary"]


def build_line(osm, folder, cache):
    (stations := folder / "stations.csv").write_text("stop_id\nB\n")
    timetable = feed(folder / "line", *EAST, *WEST, *BUSES, routes=ROUTES)
    return Network(build_city(osm, [timetable], folder / "city", cache, station_file=stations), Options())


class Day(Desk):
    def iso(self, moment):
        return datetime.fromtimestamp(moment, LISBON).isoformat()

    def book(self, *events):
        self.send(at("07:10"), *events)
        return brief(self.decide(at("07:30")))

    def news(self, clock, *updates):
        self.predict("line", updates)
        return brief(self.mend(at(clock)))

    def hear(self, clock, *events):
        return brief(self.send(at(clock), *events) + self.mend(at(clock)))
