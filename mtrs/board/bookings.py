"""The routes that book, change and cancel. Each puts an event on Kafka, and waits to read the service's answer."""

import asyncio
import hashlib
import secrets
import time
from collections.abc import Mapping, Sequence
from typing import NotRequired, TypedDict

import orjson
from aiohttp import web

from matcher.base.model import Mile, Rider
from matcher.zones.model import holding
from mtrs.board.day import Day, Heard, request_in
from mtrs.board.guard import Guard
from mtrs.board.posting import Posting, checked
from mtrs.board.reading import Reader
from mtrs.board.riders import booking_of, last_request
from mtrs.board.views import Views
from mtrs.board.words import plain
from mtrs.files.addresses import ENDS, locate
from routing.base.geo import Point, as_rows, straight_m
from streams.listening import Rate, Refused, body_of
from streams.wire import events
from streams.wire.events import Cancel, Party, Rejected
from streams.wire.records import STATUS, BookingStatus, Json, if_any
from streams.wire.series import RETURN

PATIENCE_S, LOOK_EVERY_S = 10, 0.05
STATUS_FOLLOWS_S = 2  # a change that is refused has a dead letter, and then a status
RATE, BURST_S = 10, 10  # of each region
UNSURE = "Kafka has not taken it in time, so nothing is confirmed; it may still arrive, so repeat it with the same id"
# On Kafka, such a field of another shape is taken for its sender's own, and ignored.
_SHAPED = {
    "return": "must have earliest_departure and latest_arrival",
    "repeat": "must have days, such as mon, and a date until which it repeats",
    "communities": "must be a list of names",
    "standby": "must be true or false",
    "walk_on": "must be true or false, and is for the last mile",
}


class Answer(TypedDict):
    """`booking_status` is the first that the service published after the event. It is missing in a 202.

    A request with a `return` or a `repeat` has that of each of its bookings in `statuses`, as far as they have come.
    `notes` say what is unsure about an address.
    """

    rider_id: str
    booking_status: NotRequired[BookingStatus]
    statuses: NotRequired[list[BookingStatus]]
    notes: NotRequired[list[str]]


