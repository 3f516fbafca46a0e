"""What the routes answer, for one region."""

import functools
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict, cast

from matcher.base.model import Action, Driver, Rider, door_end
from matcher.zones.model import Zone
from mtrs.board import shifts, stories
from mtrs.board.attention import Concern, concerns
from mtrs.board.day import Contact, Day, Heard, Subject
from mtrs.board.manifest import Contacts, ManifestRide, Notice, manifest, notices
from mtrs.board.riders import Turn, booking_of, contact_of, last_request, promise_in
from mtrs.board.shifts import Shift
from mtrs.board.vehicles import Call, Vehicle, vehicle_of
from mtrs.files.addresses import ENDS
from routing.base.geo import Point
from routing.base.spelling import to_iso
from routing.city import City
from routing.places.index import Places
from routing.places.words import words_of
from streams.account.history import History
from streams.account.published import RideHistory
from streams.account.ride import MOST_LATE_S
from streams.account.rider import Outcome, Status, service_day
from streams.kafka.log.clock import Clock
from streams.wire.events import Progress, to_event
from streams.wire.records import STATUS, Passenger, Position, Promise, Rest, if_any, ride_key, seconds

SHOWN_S = 1800, 7200  # of the timeline, before and after now
JUST_PAST_S, MOST_FOUND, MOST_CHOICES, MOST_STATIONS = 900, 20, 200, 8


class Happening(TypedDict):
    at: str
    words: str


class Choice(TypedDict):
    """A driver whose offer is for a rider's mile and times. Whether the rider fits is known only once it is tried."""

    driver_id: str
    words: str


class RiderView(TypedDict):
    """How a booking stands. `pickup` is when their car is now expected, until it is reported.

    `journey` is what they were last told, without the legs of its baseline. `reason` says why they have no ride, as the
    scorecard counts it: a rider who did not come is `cancelled`, for the reason `no_show`. `promise` is what a firm
    booking can now count on, and `promise_broken` says whether they were first promised other times.
    `request` is their booking as an event, with the nearest addresses on the map where it gave none.
    """

    rider_id: str
    customer_id: str | None
    status: Status
    reason: str | None
    ride_id: str | None
    driver_id: str | None
    pickup: str | None
    journey: Passenger | None
    story: list[Happening]
    can_be_moved: bool
    choices: list[Choice]
    contact: Contact
    request: NotRequired[dict[str, Any]]
    promise: NotRequired[Promise]
    promise_broken: NotRequired[bool]


class StopView(Position):
    """Its times are estimates: the plan's, put off by any lateness that the driver's reports show."""

    ride_id: str | None
    revision: int
    action: Action
    rider_ids: list[str]
    wheelchairs: int
    kerb: Position
    arrival: str
    departure: str
    words: str
    answer_by: NotRequired[str]


class NamedPosition(Position):
    name: str


class FoundPlace(NamedPosition):
    """A `note` says what is unsure about it, such as a house number that the map lacks."""

    kind: Literal["address", "street", "place", "station"]
    note: NotRequired[str]


class FoundPlaces(TypedDict):
    """Addresses, streets, named places and stations that fit the text `q`, the best first."""

    places: list[FoundPlace]


class Link(TypedDict):
    """For a shift that is not over. Its `token` ends with it."""

    start: str
    end: str
    token: str


class DriverView(TypedDict):
    """A driver's `stops` from now on, in order, and the `manifest` of those that they have yet to report.

    `just_past` has the stops of the last quarter of an hour, of a driver who sends no reports and so may be behind.
    `offer` is the one that is on, or else the next, as an event. A shift's token sees only that shift, and no `story`.
    It is also given the `stations` nearest to the vehicle, at one of which a walk-on may stand.

    The board's own token is given three more. Each of the `links` works one shift. `tracker_token` sends
    the vehicle's positions. `token` opens this view without contacts, sends this driver's replies, and does not end.
    """

    driver_id: str
    now: str
    clock_speed: float
    stops: list[StopView]
    just_past: list[StopView]
    breaks: list[Rest]
    story: list[Happening]
    manifest: list[ManifestRide]
    notices: list[Notice]
    offer: dict[str, Any] | None
    contact: Contact
    may_report: bool
    no_show_wait_s: int
    stations: list[NamedPosition]
    token: NotRequired[str]
    links: NotRequired[list[Link]]
    tracker_token: NotRequired[str]


