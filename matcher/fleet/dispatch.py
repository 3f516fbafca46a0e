"""Decide a window that the exact matcher cannot take whole, starting from what it made of the rest."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from matcher.base.cores import cores
from matcher.base.model import Decision, Driver, Duty, Relink, Ride, Rider, Sketch, Unserved, WholePlan, Window
from matcher.base.options import Options
from matcher.base.stopwatch import Stopwatch
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, fit_anywhere, start_with
from matcher.fleet.later import LaterRides
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import NONE, Fleet, build_fleet
from matcher.fleet.search import improve, insert_in_order, warm_up
from matcher.fleet.ties import best_for_riders
from matcher.fleet.writing import ChainWriter
from matcher.rules.duties import as_of
from matcher.rules.limits import has_room
from matcher.rules.network import Network
from matcher.rules.waiting import can_wait
from matcher.screening.drivers import Offer
from matcher.screening.riders import Request
from matcher.screening.window import Screened
from matcher.writing.rides import Route, leaves_at, write_ride
from routing.base.arrays import Record

MOST_RIDERS, MOST_OFFERS = 2500, 3000  # the road table is the square of their sum


def dispatch(network: Network, screened: Screened, routes: Sequence[Route], watch: Stopwatch) -> Decision:
    """`routes` match some of the requests with plain offers. There is no lower bound."""
    options, window, requests = network.options, screened.window, screened.requests
    offers = [offer.mirrored() for offer in screened.offers]
    chosen, vehicles, started = _within_reach(window, requests, offers, routes)
    found = _Chained([], [], [], {request.rider.id for request in requests})
    if chosen and vehicles:
        found = _chain(network, window, chosen, vehicles, [route.sketch() for route in started.values()], watch)
    rides, sketches = found.rides, found.sketches
    for route in (route for route in routes if route.offer.driver.id not in started):
        if can_wait(window, options, route.offer.driver, route.riders, leaves_at(network, route)):
            sketches.append(route.sketch())
        else:
            rides.append(write_ride(network, route))

    served = {each.rider.id for ride in rides for each in ride.passengers}
    asking = [each for each in requests if each.rider.id in served or each.rider not in window.later]
    unserved = [_why(each, offers, each.rider.id in found.unfit) for each in asking if each.rider.id not in served]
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
        most_served=_most_served(asking, offers, options),
    )


class _Chained(NamedTuple):
    rides: list[Ride]
    relinks: list[Relink]
    sketches: list[Sketch]
    unfit: set[str]  # riders whom no vehicle could take, even with no other new ride


def fleet_of(
    network: Network, window: Window, requests: Sequence[Request], offers: Sequence[Offer]
) -> tuple[Fleet, dict[str, Duty]]:
    """With each vehicle's duty as it now stands."""
    drivers, not_before = (offer.driver for offer in offers), window.leaves_from(network.options.notice)
    duties = {each.id: as_of(network, each, window.duties.get(each.id, Duty()), not_before) for each in drivers}
    return build_fleet(network, requests, offers, duties, window.later), duties


def _chain(
    network: Network,
    window: Window,
    requests: list[Request],
    offers: list[Offer],
    start: list[Sketch],
    watch: Stopwatch,
) -> _Chained:
    options, count_cars = network.options, network.options.objective == "min-drivers"
    with watch.phase("roads"):
        fleet, duties = fleet_of(network, window, requests, offers)
    with watch.paused():
        warm_up(fleet)
    with watch.phase("chains"):
        fleet = narrowed(fleet)
        later = LaterRides(fleet, window, options, requests, offers)
        fits = fit_anywhere(fleet, Solution.announced(fleet), np.zeros(2, RIDE))
        insert_in_order(fleet, solution := _start(fleet, requests, offers, [*start, *window.sketches]), count_cars)
        if window.riders or not later.are_all(solution):  # else nobody hears of this plan, and a rough one will do
            if options.algorithm != "greedy":
                deadline = watch.started + 0.95 * options.time_limit - 0.1 * watch.elapsed_s()
                solution = improve(fleet, solution, count_cars, deadline)
            best_for_riders(fleet, requests, solution, count_cars)
        sketches = later.take_out(solution, count_cars)

    def write(number: int) -> list[Ride | Relink]:
        writer = ChainWriter(network, fleet, requests, offers[number], number)
        return list(writer.write(solution.chain(number), duties[offers[number].driver.id]))

    with watch.phase("itineraries"), ThreadPoolExecutor(cores()) as pool:
        written = [each for chain in pool.map(write, solution.busy_vehicles()) for each in chain]
    return _Chained(
        [each for each in written if isinstance(each, Ride)],
        [each for each in written if isinstance(each, Relink)],
        sketches,
        {each.rider.id for each, fit in zip(requests, fits, strict=True) if not fit},
    )


