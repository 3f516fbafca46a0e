"""Find other cars, at once, for riders who have lost theirs; and for the rest, the best that transit can do."""

import logging
from collections.abc import Sequence
from dataclasses import replace

from matcher.base.model import Approach, Decision, Passenger, Rider, Unserved, Window, by_driver
from matcher.mending.model import ROADSIDE_ID, Rematched, Stranded
from matcher.mending.nearest import nearest
from matcher.mending.plan import Supply, at_any_price
from matcher.mending.search import decide_now
from matcher.mending.tracing import Fit, Position, Section
from matcher.mending.traveller import beside_the_car, is_on_their_way
from matcher.mending.walk_ons import approach_of
from matcher.mending.ways import OVERTIME_S, Ways, by_transit_alone
from matcher.rules.network import Network
from matcher.rules.terms import terms_of
from matcher.screening.kept import Kept
from matcher.screening.zones import zones_of
from routing.base.errors import BackendError
from routing.transit.journey import Leg, Place
from routing.transit.search import Alone
from routing.transit.stations import Station

log = logging.getLogger(__name__)

NOT_LOOKED_FOR = "no other car could be looked for"
ROADSIDE = "the roadside"


def has_set_out(network: Network, stranded: Stranded, now: int) -> bool:
    *_, journey, is_under_way, set_down = stranded
    return is_under_way or bool(set_down or (journey and is_on_their_way(journey, now, network.options.notice)))


def as_promised(network: Network, stranded: Stranded, is_on_way: bool = False) -> Rider:
    """No zone's rules bind one who is on their way, or one whose zone has gone since they were told of a ride."""
    rider = stranded.rider
    zones = zones_of(network, rider) if stranded.journey else None
    is_exempt = zones is not None and (is_on_way or not zones)
    return replace(rider, promised_in=tuple(zone.id for zone in zones or ())) if is_exempt else rider


class _Case:
    """A stranded rider, from where they now are."""

    def __init__(self, network: Network, stranded: Stranded, now: int, has_a_ride: bool) -> None:
        self._network, self._stranded, self._now, self._has_a_ride = network, stranded, now, has_a_ride
        rider, _, journey, _, set_down = stranded
        self.is_on_way = has_set_out(network, stranded, now)
        self._origin = set_down or (journey.legs[0].start.point if journey else rider.origin)
        self._trace = None
        if journey and self.is_on_way and rider.mile == "last" and not set_down:
            self._trace = Section(network.transit, beside_the_car(journey.legs)[0], now).trace(journey.departure, 0)
        self._alone = self.by_transit() if self.is_on_way else None

    def by_transit(self) -> Alone | None:
        position = self._trace.position if self._trace else Position()
        return by_transit_alone(self._network.transit, self._stranded.rider, self._origin, position, self._now)

    def request(self) -> Rider:
        """One who is on their way need save nothing, and may be as late as they would be with no car."""
        rider = as_promised(self._network, self._stranded, self.is_on_way and not self._has_a_ride)
        if self.is_on_way and (promise := rider.promise):  # of their promise, only the arrival is still ahead
            latest = min(rider.latest_arrival, promise.arrival) if self._has_a_ride else rider.latest_arrival
            rider = replace(rider, promise=None, latest_arrival=latest)
        if self._has_a_ride or not self.is_on_way:
            return rider
        latest = min(self._alone.first.arrival if self._alone else self._end, self._end)
        if terms_of(self._network, rider).saving is not None:
            rider = replace(rider, min_time_saving=0)
        return replace(rider, origin=self._origin, latest_arrival=max(rider.latest_arrival, latest))

    @property
    def _end(self) -> int:
        return max(self._stranded.rider.latest_arrival, self._now) + OVERTIME_S

    def approach(self) -> Approach | None:
        """On the last mile, they go on to the station that they were told, or wait where their car has stopped."""
        network, (_, station, journey, *_), trace = self._network, self._stranded, self._trace
        for at in range(len(network.city.stations), len(network.stations)):
            if (meeting := network.stations[at]).point == self._origin:
                walk = Leg("walk", Place(meeting.point), Place(meeting.kerb, None, meeting.name), self._now, self._now)
                return Approach(at, (walk,))
        if not (trace and journey and station and (number := network.number_of(station)) is not None):
            return None
        legs = trace.legs if trace.fit > Fit.LOST else None
        if not legs:
            ways = Ways(network.transit, network.kerb_of(station), self._now, self._end)
            if trace.position.done or trace.position.aboard:
                legs = ways.from_position(trace.position)
            else:
                legs = ways.from_door(
                    network.transit.footpaths.door(self._origin), journey.departure, 0, may_walk=False
                )
        return Approach(number, legs) if legs else None

    def passenger(self, found: Passenger) -> Passenger:
        """With the latest arrival that they asked for, however that was eased."""
        rider = replace(found.rider, latest_arrival=self._stranded.rider.latest_arrival)
        return found._replace(rider=rider, is_under_way=self.is_on_way or rider.walk_on)

    def unserved(self, found: Unserved | None) -> Unserved:
        found = found or Unserved(self._stranded.rider, "no_driver", "no other car can fetch them from where they are")
        return found._replace(alone=self._alone if self.is_on_way else found.alone or self.by_transit())


