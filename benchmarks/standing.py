"""Whether a month of firm standing bookings slows today's work. The town is the invented one, and there is no Kafka."""

import tempfile
import time
from pathlib import Path

import orjson

from matcher.base.options import Options
from matcher.fleet import search
from matcher.rules.network import Network
from matcher.window.warm_up import warm_up
from routing.base.folder import default_cache
from routing.build import build_city
from simulation.town import write_town
from streams.bookings.stored.entries import tick_entry
from streams.bookings.stored.snapshots import write_snapshot
from streams.options import WindowOptions
from streams.replay import Replay
from streams.wire.series import WEEKDAYS
from tests.auditor.rides import seconds
from tests.support import cities

RIDERS, VANS = 100, 15


def timed(work):
    started = time.monotonic()
    return work(), time.monotonic() - started


def measure(network, until):
    riders = [
        each for each in cities.demand(network.city, cities.TOWN_START, RIDERS) if each["type"] == "rider_request"
    ]
    repeat, day = (
        {"repeat": {"days": list(WEEKDAYS), "until": until}},
        Replay(network, WindowOptions(firm=True), None, None),
    )
    state, end = day.log.state, seconds(cities.TOWN_END)

    def book():
        for place, event in enumerate([*cities.vans(riders, VANS), *riders]):
            day.log.take(place, day.log.read(place, event | repeat), end - 1200)
            while state.asking:
                day._mend(end - 1200)

    booking_s, confirmed = timed(book)[1], len(state.planned_in)
    day.log.fold([tick_entry(end)])
    (window, versions), listing_s = timed(state.due)
    window_s = timed(lambda: day.log.decide(network, window, versions, day.log.draw_up(network, window)))[1]
    snapshot, snapshot_s = timed(lambda: orjson.dumps(write_snapshot(state)))
    print(f"{confirmed} confirmed, in {booking_s / confirmed:.3f} s each")
    print(f"  today's {len(window.all_riders)} riders: listed in {listing_s:.3f} s, decided in {window_s:.1f} s")
    print(f"  a snapshot: {len(snapshot) >> 10} KiB, in {snapshot_s:.2f} s")


def main():
    with tempfile.TemporaryDirectory() as name:
        osm, gtfs = write_town(folder := Path(name))
        warm_up(network := Network(build_city(osm, [gtfs], folder / "town", default_cache()), Options(time_limit=10)))
        search.warm_up()
        for until in ("2025-03-12", "2025-04-10"):
            measure(network, until)


if __name__ == "__main__":
    main()
