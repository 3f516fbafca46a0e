"""Search for each vehicle's chain of rides, and write those that must be announced now."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from matcher.base.cores import cores
from matcher.base.model import Duty, Relink, Ride, Sketch, Window
from matcher.base.stopwatch import Stopwatch
from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, fit_anywhere
from matcher.fleet.later import LaterRides
from matcher.fleet.narrowing import narrowed
from matcher.fleet.problem import NONE, Fleet, build_fleet
from matcher.fleet.search import improve, insert_in_order, keeps_promises, seek_room, warm_up
from matcher.fleet.sketches import Sketcher
from matcher.fleet.ties import best_for_riders
from matcher.fleet.writing import ChainWriter
from matcher.rules.duties import as_of, resting_on_time
from matcher.rules.network import Network
from matcher.screening.drivers import Offer
from matcher.screening.request import Request

ADOPTING_ROUNDS = 10


class Chained(NamedTuple):
    rides: list[Ride]
    relinks: list[Relink]
    sketches: list[Sketch]
    unfit: set[str]  # riders whom no vehicle could take, even with no other new ride


def fleet_of(
    network: Network, window: Window, requests: Sequence[Request], offers: Sequence[Offer]
) -> tuple[Fleet, dict[str, Duty]]:
    """With each vehicle's duty as it now stands."""
    not_before, duties = window.leaves_from(network.options.notice), {}
    planned = {sketch.driver_id for sketch in window.sketches if sketch.station_name}
    for driver in (offer.driver for offer in offers):
        duty = window.duties.get(driver.id, Duty())
        duties[driver.id] = as_of(
            network, driver, resting_on_time(driver, duty) if driver.id in planned else duty, not_before
        )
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
        warm_up()
    with watch.phase("chains"):
        has_promises, is_greedy = window.has_promises, options.algorithm == "greedy"
        is_settled = window.proposal is not None or (has_promises and is_greedy)  # and so nobody is to be moved
        fleet = narrowed(fleet, in_full=not is_settled)
        sketcher = Sketcher(network, fleet, requests, offers)
        later = LaterRides(fleet, window, options, requests, offers)
        fits = fit_anywhere(fleet, Solution.announced(fleet), np.zeros(2, RIDE))
        insert_in_order(fleet, solution := sketcher.solution([*start, *window.sketches]), count_cars)
        if window.proposal and not is_greedy:
            solution = _adopted(fleet, sketcher.solution(window.proposal), solution, count_cars)
        # If no ride is announced and nobody has a promise, nobody hears of this plan, and a rough one will do.
        if not is_settled and (window.riders or has_promises or not later.are_all(solution)):
            if not is_greedy:
                deadline = watch.started + 0.95 * options.time_limit - 0.1 * watch.elapsed_s()
                solution = improve(fleet, solution, count_cars, deadline)
            best_for_riders(fleet, requests, solution, count_cars)
        is_cut = has_promises or window.is_draft  # each chain is announced up to some ride, and the rest waits
        sketches = [] if is_cut else later.take_out(solution, sketcher, count_cars)

    def write(number: int) -> list[Ride | Relink | Sketch]:
        writer, chain = ChainWriter(network, fleet, requests, offers[number], number), solution.chain(number)
        count = later.first_to_wait(number, chain) if is_cut else len(chain)
        chain, duty = writer.in_kindest_order(chain, count), duties[offers[number].driver.id]
        return [*(writer.write(chain, duty, count) if count else ()), *sketcher.sketches(number, chain, count)]

    with watch.phase("itineraries"), ThreadPoolExecutor(cores()) as pool:
        written = [each for chain in pool.map(write, solution.busy_vehicles()) for each in chain]
    return Chained(
        [each for each in written if isinstance(each, Ride)],
        [each for each in written if isinstance(each, Relink)],
        sketches + [each for each in written if isinstance(each, Sketch)],
        {each.rider.id for each, fit in zip(requests, fits, strict=True) if not fit},
    )


def _adopted(fleet: Fleet, proposed: Solution, present: Solution, count_cars: bool) -> Solution:
    """Put the riders who were confirmed meanwhile into a draft's plan. If one does not fit, the present plan stands."""
    insert_in_order(fleet, proposed, count_cars)
    missing = fleet.riders["is_promised"] & (proposed.vehicle_of == NONE) & (present.vehicle_of != NONE)
    if missing.any():
        proposed = seek_room(fleet, proposed, np.flatnonzero(missing).tolist(), ADOPTING_ROUNDS)
    return proposed if keeps_promises(fleet, proposed, present) else present