class VehicleView(TypedDict):
    """`position` is the last fix, unless `is_guessed`. `fix_age_s` is null for a vehicle that has sent none.

    The times are estimates. `spans` have a kind, a start and an end, in seconds since 1970.

    `shift` has the start and end of its shift. `late_s` is 0 unless it is five minutes or more late for its next rider.
    """

    driver_id: str
    vehicle_id: str | None
    shift: tuple[int, int] | None
    late_s: int
    position: Position | None
    is_guessed: bool
    fix_age_s: int | None
    is_loaded: bool
    words: str
    spans: list[tuple[Literal["empty", "loaded", "break"], int, int]]


class BoardView(TypedDict):
    """What needs a person, and the vehicles with a shift or a ride from half an hour ago to two hours ahead."""

    now: str
    attention: list[Concern]
    vehicles: list[VehicleView]


class Found(TypedDict):
    """The first twenty riders, and drivers, whose ids hold the text `q`. A rider's `customer_id`, and a shift's
    `vehicle_id`, count too, and so do a rider's name and phone number.

    Whole ids come first, and `more` counts those that are left out. `labels` tell the riders apart, by id.
    """

    riders: list[str]
    drivers: list[str]
    more: int
    labels: dict[str, str]


class Views:
    def __init__(
        self, day: Day, city: City, window_s: int, no_show_wait_s: int = 0, zones: Sequence[Zone] = ()
    ) -> None:
        self._no_show_wait_s, self.zones, self.places = no_show_wait_s, zones, Places(city.folder)
        self.day, self.city, self._window_s, self._since = day, city, window_s, time.time()

    def _iso(self, moment: float) -> str:
        return to_iso(int(moment), self.day.zone)

    def _story(self, lines: Iterable[tuple[float, str]]) -> list[Happening]:
        return [Happening(at=self._iso(at), words=words) for at, words in sorted(lines, key=lambda line: line[0])]

    def rider(self, name: str, clock: Clock) -> RiderView | None:
        if not (subject := self.day.riders.get(name)) or not (booking := booking_of(self.day, name, subject)).status:
            return None
        lines = [(clock.reading(at_ms / 1000), words) for at_ms, words in stories.of_rider(self.day, name, subject)]
        view = RiderView(
            rider_id=name,
            customer_id=self._customer(name),
            status=booking.status,
            reason=None,
            ride_id=None,
            driver_id=None,
            pickup=None,
            journey=None,
            story=[],
            can_be_moved=False,
            choices=[],
            contact=contact_of(self.day, name),
        )
        for turn in {ride_key(each.heard.record): each for each in booking.turns if each.passenger}.values():
            lost = (e.heard for e in booking.turns if not e.passenger and e.heard.at_ms >= turn.heard.at_ms)
            ends = (0 if e.record.get("cause") == "no_show" else clock.reading(e.at_ms / 1000) for e in lost)
            lines += stories.reported(name, ride, next(ends, 0)) if (ride := self._ride_of(turn)) else ()
        for turn in booking.turns[-1:]:
            if turn.passenger:
                self._with_ride(view, turn, turn.passenger, int(clock.now()))
            elif turn.heard.record["type"] == "unserved" and view["status"] not in ("confirmed", "standby"):
                view["reason"] = Outcome.without_ride(turn.heard.record).reason
        if request := last_request(self.day, name):
            nearest = {field: self._near(request[end]) for end, field in ENDS.items()}
            view["request"] = if_any(**nearest) | request
            if booking.request:
                times = booking.request.earliest_departure, booking.request.latest_arrival
                view["request"] |= dict(
                    zip(("earliest_departure", "latest_arrival"), map(self._iso, times), strict=True)
                )
        if "promise" in (told := booking.told):
            view["promise"] = cast(Promise, promise_in(told))
            view["promise_broken"] = told.get("promise_broken", False)
        has_time = bool(booking.request and clock.now() < booking.request.latest_arrival)
        is_turned_away = view["status"] == "unserved" and has_time and not booking.is_called_off
        view["can_be_moved"] = is_turned_away or view["status"] in (
            "waiting",
            "confirmed",
            "standby",
            "assigned",
            "stranded",
        )
        if view["can_be_moved"] and booking.request:
            view["choices"] = self._choices(booking.request, view["driver_id"], int(clock.now()))
        view["story"] = self._story(lines)
        return view

    def _near(self, position: Position) -> str | None:
        name = self.places.name_of(Point(position["lat"], position["lon"]))
        return name and f"near {name}"

    def _with_addresses(self, rides: list[ManifestRide], has_contacts: bool) -> list[ManifestRide]:
        for stop in (stop for ride in rides for stop in ride["stops"] if stop["parties"] and not stop["station"]):
            end = "origin" if stop["action"] == "pickup" else "destination"
            requests = (last_request(self.day, each["rider_id"]) for each in stop["parties"] if has_contacts)
            booked = (each.get(ENDS[end]) for each in requests if each and each[end] == stop["door"])
            if address := next(filter(None, booked), None) or self._near(stop["door"]):
                stop["address"] = address
        return rides

    def _stations_near(self, vehicle: Vehicle, shift: Shift, now: int) -> list[NamedPosition]:
        seen = vehicle.track.position(now) if vehicle.track else None
        point = seen or vehicle.guessed_position(self.city, now, shift.offer) or shift.offer.origin
        nearest = sorted(self.city.stations, key=lambda each: math.dist(each.kerb, point))[:MOST_STATIONS]
        return [NamedPosition(name=each.name, lat=each.kerb.lat, lon=each.kerb.lon) for each in nearest]

    def _choices(self, request: Rider, own: str | None, now: int) -> list[Choice]:
        """Shifts come first, and then the nearest."""
        span = max(request.earliest_departure, now), max(request.latest_arrival, now + 1)
        offers = (vehicle_of(self.day, each).offer_during(*span) for each in self.day.drivers.values())
        fitting = [each for each in offers if each and each.id != own and each.mile in (request.mile, "any")]
        fitting.sort(key=lambda each: (not each.is_shift, math.dist(each.origin, door_end(request)), each.id))
        return [Choice(driver_id=each.id, words=stories.room_in(each)) for each in fitting[:MOST_CHOICES]]

    def _ride_of(self, turn: Turn) -> RideHistory | None:
        """None for one of yesterday's, which may be forgotten sooner than its rider."""
        driver = self.day.drivers.get(turn.heard.record["driver_id"])
        rides = vehicle_of(self.day, driver).history if driver else ()
        return next((each for each in rides if ride_key(each.last) == ride_key(turn.heard.record)), None)

    def _with_ride(self, view: RiderView, turn: Turn, passenger: Passenger, now: int) -> None:
        record, name = turn.heard.record, passenger["rider_id"]
        view["ride_id"], view["driver_id"], view["journey"] = record.get("ride_id"), record["driver_id"], passenger
        if not (ride := self._ride_of(turn)):
            return
        view["status"] = Outcome.in_ride(ride, passenger).status
        if view["status"] == "assigned":
            vehicle = vehicle_of(self.day, self.day.drivers[record["driver_id"]])
            calls = (call for call in vehicle.ahead(now) if name in call.stop["rider_ids"])
            late_s = (c.departure - seconds(c.stop["departure"]) for c in calls if c.stop["action"] == "pickup")
            view["pickup"] = self._iso(seconds(stories.pickup_of(passenger)) + next(late_s, 0))

    def _customer(self, name: str) -> str | None:
        request = booking_of(self.day, name, self.day.riders[name]).request
        return request.customer_id if request else None

    def driver(
        self, name: str, clock: Clock, only: Shift | None = None, has_contacts: bool = True
    ) -> DriverView | None:
        if not (subject := self.day.drivers.get(name)):
            return None
        vehicle, now = vehicle_of(self.day, subject), int(clock.now())
        shift = only or shifts.current(shifts.shifts_of(vehicle, now), now)
        if only:
            own = [ride for ride in vehicle.rides if any(ride.account is each.account for each in only.history)]
            vehicle = vehicle._replace(history=only.history, rides=own, breaks=vehicle.breaks if own else [])
        recent = () if vehicle.is_reported else vehicle.ahead(now - JUST_PAST_S)
        contacts: Contacts = functools.partial(contact_of, self.day) if has_contacts else lambda _: {}
        lines = [] if only else stories.of_driver(self.day, subject)
        return DriverView(
            driver_id=name,
            now=self._iso(now),
            clock_speed=clock.speed,
            stops=list(map(self._stop, vehicle.ahead(now))),
            just_past=[self._stop(call) for call in recent if call.departure < now],
            breaks=[each for each in vehicle.breaks if seconds(each["end"]) > now],
            story=self._story((clock.reading(at / 1000), words) for at, words in lines),
            manifest=self._with_addresses(
                manifest(self.day, subject, vehicle, shifts.unfinished(vehicle, now), contacts, now), has_contacts
            ),
            notices=notices(self.day, subject, vehicle, vehicle.history, contacts),
            offer=to_event(shift.offer, self.day.zone) if shift and has_contacts else None,
            contact=self.day.contact_of(subject, shift.offer) if has_contacts and shift else {},
            may_report=bool(only),
            no_show_wait_s=self._no_show_wait_s,
            stations=self._stations_near(vehicle, only, now) if only else [],
        )

    def _stop(self, call: Call) -> StopView:
        ride, stop = call.ride.last, call.stop
        view = StopView(
            ride_id=ride.get("ride_id"),
            revision=ride["revision"],
            action=stop["action"],
            rider_ids=stop["rider_ids"],
            wheelchairs=sum(e.get("wheelchairs", 0) for e in ride["riders"] if e["rider_id"] in stop["rider_ids"]),
            lat=stop["lat"],
            lon=stop["lon"],
            kerb=stop["kerb"],
            arrival=self._iso(call.arrival),
            departure=self._iso(call.departure),
            words=stories.task_at(ride, stop),
        )
        if call.ride.asked:
            view["answer_by"] = ride["answer_by"]
        return view

    def board(self, clock: Clock) -> BoardView:
        now = int(clock.now())
        vehicles = ((name, vehicle_of(self.day, each)) for name, each in sorted(self.day.drivers.items()))
        return BoardView(
            now=self._iso(now),
            attention=concerns(self.day, clock, now, self._window_s, self._since),
            vehicles=[view for name, vehicle in vehicles if (view := self._vehicle(name, vehicle, now))],
        )

    def _vehicle(self, name: str, vehicle: Vehicle, now: int) -> VehicleView | None:
        since, until = now - SHOWN_S[0], now + SHOWN_S[1]
        calls, offer = list(vehicle.ahead(now)), vehicle.offer_during(now, until) or vehicle.offer_during(since, now)
        shift = offer if offer and offer.is_shift else None
        spans: list[tuple[Literal["empty", "loaded", "break"], int, int]] = []
        for ride in (ride for ride in vehicle.rides if since - MOST_LATE_S < ride.account.ends):
            stops = zip(ride.car.stops, ride.left, strict=True)
            times = [(min(stop.arrival, left or stop.arrival), left or stop.departure) for stop, left in stops]
            for call in (call for call in calls if call.ride is ride):
                times[call.at] = call.arrival, call.departure
            if times[-1][1] > since and times[0][1] < until:
                spans += [("empty", times[0][1], times[1][0]), ("loaded", times[1][0], times[-2][1])]
        if not (spans or (shift and (shift.latest_arrival or 0) > now)):
            return None
        spans += [("break", seconds(each["start"]), seconds(each["end"])) for each in vehicle.breaks]
        seen, fix = (vehicle.track.position(now), vehicle.track.fix) if vehicle.track else (None, None)
        point, late = seen or vehicle.guessed_position(self.city, now, shift), vehicle.late_call(now)
        return VehicleView(
            driver_id=name,
            vehicle_id=shift.vehicle_id if shift else vehicle.rides[-1].last.get("vehicle_id"),
            shift=(shift.earliest_departure, shift.latest_arrival or 0) if shift else None,
            late_s=late[1] if late else 0,
            position=Position(lat=point.lat, lon=point.lon) if point else None,
            is_guessed=not seen,
            fix_age_s=max(now - fix.at, 0) if fix else None,
            is_loaded=any(call.at > 1 for call in calls[:1]),
            words=self._next_task(calls, shift, now),
            spans=spans,
        )

    def _next_task(self, calls: list[Call], shift: Driver | None, now: int) -> str:
        for call in calls[:1]:
            return f"{stories.clock(self.day, call.arrival)} {stories.task_at(call.ride.last, call.stop)}"
        if shift and now < shift.earliest_departure:
            return f"starts at {stories.clock(self.day, shift.earliest_departure)}"
        return "off duty" if shift and now >= (shift.latest_arrival or 0) else "free"

    def search(self, text: str) -> Found:
        def best(known_by: Mapping[str, tuple[str, ...]]) -> list[str]:
            folded = ((name, [each.casefold() for each in ids]) for name, ids in known_by.items())
            found = (
                (text not in ids, len(name.partition("@")[0]), name)
                for name, ids in folded
                if any(text in each for each in ids)
            )
            return [name for *_, name in sorted(found)]

        def spellings(contact: Contact, *more: str | None) -> Iterator[str]:
            known = *more, contact.get("name"), contact.get("phone")
            return (each for word in known if word for each in (word, "".join(words_of(word))))

        def at_the_wheel(driver: Subject) -> Iterator[str]:
            for offer in vehicle_of(self.day, driver).offers:
                yield from spellings(self.day.contact_of(driver, offer), offer.vehicle_id)

        def label(name: str) -> str:
            request, contact = booking_of(self.day, name, self.day.riders[name]).request, contact_of(self.day, name)
            leaves = [datetime.fromtimestamp(request.earliest_departure, self.day.zone)] if request else []
            return ", ".join(filter(None, (contact.get("name"), *(f"{each:%a %-d %b, %H:%M}" for each in leaves))))

        text = text.strip().casefold()
        booked = (name for name, each in self.day.riders.items() if booking_of(self.day, name, each).status)
        riders = best({name: (name, *spellings(contact_of(self.day, name), self._customer(name))) for name in booked})
        drivers = best({name: (name, *at_the_wheel(each)) for name, each in self.day.drivers.items()})
        more = len(riders[MOST_FOUND:]) + len(drivers[MOST_FOUND:])
        return Found(
            riders=riders[:MOST_FOUND],
            drivers=drivers[:MOST_FOUND],
            more=more,
            labels={name: label(name) for name in riders[:MOST_FOUND]},
        )

    def today(self, clock: Clock) -> History:
        """Of all who travel on this day."""
        (begins, ends), heard = service_day(clock.now(), self.day.zone), list[Heard]()
        for name, rider in self.day.riders.items():
            request, _, _, since_ms, *_ = booking_of(self.day, name, rider)
            if begins <= (request.earliest_departure if request else rider.until) < ends:
                own = (each for each in self.day.accepted(rider) if each.at_ms >= since_ms)
                heard += (
                    each for each in own if isinstance(each.party, Rider) or each.record["type"] in ("unserved", STATUS)
                )
        for driver in self.day.drivers.values():
            heard += (e for e in self.day.accepted(driver) if isinstance(e.party, Progress) or _is_after(e, begins))
        results, events = (e.record for e in heard if not e.party), (e.party for e in heard if e.party)
        return History.sifted(self.day.zone, results, events)


def _is_after(heard: Heard, moment: float) -> bool:
    if (record := heard.record)["type"] not in ("assignment", "offer_closed"):
        return False
    return seconds(record["stops"][-1]["arrival"] if record.get("stops") else record["window_end"]) >= moment
