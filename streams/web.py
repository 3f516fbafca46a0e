"""The worker's HTTP routes."""

import contextlib
import functools
import logging
from collections.abc import AsyncIterator

from aiohttp import web
from aiohttp.http import HttpProcessingError
from prometheus_client.aiohttp import make_aiohttp_handler

from monitoring.metrics import Metrics
from routing.base.errors import InputError
from streams.advice.quotes import Quotes
from streams.health import Health
from streams.wire.events import MAX_RECORD_BYTES
from streams.wire.openapi import QUOTE_PATH, openapi

log = logging.getLogger(__name__)


def _without_the_request(record: logging.LogRecord) -> bool:
    """aiohttp's error for a malformed request quotes its bytes, and so perhaps a rider's location."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | web.RequestPayloadError))


@contextlib.asynccontextmanager
async def serving(host: str, port: int, metrics: Metrics, health: Health, quotes: Quotes | None) -> AsyncIterator[None]:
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
    log.addFilter(_without_the_request)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1, auto_decompress=False)
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port} ({error.strerror}); choose another --port") from None
        yield
    finally:
        await runner.cleanup()
