"""The routes that put events on the service's topics, and what each kind of token may send by them."""

import time
from collections.abc import Callable
from dataclasses import replace

import orjson
from aiohttp import web

from matcher.base.model import Rider
from mtrs.board import shifts
from mtrs.board.day import Day, request_in
from mtrs.board.guard import Guard, ShiftLink
from mtrs.board.osmand import read_position
from mtrs.board.reading import Reader
from mtrs.board.vehicles import end_of, vehicle_of
from streams.health import Trouble
from streams.kafka.sending import Sender
from streams.listening import Refused, body_of
from streams.wire import events
from streams.wire.events import Cancel, Fix, Party, Progress, Rejected, Reply
from streams.wire.records import Json

ACTIONS = (
    "dispatch_order",
    "ride_reply",
    "cancellation",
    "ride_progress",
    "vehicle_position",
    "driver_offer",
    "rider_request",
)
UNSENT_S = 3600  # for so long after a shift, its link still delivers the reports that a phone had kept
MOST_REMEMBERED = 10_000  # taps
OVER = "this shift is over, and so is its link"


def shift_of(day: Day, link: ShiftLink, now: int) -> tuple[shifts.Shift, list[shifts.Shift]]:
    """Also all the shifts of its driver's id."""
    driver = day.drivers.get(link.driver_id)
    every = shifts.shifts_of(vehicle_of(day, driver), now) if driver else []
    if not (shift := shifts.starting_at(every, link.start)):
        raise Refused(410, OVER)
    return shift, every


def checked[T](read: Callable[[], T]) -> T:
    try:
        return read()
    except Rejected as cause:
        raise Refused(400, str(cause), str(cause).partition(":")[0]) from None


