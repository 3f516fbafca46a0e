"""How soon receipts, quotes and urgent rides come on Porto, over Apache Kafka: at rest, and while a window is solved.

The broker, this client, the worker and its processes share the machine.
"""

import argparse
import asyncio
import collections
import itertools
import shutil
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import aiohttp
import numpy as np

from benchmarks import release
from routing.city import City
from routing.trips import learn
from tests.auditor.rides import seconds
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.service import Service, Worker, shifted, wait_until

type Events = list[dict[str, Any]]


def spread(times_s: Sequence[float], unit: float = 1) -> str:
    low, high, most = np.percentile(times_s, [50, 95, 100]) * unit
    return f"median {low:.3g}, 95% {high:.3g}, most {most:.3g}"


def quotes(worker: Worker, riders: Events) -> str:
    times_s = []
    for rider in riders:
        started = time.monotonic()
        assert worker.quote(rider)[0] == 200
        times_s.append(time.monotonic() - started)
    return f"quotes, ms: {spread(times_s, 1000)}"


def receipts(service: Service, events: Events, name: str, rate: int = 200, for_s: int = 8) -> str:
    """For tomorrow, so that no window has them."""
    sent, stream, before = {}, itertools.cycle(events), len(service.receipts)
    for tick, moment in enumerate(time.time() + np.arange(0, for_s, 0.05)):
        time.sleep(max(moment - time.time(), 0))
        batch = [shifted(next(stream), 86_400, id=f"{name}-{tick}-{at}") for at in range(rate // 20)]
        sent |= dict.fromkeys((event["id"] for event in batch), time.time())
        asyncio.run_coroutine_threadsafe(service.produce(service._producer, batch), service._loop)
    wait_until(lambda: len(service.receipts) >= before + len(sent), "the receipts")
    came = service.receipts[before:]
    times_s = [at - sent[each.get("rider_id") or each["driver_id"]] for at, each in came]
    return f"receipts for {name}, s: {spread(times_s)}; {np.mean([each['checked'] for _, each in came]):.0%} checked"


def urgent(service: Service, riders: Events, name: str) -> str:
    """One after another. Each would be refused by now without a car, so each has an outcome."""
    times_s, served, now = [], 0, service.clock()
    for rider in riders:
        soon = shifted(rider, int(now() + 600 - seconds(rider["earliest_departure"])), id=f"{name}-{rider['id']}")
        seen, started = len(service.values), time.monotonic()
        service.send(soon)
        words = f'"{soon["id"]}"'.encode()
        try:
            [value, *_] = wait_until(lambda: [v for v in service.values[seen:] if words in v], "an answer", 12)  # noqa: B023
        except AssertionError:
            value = b""
        times_s.append(time.monotonic() - started)
        served += b'"assignment"' in value[:30]
    return f"urgent riders, s: {spread(times_s)}; {served} of {len(riders)} served"


async def flood(worker: Worker, riders: Events, is_over: Any) -> collections.Counter:
    statuses, stream = collections.Counter[int](), itertools.cycle(riders)
    async with aiohttp.ClientSession() as session:

        async def client() -> None:
            while not is_over():
                async with session.post(f"http://127.0.0.1:{worker.port}/v1/quote", json=next(stream)) as answer:
                    statuses[answer.status] += 1
                await asyncio.sleep(0.1)

        await asyncio.gather(*(client() for _ in range(50)))
    return statuses


def start(service: Service, city: City, events: Events, *flags: Any) -> Worker:
    """Ready at rest, some seconds before a window of 1,000 riders ends."""
    service.send(*events)
    clock = ("--clock-start", "2024-09-11T07:29:10")
    worker = service.worker("--city", city.folder, *clock, *flags, advises=True).ready()
    wait_until(lambda: len(service.receipts) >= len(events), "the first receipts")
    return worker


def await_window(service: Service) -> None:
    time.sleep(max(seconds(cities.PORTO_END) - service.clock()(), 0))


def answers(service: Service, city: City, events: Events) -> None:
    riders = [event for event in events if event["type"] == "rider_request"]
    worker = start(service, city, events, "--urgent", "--quote-rate", 1000, "--time-limit", 90)
    print("at rest", quotes(worker, riders[:200]), receipts(service, events, "bookings"), sep="\n  ", flush=True)
    await_window(service)
    print("during a solve", quotes(worker, riders[200:400]), sep="\n  ", flush=True)
    print(" ", receipts(service, events, "bookings of a window's mix"), flush=True)
    print(" ", receipts(service, riders, "requests alone"), flush=True)
    print(" ", urgent(service, riders[400:410], "during"), flush=True)
    assert not service.records("window_summary"), "the solve was over too soon"
    wait_until(lambda: service.records("window_summary"), "the window")
    print("after it", urgent(service, riders[410:430], "after"), sep="\n  ", flush=True)


def under_flood(service: Service, city: City, events: Events, is_flooded: bool) -> None:
    worker = start(service, city, events, "--time-limit", 20)
    await_window(service)
    started, riders = time.monotonic(), [event for event in events if event["type"] == "rider_request"]

    def is_over() -> bool:
        return bool(service.values) and b"window_summary" in service.values[-1][:30]

    statuses = service.run(flood(worker, riders, is_over)) if is_flooded else {}
    [summary] = wait_until(lambda: service.records("window_summary"), "the window")
    figures = (
        f"published after {time.monotonic() - started:.1f} s, {summary['served']} served, gap {summary['gap']:.2%}"
    )
    print(f"a window with a limit of 20 s, and quotes by status {dict(statuses)}: {figures}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["answers", "calm", "flood"], help="some of answers, calm, flood")
    parser.add_argument("--calibrated", action="store_true", help="its solves are shorter")
    arguments, city, events = parser.parse_args(), cities.porto(), release.demand(1000, 1)
    with tempfile.TemporaryDirectory() as name, Kafka(folder := Path(name)) as broker:
        if arguments.calibrated:
            city = City(shutil.copytree(city.folder, folder / "porto"))
            learn(city, city.roads, "osrm", cities.porto_trips()).calibration.save(city.folder)
        broker.start()
        for row in arguments.rows:
            with Service(broker.address, folder) as service:
                answers(service, city, events) if row == "answers" else under_flood(
                    service, city, events, row == "flood"
                )


if __name__ == "__main__":
    main()
