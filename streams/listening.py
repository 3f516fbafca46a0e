"""What our HTTP servers share."""

import asyncio
import contextlib
import functools
import hmac
import logging
import math
import resource
import time
from collections.abc import AsyncIterator, Hashable

from aiohttp import web
from aiohttp.http import HttpProcessingError
from aiohttp.typedefs import Handler

from routing.base.errors import InputError
from streams.wire.events import MAX_RECORD_BYTES
from streams.wire.records import Refusal

log = logging.getLogger(__name__)

IDLE_S, SWEEP_EVERY_S, BODY_WITHIN_S = 10, 1, 5
MOST_CONNECTIONS = 2000
MOST_ASKERS = 20_000  # whose rates are remembered; those who asked longest ago are forgotten first


class Refused(Exception):
    def __init__(self, status: int, error: str, field: str | None = None, **headers: str) -> None:
        self.status, self.body = status, Refusal(error=error, field=field)
        self.headers = {name.replace("_", "-"): value for name, value in headers.items()}


class Rate:
    """Each asker may make so many requests a second, and save up those of `burst_s` seconds."""

    def __init__(self, what: str, a_second: float, burst_s: float) -> None:
        self._what, self._a_second, self._most = what, a_second, max(burst_s * a_second, 1)
        self._saved: dict[Hashable, tuple[float, float]] = {}  # and when that was counted

    def __contains__(self, asker: Hashable) -> bool:
        return asker in self._saved

    def spend(self, asker: Hashable = None) -> None:
        saved, counted = self._saved.pop(asker, (self._most, time.monotonic()))
        saved = min(saved + ((now := time.monotonic()) - counted) * self._a_second, self._most)
        self._saved[asker] = saved - (saved >= 1), now
        if len(self._saved) > MOST_ASKERS:
            del self._saved[next(iter(self._saved))]
        if saved < 1:
            limit = f"the limit is {self._a_second:g} {self._what} a second"
            raise Refused(429, limit, Retry_After=str(math.ceil(1 / self._a_second)))


def _without_the_request(record: logging.LogRecord) -> bool:
    """aiohttp's error for a malformed request quotes its bytes, and so perhaps a rider's location."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | web.RequestPayloadError))


class _Connections:
    """Keeps idle connections from using up the process's files. aiohttp waits for a first request for ever."""

    def __init__(self) -> None:
        files = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
        self.most = MOST_CONNECTIONS if files < 0 else max(min(files // 3, MOST_CONNECTIONS), 16)
        self._idle: dict[web.RequestHandler, float] = {}  # since when; the oldest come first
        self._busy: dict[web.RequestHandler, None] = {}

    def accept(self, server: web.Server) -> web.RequestHandler:
        """At the limit, the connection that has been idle for longest makes way."""
        if len(self._idle) + len(self._busy) >= self.most:
            for held in (self._idle, self._busy):
                if oldest := next((each for each in held if each.transport), None):
                    self._close(oldest)
                    break
        self._idle[handler := server()] = time.monotonic()
        return handler

    @web.middleware
    async def noting(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        self._idle.pop(connection := request.protocol, None)
        self._busy[connection] = None
        try:
            return await handler(request)
        finally:
            self._busy.pop(connection, None)
            self._idle[connection] = time.monotonic()

    async def sweep(self) -> None:
        while True:
            await asyncio.sleep(SWEEP_EVERY_S)
            for each, since in list(self._idle.items()):
                idle_s, transport = time.monotonic() - since, each.transport
                is_gone = not transport and idle_s > SWEEP_EVERY_S
                if is_gone or (transport and idle_s > IDLE_S and not transport.get_write_buffer_size()):
                    self._close(each)

    def _close(self, connection: web.RequestHandler) -> None:
        self._idle.pop(connection, None)
        self._busy.pop(connection, None)
        if connection.transport:
            connection.transport.abort()


@contextlib.asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[None]:
    log.addFilter(_without_the_request)
    app.middlewares.insert(0, (connections := _Connections()).noting)
    runner = web.AppRunner(app, access_log=None, logger=log, shutdown_timeout=1, auto_decompress=False)
    await runner.setup()
    async with contextlib.AsyncExitStack() as stack:
        stack.push_async_callback(runner.cleanup)
        assert runner.server
        accept, backlog = functools.partial(connections.accept, runner.server), min(connections.most // 2, 128)
        try:
            server = await asyncio.get_running_loop().create_server(accept, host, port, backlog=backlog)
        except OSError as error:
            raise InputError(f"cannot listen on {host}:{port} ({error.strerror}); choose another --port") from None
        stack.callback(server.close)
        stack.callback(asyncio.create_task(connections.sweep()).cancel)
        yield


async def body_of(request: web.Request) -> bytes:
    too_large = Refused(413, f"record: is over the limit of {MAX_RECORD_BYTES} bytes", "record")
    if (request.content_length or 0) > MAX_RECORD_BYTES:
        raise too_large
    try:
        return await asyncio.wait_for(request.read(), BODY_WITHIN_S)
    except web.HTTPRequestEntityTooLarge:
        raise too_large from None
    except (TimeoutError, OSError, web.RequestPayloadError):
        raise Refused(400, "record: did not arrive whole", "record") from None


def bearer(request: web.Request) -> bytes:
    """The token that a request carries; empty if it has none."""
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    return given.strip().encode(errors="replace") if scheme.lower() == "bearer" else b""


def bears(request: web.Request, token: str) -> bool:
    return bool(given := bearer(request)) and hmac.compare_digest(given, token.strip().encode())
