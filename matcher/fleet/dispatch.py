"""Decide a window that the exact matcher cannot take whole, starting from what it made of the rest."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np

from matcher.base.cores import cores
from matcher.base.model import Decision, Driver, Duty, Relink, Ride, Rider, Sketch, Unserved, Window
from matcher.base.options import Options
from matcher.base.stopwatch import Stopwatch
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, fit_anywhere, start_with
from matcher.fleet.later import drop_later
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import NONE, Fleet, build_fleet
from matcher.fleet.search import improve, insert_in_order, warm_up
from matcher.fleet.writing import ChainWriter
from matcher.rules.duties import as_of
from matcher.rules.network import Network
from matcher.rules.times import driving_order
from matcher.screening.drivers import Offer
from matcher.screening.riders import Request
from routing.base.arrays import Record

MOST_RIDERS, MOST_OFFERS = 2500, 3000  # the road table is the square of their sum


def dispatch(
    network: Network,
    window: Window,
    requests: Sequence[Request],
    later: Sequence[Request],
    offers: Sequence[Offer],
    plain: Decision,
    watch: Stopwatch,
) -> Decision:
    """`plain` has rides for some of the requests, and all that screening turned away. There is no lower bound."""
    chosen, vehicles, started = _within_reach(window, requests, offers, plain.rides)
    written: list[Ride | Relink | Sketch] = []
    fitting_none = {request.rider.id for request in requests}
    if chosen and vehicles:
        later = later[: MOST_RIDERS - len(chosen)]
        written, fitting_none = _chain(network, window, chosen, later, vehicles, started, watch)
    rides = [ride for ride in plain.rides if ride.driver.id not in started]
    rides += [each for each in written if isinstance(each, Ride)]

    served, asking = _riding(rides), {request.rider.id for request in requests}
    unserved = [each for each in plain.unserved if each.rider.id not in asking]
    unserved += [_why(each, offers, each.rider.id in fitting_none) for each in requests if each.rider.id not in served]
    if network.options.objective == "min-cost":
        too_dear = ", or would cost more than turning them away (cost-unserved)"
        unserved = [u._replace(message=u.message + too_dear) if u.reason == "outcompeted" else u for u in unserved]
    spent, offering = {ride.driver.id for ride in rides if not ride.driver.is_shift}, {o.driver.id for o in offers}
    unused = [each for each in plain.unused if each.driver.id not in offering]
    unused += [o.unused() for o in offers if o.driver.id not in spent]
    hired = {ride.driver.id for ride in rides if ride.driver.kind == "designated"}
    hired -= {name for name, duty in window.duties.items() if duty.made}
    distance_m = sum(ride.incurred_distance_m for ride in rides)
    return replace(
        plain,
        rides=sorted(rides, key=lambda ride: (ride.driver.id, ride.stops.start.departure)),
        unserved=sorted(unserved, key=lambda each: each.rider.id),
        unused=sorted(unused, key=lambda each: each.driver.id),
        objective_value=len(hired) if network.options.objective == "min-drivers" else distance_m,
        lower_bound=None,
        optimal=False,
        limits=sorted({*plain.limits, "decomposed"}) if len(chosen) < len(requests) else plain.limits,
        elapsed_s=watch.elapsed_s(),
        phases_s=watch.phases_s(),
        progress=[],
        relinks=[each for each in written if isinstance(each, Relink)],
        foreseen=[each for each in written if isinstance(each, Sketch)],
        most_served=_most_served(requests, offers, network.options) + len(served - asking),
    )


def _riding(rides: Sequence[Ride]) -> set[str]:
    return {each.rider.id for ride in rides for each in ride.passengers}


def _chain(
    network: Network,
    window: Window,
    requests: list[Request],
    later: Sequence[Request],
    offers: list[Offer],
    started: dict[str, Ride],
    watch: Stopwatch,
) -> tuple[list[Ride | Relink | Sketch], set[str]]:
    """What the search comes to, and the riders whom no vehicle could take even with no other new ride."""
    options, count_cars = network.options, network.options.objective == "min-drivers"
    drivers, not_before = (offer.driver for offer in offers), window.leaves_from(options.notice)
    duties = {each.id: as_of(network, each, window.duties.get(each.id, Duty()), not_before) for each in drivers}
    everyone, told = [*requests, *later], [window.later[each.rider] + options.notice for each in later]
    with watch.phase("roads"):
        fleet = build_fleet(network, everyone, offers, duties, told)
    with watch.paused():
        warm_up(fleet)
    with watch.phase("chains"):
        fleet = narrowed(fleet)
        fits = fit_anywhere(fleet, Solution.announced(fleet), np.zeros(2, RIDE))
        sketches = [*map(_sketch, started.values()), *window.foreseen]
        insert_in_order(fleet, solution := _start(network, fleet, everyone, offers, sketches), count_cars)
        if options.algorithm != "greedy":
            deadline = watch.started + 0.95 * options.time_limit - 0.1 * watch.elapsed_s()
            solution = improve(fleet, solution, count_cars, deadline)
        foreseen = [
            Sketch(
                offer.driver.id,
                network.city.stations[ride["station"]],
                [everyone[at].rider.id for at in ride["riders"][: ride["count"]]],
                int(ride["minute"]),
            )
            for offer, chain, load in zip(offers, solution.chains, solution.loads, strict=True)
            for ride in chain[: load["rides"]]
            if ride["told"] and ride["fixed"] == NONE
        ]
        if later:
            drop_later(fleet, everyone, solution, count_cars)

    def write(number: int) -> list[Ride | Relink]:
        chain, offer = solution.chains[number, : solution.loads[number]["rides"]], offers[number]
        writer = ChainWriter(network, fleet, everyone, offer, number)
        return list(writer.write(chain, duties[offer.driver.id]))

    with watch.phase("itineraries"), ThreadPoolExecutor(cores()) as pool:
        chains = pool.map(write, np.unique(solution.vehicle_of[solution.vehicle_of != NONE]).tolist())
        written = [*foreseen, *(each for chain in chains for each in chain)]
    return written, {each.rider.id for each, fit in zip(requests, fits[: len(requests)], strict=True) if not fit}


def _within_reach(
    window: Window, requests: Sequence[Request], offers: Sequence[Offer], rides: Sequence[Ride]
) -> tuple[list[Request], list[Offer], dict[str, Ride]]:
    """Those to search over, in the order of booking, and their rides so far. In a very large window, not all."""
    served, order = _riding(rides), {rider.id: at for at, rider in enumerate(window.riders)}
    waiting = [each.rider for each in requests if each.rider.id not in served]
    waiting.sort(key=lambda rider: not rider.wheelchairs)
    names, started = {rider.id for rider in waiting[:MOST_RIDERS]}, {}
    for ride in sorted(rides, key=lambda ride: -ride.incurred_distance_m / len(ride.passengers)):
        if len(names) + len(ride.passengers) <= MOST_RIDERS:
            names |= {each.rider.id for each in ride.passengers}
            started[ride.driver.id] = ride
    busy = {ride.driver.id for ride in rides} - started.keys()
    free = [o for o in offers if o.driver.id not in busy]
    free.sort(key=lambda o: (o.driver.id not in started, o.driver.is_plain, -o.driver.wheelchair_places))
    chosen = sorted((each for each in requests if each.rider.id in names), key=lambda each: order[each.rider.id])
    return chosen, free[:MOST_OFFERS], started


def _start(
    network: Network, fleet: Fleet, requests: list[Request], offers: list[Offer], sketches: Sequence[Sketch]
) -> Solution:
    """With as much of each sketch as is still there to be had."""
    waiting = {request.rider.id: at for at, request in enumerate(requests)}
    numbers, vehicles = {offer.driver.id: at for at, offer in enumerate(offers)}, list[int]()
    rides, solution = np.zeros(len(sketches), RIDE), Solution.announced(fleet)
    for driver_id, station, rider_ids, minute in sketches:
        group = [waiting.pop(name) for name in rider_ids if name in waiting]
        miles, number = {requests[at].rider.mile for at in group}, network.number_of(station)
        if len(miles) == 1 and driver_id in numbers and number is not None:
            row: Record = rides[len(vehicles)]
            row["fixed"], row["station"], row["minute"], row["is_first"] = NONE, number, minute, "first" in miles
            row["count"], row["riders"][: len(group)] = len(group), group
            vehicles.append(numbers[driver_id])
    start_with(fleet, solution, np.array(vehicles, np.int64), rides[: len(vehicles)])
    return solution


def _sketch(ride: Ride) -> Sketch:
    names = [each.rider.id for each in ride.passengers]
    return Sketch(ride.driver.id, ride.station, driving_order(ride.driver.mile == "first", names))


def _most_served(requests: Sequence[Request], offers: Sequence[Offer], options: Options) -> int:
    """No solution serves a rider whom no vehicle may carry, nor more riders than all the offers' rides can hold."""
    drivers = [offer.driver for offer in offers]
    carried = sum(any(each.may_go_with(d) and _has_room(d, each.rider) for d in drivers) for each in requests)
    room = (d.max_rides * min(d.seats + d.wheelchair_places, options.most_riders(d.is_shift)) for d in drivers)
    return min(carried, sum(room))


def _has_room(driver: Driver, rider: Rider) -> bool:
    has_seats = rider.wheelchairs <= driver.wheelchair_places and rider.seats - rider.wheelchairs <= driver.seats
    return has_seats and driver.mile in (rider.mile, "any")


def _why(request: Request, offers: Sequence[Offer], fits_none: bool) -> Unserved:
    if not (chairs := request.rider.wheelchairs):
        return request.turned_away(not fits_none)
    places = "a wheelchair place" if chairs == 1 else f"{chairs} wheelchair places"
    has_one = any(o.driver.wheelchair_places >= chairs and o.driver.mile in (request.rider.mile, "any") for o in offers)
    return request.turned_away(not fits_none, f"no offer with {places} fits" if has_one else f"no offer has {places}")
