"""What the matcher is given and what it decides. Times are seconds since 1970."""

from collections import defaultdict
from collections.abc import Container, Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, field, replace
from operator import attrgetter, itemgetter
from typing import Literal, NamedTuple

from routing.base.geo import Point
from routing.transit.journey import Journey, Leg
from routing.transit.search import Alone
from routing.transit.stations import Station

Mile = Literal["first", "last"]
Kind = Literal["personal", "designated"]
Action = Literal["start", "pickup", "dropoff", "end"]
Reason = Literal["unroutable", "too_late", "no_timetable", "no_time_saving", "no_driver", "outcompeted", "cancelled"]
Detail = Literal["outside_zone", "outside_hours", "declined", "unconfirmed", "moved"]
OfferReason = Literal["unused", "lapsed", "unroutable", "cancelled"]
Limit = Literal["clustered", "decomposed", "partners_limited"]
TravelTimes = Literal["free-flow", "factor", "preset", "calibrated"]

MILES: tuple[Mile, ...] = ("first", "last")
START, END = 0, -1  # among a ride's stops


class Promise(NamedTuple):
    """What a confirmed rider can count on: they set out within a span, and arrive by a time."""

    departure_from: int
    departure_to: int
    arrival: int
    since: int  # the soonest that they could leave when they were confirmed, which fixes their baseline
    buffer_s: int = 0  # kept in hand before `arrival`, beyond the margins
    is_eased: bool = False  # to keep it, they need no longer save time

    @property
    def times(self) -> tuple[int, int, int]:
        """The part that the rider is told."""
        return self.departure_from, self.departure_to, self.arrival

    def is_kept_by(self, departure: int, arrival: int) -> bool:
        return self.departure_from <= departure <= self.departure_to and arrival <= self.arrival

    def eased(self) -> "Promise":
        return self._replace(buffer_s=0, is_eased=True)


@dataclass(frozen=True, slots=True)
class Rider:
    id: str
    mile: Mile
    origin: Point
    destination: Point
    earliest_departure: int
    latest_arrival: int
    min_time_saving: float = 0.3
    seats: int = 1
    beat_transit: bool | None = None  # None leaves it to the options
    wheelchairs: int = 0  # of the party, each in a wheelchair place and not a seat
    arrive_by: bool = False  # their time counts back from latest_arrival, not on from earliest_departure
    customer_id: str | None = None
    # The service adds these three.
    avoids: tuple[str, ...] = field(default=(), compare=False)  # drivers who would not take them
    unanswered_by: tuple[str, ...] = field(default=(), compare=False)  # those of them who only failed to answer
    promised_in: tuple[str, ...] | None = None  # zones in which they count, whatever their place and hour
    communities: tuple[str, ...] = ()  # they ride with a commuter only if the two share one
    states_saving: bool = False  # their request gave min_time_saving, which then holds even where all are served
    standby: bool = False  # where bookings are firm, they would rather wait for a seat than be refused
    walk_on: bool = False  # they stand at a station, and want their last mile now
    driver_id: str | None = None  # the only driver who may take them
    # The service adds these two where bookings are firm.
    promise: Promise | None = field(default=None, compare=False)
    paired_with: str | None = field(default=None, compare=False)  # the other way of their round trip

    def __reduce__(self) -> tuple[type, tuple]:
        """Several times quicker than a dataclass's own, and a day's riders go to the solver with each booking."""
        return Rider, _RIDERS_FIELDS(self)


_RIDERS_FIELDS = attrgetter(*Rider.__match_args__)


class Span(NamedTuple):
    start: int
    end: int


class Break(NamedTuple):
    """A driver is to rest for so long, somewhere between two times."""

    start: int
    end: int
    duration_s: int


@dataclass(frozen=True, slots=True)
class Driver:
    id: str
    kind: Kind
    mile: Mile | Literal["any"]
    origin: Point
    destination: Point
    earliest_departure: int
    latest_arrival: int | None = None
    max_detour_s: int | None = None
    seats: int = 3
    wheelchair_places: int = 0
    max_rides: int = 1
    zones: tuple[str, ...] = ()  # whose doors alone they serve
    breaks: tuple[Break, ...] = ()  # in order
    vehicle_id: str | None = None  # of a van that several shifts share
    customer_id: str | None = None
    communities: tuple[str, ...] = ()  # they take only riders who share one

    @property
    def is_shift(self) -> bool:
        return self.max_rides > 1

    @property
    def is_plain(self) -> bool:
        """One ride on one mile, for anyone, as in the paper."""
        return self.mile != "any" and not self.is_shift and not self.zones


