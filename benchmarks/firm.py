"""What `--firm` costs and keeps: the commuters of `benchmarks.day` and a pilot's week, booked firmly and not.

Rides pass the auditor as they are first announced, and every promise is audited too.
"""

import functools
import time
from collections import Counter, defaultdict
from concurrent.futures import ProcessPoolExecutor
from statistics import fmean, median

from benchmarks.day import commuters, halves
from benchmarks.serving import EVENING, read_arguments, week_of
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from matcher.zones.geojson import read_zones
from mtrs.scoring.figures import scorecard
from simulation.day import Simulation
from simulation.options import SimulationOptions
from streams.account.history import History
from tests.auditor.promises import audit_promises, times_of
from tests.auditor.rides import Auditor, seconds
from tests.auditor.serving import ServeAll
from tests.auditor.shifts import audit_announced
from tests.support import cities

RULES = {"firm": {"firm": True}, "firm, greedy": {"firm": True, "algorithm": "greedy"}, "windows": {}}


def as_round_trips(events):
    """A customer's two requests of one day become one, with a `return`."""
    days = defaultdict(list)
    for each in (each for each in events if each["type"] == "rider_request"):
        days[each["customer_id"], each["earliest_departure"][:10]].append(each)
    trips = [
        there | {"return": {name: back[name] for name in ("earliest_departure", "latest_arrival")}}
        for there, back in (sorted(each, key=lambda trip: trip["earliest_departure"]) for each in days.values())
    ]
    return [each for each in events if each["type"] != "rider_request"] + trips


def of_promises(confirmed, records):
    fates = {each["rider_id"]: each for each in records if each["type"] == "rider_fate"}
    plans = {name: plan for name, own in confirmed.items() if (plan := [e for e in own if e["status"] == "assigned"])}
    promises = {name: times_of(own[-1]["promise"]) for name, own in confirmed.items()}
    went = {name: fates[name] for name in confirmed if fates[name].get("arrival")}
    from_the_door = [name for name in went if fates[name]["request"]["mile"] == "first"]
    return {
        "confirmed, not carried": sum(fates[name]["outcome"] != "carried" for name in confirmed),
        "confirmed, left with no ride": sum(
            own[-1].get("reason") is not None or own[-1]["status"] == "standby" for own in confirmed.values()
        ),
        "told of a breach": sum(own[-1].get("promise_broken", False) for own in confirmed.values()),
        "% arrive after the promise": 100
        * fmean(seconds(e["arrival"]) > promises[name][2] for name, e in went.items()),
        "% first miles picked up after the span": 100
        * fmean(
            seconds(went[name]["pickup"]) > promises[name][1] + _walk_s(plans[name][0]) + 60 for name in from_the_door
        ),
        "min promised after planned, median": median(
            promises[name][2] - seconds(own[-1]["journey"]["arrival"]) for name, own in plans.items()
        )
        / 60,
    }


def _walk_s(status):
    """From their door to the kerb."""
    journey = status["journey"]
    return seconds(next(leg for leg in journey["legs"] if leg["mode"] == "car")["departure"]) - seconds(
        journey["departure"]
    )


def is_rescue(record, confirmed, options):
    """A confirmed rider who has lost their place need no longer save time. Such rides are counted, and not audited."""
    riders = record["riders"] if record["type"] == "assignment" and record["revision"] == 1 else ()
    return not options.serve_all and any(
        each["duration_s"] > (1 - options.min_time_saving) * baseline["duration_s"]
        or seconds(each.get("safe_arrival", each["arrival"])) - seconds(each["departure"]) > baseline["duration_s"]
        for each in riders
        if each["rider_id"] in confirmed and (baseline := each["baseline"])
    )


def live(demand, week, settings, seed):
    city, (calibration, unseen) = cities.porto(), halves(seed)
    options = SimulationOptions(**settings, seed=seed)
    warm_up(network := Network(city, options, calibration=calibration))
    if demand == "week":
        events, network = (
            as_round_trips(week_of(week, city.zone)),
            network.within(read_zones(week / "zone.geojson", city)),
        )
    else:
        events = commuters(seed, EVENING if demand == "evening" else cities.PORTO_START)
    started, records = time.monotonic(), list(Simulation(network, options, None, None, unseen).live(events))
    taken_s, card = time.monotonic() - started, scorecard(network, History.of(city.zone, records), options)
    assert not [each for each in records if each["type"] == "dead_letter"]
    fates = [each for each in records if each["type"] == "rider_fate"]
    asked = events
    if demand == "week":  # each way as a request of its own, which states no saving
        ways = [{name: value for name, value in e["request"].items() if name != "min_time_saving"} for e in fates]
        asked = [each for each in events if each["type"] != "rider_request"] + ways
    confirmed = audit_promises(asked, records) if options.firm else {}
    asked = [
        each | {"confirmed_at": confirmed[each["id"]][0]["at"]} if each["id"] in confirmed else each for each in asked
    ]
    rule = ServeAll(shares_margins=options.shares_margins) if options.serve_all else None
    auditor = Auditor(city.folder, cities.porto_feeds(), calibration.model_dump(), serve_all=rule)
    audit_announced(auditor, asked, [each for each in records if not is_rescue(each, confirmed, options)])
    carried = {each["rider_id"] for each in fates if each["outcome"] == "carried"}
    figures = {"served": card["served"], "a van-hour": card["riders_per_vehicle_hour"]}
    figures |= {"% late": 100 * (1 - card["on_time_share"])}
    if demand == "week":
        figures["taken out, and not home"] = sum(f"{name}:return" not in carried for name in carried if ":" not in name)
    if options.firm:
        figures |= {"confirmed": card["confirmed"], "% kept": 100 * card["promises_kept_share"]}
        figures |= of_promises(confirmed, records)
        figures["rides that lack the saving"] = sum(is_rescue(each, confirmed, options) for each in records)
    refusals = Counter(each["message"] for each in records if each["type"] == "unserved")
    return figures | {"s": taken_s}, refusals


def main():
    arguments = read_arguments(__doc__, ["morning"], RULES)
    with ProcessPoolExecutor(arguments.at_once) as pool:
        for demand in arguments.demands:
            for rule in arguments.rule or RULES:
                run = functools.partial(live, demand, arguments.week, arguments.set | RULES[rule])
                runs = list(pool.map(run, range(1, arguments.seeds + 1)))
                print(
                    f"{demand}, {rule}:",
                    *(f"{name} {fmean(each[name] for each, _ in runs):.2f};" for name in runs[0][0]),
                )
                print(
                    "    by seed:",
                    *(f"{each['served']} served, {each.get('% kept', 0):.1f}% kept;" for each, _ in runs),
                )
                for message, count in sum((each for _, each in runs), Counter()).most_common():
                    print(f"    {count / len(runs):.1f} were told: {message}", flush=True)


if __name__ == "__main__":
    main()
