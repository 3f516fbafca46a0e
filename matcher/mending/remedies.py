"""Mending, step 2: what can be tried, and in which order.

For a ride that may no longer hold, `mend.py` tries other transit, then other times, and only then leaves riders out;
`shift.py` does that for each of a shift's rides in turn. For riders who have no ride, `place` below tries a new ride,
then a spare seat, and for a wheelchair it then moves others out of the way. `orders.py` places a dispatcher's rider.
"""

from collections.abc import Mapping, Sequence

from matcher.base.model import Driver, Unserved
from matcher.mending import walk_ons
from matcher.mending.model import AnnouncedRide, Rematched, Stranded
from matcher.mending.places import find_places
from matcher.mending.plan import Supply, at_any_price
from matcher.mending.rematch import rematch
from matcher.mending.room import make_room
from matcher.rules.network import Network


def place(
    network: Network, stranded: Sequence[Stranded], supply: Supply, in_the_way: Mapping[str, AnnouncedRide]
) -> Rematched:
    """Making room for a wheelchair is a repair of its own. Riders who get no answer here are for the next repair."""
    if walk_on := next(filter(walk_ons.is_walk_on, stranded), None):
        return _place_walk_on(walk_ons.at_once(network), walk_on, supply)
    found = find_places(network, stranded, supply)
    no_car = {each.rider.id for each in found.unserved if each.reason in ("no_driver", "outcompeted")}
    crowded_out = {each.rider.id: each for each in stranded if each.rider.wheelchairs and each.rider.id in no_car}
    if not (crowded_out and in_the_way):
        return found
    if found.rides or found.seats:
        return found._replace(unserved=[each for each in found.unserved if each.rider.id not in crowded_out])
    rooms = (make_room(network, each, supply, in_the_way) for each in crowded_out.values())
    return next((room for room in rooms if room), found)


def _place_walk_on(network: Network, walk_on: Stranded, supply: Supply) -> Rematched:
    network, rider = at_any_price(network), walk_on.rider
    if not walk_ons.approach_of(network, walk_on, supply.plan.now):
        return Rematched([], [Unserved(rider, "unroutable", walk_ons.NOT_AT_A_STATION)], set(), [])
    for most_wait_s in (walk_ons.SHORT_WAIT_S, None):
        found = find_places(network, [walk_on], supply, most_wait_s=most_wait_s)
        if found.rides or found.seats:
            break
    return found


def replan(
    network: Network, unseated: Sequence[Stranded], own_car: Sequence[Driver], supply: Supply
) -> Rematched | None:
    """For a change of a booking: a place for all whom it unseats, in the car that they had if that can be done."""
    network = at_any_price(network)
    if own_car and not (found := rematch(network, unseated, supply._replace(offers=own_car), True)).unserved:
        return found
    found = find_places(network, unseated, supply._replace(offers=[*own_car, *supply.offers]), have_rides=True)
    placed = [each for ride in found.rides for each in ride.passengers] + [seat.passenger() for seat in found.seats]
    return found if {each.rider.id for each in placed} >= {each.rider.id for each in unseated} else None