def _within_reach(
    window: Window, requests: Sequence[Request], offers: Sequence[Offer], routes: Sequence[Route]
) -> tuple[list[Request], list[Offer], dict[str, Route]]:
    """Those to search over, and their routes so far. In a very large window that is not all of them.

    Riders who are due come first, then among those the ones in wheelchairs, and then the order of booking.
    """
    served = {rider.id for route in routes for rider in route.riders}
    order = {rider.id: at for at, rider in enumerate(window.all_riders)}
    waiting = [each.rider for each in requests if each.rider.id not in served]
    waiting.sort(key=lambda rider: (rider in window.later, not rider.wheelchairs))
    names, started = {rider.id for rider in waiting[:MOST_RIDERS]}, {}
    for route in sorted(routes, key=lambda route: -route.incurred_m / len(route.requests)):
        if len(names) + len(route.requests) <= MOST_RIDERS:
            names |= {rider.id for rider in route.riders}
            started[route.offer.driver.id] = route
    busy = {route.offer.driver.id for route in routes} - started.keys()
    free = [o for o in offers if o.driver.id not in busy]
    free.sort(key=lambda o: (o.driver.id not in started, o.driver.is_plain, -o.driver.wheelchair_places))
    chosen = [each for each in requests if each.rider.id in names]
    chosen.sort(key=lambda each: (each.rider in window.later, not each.rider.wheelchairs, order[each.rider.id]))
    # Of vehicles that cost the same the first is taken, so those with wheelchair places go last.
    return chosen, sorted(free[:MOST_OFFERS], key=lambda offer: offer.driver.wheelchair_places), started


def _start(fleet: Fleet, requests: list[Request], offers: list[Offer], sketches: Sequence[Sketch]) -> Solution:
    """With as much of each sketch as is still there to be had."""
    waiting = {request.rider.id: at for at, request in enumerate(requests)}
    numbers, vehicles = {offer.driver.id: at for at, offer in enumerate(offers)}, list[int]()
    rides, solution = np.zeros(len(sketches), RIDE), Solution.announced(fleet)
    for driver_id, station, rider_ids, minute, _ in sketches:
        group = [waiting.pop(name) for name in rider_ids if name in waiting]
        miles = {requests[at].rider.mile for at in group}
        if len(miles) == 1 and driver_id in numbers and station < len(fleet.stations):
            row: Record = rides[len(vehicles)]
            row["fixed"], row["station"], row["minute"], row["is_first"] = NONE, station, minute, "first" in miles
            row["count"], row["riders"][: len(group)] = len(group), group
            vehicles.append(numbers[driver_id])
    start_with(fleet, solution, np.array(vehicles, np.int64), rides[: len(vehicles)])
    return solution


def _most_served(requests: Sequence[Request], offers: Sequence[Offer], options: Options) -> int:
    """No solution serves a rider whom no vehicle may carry, nor more riders than all the offers' rides can hold."""
    drivers = [offer.driver for offer in offers]
    carried = sum(any(each.may_go_with(d) and _can_carry(d, each.rider) for d in drivers) for each in requests)
    room = (d.max_rides * min(d.seats + d.wheelchair_places, options.most_riders(d.is_shift)) for d in drivers)
    return min(carried, sum(room))


def _can_carry(driver: Driver, rider: Rider) -> bool:
    return has_room(driver, [rider]) and driver.mile in (rider.mile, "any")


def _why(request: Request, offers: Sequence[Offer], fits_none: bool) -> Unserved:
    if not (chairs := request.rider.wheelchairs):
        return request.turned_away(not fits_none)
    places = "a wheelchair place" if chairs == 1 else f"{chairs} wheelchair places"
    has_one = any(o.driver.wheelchair_places >= chairs and o.driver.mile in (request.rider.mile, "any") for o in offers)
    return request.turned_away(not fits_none, f"no offer with {places} fits" if has_one else f"no offer has {places}")
