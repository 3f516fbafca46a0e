"""A place for each rider who cannot wait for a window: a new ride, or a spare seat where that is better."""

import logging
import math
from collections.abc import Mapping, Sequence

from matcher.base.model import Duty, Ride, Window
from matcher.mending.model import AnnouncedRide, Rematched, Seat, Stranded
from matcher.mending.plan import Plan, Supply
from matcher.mending.rematch import as_promised, has_set_out, rematch
from matcher.mending.seats import duty_with, spare_seats, with_seat
from matcher.mending.walk_ons import approach_of
from matcher.rules.network import Network
from matcher.screening.window import screen
from routing.base.errors import BackendError

log = logging.getLogger(__name__)


def find_places(
    network: Network,
    stranded: Sequence[Stranded],
    supply: Supply,
    have_rides: bool = False,
    most_wait_s: int | None = None,
) -> Rematched:
    """The last two arguments are as for `rematch`."""
    found = rematch(network, stranded, supply, have_rides, most_wait_s=most_wait_s)
    return with_seats(network, found, stranded, supply, most_wait_s) if supply.rides else found


def with_seats(
    network: Network, found: Rematched, stranded: Sequence[Stranded], supply: Supply, most_wait_s: int | None = None
) -> Rematched:
    """A vehicle's day changes in one way at a time. Riders whom that leaves with no answer are for the next repair."""
    _, rides, duties, plan = supply
    now, plan = plan.now, plan.without({each.rider.id for each in stranded})
    approaches = {each.rider.id: way for each in stranded if (way := approach_of(network, each, now, most_wait_s))}
    riders = [as_promised(network, each) for each in stranded if not has_set_out(network, each, now)]
    try:
        requests = screen(network, Window(now, riders, (), approaches=approaches)).requests
    except BackendError as error:
        log.warning("no spare seats could be looked for: %s", error)
        return found
    cost_m = {each.rider.id: _share_m(network, ride, duties) for ride in found.rides for each in ride.passengers}
    seats, hopeful = dict[str, Seat](), set[str]()
    for rider_id, offered in spare_seats(network, requests, rides, duties, now).items():
        better = [seat for seat in offered if seat.added_m < cost_m.get(rider_id, math.inf)]
        better = [seat for seat in better if _keeps_promises(plan, seat, rides[seat.key], duties)]
        hopeful |= {rider_id} if better else set()
        for seat in [seat for seat in better if seat.driver_id not in seats][:1]:
            seats[seat.driver_id] = seat
    off = seats.keys() | {ride.driver.id for ride in found.rides if hopeful & {p.rider.id for p in ride.passengers}}
    if found.is_whole:  # others were moved for these rides, so the rides all stand or all wait
        if not seats:
            return found
        off |= {*found.plans, *(ride.driver.id for ride in found.rides)}
    frees_a_car = any(ride.driver.id in off for ride in found.rides)
    return Rematched(
        [ride for ride in found.rides if ride.driver.id not in off],
        [each for each in found.unserved if each.rider.id not in hopeful and not frees_a_car],
        found.pressed,
        [each for each in found.relinks if each.driver_id not in off],
        list(seats.values()),
        plans={name: sketches for name, sketches in found.plans.items() if name not in off},
    )


def _keeps_promises(plan: Plan, seat: Seat, ride: AnnouncedRide, duties: Mapping[str, Duty]) -> bool:
    """A new stop can leave a van too late, or too far away, for the rides that are planned for it."""
    if seat.new_stop is None or not (ride.driver and plan.sketches_of([ride.driver])):
        return True
    return plan.holds(ride.driver, duty_with(duties[seat.driver_id], seat, with_seat(ride, seat)))


def _share_m(network: Network, ride: Ride, duties: Mapping[str, Duty]) -> float:
    """What a new ride costs for each of its riders."""
    hires = ride.driver.kind == "designated" and not duties.get(ride.driver.id, Duty()).made
    if hires and network.options.objective == "min-drivers":
        return math.inf
    return ride.incurred_distance_m / len(ride.passengers)