def _at_the_roadside(network: Network, stranded: Sequence[Stranded]) -> Network:
    """Each place where riders were set down stands in for a station, and all that is left of their trip is by car."""
    points = dict.fromkeys(each.set_down for each in stranded if each.set_down)
    places = [Station(ROADSIDE_ID, ROADSIDE, point, None, None, network.kerb_near(point)) for point in points]
    return network.meeting_also_at(places).under(network.transit, min_transit=0, max_car_share=0)


def rematch(
    network: Network,
    stranded: Sequence[Stranded],
    supply: Supply,
    have_rides: bool = False,
    kept: Kept | None = None,
    most_wait_s: int | None = None,
) -> Rematched:
    """Nobody leaves within the notice but those on their way by transit. No rule is eased if they `have_rides`.

    Last-mile riders whose car has stopped on the way come first. Any others then get no answer until the next repair.
    `most_wait_s` is for walk-ons.
    """
    now, plan = supply.plan.now, supply.plan.without({each.rider.id for each in stranded})
    if not have_rides and (roadside := [each for each in stranded if each.set_down and each.rider.mile == "last"]):
        network, stranded = _at_the_roadside(network, roadside), roadside
    cases = {each.rider.id: _Case(network.for_rider(each.rider), each, now, have_rides) for each in stranded}
    approaches = {name: approach for name, case in cases.items() if (approach := case.approach())}
    approaches |= {each.rider.id: way for each in stranded if (way := approach_of(network, each, now, most_wait_s))}
    riders = [
        rider
        for name, case in cases.items()
        if (rider := case.request()).mile == "first" or not case.is_on_way or name in approaches
    ]
    miles, until = {rider.mile for rider in riders}, max((rider.latest_arrival for rider in riders), default=now)
    drivers = [each for each in supply.offers if each.mile in {*miles, "any"} and each.earliest_departure <= until]
    if plan.sketches_of(drivers):
        drivers = nearest(plan.planned, drivers, riders) if riders else []
        network = at_any_price(network).keeping_as(plan.network)
    if any(each.journey for each in stranded):  # a promise has no price, and their buffer was kept for this
        objective = "min-distance" if network.options.objective == "min-cost" else network.options.objective
        network = network.under(network.transit, objective=objective, arrival_buffer=0)
    try:
        decision, moved = decide_now(network, Window(now, riders, drivers, 0, approaches, supply.duties), plan, kept)
    except BackendError as error:  # they need an answer now, and transit's needs no router
        log.warning("no other cars could be looked for: %s", error)
        refused = [Unserved(rider, "no_driver", NOT_LOOKED_FOR) for rider in riders]
        decision, moved = Decision([], refused, [], 0, None, False, [], network.travel_times), []
    taking = (ride for ride in decision.rides if any(each.rider.id in cases for each in ride.passengers))
    used = dict.fromkeys([*moved, *(ride.driver.id for ride in taking)])
    rides = [each for each in decision.rides if each.driver.id in used]
    for ride in rides:
        ride.passengers[:] = [
            cases[each.rider.id].passenger(each) if each.rider.id in cases else each for each in ride.passengers
        ]
    served, found = (
        {each.rider.id for ride in rides for each in ride.passengers},
        {u.rider.id: u for u in decision.unserved},
    )
    unserved = [case.unserved(found.get(name)) for name, case in cases.items() if name not in served]
    pressed = {
        each.rider.id
        for each in unserved
        if cases[each.rider.id].is_on_way or (each.alone and each.alone.first.arrival > each.rider.latest_arrival)
    }
    plans = by_driver(decision.sketches, (name for name in used if name in moved or plan.planned.sketches.get(name)))
    relinks = [each for each in decision.relinks if each.driver_id in used]
    return Rematched(rides, unserved, pressed, relinks, plans=plans, is_whole=bool(moved))