def door_end(trip: Rider | Driver) -> Point:
    """The end of a trip that lies away from transit: the origin on the first mile, the destination on the last."""
    return trip.origin if trip.mile == "first" else trip.destination


def transit_end(trip: Rider | Driver) -> Point:
    return trip.destination if trip.mile == "first" else trip.origin


class Stop(NamedTuple):
    action: Action
    rider_ids: tuple[str, ...]
    point: Point
    kerb: Point
    arrival: int
    departure: int

    @classmethod
    def empty(cls, action: Action, point: Point, kerb: Point, moment: int) -> "Stop":
        return cls(action, (), point, kerb, moment, moment)

    @property
    def dwell_s(self) -> int:
        return self.departure - self.arrival

    def at(self, arrival: int, dwell_s: int = 0) -> "Stop":
        return self._replace(arrival=arrival, departure=arrival + dwell_s)


class Stops(list[Stop]):
    """Of a ride. The station is the last drop-off on the first mile, and the first pickup on the last."""

    start = property(itemgetter(START))
    first_pickup = property(itemgetter(START + 1))
    last_dropoff = property(itemgetter(END - 1))
    end = property(itemgetter(END))

    @property
    def length_s(self) -> int:
        return self.last_dropoff.departure - self.first_pickup.arrival

    def driven_for(self, rider_ids: Container[str]) -> list[int]:
        """The places of the stops that remain when only these riders are left in the ride."""
        return [
            at
            for at, stop in enumerate(self)
            if not stop.rider_ids or any(each in rider_ids for each in stop.rider_ids)
        ]


def station_among(stops: Sized, mile: Mile) -> int:
    """Its place among a ride's stops."""
    return len(stops) + END - 1 if mile == "first" else START + 1


class Margins(NamedTuple):
    """A ride's time in hand, as far as lateness has left it. See `rules.times`."""

    station_s: int = 0  # by which the car is planned to be early at the station
    early_s: int = 0  # by which it is usually early at a first mile's first door
    spare_s: int = 0  # by which it may be later than its hand-over, for its riders' fallbacks


class CommittedRide(NamedTuple):
    """An announced ride of a shift. Only its start may move."""

    key: str
    mile: Mile
    stops: Stops  # that are still driven to
    handover: int
    kerbs: tuple[Point, ...]  # of every stop of its plan
    has_started: bool = False
    spare_s: int = 0
    ready: int = 0  # its end and the margin, once `duties.as_of` has worked that out

    @property
    def span(self) -> Span:
        return Span(self.stops.start.departure, self.ready)

    @property
    def margin_s(self) -> int:
        return self.ready - self.stops.end.departure


class Duty(NamedTuple):
    """What a shift has been given so far."""

    made: int = 0  # rides
    behind: Stop | None = None  # the end of the last that has started, or is about to
    ready: int = 0
    ahead: tuple[CommittedRide, ...] = ()
    rests: tuple[int, ...] = ()  # when its driver was last told that each break starts
    breaks: tuple[Break, ...] = ()  # those that can still move, once `duties.as_of` has worked that out
    margin_s: int = 0  # the part of the time before `ready` that is the margin of the ride `behind`


class Relink(NamedTuple):
    """An announced ride now follows another."""

    driver_id: str
    key: str
    start: Stop
    onward_m: list[int]  # from there to each stop of its plan
    early_s: int = 0


class Way(NamedTuple):
    time_s: int
    distance_m: int


class Approach(NamedTuple):
    """How a last-mile rider who is already on their way comes to a station."""

    station: int
    legs: tuple[Leg, ...]
    most_wait_s: int | None = None  # for a car, once they are there


class Sketch(NamedTuple):
    """A ride that is planned and not announced. A search may start from it."""

    driver_id: str
    station: int  # its number in the city
    rider_ids: Sequence[str]  # from the farthest door to the nearest
    minute: int  # of its hand-over
    distance_m: int  # incurred
    station_name: str = ""  # in a plan of promises, by which the station is found in another build of the city


type Sketches = Mapping[str, Sequence[Sketch]]  # by driver


def by_driver(sketches: Iterable[Sketch], drivers: Iterable[str]) -> Sketches:
    """For each of these drivers, with or without any."""
    grouped = defaultdict(list)
    for each in sketches:
        grouped[each.driver_id].append(each)
    return {name: grouped[name] for name in drivers}


