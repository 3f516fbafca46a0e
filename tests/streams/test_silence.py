"""Whatever keeps a window from being decided, the worker says so and gets over it."""

import time

import psutil
import pytest

from streams.bookings.model.log import Source
from streams.bookings.stored import entries
from streams.wire.events import resolve, validate
from tests.auditor.rides import seconds
from tests.faults.wall_clock import WallClock, patched
from tests.support.cities import TOWN_START, rider_ids
from tests.support.service import due_soon, wait_until

SPEED, WINDOW_S = 200, 600

# The first time that the ledger's method is called after the file appears, it does something else.
FAULT = """
import asyncio, pathlib, sys, time
if "serve" in sys.orig_argv:
    from streams.kafka.log.ledger import Ledger
    sound, trigger = Ledger.append, pathlib.Path({trigger!r})
    async def append(*arguments):
        if trigger.exists():
            trigger.unlink()
            {fault}
        await sound(*arguments)
    Ledger.append = append
"""
DEAF = (
    "exec('async def deaf():\\n while True:\\n  try: await asyncio.sleep(9)\\n  except BaseException: pass', globals())"
)


def flags(town):
    clock = "--clock-start", TOWN_START, "--clock-speed", SPEED, "--window", WINDOW_S
    return "--city", town.folder, *clock, "--algorithm", "greedy", "--time-limit", 1


def ends(service):
    return [seconds(each["window_end"]) for each in service.records("window_summary")]


def serves(service, events):
    service.send(*(events := due_soon(events, service.clock()())))
    return any(each[0]["type"] == "assignment" for each in service.await_outcomes(rider_ids(events), 60).values())


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("raise asyncio.CancelledError", "has ended for no known cause"),
        (f"{DEAF}; await deaf()", "a window of town is overdue"),
        ("time.sleep(9999)", "event loop is blocked"),
    ],
    ids=["cancelled", "hung_and_deaf_to_cancellation", "blocked"],
)
def test_a_region_that_stops_for_no_known_cause(kafka_service, town, town_events, tmp_path, fault, words):
    service, trigger = kafka_service, tmp_path / "trigger"
    launcher = patched(tmp_path / "fault", FAULT.format(trigger=str(trigger), fault=fault))
    worker = service.worker(*flags(town), "--stall-after", 2, launcher=launcher).ready()
    trigger.touch()
    if "overdue" in words:
        worker.stalled("log", words)
    wait_until(lambda: any(words in line and "starting again" in line for line in worker.log.open()), "a fresh start")
    assert worker.ready().metric("mtrs_restarts_total") == 1  # first, for on this clock a slow start takes hours
    assert serves(service, town_events)


def test_a_solver_that_hangs(kafka_service, town, town_events):
    service = kafka_service
    worker = service.worker(*flags(town), "--stall-after", 2).ready()
    service.await_window(0)
    [solver] = worker.children()
    solver.suspend()
    worker.stalled("decision", "a window of town is overdue: its solver")
    service.await_window(service.clock()(), 60)
    assert not psutil.wait_procs([solver], 5)[1] and serves(service, town_events)


def test_a_worker_that_never_decides_does_not_pass_for_one_that_has(kafka_service, town):
    """As under a supervisor that restarts it again and again."""
    service, name = kafka_service, "mtrs_last_decision_timestamp_seconds"
    worker = service.worker(*flags(town)[:4], "--algorithm", "greedy").ready()
    first = wait_until(lambda: worker.metric(name), "the metric")
    worker.process.kill()
    worker = service.worker(*flags(town)[:4], "--algorithm", "greedy").ready()
    assert wait_until(lambda: worker.metric(name), "the metric") == first


def test_a_wall_clock_that_is_wrong_from_the_start_and_then_leaps_about(kafka_service, town, town_events, tmp_path):
    service, wall = kafka_service, WallClock(tmp_path / "clock")
    wall.set(7200)
    worker = service.worker(*flags(town), launcher=wall.launcher, advises=True).ready()
    now = service.clock()
    assert 0 < now() - seconds(TOWN_START) < 240 * SPEED and "clock is +7200 s from Kafka's" in worker.log.read_text()
    assert serves(service, town_events) and service.receipts
    for ahead_s in (0, 3600, -3600, 0):
        wall.set(ahead_s)
        wait_until(lambda s=ahead_s: abs(worker.metric("mtrs_clock_skew_seconds") - s) < 1, "the skew", 10)
        service.await_window(now(), 30)
        assert max(ends(service)) <= now()
    assert ends(service) == sorted(set(ends(service))) and not worker.metric("mtrs_restarts_total")


def test_a_log_that_holds_a_tick_from_the_future(kafka_service, town, town_events):
    """With a booking that the same clock took in, and as a worker of log format 5 wrote them."""
    service = kafka_service
    worker = service.worker(*flags(town)).ready()
    service.await_window(0)
    now, held = service.clock(), town_events[0] | {"id": "held"}
    future = int(now() + 3600 * SPEED) // WINDOW_S * WINDOW_S
    [rider] = due_soon([held], now() + 1200)
    written = entries.event_entry(resolve(validate(rider), town.zone), future + 1, Source("in", 0, 0, 0), "")
    worker.process.kill()
    service.write(
        "mtrs-log-town", *(entries.encode(each | {"format": 5}) for each in (entries.tick_entry(future), written))
    )
    worker = service.worker(*flags(town)).ready()
    service.await_window(now(), 30)
    assert "closed before its end" in worker.log.read_text() and max(ends(service)) <= now()
    assert serves(service, town_events) and service.await_outcomes(["held"], 30)

    service.write("mtrs-log-town", entries.encode(entries.tick_entry(future)))  # and under a running worker
    time.sleep(1)
    service.await_window(now(), 30)
    assert ends(service) == sorted(set(ends(service))) and max(ends(service)) <= now()
