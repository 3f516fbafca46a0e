"""Hand a region's damage to the matcher's remedies, in the solver's process, and write what they find as repairs."""

import itertools
import logging
import traceback
from collections.abc import Iterable

from matcher.base.model import Unserved
from matcher.mending.mend import mend
from matcher.mending.model import AnnouncedRide, Rematched
from matcher.mending.orders import move
from matcher.mending.plan import Plan, Supply
from matcher.mending.rematch import NOT_LOOKED_FOR
from matcher.mending.remedies import place, replan
from matcher.mending.shift import mend_shift
from matcher.promising.memory import Memory
from matcher.rules.network import Network
from routing.base.errors import BackendError
from streams.bookings.convert.from_matcher import write_joining, write_rematch, write_revision
from streams.bookings.convert.to_matcher import read_ride, read_stranded
from streams.bookings.model.book import BookedRide
from streams.bookings.model.decisions import Answer, Cleared, Repairs, Revision
from streams.bookings.model.jobs import Damage
from streams.bookings.model.keys import Key
from streams.solver.answers import answer, review

log = logging.getLogger(__name__)


def repair(network: Network, damage: Damage, now: int, memory: Memory | None = None) -> Repairs:
    plan = (memory or Memory()).plan(network, damage.planned, now)
    zone, revisions = network.city.zone, list[Revision]()
    for driver_id, rides in itertools.groupby(damage.rides, lambda ride: ride.plan.driver_id):
        try:
            revisions += _revise(network, damage, driver_id, list(rides), now)
        except Exception:  # a bug must not keep every other ride from being mended
            log.error("a ride could not be mended, and stands as it was; report this: %s", traceback.format_exc())
    answers, found = list[Answer](), _place(network, damage, plan) if damage.stranded else None
    try:
        if damage.asked:
            answers, found = answer(_supply(damage, plan), damage.asked)
        elif damage.is_review:
            found = review(plan, damage)
    except BackendError:  # rides are mended even while the router is down
        if not revisions:
            raise
    if not isinstance(found, Rematched):
        return Repairs(revisions, {}, [], [], order=damage.order and damage.order._replace(refusal=found))
    by_key, cleared = {ride.plan.key: ride for ride in (*damage.open_rides, *damage.in_the_way)}, None
    joinings = [write_joining(by_key[seat.key], seat, zone, damage.versions) for seat in found.seats]
    if found.cleared:
        shift = Key("shift", by_key[found.cleared[0]].plan.driver_id)
        cleared = Cleared({shift: damage.versions[shift]}, list(found.cleared))
    seen, is_whole = damage.bookings or {}, found.is_whole or not damage.stranded
    if is_whole:  # of the drivers, it rests only on those whom it changes
        used = {*found.plans, *(seat.driver_id for seat in found.seats), *(ride.driver.id for ride in found.rides)}
        seen = {key: version for key, version in seen.items() if key.side == "rider" or key.id in used}
    repairs = Repairs(revisions, seen, *write_rematch(found, now, zone), found.relinks, joinings, damage.order, cleared)
    return repairs._replace(plans=found.plans, answers=answers, is_whole=is_whole)


def _revise(network: Network, damage: Damage, driver_id: str, rides: list[BookedRide], now: int) -> list[Revision]:
    announced = [read_ride(each)._replace(sighting=damage.sightings.get(each.plan.key)) for each in rides]
    shift = damage.shifts.get(driver_id)
    halt = (shift.halt.stop, shift.halt.began) if shift and shift.halt else None
    results = mend_shift(network, announced, halt, shift.rests, now) if shift else [mend(network, announced[0], now)]
    return [
        write_revision(ride, was, mended, network.city.zone, damage.versions)
        for ride, was, mended in zip(rides, announced, results, strict=True)
        if mended
    ]


def _place(network: Network, damage: Damage, plan: Plan) -> Rematched | str:
    """Or else the reason for refusing the order."""
    stranded = [read_stranded(*each) for each in damage.stranded]
    try:
        supply = _supply(damage, plan)
        if damage.own_car is not None:
            return replan(network, stranded, damage.own_car, supply) or "no ride would meet the change"
        if damage.order:
            return move(network, stranded[0], supply, damage.has_ride)
        return place(network, stranded, supply, _by_key(damage.in_the_way))
    except Exception:  # a bug must not keep riders from being told
        log.error("no other cars could be looked for; report this: %s", traceback.format_exc())
        unserved = [Unserved(each.rider, "no_driver", NOT_LOOKED_FOR) for each in stranded]
        return f"rider_id: {NOT_LOOKED_FOR}" if damage.order else Rematched([], unserved, set(), [])


def _supply(damage: Damage, plan: Plan) -> Supply:
    return Supply(damage.offers, _by_key(damage.open_rides), damage.duties, plan)


def _by_key(rides: Iterable[BookedRide]) -> dict[str, AnnouncedRide]:
    return {ride.plan.key: read_ride(ride) for ride in rides}
