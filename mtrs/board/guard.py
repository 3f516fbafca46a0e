"""Who may see and do what. The board shows homes and can change rides."""

import base64
import contextlib
import functools
import hashlib
import hmac
from collections.abc import Iterable
from typing import NamedTuple

import orjson
from aiohttp import web
from aiohttp.typedefs import Handler, Middleware

from mtrs.board.options import BoardOptions, is_loopback
from streams.listening import Rate, Refused, bearer, bears

BURST_S = 5
_TRACKER = "gps"
_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "connect-src 'self'; worker-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def _is_from_another_site(request: web.Request) -> bool:
    """A proxy may pass the host on without its port, as nginx's `Host $host` does. Then only the names can agree."""
    origin = request.headers.get("Origin", f"://{request.host}").partition("://")[2]
    is_own = request.host in (origin, _without_port(origin))
    return not is_own or request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")


def _without_port(host: str) -> str:
    name, _, port = host.rpartition(":")
    return name if port.isdigit() else host


def guarded(a_second: float) -> Middleware:
    """A link from elsewhere may open the page, which holds no data, but no other site may ask for any.

    Each token has a rate of its own, since many phones may come through one proxy. Tokens that are new from an address
    share one more rate, which is spent before they are checked, so that guessing is slow.
    """
    rate = Rate("requests", a_second, BURST_S)

    async def handle(request: web.Request, handler: Handler) -> web.StreamResponse:
        is_data = request.path.startswith("/v1/")
        if _is_from_another_site(request) and is_data:
            raise Refused(403, "requests from other sites are refused")
        token = hash(request.match_info.get("token") or bearer(request)) * is_data
        if token and (request.remote, token) not in rate:
            rate.spend((request.remote, "new"))
        rate.spend((request.remote, token))
        return await handler(request)

    @web.middleware
    async def answer(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            response = await handle(request, handler)
        except Refused as refusal:
            body, headers = orjson.dumps(refusal.body), refusal.headers
            response = web.Response(body=body, status=refusal.status, headers=headers, content_type="application/json")
        response.headers.update(_HEADERS)
        return response

    return answer


class ShiftLink(NamedTuple):
    """Opens one shift of one driver, and sends what they have to say of it."""

    driver_id: str
    start: int  # of the shift, when the link was made


class Guard:
    """Besides the board's own token there are three kinds: a shift's, a tracker's, and a driver's own.

    A driver's own never ends, so it only opens their view, without contacts, and sends their replies.
    """

    def __init__(self, options: BoardOptions) -> None:
        self._token = options.token
        self.token_of = functools.lru_cache(1 << 16)(self._token_of)

    def _token_of(self, region: str, driver_id: str) -> str:
        return hmac.new(self._token.encode(), orjson.dumps([region, driver_id]), hashlib.sha256).hexdigest()[:32]

    def shift_token(self, region: str, link: ShiftLink) -> str:
        return self._signed(region, link.driver_id, str(link.start))

    def tracker_token(self, region: str, vehicle: str) -> str:
        return self._signed(region, vehicle, _TRACKER)

    def _signed(self, region: str, name: str, use: str) -> str:
        """It says whose it is and what for, so that no list of tokens has to be kept."""
        seal = hmac.new(self._token.encode(), orjson.dumps([region, name, use]), hashlib.sha256).hexdigest()[:32]
        return f"{base64.urlsafe_b64encode(name.encode()).decode().rstrip('=')}.{use}.{seal}"

    def _read(self, region: str, token: str) -> tuple[str, str] | None:
        with contextlib.suppress(ValueError, TypeError):
            coded, use, _ = token.split(".")
            name = base64.urlsafe_b64decode(coded + "==").decode()
            if self._token and hmac.compare_digest(token, self._signed(region, name, use)):
                return name, use
        return None

    def shift_link(self, request: web.Request) -> ShiftLink | None:
        found = self._read(request.match_info["region"], bearer(request).decode(errors="replace"))
        return ShiftLink(found[0], int(found[1])) if found and found[1] != _TRACKER else None

    def tracked_vehicle(self, request: web.Request) -> str:
        found = self._read(request.match_info["region"], request.match_info["token"])
        if not found or found[1] != _TRACKER:
            raise Refused(401, "this is not a tracker's address; copy it from the board again")
        return found[0]

    def has_token(self, request: web.Request, driver_id: str | None = None) -> bool:
        """The board's own, or that of this driver."""
        own = [self.token_of(request.match_info["region"], driver_id)] if driver_id else []
        return bool(self._token) and any(bears(request, each) for each in (self._token, *own))

    def holder(self, request: web.Request, driver_ids: Iterable[str]) -> str | None:
        """Which of these drivers a request's token belongs to, if it is not the board's own."""
        if not (self._token and (given := bearer(request))) or self.has_token(request):
            return None
        region = request.match_info["region"]
        return next(
            (each for each in driver_ids if hmac.compare_digest(given, self.token_of(region, each).encode())), None
        )

    def may_look(self, request: web.Request, driver_id: str | None = None) -> None:
        """With no token set, only this machine may. Another site's name can lead to loopback, and so can a proxy."""
        is_passed_on = any(name in request.headers for name in ("Forwarded", "X-Forwarded-For", "Via"))
        if self._token or is_passed_on or not is_loopback(_without_port(request.host).strip("[]")):
            self.may_act(request, driver_id)

    def may_act(self, request: web.Request, driver_id: str | None = None) -> None:
        if not self._token:
            raise Refused(403, "this needs a token, and the board was started without --board-token")
        if not self.has_token(request, driver_id):
            raise Refused(401, "a bearer token is required", WWW_Authenticate="Bearer")
