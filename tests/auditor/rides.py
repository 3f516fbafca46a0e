"""Checks published records against the raw GTFS and map, the router and every rule."""

import itertools
import json
import math
from collections import Counter
from datetime import UTC, datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import osrm

from tests.auditor.belief import Belief
from tests.auditor.raw_feed import apart_m, read_feed, seconds
from tests.auditor.raw_map import STEP_M, read_map
from tests.auditor.serving import check_terms, saving_of, serves_all

STOP_S, NOTICE_S, HANDOVER_S, CHANGE_S, WALK_SPEED, MAX_WALK_M, MAX_CHANGE_M = 30, 300, 120, 60, 1.33, 1200, 400
WORTH_A_CHANGE_S, WHEELCHAIR_STOP_S = 120, 180
CONNECTION = 0.5


def _legs(journey, mode):
    return [leg for leg in journey["legs"] if leg["mode"] == mode]


class Auditor:
    def __init__(self, city_folder, feeds, calibration=None, reliability=None, connection=None, serve_all=None):
        """The calibration is by default the one that is stored in the city, if any. The chances are as the flags."""
        if calibration is None and (path := Path(city_folder, "driving.json")).exists():
            calibration = json.loads(path.read_text())
        manifest = json.loads(Path(city_folder, "city.json").read_text())
        zone, self.hub = ZoneInfo(manifest["timezone"]), tuple(manifest["hub"][::-1])
        self.serve_all, self.stations = serve_all, [{"lat": e[2][0], "lon": e[2][1]} for e in manifest["stations"]]
        self.belief = calibration and Belief(calibration, zone, reliability or 0.9)
        connection = connection or (None if reliability else CONNECTION)
        self.likely = calibration and connection and Belief(calibration, zone, connection)  # if there are fallbacks
        self.feeds = {Path(path).stem: read_feed(path) for path in feeds}
        [self.extract] = [each for each in Path(city_folder, "osrm").glob("roads.os*") if ".osrm" not in each.name]
        self.knows_kerbs = manifest["format"] >= 3
        graph = Path(city_folder, "osrm", "roads.osrm")
        algorithm = "MLD" if graph.with_suffix(".osrm.mldgr").exists() else "CH"
        self.router = osrm.OSRM(storage_config=str(graph), algorithm=algorithm, use_shared_memory=False)

    def drive(self, a, b):
        """Seconds and metres. A table and a route of OSRM can take different paths of equal weight; we use tables."""
        if a == b:
            return 0, 0
        points = [(place["lon"], place["lat"]) for place in (a, b)]
        turns_s = [read_map(self.extract).turn_s(lat, lon) if self.knows_kerbs else 0 for lon, lat in points]
        sides = ["curb" if each is None else None for each in turns_s]
        ask = osrm.TableParameters(
            coordinates=points, sources=[0], destinations=[1], annotations=["duration", "distance"], approaches=sides
        )
        answer = self.router.Table(ask)
        return answer["durations"][0][0] + (turns_s[1] or 0), answer["distances"][0][0]

    def usual(self, a, b, moment):
        """Seconds, metres, and by how much rounding may have moved the seconds."""
        time_s, distance_m = self.drive(a, b)
        if not self.belief:
            return time_s, distance_m, 1
        leg_s = self.belief.leg_s(a, b, time_s, distance_m, apart_m(a, b), moment)
        return leg_s, distance_m, 2.5 + leg_s / max(time_s, 1) + leg_s / 500

    def check_margins(self, ride, station, riders, moment):
        """With the chance asked for, a car is in time for its riders' vehicles, and a last mile for their day."""
        start, margin_s = seconds(ride["stops"][0]["departure"]), ride["margin_s"]
        if ride["mile"] == "last":
            self.belief.check(margin_s, seconds(station["arrival"]) - start + 2 * STOP_S, moment)
        elif self.likely:
            early_s, pickup = ride.get("early_s", 0), seconds(ride["stops"][1]["arrival"])
            self.belief.check(early_s, pickup - start - early_s, moment)
            self.likely.check(margin_s, length_s := seconds(station["departure"]) - pickup, moment)
            self.belief.check(margin_s + ride.get("spare_s", 0), length_s, moment, at_least=margin_s)
        else:
            self.belief.check(margin_s, seconds(station["departure"]) - start, moment)
        assert (ride["mile"] == "first" and self.likely) or not {"early_s", "spare_s"} & ride.keys()
        for journey in ride["riders"]:
            [car], latest = _legs(journey, "car"), seconds(riders[journey["rider_id"]]["latest_arrival"])
            if ride["mile"] == "first":
                for vehicle in _legs(journey, "transit")[:1]:
                    walk_s = apart_m(car["to"], vehicle["from"]) / WALK_SPEED
                    assert seconds(car["arrival"]) + margin_s + walk_s + HANDOVER_S <= seconds(vehicle["departure"])
            else:
                ride_s = seconds(car["arrival"]) - seconds(car["departure"])
                assert seconds(journey["arrival"]) + self.belief.margin_s(ride_s, moment) - 1 <= latest
            self.check_promise(ride, journey, riders[journey["rider_id"]], moment)

    def check_promise(self, ride, journey, rider, moment):
        """However late the car is within its margins, a rider is in time and no slower than by transit alone."""
        [car], baseline = _legs(journey, "car"), saving_of(self, rider) is not None and journey["baseline"]
        assert ("fallback" in journey) == ("safe_arrival" in journey) == bool(self.likely and ride["mile"] == "first")
        if fallback := journey.get("fallback"):
            latest = seconds(car["arrival"]) + ride["margin_s"] + ride.get("spare_s", 0)
            late = car | {"arrival": datetime.fromtimestamp(latest, UTC).isoformat()}
            legs, safe = [*journey["legs"][: journey["legs"].index(car)], late, *fallback["legs"]], fallback["arrival"]
            whole = {"legs": legs, "arrival": safe, "duration_s": seconds(safe) - seconds(journey["departure"])}
            self.check_journey(journey | whole, rider, ride["window_end"])
            assert journey["safe_arrival"] == safe and seconds(safe) >= seconds(journey["arrival"])
            assert (
                bool(_legs(whole, "transit")) == bool(_legs(journey, "transit"))
                and fallback["departure"] == fallback["legs"][0]["departure"]
            )
            assert not baseline or whole["duration_s"] <= baseline["duration_s"]
        elif self.likely and baseline:
            late_s = self.belief.margin_s(seconds(car["arrival"]) - seconds(car["departure"]), moment) - 1
            assert journey["duration_s"] + late_s <= baseline["duration_s"]

    def kerb(self, place):
        answer = self.router.Table(osrm.TableParameters(coordinates=[(place["lon"], place["lat"]), self.hub]))
        return dict(zip(("lon", "lat"), answer["sources"][0]["location"], strict=True))

    def check_sense(self, ride, journey, rider, rules, beat_transit):
        first, baseline = ride["mile"] == "first", journey["baseline"]
        far, [car] = rider["destination" if first else "origin"], [x for x in journey["legs"] if x["mode"] == "car"]
        is_on_foot = serves_all(self, rider) and not _legs(journey, "transit")
        assert is_on_foot or apart_m(ride["station"], far) >= rules["min_transit"] - 0.5
        if rules["max_car_share"] and not (is_on_foot and apart_m(car["to" if first else "from"], far) <= MAX_CHANGE_M):
            whole = (car["from"], self.kerb(far)) if first else (self.kerb(far), car["to"])
            assert self.drive(car["from"], car["to"])[1] <= rules["max_car_share"] * (self.drive(*whole)[1] + 1) + 1
        if not baseline:
            return
        gain_s = seconds(baseline["arrival"]) - seconds(journey["arrival"])
        assert (journey["arrival_gain_s"], journey["time_saved_s"]) == (
            gain_s,
            baseline["duration_s"] - journey["duration_s"],
        )
        spare_s = (1 - (saving_of(self, rider) or 0)) * baseline["duration_s"] - journey["duration_s"]
        spare_s = min(spare_s, seconds(rider["latest_arrival"]) - seconds(journey["arrival"]), WORTH_A_CHANGE_S - 1)
        if rider.get("beat_transit", beat_transit):
            assert gain_s >= 0
            spare_s = min(spare_s, gain_s)
        vehicles = [leg for leg in journey["legs"] if leg["mode"] == "transit"]
        if (
            first
            and len(vehicles) > 1
            and vehicles[-2]["feed"] == vehicles[-1]["feed"]
            and not vehicles[-1].get("stay_aboard")
        ):
            staying = self.feeds[vehicles[-2]["feed"]].stays_until(vehicles[-2], vehicles[-1]["to"]["stop_id"])
            assert staying > seconds(vehicles[-1]["arrival"]) + spare_s

    def audit(self, events, records, max_group=3, beat_transit=False):
        """For windows with no cancellations: every rider has exactly one outcome, and all of it holds."""
        riders = {event["id"]: event for event in events if event["type"] == "rider_request"}
        drivers = {event["id"]: event for event in events if event["type"] == "driver_offer"}
        rides, unserved = ([r for r in records if r["type"] == kind] for kind in ("assignment", "unserved"))
        decided = [each["rider_id"] for each in (*unserved, *(rider for ride in rides for rider in ride["riders"]))]
        assert Counter(decided) == Counter(riders.keys())
        assert max(Counter(record["driver_id"] for record in records if "driver_id" in record).values(), default=1) == 1
        for ride in rides:
            assert 1 <= len(ride["riders"]) <= max_group
            self.check_ride(ride, drivers[ride["driver_id"]], riders)
        for record in unserved:
            if record["baseline"]:
                self.check_journey(record["baseline"], riders[record["rider_id"]], record["window_end"])
        for summary in (record for record in records if record["type"] == "window_summary"):
            announced = [ride for ride in rides if ride["window_end"] == summary["window_end"]]
            self.check_summary(summary, announced)
            for ride in announced:
                for journey in ride["riders"]:
                    self.check_sense(ride, journey, riders[journey["rider_id"]], summary, beat_transit)

    def check_ride(self, ride, driver, riders):
        stops, aboard = ride["stops"], [riders[rider["rider_id"]] for rider in ride["riders"]]
        first = ride["mile"] == "first"
        assert {ride["mile"]} == {party["mile"] for party in (driver, *aboard)} and ride["kind"] == driver["kind"]
        chairs = sum(rider.get("wheelchairs", 0) for rider in aboard)
        assert sum(rider.get("seats", 1) for rider in aboard) - chairs <= driver.get("seats", 3)
        assert chairs <= driver.get("wheelchair_places", 0)
        station, doors = (stops[-2], stops[1:-2]) if first else (stops[1], stops[2:-1])
        middle = ["pickup"] * len(doors) + ["dropoff"] if first else ["pickup"] + ["dropoff"] * len(doors)
        assert [stop["action"] for stop in stops] == ["start", *middle, "end"]
        assert (
            sorted(station["rider_ids"])
            == sorted(i for door in doors for i in door["rider_ids"])
            == sorted(r["id"] for r in aboard)
        )
        for stop, place in (
            (stops[0], driver["origin"]),
            (stops[-1], driver.get("destination", driver["origin"])),
            (station, ride["station"]),
        ):
            assert apart_m(stop, place) < 0.5
        assert all(apart_m(stop, stop["kerb"]) <= 501 for stop in stops)
        assert ("margin_s" in ride) == bool(self.belief)
        margin_s = ride.get("margin_s", 0)
        early_s = 0 if first else margin_s  # the car waits for its riders
        for stop in stops[1:-1]:
            stop_s = WHEELCHAIR_STOP_S * sum(riders[each].get("wheelchairs", 0) for each in stop["rider_ids"]) or STOP_S
            assert seconds(stop["departure"]) - seconds(stop["arrival"]) == stop_s + early_s * (stop is station)
        handover = seconds(station["departure"]) + margin_s if first else seconds(station["arrival"]) + margin_s
        assert handover % 60 == 0
        moment = (handover + (-600 if first else 300)) // 300 * 300 + 150  # whose traffic the ride is driven in
        if self.belief:
            self.check_margins(ride, station, riders, moment)

        route_m = 0
        for here, there in itertools.pairwise(stops):
            time_s, distance_m, rounding_s = self.usual(here["kerb"], there["kerb"], moment)
            time_s += ride.get("early_s", 0) * (here is stops[0])
            assert abs(seconds(there["arrival"]) - seconds(here["departure"]) - time_s) <= rounding_s, (
                ride["driver_id"],
                here,
                there,
                time_s,
            )
            route_m += distance_m
        direct_s, direct_m, rounding_s = self.usual(stops[0]["kerb"], stops[-1]["kerb"], moment)
        personal = driver["kind"] == "personal"
        assert abs(ride["incurred_distance_m"] - (route_m - direct_m * personal)) <= len(stops), (
            ride["driver_id"],
            route_m,
            direct_m,
        )
        start, end = seconds(stops[0]["departure"]), seconds(stops[-1]["arrival"])
        assert start >= max(seconds(driver["earliest_departure"]), seconds(ride["window_end"]) + NOTICE_S)
        assert "latest_arrival" not in driver or end <= seconds(driver["latest_arrival"])
        assert end - start - direct_s <= driver.get("max_detour_s", 1200 if personal else math.inf) + rounding_s

        for journey, rider in zip(ride["riders"], aboard, strict=True):
            self.check_journey(journey, rider, ride["window_end"])
            [car], [door] = (
                [leg for leg in journey["legs"] if leg["mode"] == "car"],
                [d for d in doors if rider["id"] in d["rider_ids"]],
            )
            on, off = (door, station) if first else (station, door)
            assert (seconds(car["departure"]) - early_s, car["arrival"]) == (seconds(on["arrival"]), off["departure"])
            assert apart_m(car["from"], on["kerb"]) < 0.5 and apart_m(car["to"], off["kerb"]) < 0.5
            assert apart_m(door, rider["origin" if first else "destination"]) < 0.5
            check_terms(self, ride, journey, rider, moment)
            if baseline := journey["baseline"]:  # of a firm booking, it is that on which it was confirmed
                self.check_journey(baseline, rider, rider.get("confirmed_at", ride["window_end"]))
                assert all(leg["mode"] != "car" for leg in baseline["legs"])

    def check_journey(self, journey, rider, window_end):
        legs, start, end = journey["legs"], seconds(journey["departure"]), seconds(journey["arrival"])
        assert (legs[0]["departure"], legs[-1]["arrival"], journey["duration_s"]) == (
            journey["departure"],
            journey["arrival"],
            end - start,
        )
        assert max(seconds(rider["earliest_departure"]), seconds(window_end) + NOTICE_S) <= start and end <= seconds(
            rider["latest_arrival"]
        )
        places = [rider["origin"], *(leg[side] for leg in legs for side in ("from", "to")), rider["destination"]]
        assert all(apart_m(a, b) < 0.5 for a, b in zip(places[::2], places[1::2], strict=True))
        assert all(seconds(a["arrival"]) <= seconds(b["departure"]) for a, b in itertools.pairwise(legs))
        assert not any(a["mode"] == b["mode"] == "walk" for a, b in itertools.pairwise(legs))
        before, walked_s = None, 0
        for at, leg in enumerate(legs):
            if leg["mode"] == "walk":
                walked_s = seconds(leg["arrival"]) - seconds(leg["departure"])
                limit_m = MAX_WALK_M if at in (0, len(legs) - 1) else MAX_CHANGE_M
                assert apart_m(leg["from"], leg["to"]) / WALK_SPEED - 0.01 <= walked_s <= limit_m / WALK_SPEED + 1
                if rider.get("wheelchairs") and self.knows_kerbs:
                    self.check_step_free(leg, walked_s * WALK_SPEED)
                continue
            if leg["mode"] == "transit":
                feed = self.feeds[leg["feed"]]
                assert feed.has(leg), leg
                if rider.get("wheelchairs"):
                    assert leg["trip_id"] not in feed.barred_trips
                    assert not {leg["from"]["stop_id"], leg["to"]["stop_id"]} & feed.barred_stops
                assert all(apart_m(leg[side], feed.stops[leg[side]["stop_id"]]) < 0.5 for side in ("from", "to"))
            if before:
                spare_s = HANDOVER_S if "car" in (before["mode"], leg["mode"]) else CHANGE_S
                if leg.get("stay_aboard"):
                    assert feed.goes_on(before, leg) and not walked_s
                    spare_s = 0
                elif before.get("feed") == leg.get("feed"):
                    change = before["to"]["stop_id"], leg["from"]["stop_id"]
                    assert change not in feed.forbidden
                    spare_s *= change not in feed.timed
                assert seconds(leg["departure"]) - seconds(before["arrival"]) >= walked_s + spare_s
            before, walked_s = leg, 0

    def check_step_free(self, leg, walked_m):
        """A stop may be left by its station, or by an entrance that the feed or the map has and does not bar."""
        streets = read_map(self.extract)

        def gates(place):
            own = [each for feed in self.feeds.values() for each in feed.ways_out(place.get("stop_id"))]
            found = [place, *own, *(streets.entrances if "stop_id" in place else ())]
            return [(each, away_m) for each in found if (away_m := apart_m(place, each)) <= MAX_CHANGE_M]

        starts, ends = gates(leg["from"]), gates(leg["to"])
        if not (len(starts) > 1 and any(apart_m(a, b) < 0.5 for a, _ in starts for b, _ in ends)):  # under one roof
            assert walked_m >= streets.step_free_m(starts, ends, walked_m + 2 * MAX_CHANGE_M) - 2 * STEP_M, leg

    def check_summary(self, summary, rides):
        riders, kinds = [rider for ride in rides for rider in ride["riders"]], Counter(ride["kind"] for ride in rides)
        assert (summary["served"], summary["personal_drivers_used"], summary["designated_drivers_used"]) == (
            len(riders),
            kinds["personal"],
            kinds["designated"],
        )
        assert summary["incurred_distance_m"] == sum(ride["incurred_distance_m"] for ride in rides)
        assert summary["time_saved_s"] == sum(
            r["baseline"]["duration_s"] - r["duration_s"] for r in riders if r["baseline"]
        )
        assert summary["arrival_gain_s"] == sum(rider.get("arrival_gain_s", 0) for rider in riders)
        value, bound = summary["objective_value"], summary["lower_bound"]
        assert value == (
            summary["incurred_distance_m"] if summary["objective"] == "min-distance" else kinds["designated"]
        )
        if bound is None:
            assert summary["gap"] is None and summary["status"] == "feasible"
        else:
            assert bound <= value and math.isclose(summary["gap"] * abs(value), value - bound, abs_tol=1e-6)
            assert summary["status"] == "feasible" or bound == value
