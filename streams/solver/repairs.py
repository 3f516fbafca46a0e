"""Work out a region's repairs, in its solver's process."""

import itertools
import logging
import traceback
from collections.abc import Sequence

from matcher.base.model import Unserved
from matcher.mending.mend import mend
from matcher.mending.model import Rematched, Stranded
from matcher.mending.orders import move
from matcher.mending.rematch import NOT_LOOKED_FOR, rematch
from matcher.mending.room import make_room
from matcher.mending.shift import mend_shift
from matcher.mending.urgent import with_seats
from matcher.rules.network import Network
from streams.bookings.convert.from_matcher import write_joining, write_rematch, write_revision
from streams.bookings.convert.to_matcher import read_ride, read_stop, read_stranded
from streams.bookings.model.decisions import Cleared, Repairs, Revision
from streams.bookings.model.jobs import Damage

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
    cleared = None
    try:
        seen = {key: read_ride(ride) for key, ride in open_rides.items()}
        if damage.order:
            found = move(network, stranded[0], damage.offers, seen, damage.duties, now, damage.has_ride)
        else:
            found = rematch(network, stranded, damage.offers, damage.duties, now)
            found = with_seats(network, found, stranded, seen, damage.duties, now) if seen else found
            found, cleared = _with_room(network, found, stranded, damage, now)
    except Exception:  # nor riders from being told
        log.error("no other cars could be looked for; report this: %s", traceback.format_exc())
        unserved = [Unserved(each.rider, "no_driver", NOT_LOOKED_FOR) for each in stranded]
        found = f"rider_id: {NOT_LOOKED_FOR}" if damage.order else Rematched([], unserved, set(), [])
    if isinstance(found, str):
        return Repairs(revisions, {}, [], [], order=damage.order and damage.order._replace(refusal=found))
    joinings = [write_joining(open_rides[seat.key], seat, zone, changed.get(seat.driver_id)) for seat in found.seats]
    outcomes = write_rematch(found, now, zone)
    return Repairs(revisions, damage.versions, *outcomes, found.relinks, joinings, damage.order, cleared)


def _with_room(
    network: Network, found: Rematched, stranded: Sequence[Stranded], damage: Damage, now: int
) -> tuple[Rematched, Cleared | None]:
    """Making room for a wheelchair is a repair of its own. Riders who get no answer here are for the next repair."""
    no_car = {each.rider.id for each in found.unserved if each.reason in ("no_driver", "outcompeted")}
    crowded_out = [each for each in stranded if each.rider.wheelchairs and each.rider.id in no_car]
    if not (crowded_out and damage.in_the_way):
        return found, None
    if found.rides or found.seats:
        names = {each.rider.id for each in crowded_out}
        return found._replace(unserved=[each for each in found.unserved if each.rider.id not in names]), None
    rides = {ride.plan.key: read_ride(ride) for ride in damage.in_the_way}
    for each in crowded_out:
        if room := make_room(network, each, damage.offers, rides, damage.duties, now):
            return room.found, Cleared(room.driver_id, damage.shifts[room.driver_id].changed, room.keys)
    return found, None
