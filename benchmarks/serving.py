"""What `--serve-all` gains and costs: the commuters of `benchmarks.day` and a pilot's week, under each rule.

Every ride passes the auditor as it is first announced.
"""

import argparse
import functools
import itertools
import json
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import fmean, median

from benchmarks.day import commuters, halves, hourly_metro
from matcher.rules.network import Network
from matcher.rules.times import sure_by
from matcher.window.warm_up import warm_up
from matcher.zones.geojson import read_zones
from mtrs.files.events import Reading, read_events
from mtrs.scoring.figures import scorecard
from simulation.day import Simulation
from simulation.options import SimulationOptions
from streams.account.history import History
from streams.wire.events import resolve, to_event, validate
from tests.auditor.rides import Auditor, seconds
from tests.auditor.serving import ServeAll
from tests.auditor.shifts import audit_announced, days_of
from tests.support import cities

EVENING, LATE_PICKUP_S = "2024-09-11T16:00:00+01:00", 300
RULES = {
    "saving": {},
    "serve-all": {"serve_all": True},
    "serve-all, own margins": {"serve_all": True, "share_margins": False},
    "saving, shared margins": {"share_margins": True},
}
PARTS = ("with riders", "empty", "at stops", "in margins", "idle")


def van_hours(network, records):
    """As planned, from each van's first start to its last drop-off. A margin counts as far as it keeps a van idle."""
    parts, plans = Counter(), [each for each in records if each.get("cause") not in ("traffic", "transit")]
    for day in days_of(plans).values():
        rides = [revisions[-1] for revisions in day]
        for ride, then in zip(rides, [*rides[1:], None], strict=True):
            times = [(seconds(stop["arrival"]), seconds(stop["departure"])) for stop in ride["stops"]]
            is_first, end = ride["mile"] == "first", times[-1][1]
            before_s = ride.get("early_s", 0) if is_first else ride["margin_s"]
            parts["empty"] += times[1][0] - times[0][1] - before_s * is_first
            parts["with riders"] += sum(b[0] - a[1] for a, b in itertools.pairwise(times[1:]))
            parts["at stops"] += sum(left - came for came, left in times) - before_s * (not is_first)
            handover = network.handover(ride["mile"], (end if is_first else times[1][0]) + ride["margin_s"])
            gap_s = max(seconds(then["stops"][0]["departure"]) - end, 0) if then else 0
            after_s = min(sure_by(handover, end, ride.get("spare_s", 0)) - end, gap_s)
            parts["in margins"] += before_s + after_s
            parts["idle"] += gap_s - after_s
    return {f"h {name}": parts[name] / 3600 for name in PARTS}


def week_of(folder, zone):
    """Its events as the auditor reads them, with every time in full."""
    given = [
        item.value
        for item in read_events([str(folder / "roster.csv"), str(folder / "riders.csv")], Reading(date_order="dmy"))
    ]
    events = [to_event(resolve(validate(each), zone), zone) | {"booked_at": each["booked_at"]} for each in given]
    return [{name: value for name, value in each.items() if name != "min_time_saving"} for each in events]


def live(demand, week, settings, seed):
    """The day's figures, and each carried rider's journey as it was lived."""
    city, (calibration, unseen) = cities.porto(), halves(seed)
    options = SimulationOptions(**settings, seed=seed)
    warm_up(network := Network(city, options, calibration=calibration))
    if demand == "week":
        events, network = week_of(week, city.zone), network.within(read_zones(week / "zone.geojson", city))
    else:
        events = commuters(seed, EVENING if demand == "evening" else cities.PORTO_START)
    started, messages = time.monotonic(), hourly_metro() if demand == "hourly" else None
    records = list(Simulation(network, options, None, messages and (lambda _: messages), unseen).live(events))
    taken_s, card = time.monotonic() - started, scorecard(network, History.of(city.zone, records), options)
    assert not [each for each in records if each["type"] == "dead_letter"]
    rule = ServeAll(shares_margins=options.shares_margins) if options.serve_all else None
    auditor = Auditor(city.folder, cities.porto_feeds(), calibration.model_dump(), serve_all=rule)
    audit_announced(auditor, events, records)
    first_told = {}
    for each in (rider for record in records if record["type"] == "assignment" for rider in record["riders"]):
        first_told.setdefault(each["rider_id"], next(leg for leg in each["legs"] if leg["mode"] == "car"))
    journeys = {
        fate["rider_id"]: {name: seconds(fate[name]) for name in ("departure", "pickup", "dropoff", "arrival")}
        for fate in records
        if fate["type"] == "rider_fate" and fate.get("arrival")
    }
    late_s = [each["pickup"] - seconds(first_told[name]["departure"]) for name, each in journeys.items()]
    figures = {
        "served": card["served"],
        "a van-hour": card["riders_per_vehicle_hour"],
        "% late": 100 * (1 - card["on_time_share"]),
        "% picked up 5 min late": 100 * fmean(each >= LATE_PICKUP_S for each in late_s),
        "% slower than transit": 100 * card["slower_than_transit_share"],
        "min in the van, median": median(each["dropoff"] - each["pickup"] for each in journeys.values()) / 60,
        "riders a ride": card["served"] / card["rides"],
        "km": card["vehicle_km"],
        **van_hours(network, records),
        **{f"refused {reason}": count for reason, count in card["unserved"].items()},
        "s": taken_s,
    }
    return figures, journeys, Counter(each["message"] for each in records if each["type"] == "unserved")


def losses(before, after):
    """Of the riders who were carried under the first rule."""
    pairs = [(old, after[name]) for name, old in before.items() if name in after]
    return {
        "% of those before not carried": 100 * (1 - len(pairs) / len(before)),
        "their min later": fmean(new["arrival"] - old["arrival"] for old, new in pairs) / 60,
        "their min longer": fmean(n["arrival"] - n["departure"] - o["arrival"] + o["departure"] for o, n in pairs) / 60,
    }


def read_arguments(description, demands, rules):
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("demands", nargs="*", default=demands, help="such as morning, evening or week")
    parser.add_argument("--week", type=Path, help="a folder in Porto with riders.csv, roster.csv and zone.geojson")
    parser.add_argument("--rule", action="append", choices=rules, help="repeatable")
    parser.add_argument("--set", type=json.loads, default={"time_limit": 10}, help="settings for every run")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--at-once", type=int, default=1, help="runs; more than one is fair only to greedy")
    return parser.parse_args()


def main():
    arguments = read_arguments(__doc__, ["morning", "evening", "hourly"], RULES)
    with ProcessPoolExecutor(arguments.at_once) as pool:
        for demand in arguments.demands:
            first = None
            for rule in arguments.rule or list(RULES)[:2]:
                run = functools.partial(live, demand, arguments.week, RULES[rule] | arguments.set)
                runs, sums = list(pool.map(run, range(1, arguments.seeds + 1))), defaultdict(float)
                for at, (figures, journeys, _) in enumerate(runs):
                    for name, value in (figures | (losses(first[at][1], journeys) if first else {})).items():
                        sums[name] += value / len(runs)
                first = first or runs
                print(f"{demand}, {rule}:", *(f"{name} {value:.2f};" for name, value in sums.items()))
                print("    by seed:", *(f"{each['served']} served, {each['% late']:.1f}% late;" for each, *_ in runs))
                for message, count in sum((each[2] for each in runs), Counter()).most_common():
                    print(f"    {count / len(runs):.1f} were told: {message}", flush=True)


if __name__ == "__main__":
    main()
