"""The board's routes."""

import asyncio
import functools
import logging
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

import orjson
from aiohttp import web

from mtrs.board.guard import Guard, guarded
from mtrs.board.openapi import ACTIONS, REGION, openapi
from mtrs.board.options import BoardOptions
from mtrs.board.reading import Reader
from mtrs.board.scores import Scores
from mtrs.board.views import Views
from mtrs.report.features import features_of
from mtrs.report.page import shared_parts, streets_of
from routing.city import City
from streams.account.history import History
from streams.health import Trouble
from streams.kafka.sending import publish
from streams.listening import Refused, body_of, listening
from streams.solver.zones import LiveZones, zone_files
from streams.tasks import together
from streams.wire.events import MAX_RECORD_BYTES, Rejected, RideReply, decode, known_part, validate

log = logging.getLogger(__name__)

_ID = "{id:[^/]+}"


class _Region(NamedTuple):
    views: Views
    scores: Scores
    map: bytes


def _json(value: Any, status: int = 200) -> web.Response:
    body = value if isinstance(value, bytes) else orjson.dumps(value)
    return web.Response(body=body, status=status, content_type="application/json")


async def _file(text: str, kind: str, _: web.Request) -> web.Response:
    return web.Response(text=text, content_type=kind)


class _Routes:
    def __init__(self, folders: Mapping[str, Path], options: BoardOptions) -> None:
        cities, paths = {name: City(folder) for name, folder in folders.items()}, zone_files(options.zones, folders)
        self._options, self._guard, self._regions = options, Guard(options), dict[str, _Region]()
        self.reader = Reader(options, {name: city.zone for name, city in cities.items()})
        for name, city in cities.items():
            views, zones = Views(self.reader.days[name], city, options.window), LiveZones(paths.get(name)).of(city)
            drawn = {"streets": streets_of(city), "features": features_of(city, History(city.zone), zones)}
            city.path(city.stations[0].kerb, city.stations[-1].kerb)  # loads its roads
            self._regions[name] = _Region(views, Scores(views, zones, options), orjson.dumps(drawn))

    def app(self) -> web.Application:
        app, own = web.Application(middlewares=[guarded], client_max_size=MAX_RECORD_BYTES), files("mtrs.board")
        script, style = shared_parts()
        for path, text, kind in (
            ("/", (own / "board.html").read_text("utf-8"), "text/html"),
            ("/board.js", script + (own / "board.js").read_text("utf-8"), "text/javascript"),
            ("/board.css", style + (own / "board.css").read_text("utf-8"), "text/css"),
            ("/v1/openapi.json", orjson.dumps(openapi()).decode(), "application/json"),
        ):
            app.router.add_get(path, functools.partial(_file, text, kind))
        app.add_routes([web.get("/readyz", self.ready), web.get("/v1/regions", self.regions)])
        for path, handler in {
            "board": self.board,
            "map": self.map,
            "score": self.score,
            "search": self.search,
            f"riders/{_ID}": self.rider,
            f"drivers/{_ID}": self.driver,
        }.items():
            app.router.add_get(f"{REGION}/{path}", handler)
        app.router.add_post(f"{REGION}/events", self.send)
        return app

    async def prepare(self) -> None:
        for region in self._regions.values():
            await region.scores.prepare()
        await asyncio.Future()  # a task that ends would end the board

    def _region(self, request: web.Request, driver_id: str | None = None, must_be_current: bool = True) -> _Region:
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

    async def rider(self, request: web.Request) -> web.Response:
        if not (view := self._region(request).views.rider(request.match_info["id"], self.reader.clock)):
            raise Refused(404, "no such rider")
        return _json(view)

    async def driver(self, request: web.Request) -> web.Response:
        name = request.match_info["id"]
        if not (view := self._region(request, name).views.driver(name, self.reader.clock)):
            raise Refused(404, "no such driver")
        if self._guard.has_token(request):
            view["token"] = self._guard.token_of(request.match_info["region"], name)
        return _json(view)

    async def send(self, request: web.Request) -> web.Response:
        """The token is checked before the body is waited for. A driver's allows only their own replies."""
        day = self.reader.days.get(request.match_info["region"])
        self._guard.may_act(request, holder := self._guard.holder(request, day.drivers if day else ()))
        try:
            event = validate(value := decode(await body_of(request)))
            if event.type not in ACTIONS:
                raise Rejected(f"type: must be one of {', '.join(ACTIONS)}")
        except Rejected as cause:
            self._guard.may_act(request)
            raise Refused(400, str(cause), str(cause).partition(":")[0]) from None
        self._guard.may_act(request, event.driver_id if isinstance(event, RideReply) else None)
        self._region(request, holder, must_be_current=False)
        try:
            await publish(self._options, [sent := known_part(value) | {"region": request.match_info["region"]}])
        except Trouble as trouble:
            raise Refused(503, f"it may not have been sent: {trouble}") from None
        return _json(sent, 202)


async def run(folders: Mapping[str, Path], options: BoardOptions) -> None:
    routes = await asyncio.to_thread(_Routes, folders, options)
    async with listening(routes.app(), options.host, options.port):
        looks = "" if options.token else "; without --board-token it can only be looked at"
        log.info("the board is at http://%s:%d%s", options.host, options.port, looks)
        await together(routes.reader.run(), routes.prepare())
