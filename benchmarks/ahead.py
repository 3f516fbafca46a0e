"""The stream against one decision of the same bookings, on Porto; and how soon the service answers a window.

Every day goes through the auditor. Times are in G, as in `benchmarks.matching`.
"""

import argparse
import functools
import json
import random
import tempfile
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks import release
from matcher.base.options import PAPER_RULES, Options
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.trips import learn
from simulation.demand import generate
from streams.batch import match_events
from streams.options import WindowOptions
from streams.replay import Replay
from streams.wire.events import to_event
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import audit_announced, audit_day, days_of
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.service import Service, wait_until

type Events = list[dict[str, Any]]

EVENING = "2024-09-10T18:00:00+01:00"
greedy_s = functools.cache(release.greedy_s)


class Row(NamedTuple):
    windows: int
    riders: int  # in each
    is_carpool: bool = False  # with commuters' cars alone
    is_calibrated: bool = False
    late_riders: float = 0  # the share who book 35 to 65 minutes before they can leave
    late_drivers: float = 0
    cancelling: float = 0  # the share of riders who do, up to two hours before they can leave


ROWS = {
    "half-hour": Row(1, 1000),
    "half-hour-carpool": Row(1, 1000, is_carpool=True),
    "two-hours": Row(4, 120),
    "two-hours-carpool": Row(4, 120, is_carpool=True),
    "calibrated": Row(4, 120, is_calibrated=True),
    "calibrated-carpool": Row(4, 120, is_carpool=True, is_calibrated=True),
    "late-riders": Row(4, 120, late_riders=1 / 3),
    "late-riders-carpool": Row(4, 120, is_carpool=True, late_riders=1 / 3),
    "late-drivers-carpool": Row(4, 120, is_carpool=True, late_drivers=1),
    "cancelling": Row(4, 120, cancelling=0.1),
    "cancelling-carpool": Row(4, 120, is_carpool=True, cancelling=0.1),
}


def demand(windows: int, riders: int, seed: int) -> Events:
    """As `mtrs generate` draws it. It is kept beside the release that G is measured with."""
    path, city = release.home() / f"windows-{windows}-{riders}-{seed}.json", cities.porto()
    if not path.exists():
        drawn = generate(Network(city, Options(**PAPER_RULES)), seconds(cities.PORTO_START), windows, riders, seed)
        path.write_text(json.dumps([to_event(party, city.zone) for window in drawn for party in window.parties]))
    return json.loads(path.read_text())


def bookings(row: Row, seed: int) -> tuple[Events, Events]:
    """And the cancellations."""
    draw, booked, cancelled = random.Random(seed), [], []

    def before(event: dict[str, Any], least: int, most: int) -> str:
        moment = seconds(event["earliest_departure"]) - draw.randrange(60 * least, 60 * most)
        return datetime.fromtimestamp(moment, UTC).isoformat()

    for event in demand(row.windows, row.riders, seed):
        is_rider = event["type"] == "rider_request"
        if not (row.is_carpool and event.get("kind") == "designated"):
            is_late = draw.random() < (row.late_riders if is_rider else row.late_drivers)
            booked.append(event | {"booked_at": before(event, 35, 65) if is_late else EVENING})
        if is_rider and draw.random() < row.cancelling:
            cancelled.append({"type": "cancellation", "rider_id": event["id"], "booked_at": before(event, 10, 120)})
    return booked, cancelled


@functools.cache
def city_and_auditor(is_calibrated: bool) -> tuple[Network, Auditor]:
    city = cities.porto()
    calibration = learn(city, city.roads, "osrm", cities.porto_trips()).calibration if is_calibrated else None
    warm_up(network := Network(city, Options(), calibration=calibration))
    return network, Auditor(city.folder, cities.porto_feeds(), calibration and calibration.model_dump())


def replayed(network: Network, events: Events, **window: Any) -> Events:
    day = Replay(network, WindowOptions(**window), None, None)
    return list(day.run(day.booked(events)))