class Bookings:
    def __init__(self, guard: Guard, reader: Reader, posting: Posting, views: Mapping[str, Views]) -> None:
        self._guard, self._reader, self._posting, self._views = guard, reader, posting, views
        self._rate = Rate("bookings", RATE, BURST_S)

    def _admit(self, request: web.Request, is_by_link: bool = False) -> Views:
        if not is_by_link:
            self._guard.may_act(request)
        if not (views := self._views.get(request.match_info["region"])):
            raise Refused(404, "no such region")
        self._rate.spend(request.match_info["region"])
        if trouble := self._reader.trouble:
            raise Refused(503, f"nothing was sent, and nothing is confirmed. {trouble}", Retry_After="5")
        return views

    async def book(self, request: web.Request) -> web.Response:
        """A repeat of a booking that the board has read is not sent, and gets the answer that the first got."""
        link = self._guard.shift_link(request)
        views, given = self._admit(request, bool(link)), await _object(request)
        key = request.headers.get("Idempotency-Key", "").encode(errors="replace")
        name = f"b-{hashlib.sha256(key).hexdigest()[:16] if key else secrets.token_hex(4)}"
        given |= {"id": name} if given.get("id") is None else {}
        event, party, notes = _completed(
            views, given | if_any(driver_id=link and given.get("driver_id", link.driver_id))
        )
        day, trips = views.day, _trips(party, views.day)
        if link:
            self._posting.check_walk_on(day, link, party)
        firsts, now = [_heard(day, each) for each in trips], int(self._reader.clock.now())
        if all(firsts) and any(_is_accepted(day, each) for each in firsts if each):
            waits = [_Wait(day, each.id, first) for each, first in zip(trips, firsts, strict=True)]
        elif any(_is_live(day, each, now) for each in {*_with_id(day, event["id"]), *(each.id for each in trips)}):
            raise Refused(409, "id: another booking has it; change that one with PUT, or choose another", "id")
        else:
            waits = await self._send(request, event, trips)
        return await self._answer(event["id"], waits, notes)

    async def change(self, request: web.Request) -> web.Response:
        """Fields that are left out stay as they were. A series that repeats is given whole."""
        views, name, given = self._admit(request), request.match_info["id"], await _object(request)
        if given.get("id") not in (None, name):
            raise Refused(400, "id: must be that in the path", "id")
        before = last_request(views.day, name) if _booked_as(views.day, name) == [name] else None
        moved = {each for pair in ENDS.items() if given.keys() & pair for each in pair}
        kept = {field: value for field, value in (before or {}).items() if field not in moved}
        event, party, notes = _completed(views, kept | given | {"id": name})
        if before and "mile" not in given and any(event[end] != before[end] for end in ENDS):
            event, party, _ = _completed(views, event | {"mile": None})
        if bool(before) == ("repeat" in event):
            cause = "a single trip cannot become a repeating one, or the other way round; cancel it, and book anew"
            raise Refused(409, f"repeat: {cause}", "repeat")
        waits = await self._send(request, event, trips := _trips(party, views.day))
        new = {trip.id.removesuffix(RETURN) for wait, trip in zip(waits, trips, strict=True) if wait.request != trip}
        changed = [  # the other way of a round trip is asked again too, if it has no seat
            wait
            for wait, trip in zip(waits, trips, strict=True)
            if wait.request != trip or (wait.has_no_seat and trip.id.removesuffix(RETURN) in new)
        ]
        for wait in () if changed else waits:
            wait.take_the_last()
        return await self._answer(name, changed or waits, notes)

    async def cancel(self, request: web.Request) -> web.Response:
        views, name = self._admit(request), request.match_info["id"]
        now, names = int(self._reader.clock.now()), _booked_as(views.day, name)
        waits = [_Wait(views.day, each) for each in names if _is_live(views.day, each, now)]
        if not waits:  # the service has nothing more to say of it
            (waits := [_Wait(views.day, names[-1])])[0].take_the_last()
        await self._publish(request, {"type": "cancellation", "rider_id": name})
        return await self._answer(name, waits, [])

    async def _send(self, request: web.Request, event: Json, trips: Sequence[Rider]) -> list["_Wait"]:
        day, now = self._views[request.match_info["region"]].day, self._reader.clock.now()
        waits = [_Wait(day, each.id) for each in trips]
        for wait, trip in zip(waits, trips, strict=True):
            wait.is_past = trip.latest_arrival <= now and trip is not trips[-1] and "repeat" in event
        await self._publish(request, event)
        return waits

    async def _publish(self, request: web.Request, event: Json) -> None:
        try:
            async with asyncio.timeout(PATIENCE_S):
                await self._posting.send(event | {"region": request.match_info["region"]})
        except TimeoutError:
            raise Refused(503, UNSURE, Retry_After="5") from None

    async def _answer(self, name: str, waits: list["_Wait"], notes: list[str]) -> web.Response:
        waits, until = [each for each in waits if not each.is_past] or waits, time.monotonic() + PATIENCE_S
        while (unanswered := [each for each in waits if not each.status]) and time.monotonic() < until:
            if all(each.refusal for each in unanswered):
                until = min(until, time.monotonic() + STATUS_FOLLOWS_S * any(each.request for each in unanswered))
            await asyncio.sleep(LOOK_EVERY_S)
        statuses = [status for each in waits if (status := each.status)]
        refusals = list(dict.fromkeys(reason for each in unanswered if (reason := each.refusal)))
        if refusals and not statuses:
            raise Refused(409, plain(refusals[0]), refusals[0].partition(":")[0])
        notes += [f"Some of it was refused: {plain(each)}." for each in refusals]
        answer = {"rider_id": name, **if_any(booking_status=statuses and statuses[0], notes=notes)}
        answer |= if_any(statuses=len(waits) > 1 and statuses)
        return web.Response(body=orjson.dumps(answer), status=200 if statuses else 202, content_type="application/json")


