"""Vehicles delayed or cancelled at one moment, and a check of rides against that."""

import itertools
import math
import random
from collections import Counter, defaultdict
from datetime import datetime

from tests.auditor.raw_feed import apart_m, clock_s, seconds
from tests.auditor.rides import CHANGE_S, HANDOVER_S, NOTICE_S, STOP_S, WALK_SPEED

SMALL_S, HURRY_S = 120, 30  # a change under the first is not told, and a rider can make up the second


class Disruption:
    """A share of the vehicles that run in the hours after `at`: a third of those that have not started are cancelled,
    and the others are 3 to 20 minutes late from their next stop on."""

    def __init__(self, auditor, at, share, seed):
        self.auditor, self.at, self.delays, self.updates = auditor, at, {}, defaultdict(list)
        draw = random.Random(seed)
        for name, feed in auditor.feeds.items():
            day = datetime.fromtimestamp(at, feed.zone).date()
            for trip, calls in feed.calls.items():
                ahead = (
                    [call for call in calls if feed.at(day, call["departure_time"]) > at]
                    if feed.runs(trip, day)
                    else []
                )
                if not ahead or feed.at(day, ahead[0]["departure_time"]) > at + 4 * 3600 or draw.random() >= share:
                    continue
                if ahead == calls and draw.random() < 1 / 3:
                    self.delays[name, trip] = None
                    self.updates[name].append({"trip": {"trip_id": trip, "schedule_relationship": "CANCELED"}})
                else:
                    self.delays[name, trip] = delay_s = draw.randrange(180, 1201)
                    stop = {"stop_sequence": int(ahead[0]["stop_sequence"]), "arrival": {"delay": delay_s}}
                    self.updates[name].append({"trip": {"trip_id": trip}, "stop_time_update": [stop]})

    def truly(self, leg):
        """When a transit leg leaves and arrives, or None if it does not run."""
        feed, late_s = self.auditor.feeds[leg["feed"]], self.delays.get((leg["feed"], leg["trip_id"]), 0)
        departure = seconds(leg["departure"]) - leg.get("departure_delay_s", leg["delay_s"])
        arrival = seconds(leg["arrival"]) - leg["delay_s"]
        times = {"departure": departure, "arrival": arrival}
        assert feed.has(
            leg | {name: datetime.fromtimestamp(time, feed.zone).isoformat() for name, time in times.items()}
        ), leg
        [dwell_s, *_] = (
            clock_s(call["departure_time"]) - clock_s(call["arrival_time"])
            for call in feed.calls[leg["trip_id"]]
            if call["stop_id"] == leg["to"]["stop_id"]
        )
        if late_s is None:
            return None
        return departure + late_s * (departure > self.at), arrival + late_s * (arrival + dwell_s > self.at)

    def spares(self, journey):
        """For each vehicle still to be boarded, the time in hand and what the rules ask; -inf if one does not run."""
        clock, before = seconds(journey["departure"]), None
        for leg in journey["legs"]:
            departure, arrival = seconds(leg["departure"]), seconds(leg["arrival"])
            if leg["mode"] == "walk":
                clock += arrival - departure
                continue
            if leg["mode"] == "transit" and not (times := self.truly(leg)):
                yield -math.inf, 0
                return
            departure, arrival = times if leg["mode"] == "transit" else (departure, arrival)
            wanted_s = 0
            if before and "car" in (before["mode"], leg["mode"]):
                wanted_s = HANDOVER_S
            elif before and not leg.get("stay_aboard"):
                change = before["to"]["stop_id"], leg["from"]["stop_id"]
                wanted_s = CHANGE_S * (change not in self.auditor.feeds[leg["feed"]].timed)
            yield departure - clock, wanted_s * (clock > self.at + NOTICE_S)
            clock, before = arrival, leg

    def strands(self, journey):
        return any(spare_s < -HURRY_S for spare_s, _ in self.spares(journey))

    def audit(self, events, records, rules=None):
        """Every rider has one standing outcome, and every standing ride holds as vehicles truly run."""
        parties = {(event["type"], event["id"]): event for event in events}
        revisions = defaultdict(list)
        for record in sorted((r for r in records if r["type"] == "assignment"), key=lambda r: r["revision"]):
            revisions[record["ride_id"]].append(record)
        standing = [ride[-1] for ride in revisions.values() if ride[-1]["riders"]]
        unserved = [record for record in records if record["type"] == "unserved"]
        decided = [each["rider_id"] for each in (*unserved, *(rider for ride in standing for rider in ride["riders"]))]
        assert Counter(decided) == Counter(name for kind, name in parties if kind == "rider_request")
        assert max(Counter(ride[0]["driver_id"] for ride in revisions.values()).values()) == 1
        seated_at = {}  # a window gives a free seat, and its summary follows
        for record in reversed(records):
            if record["type"] == "window_summary":
                end = seconds(record["window_end"])
            elif record.get("cause") == "joined":
                seated_at[record["id"]] = end
        for ride in revisions.values():
            for old, new in itertools.pairwise(ride):
                self._check_revision(old, new, seated_at.get(new["id"], self.at))
        for ride in standing:
            self._check_car(ride, parties["driver_offer", ride["driver_id"]])
            for journey in ride["riders"]:
                seated = revisions[ride["ride_id"]][journey.get("joined_in", 1) - 1]
                first = next(each for each in seated["riders"] if each["rider_id"] == journey["rider_id"])
                self._check_journey(ride, journey, parties["rider_request", journey["rider_id"]], first)
        told = {rider["rider_id"] for ride in revisions.values() for each in ride for rider in each["riders"]}
        for record in unserved:
            if record["rider_id"] in told and record["baseline"]:
                assert not self.strands(record["baseline"]), record
                assert apart_m(record["baseline"]["legs"][-1]["to"], record["destination"]) < 0.5

    def _check_revision(self, old, new, at):
        """What has happened stays, and nothing moves earlier without notice."""

        def times(ride):
            stops = {(s["action"], s["lat"], s["lon"]): s["departure"] for s in ride["stops"]}
            return stops | {each["rider_id"]: each["departure"] for each in ride["riders"]}

        for name in times(old).keys() & times(new).keys():
            was, now = seconds(times(old)[name]), seconds(times(new)[name])
            assert now >= min(was, at + NOTICE_S), (name, old, new)
            is_held = new["mile"] == "last" and name[0] != "start" and isinstance(name, tuple)
            assert was > at or now == was or is_held or new["cause"] == "traffic", (name, old, new)

    def _check_car(self, ride, driver):
        stops, auditor, first = ride["stops"], self.auditor, ride["mile"] == "first"
        station, margin_s = stops[-2 if first else 1], ride.get("margin_s", 0)
        handover = seconds(station["departure"]) + (margin_s if first else -STOP_S)
        moment = (handover + (-600 if first else 300)) // 300 * 300 + 150
        for here, there in itertools.pairwise(stops):
            time_s, _, rounding_s = auditor.usual(here["kerb"], there["kerb"], moment)
            # Where a stop was left out, the way that passes it is still open.
            is_whole = ride["revision"] == 1 or len(ride["riders"]) == 3
            allowed_s = seconds(there["arrival"]) - seconds(here["departure"]) + rounding_s + 2
            assert time_s <= allowed_s * (1 if is_whole else 1.15), (ride["driver_id"], here, there, time_s)
        assert all(seconds(stop["departure"]) - seconds(stop["arrival"]) >= STOP_S for stop in stops[1:-1])
        assert sum(rider["seats"] for rider in ride["riders"]) <= driver.get("seats", 3)
        start, end = seconds(stops[0]["departure"]), seconds(stops[-1]["arrival"])
        direct_s, _, rounding_s = auditor.usual(stops[0]["kerb"], stops[-1]["kerb"], moment)
        assert start >= seconds(driver["earliest_departure"])
        assert "latest_arrival" not in driver or end <= seconds(driver["latest_arrival"])
        assert (
            end - start - direct_s
            <= driver.get("max_detour_s", 1200 if driver["kind"] == "personal" else math.inf) + rounding_s
        )

    def _check_journey(self, ride, journey, rider, first):
        legs, where = journey["legs"], (ride["driver_id"], journey)
        places = [rider["origin"], *(leg[side] for leg in legs for side in ("from", "to")), rider["destination"]]
        assert all(apart_m(a, b) < 0.5 for a, b in zip(places[::2], places[1::2], strict=True)), where
        assert all(seconds(a["arrival"]) <= seconds(b["departure"]) for a, b in itertools.pairwise(legs)), where
        for leg in legs:
            departure, arrival = seconds(leg["departure"]), seconds(leg["arrival"])
            if leg["mode"] == "walk":
                assert apart_m(leg["from"], leg["to"]) / WALK_SPEED - 0.01 <= arrival - departure
            elif leg["mode"] == "transit":
                assert (times := self.truly(leg)) and max(
                    abs(times[0] - departure), abs(times[1] - arrival)
                ) < SMALL_S, where
            else:
                on, off = (s for s in ride["stops"] if journey["rider_id"] in s["rider_ids"])
                assert (departure, arrival) == (seconds(on["departure"]) - STOP_S, seconds(off["departure"])), where
        assert all(spare_s >= min(wanted_s // 2, wanted_s - HURRY_S) for spare_s, wanted_s in self.spares(journey)), (
            where
        )
        assert seconds(journey["departure"]) >= seconds(rider["earliest_departure"])
        moved_s = max(abs(seconds(journey[end]) - seconds(first[end])) for end in ("departure", "arrival"))
        if not journey.get("under_way") and (moved_s >= SMALL_S or ride["revision"] == journey.get("joined_in", 1)):
            assert seconds(journey["arrival"]) <= seconds(rider["latest_arrival"]), where
            if baseline := journey["baseline"]:
                assert journey["duration_s"] <= (1 - rider.get("min_time_saving", 0.3)) * baseline["duration_s"], where
