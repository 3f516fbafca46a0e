"""What --urgent gains and costs on Porto, calibrated, when a third of the riders book ten minutes ahead."""

import argparse
import random
from statistics import median
from typing import Any

from benchmarks import fleet
from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.trips import learn
from streams.options import WindowOptions
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import days_of
from tests.support import cities

WINDOWS, VANS, AHEAD_S = 3, 80, 600
type Events = list[dict[str, Any]]


def days(seed: int) -> dict[str, Events]:
    """The first riders of the fleets' benchmark, with some vans, or with many that give one ride each."""
    events = fleet.day(seed)
    riders = [event for event in events if event["type"] == "rider_request"][: WINDOWS * fleet.RIDERS]
    vans = [event for event in events if event["type"] == "driver_offer"]
    return {
        f"{VANS} vans": riders + vans[:VANS],
        f"{len(vans)} cars, one ride each": riders
        + [van | {"max_rides": 1, "mile": ("first", "last")[at % 2]} for at, van in enumerate(vans)],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--time-limit", type=float, default=15)
    arguments, city = parser.parse_args(), cities.porto()
    calibration = learn(city, city.roads, "osrm", cities.porto_trips()).calibration
    auditor = Auditor(city.folder, cities.porto_feeds(), calibration.model_dump())
    warm_up(network := Network(city, Options(time_limit=arguments.time_limit, gap=0.01), calibration=calibration))
    print(
        "offers | urgent | served: late, others | by a spare seat | late ones' answer, arrival, min | km | a rider | s"
    )
    for name, events in days(arguments.seed).items():
        riders = [event for event in events if event["type"] == "rider_request"]
        some = random.Random(arguments.seed).sample(riders, len(riders) // 3)
        booked = {each["id"]: seconds(each["earliest_departure"]) - AHEAD_S for each in some}
        for is_urgent in (False, True):
            records, served, costs = fleet.replayed(network, auditor, events, WindowOptions(urgent=is_urgent), booked)
            rides = [ride[-1] for day in days_of(records).values() for ride in day]
            late = [(ride, each) for ride in rides for each in ride["riders"] if each["rider_id"] in booked]
            waits_s = [
                0 if "joined_in" in each else seconds(ride["window_end"]) - booked[each["rider_id"]]
                for ride, each in late
            ]
            trips_s = [seconds(each["arrival"]) - booked[each["rider_id"]] for _, each in late]
            figures = (
                f"{len(late)}, {served - len(late)}",
                sum("joined_in" in each for _, each in late),
                f"{max(median(waits_s), 0) / 60:.0f}, {median(trips_s) / 60:.0f}",
            )
            print(name, is_urgent, *figures, *costs, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
