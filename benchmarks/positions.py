"""500 vans in Porto that each send a fix every five seconds through the board, beside a worker on Apache Kafka.

It is run again with no fixes, to compare the time that a window takes.
"""

import argparse
import asyncio
import json
import tempfile
import time
from pathlib import Path
from statistics import median

import aiohttp
import psutil
import requests

from benchmarks import shapes
from routing.base.geo import Point
from tests.auditor.rides import seconds
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.browser import blank_page
from tests.support.service import Service, wait_until

EVERY_S, WINDOW_S, TOKEN = 5, 60, {"Authorization": "Bearer sesame"}
LATE_SHARE = 0.2  # of the time since they set out, which all vans lose


class Fleet:
    """Each van drives its first ride, a little slowly."""

    def __init__(self, service, region, vans):
        self._service, self._region, self._city = service, region, cities.porto()
        views = [requests.get(f"{region}/drivers/{van['id']}", headers=TOKEN).json() for van in vans]
        self._vans = [(van, view["tracker_token"]) for van, view in zip(vans, views, strict=True)]
        self._offset_s = seconds(requests.get(f"{region}/board", headers=TOKEN).json()["now"]) - time.time()
        self._ways, self.sent = {}, 0
        for ride in service.records("assignment"):
            if ride["stops"] and ride["driver_id"] not in self._ways:
                start, pickup = ride["stops"][:2]
                course = self._city.course(Point(**start["kerb"]), Point(**pickup["kerb"]))
                self._ways[ride["driver_id"]] = course, seconds(start["departure"]), seconds(pickup["arrival"])

    async def _drive(self, session, number, van, token):
        await asyncio.sleep(EVERY_S * number / len(self._vans))
        while True:
            now, point = time.time() + self._offset_s, Point(**van["origin"])
            if way := self._ways.get(van["id"]):
                point = way[0].point_at((1 - LATE_SHARE) * (now - way[1]) / max(way[2] - way[1], 1))
            fix = {"lat": point.lat, "lon": point.lon, "timestamp": int(now)}
            async with session.get(f"{self._region}/gps/{token}", params=fix) as answer:
                self.sent += await answer.text() == "taken"
            await asyncio.sleep(now + EVERY_S - time.time() - self._offset_s)

    async def run(self):
        async with aiohttp.ClientSession() as session:
            await asyncio.gather(*(self._drive(session, at, *each) for at, each in enumerate(self._vans[1:])))

    def to_the_page_s(self, page):
        """For the one van that sends nothing else: from a fix to its marker's move."""
        (van, token), marker = (
            self._vans[0],
            "(await import('./pages/board/vehicles.js')).markers.get(name).getLatLng().lat",
        )
        for step in range(1, 16):
            lat, began = round(van["origin"]["lat"] + step * 1e-4, 6), time.monotonic()
            requests.get(f"{self._region}/gps/{token}", van["origin"] | {"lat": lat})
            while page.evaluate(f"async (name) => {marker}", van["id"]) != lat:
                page.wait_for_timeout(50)
            yield time.monotonic() - began
            page.wait_for_timeout(2300)


def measure(service, events, windows, sends):
    vans, riders = ([each for each in events if each["type"] == kind] for kind in ("driver_offer", "rider_request"))
    city = "--city", f"porto={cities.porto().folder}"
    start = min(each["earliest_departure"] for each in riders)
    flags = "--window", WINDOW_S, "--algorithm", "greedy", "--positions", "--clock-start", start
    worker, board = service.worker(*city, *flags).ready(), service.board(*city, "--board-token", "sesame").ready()
    service.send(*events)
    wait_until(lambda: service.records("assignment") and board.get("/readyz"), "rides", 400)
    time.sleep(5)
    fleet = Fleet(service, f"http://127.0.0.1:{board.port}/v1/regions/porto", vans)
    driving = asyncio.run_coroutine_threadsafe(fleet.run(), service._loop) if sends else None
    before, began, processes = (
        len(service.records("window_summary")),
        time.monotonic(),
        [psutil.Process(e.process.pid) for e in (worker, board)],
    )
    [each.cpu_percent() for each in processes]
    wait_until(lambda: len(service.records("window_summary")) >= before + windows, "the windows", 900)
    took_s = [each["elapsed_s"] for each in service.records("window_summary")[before:]]
    print(f"with {fleet.sent / (time.monotonic() - began):.0f} fixes a second, windows took {took_s} s")
    print("  share of a core, worker and board:", *(f"{each.cpu_percent():.0f}%" for each in processes))
    print("  revisions for traffic:", worker.metric("mtrs_revisions_total", cause="traffic"), flush=True)
    if driving:
        with blank_page(offline=False, viewport={"width": 1400, "height": 850}) as page:
            page.goto(f"http://127.0.0.1:{board.port}/#token=sesame")
            page.wait_for_selector("#vehicles button")
            waits_s = list(fleet.to_the_page_s(page))
            print(f"  from a fix to the page: median {median(waits_s):.2f} s, longest {max(waits_s):.2f} s")
        driving.cancel()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("vans", 500), ("riders", 1000), ("windows", 4)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    events = json.loads(json.dumps(shapes.commuters(arguments.riders, 1, arguments.vans)))
    with tempfile.TemporaryDirectory() as name, Kafka(Path(name)) as broker:
        broker.start()
        for sends in (True, False):
            with Service(broker.address, Path(name)) as service:
                measure(service, events, arguments.windows, sends)


if __name__ == "__main__":
    main()
