"""Both miles' riders, the vehicles and their announced rides as arrays. Times are real, and never negated."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from matcher.base.cores import cores
from matcher.base.model import Break, CommittedRide, Duty, Rider, door_end
from matcher.base.options import Options
from matcher.fleet.prices import Prices, prices_of
from matcher.rules.limits import seats_taken
from matcher.rules.network import Network
from matcher.rules.traffic import FREE_FLOW, Hours
from matcher.screening.drivers import Offer
from matcher.screening.request import Request, may_take
from routing.base.arrays import Array
from routing.base.geo import Point, as_rows

NONE = -1
MOST_GROUP = 8
# The weight of a confirmed rider. A wheelchair has it too where all are served, since room would be made for one who is
# left out, at the expense of the rides planned for later.
FIRST_IN_LINE = 4
# `later_end` is the end of the later window in which a rider is due, or 0 if they are due now. While searching, to
# leave a rider out costs as much as to leave out `weight` others.
RIDER = np.dtype(
    [("is_first", "?"), ("must_save", "?"), ("is_promised", "?"), ("traffic", "f8")]
    + [(name, "i8") for name in ("later_end", "opens", "closes", "last_minute")]
    + [(name, "i4") for name in ("place", "door", "seats", "chairs", "weight")]
)
# A rider and a station: the minutes of hand-over that might suit, and where the rider's limits for them lie.
# It `is_far` if the rider need save no time, and another that suits them is much nearer to their door.
OPTION = np.dtype([(name, "i8") for name in ("opens", "closes", "row", "longest_s", "is_far")])
# A rider and a place: no way between the two by one of the rider's stations is shorter, or quicker.
VIA = np.dtype([("distance_m", "i4"), ("time_s", "i4")])
VEHICLE = np.dtype(
    [(name, "?") for name in ("is_shift", "is_working", "is_hired")]
    + [(name, "i8") for name in ("start", "end", "free", "due", "seats", "chairs", "rides", "detour_s", "direct_s")]
    + [
        ("free_m", "i8"),
        ("margin_s", "i8"),
        ("traffic", "f8"),
        ("most_riders", "i8"),
        ("number", "i8"),
        ("first_break", "i8"),
        ("end_break", "i8"),
    ]
)
BREAK = np.dtype([(name, "i8") for name in Break._fields])
# `margin_s` is the last part of the time before `ready`, as a vehicle's is of the time before `free`.
COMMITTED = np.dtype(
    [(name, "i8") for name in ("is_first", "vehicle", "origin", "first", "last")]
    + [(name, "i8") for name in ("leaves", "pickup", "handover", "length_s", "ready", "margin_s")]
)


class Fleet(NamedTuple):
    riders: Array
    options: Array  # [rider, station]
    first_choice: Array  # rider n's stations are `choices[first_choice[n]:first_choice[n + 1]]`
    choices: Array
    limit_s: Array  # limit_s[row + minute] is the longest ride to that hand-over; on the last mile, row - minute
    safe_s: Array  # laid out alike, for fallbacks; empty where there are none
    may_share: Array  # [rider, rider]
    via: Array  # [rider, place]
    may_take: Array  # [rider, vehicle]
    vehicles: Array
    breaks: Array  # a vehicle's are those from its `first_break` up to its `end_break`
    committed: Array  # announced rides that have not started, each vehicle's in order
    stations: Array  # the place of each
    time_s: Array  # [place, place]
    distance_m: Array
    first_minute: int
    slot: Array  # [is_first, minute - first_minute]
    hours: Hours
    least_pace: int  # of those slots, and under any --traffic
    prices: Prices
    dwell_s: Array  # of a stop, by the number of wheelchairs that go in or out there
    shares_margins: bool


def build_fleet(
    network: Network,
    requests: Sequence[Request],
    offers: Sequence[Offer],
    duties: Mapping[str, Duty],
    later: Mapping[Rider, int] | None = None,
) -> Fleet:
    """The offers are in real time, whatever their mile. `later` is a window's."""
    places: dict[Point, int] = {}

    def place(kerb: Point) -> int:
        return places.setdefault(kerb, len(places))

    riders, options, limit_s = _riders(network, requests, [place(request.kerb) for request in requests])
    riders["later_end"] = [(later or {}).get(request.rider, 0) for request in requests]
    is_used = (options["longest_s"] >= 0).any(axis=0)
    stations = np.array(
        [place(each.kerb) if used else NONE for each, used in zip(network.stations, is_used, strict=True)]
    )
    ahead = [(at, ride) for at, offer in enumerate(offers) for ride in duties.get(offer.driver.id, Duty()).ahead]
    committed = np.array([_committed(ride, at, place) for at, ride in ahead], COMMITTED)
    inner = len(places)
    own_duties = [duties.get(offer.driver.id, Duty()) for offer in offers]
    ends = np.cumsum([0, *(len(duty.breaks) for duty in own_duties)]).tolist()
    rows = enumerate(zip(offers, own_duties, strict=True))
    vehicles = np.array([(*_vehicle(network, *row, place), at, *ends[at : at + 2]) for at, row in rows], VEHICLE)
    breaks = np.array([each for duty in own_duties for each in duty.breaks], BREAK)
    committed["origin"] = [places.get(ride.stops.start.kerb, NONE) for _, ride in ahead]
    is_inner = np.arange(len(places)) < inner
    starts, homes = (is_inner | np.isin(np.arange(len(places)), vehicles[end]) for end in ("start", "end"))
    wanted, points = np.outer(starts, is_inner) | np.outer(is_inner, homes), as_rows(list(places))
    wanted[vehicles["start"], vehicles["end"]] |= vehicles["is_working"]
    table = network.drive("first", points, points, wanted, cores())

    usable = (options["longest_s"] >= 0).astype(np.float32)
    may_share = (riders["is_first"][:, None] == riders["is_first"]) & (usable @ usable.T > 0)
    may_share &= (riders["opens"][:, None] <= riders["closes"]) & (riders["opens"] <= riders["closes"][:, None])
    minutes = np.concatenate([riders["opens"], riders["closes"], committed["handover"] // 60])
    slot = np.stack([network.slots(mile, np.arange(minutes.min(), minutes.max() + 1)) for mile in ("last", "first")])
    least_pace = network.hours.pace[slot].min() * min(riders["traffic"].min(), vehicles["traffic"].min(), 1)
    safe_s = limit_s[:0]
    if network.hours.has_fallbacks:
        safe_s = np.concatenate([(each.safe_s if each.safe_s.size else each.limit_s).ravel() for each in requests])
    via = np.zeros((len(riders), len(places)), VIA)  # true, and of use once it is narrowed
    needs_a_shift = riders["is_promised"] & (riders["later_end"] > 0)  # only shifts back a promise
    allowed = _may_take(requests, offers) & (vehicles["is_shift"] | ~needs_a_shift[:, None])
    own = riders, options, *choices_of(options), limit_s, safe_s, may_share, via, allowed
    first, prices = int(minutes.min()), prices_of(network.options, requests)
    dwell_s = np.array([network.options.dwell_s(count) for count in range(MOST_GROUP * riders["chairs"].max() + 1)])
    tables = *own, vehicles, breaks, committed, stations, *table
    return Fleet(*tables, first, slot, network.hours, int(least_pace), prices, dwell_s, network.options.shares_margins)


def blank_fleet() -> Fleet:
    """It holds nobody, and has the types for which the kernels are compiled."""

    def none(kind: DTypeLike, axes: int = 1) -> Array:
        return np.zeros((0,) * axes, kind)

    numbers, limits, may, table = none(np.int64), none(np.int16), none(bool, 2), none(np.int32, 2)
    riders = none(RIDER), none(OPTION, 2), numbers, numbers, limits, limits, may, none(VIA, 2), may
    others = none(VEHICLE), none(BREAK), none(COMMITTED), numbers, table, table
    return Fleet(*riders, *others, 0, none(np.int64, 2), FREE_FLOW, 0, prices_of(Options(), ()), numbers, False)


def _may_take(requests: Sequence[Request], offers: Sequence[Offer]) -> Array:
    drivers, miles = [offer.driver for offer in offers], np.array([each.rider.mile for each in requests], str)[:, None]
    offered = np.array([driver.mile for driver in drivers], str)
    return may_take(requests, drivers) & ((offered == miles) | (offered == "any"))


def choices_of(options: Array) -> tuple[Array, Array]:
    """A fleet's `first_choice` and `choices`."""
    who, choices = np.nonzero(options["longest_s"] >= 0)
    return np.searchsorted(who, np.arange(len(options) + 1)), choices.copy()


def _riders(network: Network, requests: Sequence[Request], places: list[int]) -> tuple[Array, Array, Array]:
    riders, options = np.zeros(len(requests), RIDER), np.zeros((len(requests), len(network.station_kerbs)), OPTION)
    options["longest_s"], filled, doors = NONE, 0, dict[tuple[Point, Point], int]()
    for at, request in enumerate(requests):
        rider, minutes, usable = request.rider, request.limit_s.shape[1], request.limit_s >= 0
        ends = request.first_minute + np.array([usable.argmax(axis=1), minutes - 1 - usable[:, ::-1].argmax(axis=1)])
        own = options[at, request.stations]
        own["opens"], own["closes"] = ends if rider.mile == "first" else -ends[::-1]
        own["row"] = filled + minutes * np.arange(len(own)) - request.first_minute
        own["longest_s"] = request.limit_s.max(axis=1)
        options[at, request.stations], filled = own, filled + request.limit_s.size
        times = (own["opens"].min(), own["closes"].max())
        door = doors.setdefault((door_end(rider), request.kerb), len(doors))
        needs = seats_taken(rider), rider.wheelchairs
        marks = rider.mile == "first", request.terms.saving is not None, bool(rider.promise)
        weight = FIRST_IN_LINE if rider.promise or (rider.wheelchairs and request.terms.saving is None) else 1
        riders[at] = *marks, request.traffic, 0, *times, request.last_minute, places[at], door, *needs, weight
    return riders, options, np.concatenate([request.limit_s.ravel() for request in requests])


def _vehicle(network: Network, offer: Offer, duty: Duty, place: Callable[[Point], int]) -> tuple:
    driver, start = offer.driver, duty.behind.kerb if duty.behind else offer.start_kerb
    marks = driver.is_shift, duty.made > 0, driver.kind == "designated"
    route = place(start), place(offer.end_kerb), max(offer.start, duty.ready), offer.end
    room = driver.seats, driver.wheelchair_places, driver.max_rides - duty.made
    own_way = offer.longest_route_s - offer.direct_s, offer.direct_s, offer.free_m
    margin_s = max(min(duty.margin_s, duty.ready - offer.start), 0)
    return *marks, *route, *room, *own_way, margin_s, offer.traffic, network.options.most_riders(driver.is_shift)


def _committed(ride: CommittedRide, vehicle: int, place: Callable[[Point], int]) -> tuple:
    stops = ride.stops
    times = stops.start.departure, stops.first_pickup.arrival, ride.handover, stops.length_s, ride.ready, ride.margin_s
    return ride.mile == "first", vehicle, NONE, place(stops.first_pickup.kerb), place(stops.end.kerb), *times
