"""Checks zones, hours, breaks and drivers' answers, from the GeoJSON and the events alone."""

import itertools
from datetime import datetime, timedelta

from tests.auditor.raw_feed import seconds
from tests.auditor.shifts import days_of

DAYS = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def holds(feature, place):
    """By counting the edges that a ray to the east crosses."""
    geometry, x, y = feature["geometry"], place["lon"], place["lat"]
    parts = geometry["coordinates"] if geometry["type"] == "MultiPolygon" else [geometry["coordinates"]]
    edges = ([edge for ring in part for edge in itertools.pairwise(ring)] for part in parts)
    return any(
        sum((b > y) != (d > y) and x < a + (y - b) * (c - a) / (d - b) for (a, b), (c, d) in part) % 2 for part in edges
    )


def is_open(feature, moment, timezone):
    now = datetime.fromtimestamp(moment, timezone)
    today, yesterday, clock = DAYS[now.weekday()], DAYS[(now - timedelta(1)).weekday()], f"{now:%H:%M}"
    for each in feature["properties"].get("hours", [{"from": "00:00", "to": "24:00"}]):
        days, overnight = each.get("days", DAYS), each["to"] <= each["from"]
        if today in days and each["from"] <= clock and (overnight or clock < each["to"]):
            return True
        if overnight and yesterday in days and clock < each["to"]:
            return True
    return False


def _newcomers(records):
    """Each revision, with the riders whom it brings and the ids of those whom it drops."""
    last = {}
    for ride in (each for each in records if each["type"] == "assignment"):
        before, names = last.get(ride["ride_id"], set()), {each["rider_id"] for each in ride["riders"]}
        yield ride, [each for each in ride["riders"] if each["rider_id"] not in before], before - names
        last[ride["ride_id"]] = names


def given_back(records):
    """Riders who were given again to a driver who had refused them. Only silence can be overruled, by an order."""
    refused, found = {}, []
    for ride, new, dropped in _newcomers(records):
        for each in new:
            why = refused.get((each["rider_id"], ride["driver_id"]))
            found += [each["rider_id"]] if why == "declined" or (why and "order_id" not in each) else []
        if ride.get("detail") in ("declined", "unconfirmed"):
            refused |= {(name, ride["driver_id"]): ride["detail"] for name in dropped}
    return found


def audit_pilot(events, records, zones=None, timezone=None):
    riders, drivers = ({e["id"]: e for e in events if e["type"] == kind} for kind in ("rider_request", "driver_offer"))
    assert not given_back(records)
    for ride, new, _ in _newcomers(records):
        for journey in (each for each in new if zones and not each.get("under_way")):
            rider, driver = riders[journey["rider_id"]], drivers[ride["driver_id"]]
            _check_zone(ride, journey, rider, driver, zones["features"], timezone)
    for record in (each for each in records if zones and each.get("detail") == "outside_zone"):
        door = record["origin" if record["mile"] == "first" else "destination"]
        assert not any(holds(feature, door) for feature in zones["features"])
    told = {each["driver_id"]: each["breaks"] for each in records if "breaks" in each and "driver_id" in each}
    for (_, name), day in days_of(records).items():
        _check_breaks(drivers[name], told.get(name, []), day)


def _check_zone(ride, journey, rider, driver, features, timezone):
    [car] = (leg for leg in journey["legs"] if leg["mode"] == "car")
    own = [each for each in features if holds(each, rider["origin" if rider["mile"] == "first" else "destination"])]
    station = ride["station"]["id"]
    serving = [each for each in own if station in each["properties"].get("stations", [station])]
    assert any(is_open(each, seconds(car["departure"]), timezone) for each in serving), (ride, rider)
    assert not driver.get("zones") or any(each["properties"]["id"] in driver["zones"] for each in own)


def _check_breaks(driver, told, day):
    """A shift's breaks are whole. They are in their times and clear of rides, unless lateness has revised a ride.

    A van is late too when a ride is called off, and it must then come to the next from farther away.
    """
    assert len(told) == len(driver.get("breaks", ()))
    is_as_planned = all(each["cause"] not in ("traffic", "transit") for ride in day for each in ride)
    for old, new in (pair for ride in day for pair in itertools.pairwise(ride) if pair[1]["cause"] == "cancellation"):
        is_as_planned &= seconds(new["stops"][0]["departure"]) >= seconds(old["stops"][0]["departure"])
    for asked, given in zip(driver.get("breaks", ()), told, strict=True):
        (first, last), (start, end) = ((seconds(each["start"]), seconds(each["end"])) for each in (asked, given))
        assert first <= start and end - start == asked.get("duration_s", last - first)
        if is_as_planned:
            assert end <= last, (driver, told)
            for *_, ride in day:
                assert seconds(ride["stops"][-1]["departure"]) <= start or end <= seconds(ride["stops"][0]["departure"])
