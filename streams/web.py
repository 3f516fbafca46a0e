"""The worker's HTTP routes."""

import contextlib
import functools

from aiohttp import web
from prometheus_client.aiohttp import make_aiohttp_handler

from monitoring.metrics import Metrics
from streams.advice.quotes import Quotes
from streams.health import Health
from streams.listening import listening
from streams.wire.events import MAX_RECORD_BYTES
from streams.wire.openapi import QUOTE_PATH, openapi


def serving(
    host: str, port: int, metrics: Metrics, health: Health, quotes: Quotes | None
) -> contextlib.AbstractAsyncContextManager[None]:
    async def live(_: web.Request) -> web.Response:
        return web.json_response({"status": "live"})

    async def ready(_: web.Request) -> web.Response:
        if reasons := [{"cause": each.cause, "message": each.message} for each in health.reasons()]:
            return web.json_response({"status": "not ready", "reasons": reasons}, status=503)
        return web.json_response({"status": "ready"})

    async def document(_: web.Request) -> web.Response:
        return web.json_response(described())

    app, described = web.Application(client_max_size=MAX_RECORD_BYTES + 1), functools.cache(openapi)
    if quotes:
        app.add_routes([web.post(QUOTE_PATH, quotes.handle), web.get("/v1/openapi.json", document)])
    app.add_routes(
        [
            web.get("/healthz", live),
            web.get("/readyz", ready),
            web.get("/metrics", make_aiohttp_handler(metrics.registry)),
        ]
    )
    return listening(app, host, port)
