"""The service's targets on Apache Kafka. The broker, this client and the worker share the machine."""

import argparse
import tempfile
import time
from pathlib import Path
from typing import Any

import psutil

from routing.build import build_city
from simulation.town import write_town
from tests.auditor.rides import seconds
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START, demand, rider_ids
from tests.support.service import Service, Worker, shifted, wait_until

Events = list[dict[str, Any]]


def copies(events: Events, count: int, shift_s: int = 0) -> Events:
    return [shifted(events[n % len(events)], shift_s, id=f"{n}.{shift_s}") for n in range(count)]


def serve(service: Service, *flags: Any) -> Worker:
    return service.worker(*flags, advises=True)


def intake_and_recovery(service: Service, city: Path, events: Events) -> None:
    def held(worker: Worker) -> bool:
        time.sleep(0.2)
        return worker.metric("mtrs_open_requests") + worker.metric("mtrs_open_offers") == 25_000

    flags = ("--city", city, "--clock-start", TOWN_START)
    worker, batch = serve(service, *flags).ready(), copies(events, 25_000)
    started = time.monotonic()
    service.send(*batch)
    wait_until(lambda: held(worker), "intake")
    print(f"intake: {25_000 / (time.monotonic() - started):.0f} events a second, from the producer into the state")
    worker.process.kill()
    started, worker = time.monotonic(), serve(service, *flags)
    wait_until(lambda: held(worker), "recovery")
    print(f"recovery: 25,000 open events {time.monotonic() - started:.1f} s after kill -9, from a new process")


def transactions(service: Service, city: Path, events: Events) -> None:
    """A backlog, since a producer cannot make one-record transactions as fast as a worker takes them in."""
    worker, batch = serve(service, "--city", city, "--clock-start", TOWN_START).ready(), copies(events, 5000)
    with service.producer(transactional_id="gate", transaction_timeout_ms=600_000) as gate:  # holds back all behind it
        service.run(gate.begin_transaction())
        service.run(service.produce(gate, [events[0], events[-1]]))
        service.transact(*(([event], True) for event in batch))
        started = time.monotonic()
        service.run(gate.abort_transaction())
        wait_until(lambda: worker.metric("mtrs_events_total") == len(batch), "intake")
    print(f"transactions: {len(batch) / (time.monotonic() - started):.0f} events a second, one in each transaction")


def large_window(service: Service, city: Path, events: Events) -> None:
    riders = [shifted(e, seconds(TOWN_START) + 7200 - seconds(e["earliest_departure"])) for e in events[:100]]
    batch = copies(riders, 10_000) + copies([e for e in events if e.get("kind") == "designated"], 4000, 1)
    service.send(*batch)
    clock = ("--clock-start", "2025-03-12T07:59:30", "--window", "1h")
    serve(service, "--city", city, *clock, "--algorithm", "greedy", "--memory-budget", 32)
    service.await_outcomes(rider_ids(batch), 900)
    [summary] = wait_until(lambda: service.records("window_summary"), "the summary")
    largest = max(map(len, service.values))
    print(f"large window: {summary['served']} of {summary['riders']} riders served; largest record {largest} bytes")


def week(service: Service, city: Path, events: Events) -> None:
    """Seven days in about three minutes, with the same bookings every two hours."""
    clock = ("--clock-start", TOWN_START, "--clock-speed", 3600, "--window", "2h", "--notice", 1800)
    worker = serve(service, "--city", city, *clock, "--algorithm", "greedy").ready()
    now, process, sizes = service.clock(), psutil.Process(worker.process.pid), []
    for step in range(1, 7 * 12 + 1):
        service.send(*copies(events[::4], len(events) // 4, (step + 1) * 7200))
        time.sleep(max(seconds(TOWN_START) + step * 7200 - now(), 0) / 3600)
        if step % 12 == 0:
            sizes.append("+".join(str(p.memory_info().rss >> 20) for p in (process, *process.children())))
    print(
        f"week: {len(service.outcomes())} riders decided; worker+solver+adviser MB after each day: {', '.join(sizes)}"
    )


if __name__ == "__main__":
    rows = {"intake": intake_and_recovery, "transactions": transactions, "large": large_window, "week": week}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=list(rows), help=f"some of {', '.join(rows)}")
    names = parser.parse_args().rows
    with tempfile.TemporaryDirectory() as name, Kafka(folder := Path(name)) as broker:
        osm, gtfs = write_town(folder)
        town = build_city(osm, [gtfs], folder / "town", folder / "cache")
        template, address = demand(town, TOWN_START, 100), broker.start().address
        for row in names:
            with Service(address, folder) as each:
                rows[row](each, town.folder, template)
