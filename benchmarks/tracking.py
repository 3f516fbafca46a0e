"""What positions are worth: the feeder mornings of `benchmarks.day`, lived with and without a fix every 15 seconds."""

import argparse
import functools
import json
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor

import numpy as np

from benchmarks.day import commuters, halves
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from mtrs.scoring.figures import scorecard
from simulation.day import Simulation
from simulation.options import SimulationOptions
from streams.account.history import History
from tests.auditor.rides import seconds
from tests.support import cities

TOLD_BEFORE_S, LATE_PICKUP_S = 300, 600


def pickup_errors_s(records):
    """For each rider who was carried: their pickup, against the time last published five minutes before it.

    A record has no time of its own, so it is taken to be published at that of the last event or window before it.
    """
    told, now = defaultdict(list), 0
    for record in records:
        if record["type"] in ("ride_progress", "vehicle_position"):
            now = max(now, seconds(record["at"]))
        elif record["type"] == "assignment":
            now = max(now, seconds(record["window_end"]))
            for rider in record["riders"]:
                pickup = next(leg["departure"] for leg in rider["legs"] if leg["mode"] == "car")
                told[rider["rider_id"]].append((now, seconds(pickup)))
        elif record["type"] == "rider_fate" and record["outcome"] == "carried":
            pickup, times = seconds(record["pickup"]), told[record["rider_id"]]
            known = [at for since, at in times if since <= pickup - TOLD_BEFORE_S] or [times[0][1]]
            yield abs(pickup - known[-1]), pickup - times[0][1]


def live(settings, seed):
    city, (calibration, unseen) = cities.porto(), halves(seed)
    options = SimulationOptions(**{"algorithm": "greedy"} | settings, seed=seed)
    warm_up(network := Network(city, options, calibration=calibration))
    started = time.monotonic()
    records = list(Simulation(network, options, None, None, unseen).live(commuters(seed)))
    taken_s, card = time.monotonic() - started, scorecard(network, History.of(city.zone, records), options)
    assert not [each for each in records if each["type"] == "dead_letter"]
    errors_s, delays_s = np.array(list(pickup_errors_s(records))).T
    had_a_ride = {rider["rider_id"] for each in records if each["type"] == "assignment" for rider in each["riders"]}
    counts = {
        "served": card["served"],
        "lost their ride": len(had_a_ride) - card["served"],
        "arrived late": round(card["served"] * (1 - card["on_time_share"])),
        "picked up 10 min late": int((delays_s >= LATE_PICKUP_S).sum()),
        "revisions a rider": card["revisions_per_rider"],
        "s": taken_s,
    }
    return errors_s, counts


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--stuck", type=float, nargs="*", default=[0, 0.1], help="shares of the vans")
    parser.add_argument("--gps", nargs="*", default=["none", "15s"])
    parser.add_argument("--set", type=json.loads, default={}, help='settings, such as {"algorithm": "exact"}')
    arguments = parser.parse_args()
    with ProcessPoolExecutor(2) as pool:
        for stuck in arguments.stuck:
            for gps in arguments.gps:
                settings = {"stuck": stuck, "gps": None if gps == "none" else gps} | arguments.set
                errors_s, counts = zip(
                    *pool.map(functools.partial(live, settings), range(1, arguments.seeds + 1)), strict=True
                )
                means = (f"{name} {np.mean([each[name] for each in counts]):.2f}" for name in counts[0])
                p90_s = np.percentile(np.concatenate(errors_s), 90)
                print(
                    f"stuck {stuck}, gps {gps}: error at the 90th percentile {p90_s:.0f} s",
                    *means,
                    sep=", ",
                    flush=True,
                )


if __name__ == "__main__":
    main()
