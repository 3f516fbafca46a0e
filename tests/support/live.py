"""A worker on Porto whose vehicles are disrupted after its rides are announced."""

import time
from typing import NamedTuple

from simulation.trip_updates import write_updates
from tests.auditor.disruption import Disruption
from tests.auditor.rides import seconds
from tests.support.cities import PORTO_END, rider_ids
from tests.support.service import wait_until


class Trial(NamedTuple):
    changes: Disruption
    before: dict  # each rider's outcome
    after: dict
    mend_s: float  # from writing the feeds to the last record that it led to
    worker: object

    def stranded(self, outcomes):
        """The riders of standing rides who would miss a vehicle or their car."""
        journeys = (each for [ride] in outcomes.values() if "stops" in ride for each in ride["riders"])
        return {each["rider_id"] for each in journeys if self.changes.strands(each)}


def disrupt(service, city, auditor, events, *flags, speed=1, after_s=0, seed=1):
    """One window of 90 minutes decides every rider. Then a fifth of the vehicles are late or cancelled."""
    feeds = {name: service.folder / f"{service.prefix}{name}.pb" for name in auditor.feeds}
    for path in feeds.values():
        write_updates(path, [])
    service.send(*events)
    flags = [*flags, *(f"--realtime={name}={path}" for name, path in feeds.items()), "--realtime-interval", "0.1s"]
    start = f"2024-09-11T07:{'29:45' if speed == 1 else '25:00'}"
    worker = service.worker(
        "--city", city.folder, "--window", "90m", "--clock-start", start, "--clock-speed", speed, *flags
    )
    wait_until(lambda: service.records("window_summary"), "the window", 300)
    before, now = dict(service.await_outcomes(rider_ids(events))), service.clock()
    changes = Disruption(auditor, at := int(max(now() + 2 * speed, seconds(PORTO_END) + after_s)), 0.2, seed)
    time.sleep(max(at - now(), 0) / speed)
    count, started = len(service.values), time.monotonic()
    for name, path in feeds.items():
        write_updates(path, changes.updates[name])
    last = started
    while last == started or time.monotonic() < last + 3 or before.keys() - service.outcomes().keys():
        assert time.monotonic() < started + 180, f"the rides were not mended; see {worker.log}"
        if len(service.values) > count:
            count, last = len(service.values), time.monotonic()
        time.sleep(0.05)
    return Trial(changes, before, dict(service.outcomes()), last - started, worker)