def without_riders(sketches: Sequence[Sketch], rider_ids: Container[str]) -> list[Sketch]:
    left = (each._replace(rider_ids=[name for name in each.rider_ids if name not in rider_ids]) for each in sketches)
    return [each for each in left if each.rider_ids]


class Planned(NamedTuple):
    """The confirmed riders of some shifts whose rides are yet to be announced, and the plan that carries them all."""

    riders: Mapping[str, Rider] = {}
    sketches: Mapping[str, Sequence[Sketch]] = {}
    announce_before: int = 0  # whoever must set out sooner than this cannot wait for the next window
    vans: Sequence[Driver] = ()  # to which they may be moved, to make room for a rider who has lost a ride


@dataclass(frozen=True)
class Window:
    end: int
    riders: Sequence[Rider]  # who are due: the next window would be too late to give them notice
    drivers: Sequence[Driver]
    not_before: int = 0  # for a late decision: no one leaves sooner than this
    approaches: Mapping[str, Approach] = field(default_factory=dict)  # by rider
    duties: Mapping[str, Duty] = field(default_factory=dict)  # by driver, of the shifts that have had a ride
    later: Mapping[Rider, int] = field(default_factory=dict)  # riders to plan for too, each with their window's end
    sketches: Sequence[Sketch] = ()  # of the last plan
    length_s: int | None = None  # until the next window ends, if there is one
    is_draft: bool = False  # its plan is only to be looked at, so every ride stays a sketch
    proposal: Sequence[Sketch] | None = None  # a draft's plan, to be taken with no search if it keeps every promise

    @property
    def has_promises(self) -> bool:
        return any(rider.promise for rider in self.all_riders)

    def leaves_from(self, notice_s: int) -> int:
        return max(self.end + notice_s, self.not_before)

    def as_draft(self) -> "Window":
        return replace(self, riders=(), later={**dict.fromkeys(self.riders, self.end), **self.later}, is_draft=True)

    @property
    def all_riders(self) -> list[Rider]:
        return [*self.riders, *self.later]

    @property
    def parties(self) -> list[Rider | Driver]:
        return [*self.all_riders, *self.drivers]


class Question(NamedTuple):
    """A booking, and the span in which it is first decided."""

    party: Rider | Driver
    decided_from: int
    decided_by: int


class Passenger(NamedTuple):
    rider: Rider
    journey: Journey
    alone: Alone | None
    is_under_way: bool = False  # when this journey was made for them, and so it need save nothing
    has_no_way_on: bool = False  # the journey ends short of their destination
    fallback: Journey | None = None  # from the station, should the car use up its margins
    direct_m: int | None = None  # the road between their door and the station; mending does not work it out again
    fare: float | None = None


class Ride(NamedTuple):
    driver: Driver
    station: Station
    stops: Stops
    passengers: list[Passenger]
    incurred_distance_m: int
    # The way from stop i to a later stop j, should those between be cancelled: direct where that keeps j's time.
    between_m: list[list[int]]
    margins: Margins | None  # None on free flow
    homeward: Sequence[Way] = ()  # in a shift, from each stop


class Unserved(NamedTuple):
    rider: Rider
    reason: Reason
    message: str
    alone: Alone | None = None
    detail: Detail | None = None


class Unused(NamedTuple):
    driver: Driver
    reason: OfferReason
    message: str


class Progress(NamedTuple):
    """How a decision stood when its answer or its bound had just improved."""

    elapsed_s: float
    served: int
    objective_value: int
    lower_bound: int | None


class WholePlan(NamedTuple):
    """A window's rides, together with those that it plans and does not yet announce."""

    riders: int
    served: int
    objective_value: int
    lower_bound: int | None


@dataclass
class Decision:
    rides: list[Ride]
    unserved: list[Unserved]
    unused: list[Unused]
    objective_value: int
    lower_bound: int | None
    optimal: bool
    limits: list[Limit]  # ways in which the search was narrowed
    travel_times: TravelTimes
    elapsed_s: float = 0
    phases_s: dict[str, float] = field(default_factory=dict)
    progress: list[Progress] = field(default_factory=list)
    relinks: list[Relink] = field(default_factory=list)
    sketches: Sequence[Sketch] = ()  # the rides that can wait
    whole: WholePlan | None = None  # where there is a next window
    most_served: int | None = None  # where no lower bound can be had

    @property
    def gap(self) -> float | None:
        return relative_gap(self.objective_value, self.lower_bound)


def relative_gap(value: int, bound: int | None) -> float | None:
    if bound is None:
        return None
    return (value - bound) / abs(value) if value != bound else 0.0
