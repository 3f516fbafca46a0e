"""POST /v1/quote. Whatever can be refused is, before the adviser hears of it."""

import asyncio
import logging
import time
from collections.abc import Mapping
from zoneinfo import ZoneInfo

import orjson
from aiohttp import web

from matcher.base.model import Rider
from monitoring.metrics import Metrics
from streams.advice.adviser import Adviser
from streams.bookings.model.log import Policy
from streams.bookings.pool.booking import beyond_horizon
from streams.bookings.pool.receipts import question
from streams.listening import Rate, Refused, bears, body_of
from streams.options import ServiceOptions
from streams.solver.parent import SolverFailure
from streams.wire.events import Rejected, decode, expanded, region_of, resolve, validate
from streams.wire.records import Quote

log = logging.getLogger(__name__)

RATE, BURST_S = 25, 8
MOST_WAITING = 32
PATIENCE_S = 5  # for the adviser


class Quotes:
    def __init__(
        self, options: ServiceOptions, policies: Mapping[str, Policy], adviser: Adviser, metrics: Metrics
    ) -> None:
        self._options, self._policies, self._adviser, self._metrics = options, policies, adviser, metrics
        self._rate = Rate("quotes", options.quote_rate or RATE, BURST_S)
        self._waiting: set[asyncio.Task] = set()

    async def handle(self, request: web.Request) -> web.Response:
        started = time.monotonic()
        try:
            self._admit(request)
            status, body, headers = 200, orjson.dumps(await self._quote(await body_of(request))), {}
        except Refused as refusal:
            status, body, headers = refusal.status, orjson.dumps(refusal.body), refusal.headers
        self._metrics.count_quote(status, time.monotonic() - started)
        return web.Response(body=body, status=status, headers=headers, content_type="application/json")

    def _admit(self, request: web.Request) -> None:
        """Strangers are turned away first, so that they use up nobody's rate."""
        if (token := self._options.quote_token) and not bears(request, token.get_secret_value()):
            raise Refused(401, "a bearer token is required", WWW_Authenticate="Bearer")
        self._rate.spend()

    async def _quote(self, body: bytes) -> Quote:
        try:
            value = decode(body)
            if isinstance(value, dict):  # neither says anything here
                value = {"type": "rider_request", "id": "quote"} | {
                    name: each for name, each in value.items() if each is not None
                }
                if value["type"] != "rider_request":
                    raise Rejected("type: must be rider_request")
            event = validate(value)
            policy = self._policies[region := region_of(event, self._policies, self._options.default_region)]
            rider = resolve(event, ZoneInfo(policy.timezone), self._options.min_time_saving)
            rider = expanded(rider, ZoneInfo(policy.timezone))[0]  # of a series, the first trip
            assert isinstance(rider, Rider)
            if self._options.is_metered and not self._options.quote_rate:
                raise Refused(503, f"{region} cannot be quoted: that spends GraphHopper's credits; set --quote-rate")
            if not (clock := self._adviser.clock):
                raise Refused(503, f"{region} cannot be quoted yet: its city is loading", Retry_After="5")
            if fault := beyond_horizon(policy, rider, now := int(clock.now())):
                raise Rejected(fault)
        except Rejected as cause:
            raise Refused(400, str(cause), str(cause).partition(":")[0]) from None
        if len(self._waiting) >= MOST_WAITING:
            raise Refused(429, f"{MOST_WAITING} quotes are waiting already", Retry_After="1")
        # One that is given up on still holds its place, for the adviser has yet to get through it.
        self._waiting.add(asking := asyncio.create_task(self._ask(region, policy, rider, now)))
        asking.add_done_callback(self._waiting.discard)
        answer = asking.result() if (await asyncio.wait([asking], timeout=PATIENCE_S))[0] else "it takes too long"
        if isinstance(answer, str):
            raise Refused(503, f"{region} cannot be quoted now: {answer}", Retry_After="5")
        return answer

    async def _ask(self, region: str, policy: Policy, rider: Rider, now: int) -> Quote | str:
        try:
            return await self._adviser.quote(region, question(policy, rider, now))
        except SolverFailure as failure:
            log.warning("a quote failed: %s", failure, extra={"region": region, "cause": failure.cause})
            return {"router": "its router fails", "city": "its city cannot be loaded"}.get(failure.cause, "see the log")
