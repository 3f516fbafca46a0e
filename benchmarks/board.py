"""The board with 200 vans and 10,000 riders: one simulated hour in Porto, copied through a day, on Apache Kafka."""

import argparse
import json
import re
import tempfile
import time
from datetime import datetime, timedelta
from pathlib import Path
from statistics import median
from typing import Any

import requests

from benchmarks import shapes
from benchmarks.day import halves
from matcher.rules.network import Network
from simulation.day import Simulation
from simulation.options import SimulationOptions
from streams.bookings.stored import entries
from streams.wire.events import EVENT_TYPES
from tests.auditor.rides import seconds
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.browser import blank_page
from tests.support.service import Service

RIDERS, COPIES, VANS, APART = 2000, 5, 200, timedelta(hours=3)
NOW = "2024-09-11T20:20:00+01:00"  # amid the last copy's rides


def whole_day() -> list[dict[str, Any]]:
    city, options = cities.porto(), SimulationOptions(algorithm="greedy", declines=0.05, mending=False)
    events = shapes.commuters(RIDERS, 1, VANS)
    lived = Simulation(Network(city, options, calibration=halves(1)[0]), options, None, None, None).live(events)
    text, copies = json.dumps([*events, *(each for each in lived if each["type"] != "rider_fate")]), []
    for copy in range(COPIES):

        def later(found: re.Match[str], copy: int = copy) -> str:
            return (datetime.fromisoformat(found[0]) + copy * APART).isoformat()

        moved = re.sub(r"2024-09-\d\dT[\d:]{8}", later, text).replace('"r-0911', f'"r{copy}-0911')
        copies += json.loads(re.sub(r'"(id|ride_id)": "([0-9a-f]{24,32})"', rf'"\1": "{copy}\2"', moved))
    return [each for each in copies if each["type"] != "ride_progress" or each["at"] < NOW]


def measure(service: Service, records: list[dict[str, Any]], picture: Path | None) -> None:
    service.send(*(each for each in records if each["type"] in EVENT_TYPES))
    service.write("assignments", *(json.dumps(each).encode() for each in records if each["type"] not in EVENT_TYPES))
    service.create("mtrs-clock")
    service.write("mtrs-clock", entries.encode({"clock": {"start": seconds(NOW), "speed": 1, "anchor": time.time()}}))
    started, board = time.monotonic(), service.board("--city", f"porto={cities.porto().folder}")
    address = f"http://127.0.0.1:{board.ready().port}"
    print(f"{len(records)} records; ready after {time.monotonic() - started:.1f} s")
    answers = [requests.get(f"{address}/v1/regions/porto/board", timeout=60) for _ in range(20)]
    times_ms, view = [1000 * each.elapsed.total_seconds() for each in answers], answers[-1].json()
    print(f"{len(view['vehicles'])} vehicles and {len(view['attention'])} concerns in {median(times_ms):.0f} ms")
    with blank_page(offline=False, viewport={"width": 1400, "height": 850}) as page:
        opened = time.monotonic()
        page.goto(address)
        page.wait_for_selector("#vehicles button")
        page.wait_for_selector("#toggle", timeout=300_000)
        print(f"the first scorecard is there {time.monotonic() - opened:.1f} s after the page is opened")
        page.evaluate(
            "new PerformanceObserver((l) => tasks.push(...l.getEntries())).observe({type: 'longtask'}), tasks = []"
        )
        rides, waits_s = [each for each in records if "stops" in each and each["riders"]], []
        for ride in rides[-10:]:
            name, sent = ride["riders"][0]["rider_id"], time.monotonic()
            service.write("assignments", json.dumps(ride | {"id": name, "revision": 99, "riders": []}).encode())
            page.wait_for_selector(f"#attention button:has-text('{name} lost')")
            waits_s.append(time.monotonic() - sent)
            time.sleep(0.3)
        print(f"from a record to the page: median {median(waits_s):.2f} s, longest {max(waits_s):.2f} s")
        print(
            "the page's longest pauses, ms:",
            page.evaluate("tasks.map((each) => each.duration).sort((a, b) => b - a)")[:5],
        )
        if picture:
            page.screenshot(path=picture)
    print(f"peak memory {board.peak_bytes() >> 20} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--picture", type=Path)
    arguments, records = parser.parse_args(), whole_day()
    with (
        tempfile.TemporaryDirectory() as name,
        Kafka(Path(name)) as broker,
        Service(broker.start().address, Path(name)) as service,
    ):
        measure(service, records, arguments.picture)


if __name__ == "__main__":
    main()
