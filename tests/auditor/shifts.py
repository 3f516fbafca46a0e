"""Checks whole shifts, and offers for either mile."""

import itertools
import math
from collections import Counter, defaultdict

from tests.auditor.joining import check_in_time, check_joining
from tests.auditor.raw_feed import apart_m, seconds


def days_of(records):
    """Each driver's standing rides in the order of driving, each as its revisions."""
    rides, days = defaultdict(list), defaultdict(list)
    for record in sorted((r for r in records if r["type"] == "assignment"), key=lambda record: record["revision"]):
        rides[record["ride_id"]].append(record)
    for ride in sorted(
        (ride for ride in rides.values() if ride[-1]["riders"]),
        key=lambda ride: seconds(ride[-1]["stops"][1]["departure"]),
    ):
        days[ride[0]["region"], ride[0]["driver_id"]].append(ride)
    return days


def at_once(records):
    """How often a vehicle is to start a ride before the one before has ended."""
    pairs = (
        pair for day in days_of(records).values() for pair in itertools.pairwise(ride[-1]["stops"] for ride in day)
    )
    return sum(seconds(b[0]["departure"]) < seconds(a[-1]["arrival"]) for a, b in pairs)


def audit_day(auditor, events, records, max_group=None):
    """For a day with no cancellation, report or delay. Returns the riders served and all the metres driven."""
    riders, drivers = ({e["id"]: e for e in events if e["type"] == kind} for kind in ("rider_request", "driver_offer"))
    days, closings = days_of(records), [record for record in records if record["type"] == "offer_closed"]
    served = [each["rider_id"] for day in days.values() for ride in day for each in ride[-1]["riders"]]
    assert Counter(served + [r["rider_id"] for r in records if r["type"] == "unserved"]) == Counter(riders.keys())
    assert max(Counter(each["driver_id"] for each in closings).values(), default=1) == 1 and not at_once(records)
    for (_, name), day in days.items():
        driver = drivers[name]
        most = max_group or (8 if driver.get("max_rides", 1) > 1 else 3)
        assert len(day) <= driver.get("max_rides", 1)
        for first, *later in day:
            assert driver["mile"] in (first["mile"], "any") and 1 <= len(first["riders"]) <= most
            _check_first(auditor, first, driver, riders)
            for before, after in itertools.pairwise([first, *later]):
                assert after["cause"] == "joined" and len(after["riders"]) <= most
                if after["riders"] == before["riders"]:
                    assert after["stops"][1:] == before["stops"][1:]
                else:
                    check_joining(auditor, before, after, driver, riders)
        if driver.get("max_rides", 1) > 1:
            [closing] = (each for each in closings if each["driver_id"] == name)
            _check_chain(auditor, driver, [ride[-1] for ride in day], closing)
    rides_m = sum(ride[-1]["incurred_distance_m"] for day in days.values() for ride in day)
    return len(served), rides_m + sum(each.get("incurred_distance_m", 0) for each in closings)


def audit_announced(auditor, events, records):
    """For any day: each ride holds as it is first announced, unless it is for riders who are already on their way."""
    riders, drivers = ({e["id"]: e for e in events if e["type"] == kind} for kind in ("rider_request", "driver_offer"))
    for ride in (record for record in records if record["type"] == "assignment" and record["revision"] == 1):
        if not any(each.get("under_way") for each in ride["riders"]):
            _check_first(auditor, ride, drivers[ride["driver_id"]], riders)


def _check_first(auditor, ride, driver, riders):
    ends = {"origin": ride["stops"][0], "destination": ride["stops"][-2]} if "ride_number" in ride else {}
    auditor.check_ride(ride, driver | {"mile": ride["mile"]} | ends, riders)


def _check_chain(auditor, driver, rides, closing):
    """Each ride starts where the last ended, a margin after it, and in time for its own station with its own margin."""
    place, ready, belief = driver["origin"], seconds(driver["earliest_departure"]), auditor.belief
    after_s, shares_margins = 0, auditor.serve_all and auditor.serve_all.shares_margins
    for ride in rides:
        stops, is_first = ride["stops"], ride["mile"] == "first"
        start, end = seconds(stops[0]["departure"]), seconds(stops[-1]["arrival"])
        assert apart_m(stops[0], place) < 0.5 and apart_m(stops[-1], stops[-2]) < 0.5, ride
        car = next(leg for leg in ride["riders"][0]["legs"] if leg["mode"] == "car")
        handover = end + ride.get("margin_s", 0) if is_first else seconds(car["departure"])
        moment = (handover + (-600 if is_first else 300)) // 300 * 300 + 150
        legs = [auditor.usual(a["kerb"], b["kerb"], moment) for a, b in itertools.pairwise(stops)]
        (approach_s, _, rounding_s), pickup = legs[0], seconds(stops[1]["arrival"])
        assert abs(ride["incurred_distance_m"] - sum(distance_m for _, distance_m, _ in legs)) <= len(stops), ride
        assert start + approach_s <= pickup + rounding_s
        if shares_margins:  # the time in hand for this pickup covers the last ride and the way here, as independent
            before_s = max((pickup if is_first else handover) - start - approach_s + rounding_s, 0)
            ready -= after_s + before_s - math.hypot(after_s, before_s) + 1
        assert start >= ready, ride
        place, ready = stops[-1], max(end, handover)
        if belief:
            if is_first:
                check_in_time(auditor, ride, legs, moment, rounding_s, rounding_s)
            else:
                safe_s = approach_s + belief.margin_s(approach_s - rounding_s, moment)
                assert start + safe_s <= handover + 2 * rounding_s, ride
            ready += ride.get("spare_s", 0) if is_first else belief.margin_s(end - handover, moment) - 1
        after_s = ready - end
    home_s, home_m, rounding_s = auditor.usual(
        place["kerb"], auditor.kerb(driver.get("destination", driver["origin"])), moment
    )
    assert ready + home_s <= seconds(driver["latest_arrival"]) + rounding_s
    assert closing["rides"] == len(rides) and abs(closing["incurred_distance_m"] - home_m) <= 2
