"""The board's routes."""

import asyncio
import contextlib
import functools
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from aiohttp import web

from matcher.base.model import Driver
from mtrs.board.bookings import Bookings
from mtrs.board.guard import Guard, ShiftLink, guarded
from mtrs.board.openapi import REGION, openapi
from mtrs.board.options import BoardOptions
from mtrs.board.posting import OVER, Posting, shift_of
from mtrs.board.reading import Reader
from mtrs.board.scores import Scores
from mtrs.board.shifts import shifts_of
from mtrs.board.vehicles import end_of, take_fix, vehicle_of
from mtrs.board.views import Link, Views
from mtrs.report import page
from mtrs.report.features import features_of
from routing.base.geo import Point
from routing.base.spelling import to_iso
from routing.city import City
from routing.places.index import MOST_CHARS
from routing.walking.osm import StreetLines
from streams.account.history import History
from streams.kafka.cluster import clients
from streams.kafka.cluster.link import Link as KafkaLink
from streams.kafka.positions import PositionFeed
from streams.kafka.sending import Sender
from streams.listening import Refused, listening
from streams.solver.zones import LiveZones, zone_files
from streams.tasks import together
from streams.wire.events import MAX_RECORD_BYTES, Fix

log = logging.getLogger(__name__)

_ID = "{id:[^/]+}"
SMALL_MAP_M = 400


class _Region(NamedTuple):
    views: Views
    scores: Scores
    map: bytes
    streets: StreetLines


def _json(value: Any, status: int = 200) -> web.Response:
    body = value if isinstance(value, bytes) else orjson.dumps(value)
    return web.Response(body=body, status=status, content_type="application/json")


async def _file(text: str, kind: str, _: web.Request) -> web.Response:
    return web.Response(text=text, content_type=kind)


def _files() -> dict[str, tuple[str, str]]:
    """Each path's text and type. The worker that keeps the driver's page on a phone must lie beside that page."""
    texts = {f"/pages/{path}": text for path, text in page.sources().items()}
    for path, source in (
        ("/", "board/board.html"),
        ("/driver", "driver/driver.html"),
        ("/offline.js", "driver/offline.js"),
    ):
        texts[path] = texts.pop(f"/pages/{source}")
    kinds = {".js": "text/javascript", ".css": "text/css"}
    found = {path: (text, kinds.get(Path(path).suffix, "text/html")) for path, text in texts.items()}
    return found | {"/v1/openapi.json": (orjson.dumps(openapi()).decode(), "application/json")}


