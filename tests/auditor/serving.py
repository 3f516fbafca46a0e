"""What a rider's journey is held to: their saving or, where all are served, the rules of docs/serving-everyone.md."""

from typing import NamedTuple

from tests.auditor.raw_feed import apart_m, seconds

SHORT_WALK_S, AT_A_STATION_M = 300, 200


class ServeAll(NamedTuple):
    """As the flags. `holds` says of a request whether its door is where all are served."""

    factor: float = 1.5
    added_s: int = 600
    shares_margins: bool = True
    holds: object = lambda _: True


def serves_all(auditor, rider):
    return bool(auditor.serve_all and auditor.serve_all.holds(rider))


def saving_of(auditor, rider):
    """None for one who need save nothing."""
    return rider.get("min_time_saving", None if serves_all(auditor, rider) else 0.3)


def check_terms(auditor, ride, journey, rider, moment):
    is_first, saving, baseline = ride["mile"] == "first", saving_of(auditor, rider), journey["baseline"]
    [car], vehicles = ([leg for leg in journey["legs"] if leg["mode"] == mode] for mode in ("car", "transit"))
    assert [leg for leg in journey["legs"] if leg["mode"] != "walk"][0 if is_first else -1] is car
    if baseline and saving is not None:
        assert journey["duration_s"] <= (1 - saving) * baseline["duration_s"]
    if not serves_all(auditor, rider):
        assert vehicles
        return
    direct_s, _, rounding_s = auditor.usual(car["from"], car["to"], moment)
    rule, stops_s = auditor.serve_all, 2 * (180 * rider.get("wheelchairs", 0) or 30)
    longest_s = max(rule.factor * (direct_s + rounding_s) + rule.added_s, direct_s + rounding_s + stops_s)
    assert seconds(car["arrival"]) - seconds(car["departure"]) <= longest_s, journey
    assert vehicles or apart_m(ride["station"], rider["destination" if is_first else "origin"]) < 1200
    if baseline and saving is None and walks_to_a_station(auditor, baseline, is_first):
        assert journey["duration_s"] <= min(0.7 * baseline["duration_s"], baseline["duration_s"] - SHORT_WALK_S)


def walks_to_a_station(auditor, baseline, is_first, within_s=SHORT_WALK_S):
    """Or all the way."""
    leg = baseline["legs"][0 if is_first else -1]
    is_walk, walk_s = leg["mode"] == "walk", seconds(leg["arrival"]) - seconds(leg["departure"])
    reached = leg["to" if is_first == is_walk else "from"]
    is_there = any(apart_m(reached, station) < AT_A_STATION_M - 1 for station in auditor.stations)
    return (is_there or (is_walk and len(baseline["legs"]) == 1)) and walk_s * is_walk <= within_s
