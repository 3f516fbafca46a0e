"""Checks the revision in which an urgent rider takes a spare seat."""

import itertools
import math

from tests.auditor.raw_feed import apart_m, seconds
from tests.auditor.rides import HANDOVER_S, STOP_S, WHEELCHAIR_STOP_S
from tests.auditor.serving import check_terms


def driven_s(stops, legs):
    """From the first pickup to leaving the station, less any time that was left over between stops."""
    pairs = list(zip(itertools.pairwise(stops), legs, strict=True))[1:-1]
    driving_s = sum(min(seconds(b["arrival"]) - seconds(a["departure"]), leg[0]) for (a, b), leg in pairs)
    return driving_s + sum(seconds(stop["departure"]) - seconds(stop["arrival"]) for stop in stops[1:-1])


def check_in_time(auditor, ride, legs, moment, rounding_s, slack_s):
    """A first mile's car can be counted on, whatever time is left over between its stops."""
    stops, belief, approach_s = ride["stops"], auditor.belief, legs[0][0]
    start, pickup, length_s = seconds(stops[0]["departure"]), seconds(stops[1]["arrival"]), driven_s(stops, legs)
    handover = seconds(stops[-2]["departure"]) + ride["margin_s"]
    ways = [(belief, start, approach_s + length_s, handover)]
    if auditor.likely:
        ways = [(belief, start, approach_s, pickup), (auditor.likely, pickup, length_s, handover)]
        ways.append((belief, pickup, length_s, handover + ride.get("spare_s", 0)))
    for chance, since, usual_s, due in ways:
        usual_s = max(usual_s - rounding_s, 0)
        assert since + usual_s + chance.margin_s(usual_s, moment) <= due + slack_s, ride


def check_joining(auditor, before, after, driver, riders):
    *others, journey = after["riders"]
    rider, stops, is_first = riders[journey["rider_id"]], after["stops"], after["mile"] == "first"
    assert others == before["riders"] and journey["joined_in"] == after["revision"] and rider["mile"] == after["mile"]
    theirs = [stop | {"rider_ids": [i for i in stop["rider_ids"] if i != rider["id"]]} for stop in stops[1:-1]]
    assert [stop for stop in theirs if stop["rider_ids"]] == before["stops"][1:-1]
    aboard = [riders[each["rider_id"]] for each in after["riders"]]
    chairs = sum(each.get("wheelchairs", 0) for each in aboard)
    assert sum(each.get("seats", 1) for each in aboard) - chairs <= driver.get("seats", 3)
    assert chairs <= driver.get("wheelchair_places", 0) and after.get("margin_s") == before.get("margin_s")

    auditor.check_journey(journey, rider, after["window_end"])
    [car], margin_s = [leg for leg in journey["legs"] if leg["mode"] == "car"], after.get("margin_s", 0)
    on, off = (stop for stop in stops if rider["id"] in stop["rider_ids"])
    assert (seconds(car["departure"]) - margin_s * (not is_first), car["arrival"]) == (
        seconds(on["arrival"]),
        off["departure"],
    )
    assert apart_m(car["from"], on["kerb"]) < 0.5 and apart_m(car["to"], off["kerb"]) < 0.5
    for stop in (on, off):
        stay_s = seconds(stop["departure"]) - seconds(stop["arrival"])
        assert stay_s >= (WHEELCHAIR_STOP_S * sum(riders[i].get("wheelchairs", 0) for i in stop["rider_ids"]) or STOP_S)
    if baseline := journey["baseline"]:
        auditor.check_journey(baseline, rider, after["window_end"])

    handover = seconds(off["departure"]) + margin_s if is_first else seconds(car["departure"])
    moment = (handover + (-600 if is_first else 300)) // 300 * 300 + 150
    check_terms(auditor, after, journey, rider, moment)
    legs = [auditor.usual(a["kerb"], b["kerb"], moment) for a, b in itertools.pairwise(stops)]
    for (a, b), (time_s, _, rounding_s) in zip(itertools.pairwise(stops), legs, strict=True):
        assert seconds(b["arrival"]) - seconds(a["departure"]) >= time_s - rounding_s
    direct_s, direct_m, rounding_s = auditor.usual(stops[0]["kerb"], stops[-1]["kerb"], moment)
    is_personal, start, end = (
        driver["kind"] == "personal",
        seconds(stops[0]["departure"]),
        seconds(stops[-1]["arrival"]),
    )
    assert abs(after["incurred_distance_m"] - sum(leg[1] for leg in legs) + direct_m * is_personal) <= len(stops)
    assert seconds(driver["earliest_departure"]) <= start
    assert "latest_arrival" not in driver or end <= seconds(driver["latest_arrival"])
    assert end - start - direct_s <= driver.get("max_detour_s", 1200 if is_personal else math.inf) + rounding_s
    for vehicle in [leg for leg in journey["legs"] if is_first and leg["mode"] == "transit"][:1]:
        assert handover + HANDOVER_S <= seconds(vehicle["departure"])
    if belief := auditor.belief:
        rounding_s = sum(leg[2] for leg in legs)
        auditor.check_promise(after, journey, rider, moment)
        if is_first:
            check_in_time(auditor, after, legs, moment, rounding_s, 1)
        else:
            late_s = belief.margin_s(seconds(car["arrival"]) - handover, moment) - 1
            assert seconds(journey["arrival"]) + late_s <= seconds(rider["latest_arrival"])
