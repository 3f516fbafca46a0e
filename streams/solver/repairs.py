"""Work out a region's repairs, in its solver's process."""

import itertools
import logging
import traceback

from matcher.base.model import Unserved
from matcher.mending.mend import mend
from matcher.mending.model import Rematched
from matcher.mending.orders import move
from matcher.mending.rematch import NOT_LOOKED_FOR, rematch
from matcher.mending.shift import mend_shift
from matcher.mending.urgent import with_seats
from matcher.rules.network import Network
from streams.bookings.model import Damage, Repairs, Revision
from streams.bookings.told import read_ride, read_stop, read_stranded
from streams.bookings.verdict import write_joining, write_rematch, write_revision

log = logging.getLogger(__name__)


def repair(network: Network, damage: Damage, now: int) -> Repairs:
    zone, revisions = network.city.zone, list[Revision]()
    changed = {driver: shift.changed for driver, shift in damage.shifts.items()}
    for driver, group in itertools.groupby(damage.rides, lambda ride: ride.plan.driver_id):
        try:
            announced, shift = list(map(read_ride, rides := list(group))), damage.shifts.get(driver)
            halt = (read_stop(shift.halt.stop), shift.halt.began) if shift and shift.halt else None
            results = (
                mend_shift(network, announced, halt, shift.rests, now) if shift else [mend(network, announced[0], now)]
            )
            revisions += [
                write_revision(ride, was, mended, zone, changed.get(driver))
                for ride, was, mended in zip(rides, announced, results, strict=True)
                if mended
            ]
        except Exception:  # a bug must not keep every other ride from being mended
            log.error("a ride could not be mended, and stands as it was; report this: %s", traceback.format_exc())
    if not damage.stranded:
        return Repairs(revisions, {}, [], [], order=damage.order)
    stranded = [read_stranded(*each) for each in damage.stranded]
    open_rides = {ride.plan.key: ride for ride in damage.open_rides}
    try:
        seen = {key: read_ride(ride) for key, ride in open_rides.items()}
        if damage.order:
            found = move(network, stranded[0], damage.offers, seen, damage.duties, now)
        else:
            found = rematch(network, stranded, damage.offers, damage.duties, now)
            found = with_seats(network, found, stranded, seen, damage.duties, now) if seen else found
    except Exception:  # nor riders from being told
        log.error("no other cars could be looked for; report this: %s", traceback.format_exc())
        unserved = [Unserved(each.rider, "no_driver", NOT_LOOKED_FOR) for each in stranded]
        found = f"rider_id: {NOT_LOOKED_FOR}" if damage.order else Rematched([], unserved, set(), [])
    if isinstance(found, str):
        return Repairs(revisions, {}, [], [], order=damage.order and damage.order._replace(refusal=found))
    joinings = [write_joining(open_rides[seat.key], seat, zone, changed.get(seat.driver_id)) for seat in found.seats]
    return Repairs(revisions, damage.versions, *write_rematch(found, now, zone), found.relinks, joinings, damage.order)
