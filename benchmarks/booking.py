"""From a firm booking to its answer on Apache Kafka, in calibrated Porto, once many bookings are open.

The time is a client's: from handing the request to its producer, to reading the status. Windows are decided meanwhile.
"""

import argparse
import asyncio
import functools
import json
import random
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from aiokafka import AIOKafkaConsumer, TopicPartition

from benchmarks.day import halves
from matcher.rules.network import Network
from routing.base.spelling import to_iso
from simulation import feeder
from simulation.demand import generate
from simulation.options import SimulationOptions
from tests.auditor.rides import seconds
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.service import Service, wait_until

WINDOWS, RIDERS, AT_ONCE = 16, 220, 10


def day(city, vans):
    """The shifts of a day, and its commuters in a random order."""
    network, start = Network(city, SimulationOptions()), seconds(cities.PORTO_START)
    draws = functools.partial(feeder.FeederDraws, feeder.survey(network, start, 4))
    windows = list(generate(network, start, WINDOWS, RIDERS, 1, vans, draws))
    riders = [feeder.event_of(each, city.zone) for window in windows for each in window.riders]
    random.Random(1).shuffle(riders)
    return [feeder.event_of(each, city.zone) for each in windows[0].drivers], riders


def listen(service):
    """Each rider's first status and when it came, as they come."""
    answers = {}

    async def gather():
        async with AIOKafkaConsumer(bootstrap_servers=service.broker, auto_offset_reset="earliest") as consumer:
            consumer.assign([TopicPartition(service.prefix + "booking-status", 0)])
            async for record in consumer:
                status = json.loads(record.value)
                answers.setdefault(status.get("rider_id"), (time.time(), status["status"]))

    async def begin():
        return asyncio.create_task(gather())

    async def end(task):
        task.cancel()
        await asyncio.wait([task])

    task = service.run(begin())
    service.callback(lambda: service.run(end(task)))
    return answers


def in_figures(waits_s):
    return "median {:.2f} s, 99 in 100 within {:.2f} s, longest {:.2f} s, of {}".format(
        *np.quantile(waits_s, [0.5, 0.99, 1]), len(waits_s)
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--open", type=int, default=2000, help="bookings that are confirmed before any is timed")
    parser.add_argument("--vans", type=int, default=100)
    parser.add_argument("--timed", type=int, default=600)
    arguments, city, folder = parser.parse_args(), cities.porto(), Path(tempfile.mkdtemp(prefix="mtrs-booking-"))
    halves(1)[0].save(shutil.copytree(city.folder, folder / "porto"))
    shifts, riders = day(city, arguments.vans)
    with Kafka(folder) as broker, Service(broker.start().address, folder) as service:
        clock = "--clock-start", to_iso(seconds(cities.PORTO_START) + 1920, city.zone), "--window", "2m"
        service.worker("--city", folder / "porto", *clock, "--firm", "--time-limit", 30).ready()
        answers, started = listen(service), time.time()
        service.send(*shifts)

        def book(count):
            batch, sent = [riders.pop() for _ in range(count)], time.time()
            service.send(*batch)
            wait_until(lambda: all(each["id"] in answers for each in batch), f"answers; see {folder}", 300)
            return sent, answers[batch[-1]["id"]][0]

        while (told := Counter(status for _, status in answers.values()))["confirmed"] < arguments.open:
            book(AT_ONCE)
            print(
                f"\r{told['confirmed']} confirmed and {told['unserved']} refused in {time.time() - started:.0f} s",
                end="",
                flush=True,
            )
        timed = [book(1) for _ in range(arguments.timed)]
        service.await_window((now := service.clock())(), 300, ["porto"])
        windows = [(seconds(each["window_end"]), each) for each in service.records("window_summary")]
    solving = [(end, end + each["elapsed_s"]) for end, each in windows if each["elapsed_s"] > 5]
    during = [(sent, told) for sent, told in timed if any(a <= now(told) and now(sent) <= b for a, b in solving)]
    print("\nAll:", in_figures([told - sent for sent, told in timed]))
    print("During a window:", in_figures([told - sent for sent, told in during]) if during else "none")
    print("The last window:", {name: windows[-1][1].get(name) for name in ("look_ahead", "elapsed_s", "phases_s")})
    shutil.rmtree(folder)


if __name__ == "__main__":
    main()
