"""Search for each vehicle's chain of rides, and write those that must be announced now."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from matcher.base.cores import cores
from matcher.base.model import Duty, Relink, Ride, Sketch, Window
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
from matcher.rules.network import Network
from matcher.screening.drivers import Offer
from matcher.screening.riders import Request
from routing.base.arrays import Record


class Chained(NamedTuple):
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


def chain_rides(
    network: Network,
    window: Window,
    requests: list[Request],
    offers: list[Offer],
    start: list[Sketch],
    watch: Stopwatch,
) -> Chained:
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
    return Chained(
        [each for each in written if isinstance(each, Ride)],
        [each for each in written if isinstance(each, Relink)],
        sketches,
        {each.rider.id for each, fit in zip(requests, fits, strict=True) if not fit},
    )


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
            row["committed"], row["station"], row["minute"], row["is_first"] = NONE, station, minute, "first" in miles
            row["count"], row["riders"][: len(group)] = len(group), group
            vehicles.append(numbers[driver_id])
    start_with(fleet, solution, np.array(vehicles, np.int64), rides[: len(vehicles)])
    return solution