class _Routes:
    def __init__(self, folders: Mapping[str, Path], options: BoardOptions) -> None:
        cities, paths = {name: City(folder) for name, folder in folders.items()}, zone_files(options.zones, folders)
        self._options, self._guard, self._regions = options, Guard(options), dict[str, _Region]()
        self.reader = Reader(options, {name: city.zone for name, city in cities.items()})
        for name, city in cities.items():
            zones, lines = LiveZones(paths.get(name)).of(city), city.street_lines()
            views = Views(self.reader.days[name], city, options.window, options.no_show_wait, zones)
            if views.places.fault:
                log.warning("%s: %s", name, views.places.fault)
            drawn = {"streets": page.streets_of(lines), "features": features_of(city, History(city.zone), zones)}
            city.load_roads()
            self._regions[name] = _Region(views, Scores(views, options), orjson.dumps(drawn), lines)

    def app(self, sender: Sender) -> web.Application:
        app = web.Application(middlewares=[guarded(self._options.board_rate)], client_max_size=MAX_RECORD_BYTES)
        for path, (text, kind) in _files().items():
            app.router.add_get(path, functools.partial(_file, text, kind))
        app.add_routes([web.get("/readyz", self.ready), web.get("/v1/regions", self.regions)])
        for path, handler in {
            "board": self.board,
            "map": self.map,
            "score": self.score,
            "search": self.search,
            "places": self.places,
            "callers": self.callers,
            f"riders/{_ID}": self.rider,
            f"drivers/{_ID}": self.driver,
            f"drivers/{_ID}/streets": self.streets,
        }.items():
            app.router.add_get(f"{REGION}/{path}", handler)
        posting, tracker = Posting(self._guard, self.reader, sender), f"{REGION}/gps/{{token}}"
        app.router.add_post(f"{REGION}/events", posting.event)
        app.add_routes([web.get(tracker, posting.tracker, allow_head=False), web.post(tracker, posting.tracker)])
        bookings = Bookings(
            self._guard, self.reader, posting, {name: each.views for name, each in self._regions.items()}
        )
        app.router.add_post(f"{REGION}/bookings", bookings.book)
        app.add_routes([web.put(one := f"{REGION}/bookings/{_ID}", bookings.change), web.delete(one, bookings.cancel)])
        return app

    async def follow_positions(self, link: KafkaLink) -> None:
        """Once the rides are known."""

        def take(name: str, fix: Fix) -> None:
            take_fix(self.reader.days[name], self._regions[name].views.city, fix, self.reader.clock.now())

        while self.reader.is_starting:  # noqa: ASYNC110
            await asyncio.sleep(0.1)
        await PositionFeed(self._options, {name: day.zone for name, day in self.reader.days.items()}, take).follow(link)

    async def prepare(self) -> None:
        for region in self._regions.values():
            await region.scores.prepare()
        await asyncio.Future()  # a task that ends would end the board

    def _region(self, request: web.Request, driver_id: str | None = None, must_be_current: bool = True) -> _Region:
        if not (driver_id and (link := self._guard.shift_link(request)) and link.driver_id == driver_id):
            self._guard.may_look(request, driver_id)
        if not (region := self._regions.get(request.match_info["region"])):
            raise Refused(404, "no such region")
        if must_be_current and self.reader.trouble:
            raise Refused(503, self.reader.trouble)
        return region

    async def ready(self, _: web.Request) -> web.Response:
        if trouble := self.reader.trouble:
            return _json({"status": "not ready", "reasons": [{"cause": "broker", "message": trouble}]}, 503)
        return _json({"status": "ready"})

    async def regions(self, request: web.Request) -> web.Response:
        self._guard.may_look(request)
        return _json(list(self._regions))

    async def map(self, request: web.Request) -> web.Response:
        return _json(self._region(request, must_be_current=False).map)

    async def board(self, request: web.Request) -> web.Response:
        return _json(self._region(request).views.board(self.reader.clock))

    async def score(self, request: web.Request) -> web.Response:
        return _json(await self._region(request).scores.latest(self.reader.clock))

    async def search(self, request: web.Request) -> web.Response:
        return _json(self._region(request).views.search(request.query.get("q", "")))

    async def places(self, request: web.Request) -> web.Response:
        """A driver's link may ask too, for where a walk-on goes. The map is public."""
        link = self._guard.shift_link(request)
        places = self._region(request, link.driver_id if link else None, must_be_current=False).views.places
        if places.fault:
            raise Refused(503, places.fault)
        return _json({"places": [each.as_json() for each in places.search(request.query.get("q", ""))]})

    async def callers(self, request: web.Request) -> web.Response:
        return _json(self._region(request).views.day.callers.search(request.query.get("q", "")[:MOST_CHARS]))

    async def rider(self, request: web.Request) -> web.Response:
        if not (view := self._region(request).views.rider(request.match_info["id"], self.reader.clock)):
            raise Refused(404, "no such rider")
        return _json(view)

    async def driver(self, request: web.Request) -> web.Response:
        name, region = request.match_info["id"], request.match_info["region"]
        guard, clock = self._guard, self.reader.clock
        views, link = self._region(request, name).views, guard.shift_link(request)
        if (shift := shift_of(views.day, link, int(clock.now()))[0] if link else None) and shift.is_over:
            raise Refused(410, OVER)
        is_dispatcher = guard.has_token(request)
        if not (view := views.driver(name, clock, shift, bool(link or is_dispatcher or not self._options.token))):
            raise Refused(404, "no such driver")
        if is_dispatcher:
            view["token"] = guard.token_of(region, name)
            every = shifts_of(vehicle_of(views.day, views.day.drivers[name]), int(clock.now()))
            view["links"] = [self._link(region, each.offer) for each in every if not each.is_over]
        if is_dispatcher and (offer := view["offer"]):
            view["tracker_token"] = guard.tracker_token(region, offer.get("vehicle_id", name))
        return _json(view)

    def _link(self, region: str, offer: Driver) -> Link:
        start, end = (to_iso(each, self.reader.days[region].zone) for each in (offer.earliest_departure, end_of(offer)))
        return Link(
            start=start, end=end, token=self._guard.shift_token(region, ShiftLink(offer.id, offer.earliest_departure))
        )

    async def streets(self, request: web.Request) -> web.Response:
        """For the small map of a stop."""
        streets = self._region(request, request.match_info["id"], must_be_current=False).streets
        try:
            return _json(streets.around(Point(float(request.query["lat"]), float(request.query["lon"])), SMALL_MAP_M))
        except (KeyError, ValueError):
            raise Refused(400, "lat, lon: both are required, as numbers") from None


async def run(folders: Mapping[str, Path], options: BoardOptions) -> None:
    routes = await asyncio.to_thread(_Routes, folders, options)
    async with (
        contextlib.aclosing(Sender(options)) as sender,
        listening(routes.app(sender), options.host, options.port),
    ):
        looks = "" if options.token else "; without --board-token it can only be looked at"
        log.info("the board is at http://%s:%d%s", options.host, options.port, looks)
        async with clients.link(options) as link:
            await together(routes.reader.follow(link), routes.follow_positions(link), routes.prepare())
