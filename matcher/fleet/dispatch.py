"""Decide a window that the exact matcher cannot take whole, starting from what it made of the rest."""

from collections.abc import Sequence

from matcher.base.model import Decision, WholePlan, Window
from matcher.base.stopwatch import Stopwatch
from matcher.fleet.chaining import Chained, chain_rides
from matcher.fleet.refusals import most_served, why_unserved
from matcher.rules.network import Network
from matcher.rules.waiting import can_wait
from matcher.screening.drivers import Offer
from matcher.screening.request import Request
from matcher.screening.window import Screened
from matcher.writing.rides import ChosenRide, leaves_at, write_ride

MOST_RIDERS, MOST_OFFERS = 2500, 3000  # the road table is the square of their sum


def dispatch(network: Network, screened: Screened, routes: Sequence[ChosenRide], watch: Stopwatch) -> Decision:
    """`routes` match some of the requests with plain offers. There is no lower bound."""
    options, window, requests = network.options, screened.window, screened.requests
    offers = [offer.mirrored() for offer in screened.offers]
    chosen, vehicles, started = _within_reach(window, requests, offers, routes)
    found = Chained([], [], [], {request.rider.id for request in requests})
    if chosen and vehicles:
        found = chain_rides(network, window, chosen, vehicles, [route.sketch() for route in started.values()], watch)
    rides, sketches = found.rides, found.sketches
    for route in (route for route in routes if route.offer.driver.id not in started):
        if can_wait(window, options, route.offer.driver, route.riders, leaves_at(network, route)):
            sketches.append(route.sketch())
        else:
            rides.append(write_ride(network, route))

    served = {each.rider.id for ride in rides for each in ride.passengers}
    asking = [each for each in requests if each.rider.id in served or each.rider not in window.later]
    unserved = [
        why_unserved(each, offers, each.rider.id in found.unfit) for each in asking if each.rider.id not in served
    ]
    if options.objective == "min-cost":
        too_dear = ", or would cost more than turning them away (cost-unserved)"
        unserved = [u._replace(message=u.message + too_dear) if u.reason == "outcompeted" else u for u in unserved]
    spent = {ride.driver.id for ride in rides if not ride.driver.is_shift}
    for_hire = {o.driver.id for o in offers if o.driver.kind == "designated"}
    for_hire -= {name for name, duty in window.duties.items() if duty.made}

    def value(driven: Sequence[tuple[str, int]]) -> int:
        if options.objective == "min-drivers":
            return len(for_hire.intersection(name for name, _ in driven))
        return sum(distance_m for _, distance_m in driven)

    announced = [(ride.driver.id, ride.incurred_distance_m) for ride in rides]
    planned = len(served) + sum(len(each.rider_ids) for each in sketches)
    whole_value = value([*announced, *((each.driver_id, each.distance_m) for each in sketches)])
    return Decision(
        sorted(rides, key=lambda ride: (ride.driver.id, ride.stops.start.departure)),
        unserved,
        [offer.unused() for offer in offers if offer.driver.id not in spent],
        value(announced),
        lower_bound=None,
        optimal=False,
        limits=["decomposed"] if len(chosen) < len(requests) else [],
        travel_times=network.travel_times,
        relinks=found.relinks,
        sketches=sketches,
        whole=WholePlan(screened.riders, planned, whole_value, None),
        most_served=most_served(asking, offers, options),
    )


def _within_reach(
    window: Window, requests: Sequence[Request], offers: Sequence[Offer], routes: Sequence[ChosenRide]
) -> tuple[list[Request], list[Offer], dict[str, ChosenRide]]:
    """Those to search over, and their routes so far. In a very large window that is not all of them.

    Confirmed riders are never left out. Of the others, those who are due come first, then among those the ones in
    wheelchairs, and then the order of booking.
    """
    served = {rider.id for route in routes for rider in route.riders}
    order = {rider.id: at for at, rider in enumerate(window.all_riders)}
    waiting = [each.rider for each in requests if each.rider.id not in served]
    waiting.sort(key=lambda rider: (rider in window.later, not rider.wheelchairs))
    names, started = {rider.id for at, rider in enumerate(waiting) if at < MOST_RIDERS or rider.promise}, {}
    for route in sorted(routes, key=lambda route: -route.incurred_m / len(route.requests)):
        if len(names) + len(route.requests) <= MOST_RIDERS:
            names |= {rider.id for rider in route.riders}
            started[route.offer.driver.id] = route
    busy = {route.offer.driver.id for route in routes} - started.keys()
    free = [o for o in offers if o.driver.id not in busy]
    free.sort(key=lambda o: (o.driver.id not in started, o.driver.is_plain, -o.driver.wheelchair_places))
    chosen = [each for each in requests if each.rider.id in names]
    chosen.sort(key=lambda each: (each.rider in window.later, not each.rider.wheelchairs, order[each.rider.id]))
    chosen.sort(key=lambda each: not each.rider.promise)
    # Of vehicles that cost the same the first is taken, so those with wheelchair places go last.
    return chosen, sorted(free[:MOST_OFFERS], key=lambda offer: offer.driver.wheelchair_places), started