def delivered(records: Events) -> tuple[int, float]:
    """Riders and kilometres, by each ride's last revision."""
    rides = [ride[-1] for day in days_of(records).values() for ride in day]
    return sum(len(ride["riders"]) for ride in rides), sum(ride["incurred_distance_m"] for ride in rides) / 1000


def compare(name: str, seeds: range, limit_s: float) -> None:
    """One decision knows every booking at the first window's end, and who will cancel."""
    (network, auditor), row, totals = city_and_auditor(ROWS[name].is_calibrated), ROWS[name], []
    network = network.under(network.transit, time_limit=limit_s, gap=0.005)
    for seed in seeds:
        booked, cancelled = bookings(row, seed)
        gone = {each["rider_id"] for each in cancelled}
        at_once = match_events(network, [each for each in booked if each["id"] not in gone], seconds(cities.PORTO_END))
        days = [replayed(network, booked + cancelled, look_ahead=ahead) for ahead in ("2h", 0)]
        for records in days:
            (audit_announced if cancelled else audit_day)(auditor, booked, records)
        totals.append([figure for records in (at_once.records, *days) for figure in delivered(records)])
        print(f"  seed {seed}:", *(f"{each:.0f}" for each in totals[-1]), flush=True)
    once, once_km, *others = (sum(column) / len(seeds) for column in zip(*totals, strict=True))
    cells = [
        f"{served:.0f} ({served / once:.1%}), {km:.0f} km ({km / once_km:.3f})"
        for served, km in (others[:2], others[2:])
    ]
    print(name, f"{once:.0f}, {once_km:.0f} km", *cells, sep=" | ", flush=True)


def four_windows(seeds: range, gap: float) -> None:
    """Of 1,000 riders each, all booked the evening before, with the default time limit."""
    network, auditor = city_and_auditor(False)
    for seed in seeds:
        booked, _ = bookings(Row(4, 1000), seed)
        records = replayed(network.under(network.transit, gap=gap), booked)
        print(f"four windows, seed {seed}: served and metres", *audit_day(auditor, booked, records))
        for each in (
            record for record in records if record["type"] == "window_summary" and record["look_ahead"]["riders"]
        ):
            whole, times = each["look_ahead"], (each["window_end"][11:16], each["elapsed_s"])
            print(" ", *times, each["served"], each["gap"], whole["riders"], whole["gap"], each["phases_s"], flush=True)


def in_the_service(seeds: range) -> None:
    """From the window's end until its summary is read from Apache Kafka. Its bookings came half a minute before."""
    with tempfile.TemporaryDirectory() as name, Kafka(folder := Path(name)) as broker:
        broker.start()
        for seed in seeds:
            with Service(broker.address, folder) as service:
                service.send(*release.demand(1000, seed))
                rules = "--gap", 0.01, "--min-transit", 0, "--max-car-share", 0
                flags = "--city", cities.porto().folder, "--clock-start", "2024-09-11T07:29:15", *rules
                service.worker(*flags, advises=True).ready()
                [summary] = wait_until(lambda: service.records("window_summary"), "the window")
                taken_s = service.clock()(service.arrivals[-1]) - seconds(cities.PORTO_END)
            figures = f"{taken_s:.2f} s, {taken_s / greedy_s(seed):.2f} G", summary["look_ahead"], summary["gap"]
            print(f"the service, seed {seed}:", *figures, summary["phases_s"], flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    everything = [*ROWS, "four-windows", "service"]
    parser.add_argument("rows", nargs="*", default=everything, help=f"some of {', '.join(everything)}")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--time-limit", type=float, default=10, help="of each decision in the comparison, s")
    parser.add_argument("--gap", type=float, default=0.01, help="at which each of the four windows stops")
    arguments, started = parser.parse_args(), time.monotonic()
    seeds = range(1, arguments.seeds + 1)
    print("row | one decision: served, km | the stream, and against that | the same with --look-ahead 0")
    for name in arguments.rows:
        if name in ROWS:
            compare(name, seeds, arguments.time_limit)
        elif name == "four-windows":
            four_windows(seeds, arguments.gap)
        else:
            in_the_service(seeds)
    print(f"{time.monotonic() - started:.0f} s in all")


if __name__ == "__main__":
    main()
