"""What our HTTP servers share."""

import contextlib
import hmac
import logging
from collections.abc import AsyncIterator

from aiohttp import web
from aiohttp.http import HttpProcessingError

from routing.base.errors import InputError
from streams.wire.records import Refusal

log = logging.getLogger(__name__)


class Refused(Exception):
    def __init__(self, status: int, error: str, field: str | None = None, **headers: str) -> None:
        self.status, self.body = status, Refusal(error=error, field=field)
        self.headers = {name.replace("_", "-"): value for name, value in headers.items()}


def _without_the_request(record: logging.LogRecord) -> bool:
    """aiohttp's error for a malformed request quotes its bytes, and so perhaps a rider's location."""
    return not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError | web.RequestPayloadError))


@contextlib.asynccontextmanager
async def listening(app: web.Application, host: str, port: int) -> AsyncIterator[None]:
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


def bears(request: web.Request, token: str) -> bool:
    scheme, _, given = request.headers.get("Authorization", "").partition(" ")
    is_right = hmac.compare_digest(given.strip().encode(errors="replace"), token.strip().encode())
    return is_right and scheme.lower() == "bearer"
