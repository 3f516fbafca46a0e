"""Why a rider has no ride in the fleet, and how many riders could have had one."""

from collections.abc import Sequence

from matcher.base.model import Driver, Rider, Unserved
from matcher.base.options import Options
from matcher.rules.limits import has_room
from matcher.screening.drivers import Offer
from matcher.screening.request import Request


def most_served(requests: Sequence[Request], offers: Sequence[Offer], options: Options) -> int:
    """No solution serves a rider whom no vehicle may carry, nor more riders than all the offers' rides can hold."""
    drivers = [offer.driver for offer in offers]
    carried = sum(any(each.may_go_with(d) and _can_carry(d, each.rider) for d in drivers) for each in requests)
    room = (d.max_rides * min(d.seats + d.wheelchair_places, options.most_riders(d.is_shift)) for d in drivers)
    return min(carried, sum(room))


def _can_carry(driver: Driver, rider: Rider) -> bool:
    return has_room(driver, [rider]) and driver.mile in (rider.mile, "any")


def why_unserved(request: Request, offers: Sequence[Offer], fits_none: bool) -> Unserved:
    if not (chairs := request.rider.wheelchairs):
        return request.turned_away(not fits_none)
    places = "a wheelchair place" if chairs == 1 else f"{chairs} wheelchair places"
    has_one = any(o.driver.wheelchair_places >= chairs and o.driver.mile in (request.rider.mile, "any") for o in offers)
    return request.turned_away(not fits_none, f"no offer with {places} fits" if has_one else f"no offer has {places}")