class _Wait:
    """For what the service says of one booking from now on, or else from an event that was heard before."""

    def __init__(self, day: Day, name: str, since: Heard | None = None) -> None:
        self._day, self._name, self.is_past = day, name, False
        earlier = [each for each in self._heard() if not since or each.at_ms < since.at_ms]
        self._known = {each.place or each.record["id"] for each in earlier}
        booking = booking_of(day, name, day.riders[name]) if name in day.riders else None
        self.request = booking.request if booking else None
        self.has_no_seat = bool(booking and booking.status in ("unserved", "standby"))

    def _heard(self) -> list[Heard]:
        return list(rider.heard.values()) if (rider := self._day.riders.get(self._name)) else []

    def _statuses(self) -> list[Json]:
        found = (each.record for each in self._heard() if each.record["type"] == STATUS)
        return sorted(found, key=lambda each: each["revision"])

    def take_the_last(self) -> None:
        """Where nothing changes, the status that it has is the answer."""
        self._known -= {each["id"] for each in self._statuses()[-1:]}

    @property
    def status(self) -> Json | None:
        return next((orjson.loads(each["whole"]) for each in self._statuses() if each["id"] not in self._known), None)

    @property
    def refusal(self) -> str | None:
        new = (e.place for e in self._heard() if isinstance(e.party, Rider | Cancel) and e.place not in self._known)
        return next(filter(None, (self._day.refusals.get(each) for each in new if each)), None)


async def _object(request: web.Request) -> Json:
    body = await body_of(request)
    if not isinstance(given := checked(lambda: events.decode(body)), dict):
        raise Refused(400, "record: must be a JSON object", "record")
    if given.get("region") not in (None, request.match_info["region"]):
        raise Refused(400, "region: must be that in the path", "region")
    return given


def _completed(views: Views, given: Json) -> tuple[Json, Party, list[str]]:
    """The event to send, what it books, and the notes on its addresses."""

    def complete() -> tuple[Json, Party, list[str]]:
        if given.get("type") not in (None, "rider_request"):
            raise Rejected("type: must be rider_request")
        notes, event = list(locate(given, views.places)), given | {"type": "rider_request"}
        if event.get("mile") is None:
            trip = events.validate(event | {"mile": "last"})
            assert isinstance(trip, events.RiderRequest)
            ends = (Point(each.lat, each.lon) for each in (trip.origin, trip.destination))
            event["mile"] = "last" if trip.walk_on else _mile(views, *ends)
        party = events.resolve(events.validate(event), views.day.zone)
        sent = request_in(event)
        for field, shape in _SHAPED.items():
            if event.get(field) and field not in sent:
                raise Rejected(f"{field}: {shape}")
        return sent, party, notes

    return checked(complete)


def _mile(views: Views, origin: Point, destination: Point) -> Mile:
    """The van serves the end that is in a zone, or else the one that is farther from a station."""
    stations = as_rows([each.point for each in views.city.stations])
    needs = [(bool(holding(views.zones, end)), straight_m(stations, end).min()) for end in (origin, destination)]
    return "first" if needs[0] >= needs[1] else "last"


def _trips(party: Party, day: Day) -> list[Rider]:
    return [each for each in events.expanded(party, day.zone) if isinstance(each, Rider)]


def _heard(day: Day, trip: Rider) -> Heard | None:
    """The event that asked for just this, if one has; one that was accepted comes before one that was refused."""
    same = [each for each in day.riders[trip.id].heard.values() if each.party == trip] if trip.id in day.riders else []
    return max(same, key=lambda each: _is_accepted(day, each), default=None)


def _is_accepted(day: Day, event: Heard) -> bool:
    return event.place not in day.refusals


def _is_live(day: Day, name: str, now: int) -> bool:
    booking = booking_of(day, name, day.riders[name]) if name in day.riders else None
    is_ahead = booking and booking.request and now < booking.request.latest_arrival
    return bool(booking and is_ahead and booking.status not in ("unserved", "cancelled"))


def _with_id(day: Day, name: str) -> list[str]:
    """The booking of this id, or the bookings of the series."""
    names = (each for each in day.riders if each == name or each.rpartition("@")[0] == name)
    return sorted(each for each in names if booking_of(day, each, day.riders[each]).request)


def _booked_as(day: Day, name: str) -> list[str]:
    if not (found := _with_id(day, name)):
        raise Refused(404, "no such booking")
    return found