class Posting:
    def __init__(self, guard: Guard, reader: Reader, sender: Sender) -> None:
        self._guard, self._reader, self._sender = guard, reader, sender
        self._taps: dict[tuple[str, ShiftLink, Party], None] = {}  # that were sent, and may not have been read back yet
        self._drivers_of: dict[tuple[str, str], list[str]] = {}  # by region and vehicle
        self._indexed_at = 0.0

    def _day(self, request: web.Request) -> Day:
        if not (day := self._reader.days.get(request.match_info["region"])):
            raise Refused(404, "no such region")
        return day

    def _check_started(self) -> None:
        if self._reader.is_starting:
            raise Refused(503, "the board is still reading the day so far")

    def _check_at_work(self, day: Day, link: ShiftLink, to_cancel: bool) -> None:
        shift, every = shift_of(day, link, now := int(self._reader.clock.now()))
        if shift.is_over:
            raise Refused(410, OVER)
        if not shifts.has_the_id(shift, every, now, to_cancel):
            raise Refused(409, "another shift has this id now; phone the dispatcher")

    async def event(self, request: web.Request) -> web.Response:
        """The token is checked before the body is waited for."""
        region, link = request.match_info["region"], self._guard.shift_link(request)
        if not link:
            known = self._reader.days.get(region)
            self._guard.may_act(request, self._guard.holder(request, known.drivers if known else ()))
        day, body = self._day(request), await body_of(request)
        try:
            value, party = checked(lambda: _action(events.decode(body), day))
        except Refused:
            if not link:
                self._guard.may_act(request)
            raise
        sent = events.known_part(value) | {"region": region}
        sent |= request_in(value) if sent["type"] in ("driver_offer", "rider_request") else {}
        if link and isinstance(party, Rider):
            self.check_walk_on(day, link, replace(party, driver_id=party.driver_id or link.driver_id))
            await self.send(sent := sent | {"driver_id": link.driver_id})
        elif link:
            await self._tap(region, day, link, party, sent)
        else:
            self._guard.may_act(request, party.driver_id if isinstance(party, Reply) and not party.rider_ids else None)
            await self.send(sent)
        return web.Response(body=orjson.dumps(sent), status=202, content_type="application/json")

    def check_walk_on(self, day: Day, link: ShiftLink, party: Party) -> None:
        """It is the only request that a link may make, and it must not take the place of anybody's booking."""
        self._check_started()
        if not (isinstance(party, Rider) and party.walk_on and party.driver_id == link.driver_id):
            raise Refused(403, "this link books only walk-ons, and only for its own vehicle")
        self._check_at_work(day, link, to_cancel=True)
        others = day.riders[party.id].heard.values() if party.id in day.riders else ()
        if party.customer_id or any(isinstance(each.party, Rider) and each.party != party for each in others):
            raise Refused(403, "id: a walk-on from a link needs an id of its own, and no customer_id", "id")

    async def _tap(self, region: str, day: Day, link: ShiftLink, party: Party, sent: Json) -> None:
        """A phone that got no answer sends again, so what is on the topic already is not put there twice."""
        self._check_started()
        is_own = party == Cancel("driver", link.driver_id) or (
            isinstance(party, Reply | Progress | Fix) and party.driver_id == link.driver_id
        )
        if not is_own:
            raise Refused(403, "this link sends only its own driver's replies, reports, positions and breakdown")
        if (region, link, party) in self._taps:
            return
        if isinstance(party, Cancel | Fix):
            self._check_at_work(day, link, isinstance(party, Cancel))
        else:
            shift, _ = shift_of(day, link, now := int(self._reader.clock.now()))
            if shift.is_over and now >= end_of(shift.offer) + UNSENT_S:
                raise Refused(410, OVER)
            if sent.get("ride_id") not in {ride.account.ride_id for ride in shift.history}:
                raise Refused(403, "ride_id: is not a ride of this shift", "ride_id")
            if party in (each.party for each in day.drivers[link.driver_id].heard.values()):
                return
        await self.send(sent)
        if not isinstance(party, Fix):
            self._taps[region, link, party] = None
        if len(self._taps) > MOST_REMEMBERED:
            del self._taps[next(iter(self._taps))]

    async def tracker(self, request: web.Request) -> web.Response:
        """A fix from outside a shift is dropped, with a 200 all the same, or the tracker would send it for ever."""
        vehicle, region = self._guard.tracked_vehicle(request), request.match_info["region"]
        day, body, now = self._day(request), await body_of(request), self._reader.clock.now()
        self._check_started()
        event = checked(lambda: read_position(request.query, body, now))
        event |= {"type": "vehicle_position", "region": region, "driver_id": vehicle}
        _, fix = checked(lambda: _action(event, day))
        assert isinstance(fix, Fix)
        if driver_id := self._driver_at(region, vehicle, fix.at):
            await self.send(event | {"driver_id": driver_id})
        return web.Response(text="taken" if driver_id else "left out: this vehicle had no shift then")

    def _driver_at(self, region: str, vehicle: str, moment: int) -> str | None:
        if time.monotonic() > self._indexed_at + 1:
            self._indexed_at, self._drivers_of = time.monotonic(), {}
            for name, day in self._reader.days.items():
                for driver_id, driver in day.drivers.items():
                    for van in {each.vehicle_id or driver_id for each in vehicle_of(day, driver).offers}:
                        self._drivers_of.setdefault((name, van), []).append(driver_id)
        day = self._reader.days[region]
        drivers = (day.drivers[name] for name in self._drivers_of.get((region, vehicle), ()) if name in day.drivers)
        every = (shift for driver in drivers for shift in shifts.shifts_of(vehicle_of(day, driver), moment))
        own = (shift for shift in every if (shift.offer.vehicle_id or shift.offer.id) == vehicle)
        return shift.offer.id if (shift := shifts.has_the_vehicle(own, moment)) else None

    async def send(self, event: Json) -> None:
        try:
            await self._sender.send([event])
        except Trouble as trouble:
            raise Refused(503, f"it may not have been sent: {trouble}") from None


def _action(value: Json, day: Day) -> tuple[Json, Party]:
    party = events.resolve(event := events.validate(value), day.zone)
    if event.type not in ACTIONS or (
        event.type == "rider_request" and not (isinstance(party, Rider) and party.walk_on)
    ):
        raise Rejected(f"type: must be one of {', '.join(ACTIONS)}; of requests, only a single walk-on is taken here")
    return value, party
