"""A fleet's window as PyVRP and VROOM can take it: each rider a shipment, on our road tables and in free flow.

Neither can choose a station or a train, so each rider has the station and minute of hand-over that we gave them, here
or with vans to spare. Our own solution is thus one of theirs. They may also mix miles and stations in one load.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyvrp
import vroom
from pyvrp.stop import MaxRuntime

from matcher.base.model import Decision, Window
from matcher.rules.network import Network
from matcher.screening.window import screen
from routing.base.arrays import Array
from routing.base.geo import Point, as_rows

PRIZE_M = 200_000


class Call(NamedTuple):
    place: int
    opens: int
    closes: int


class Shipment(NamedTuple):
    pickup: Call
    delivery: Call
    seats: int


class Van(NamedTuple):
    depot: Call
    seats: int


class Problem(NamedTuple):
    shipments: list[Shipment]
    vans: list[Van]
    time_s: Array  # with the stop at the place that is left
    distance_m: Array


type Routes = dict[int, list[tuple[int, bool]]]  # by van: each call's shipment, and whether it is the pickup


def problem_of(network: Network, window: Window, decisions: Sequence[Decision]) -> Problem:
    """The first decision that serves a rider gives their station and minute."""
    screened, stop_s, places = screen(network, window), network.options.stop_time, dict[tuple[Point, bool], int]()
    rides = {each.rider.id: ride for decision in decisions[::-1] for ride in decision.rides for each in ride.passengers}

    def call(kerb: Point, opens: int, closes: int, is_depot: bool = False) -> Call:
        return Call(places.setdefault((kerb, is_depot), len(places)), max(opens - window.end, 0), closes - window.end)

    offers = [offer.mirrored() for offer in screened.offers]
    vans, shipments = [Van(call(o.start_kerb, o.start, o.end, True), o.driver.seats) for o in offers], []
    for request in (each for each in screened.requests if each.rider.id in rides):
        ride, is_first = rides[request.rider.id], request.rider.mile == "first"
        at = ride.stops.last_dropoff.departure if is_first else ride.stops.first_pickup.arrival
        row = request.stations.tolist().index(network.number_of(ride.station))
        limit_s = int(request.limit_s[row, (at if is_first else -at) // 60 - request.first_minute])
        span = (at - limit_s, at - stop_s) if is_first else (at, at + limit_s - stop_s)
        ends = (call(kerb, *span) for kerb in (request.kerb, ride.station.kerb)[:: 1 if is_first else -1])
        shipments.append(Shipment(*ends, request.rider.seats))
    points, stops_s = as_rows([kerb for kerb, _ in places]), [stop_s * (not is_depot) for _, is_depot in places]
    time_s, distance_m = network.drive("first", points, points, np.ones((len(places),) * 2, bool), 2)
    np.fill_diagonal(time_s := time_s.astype(np.int64) + np.array(stops_s)[:, None], 0)
    return Problem(shipments, vans, time_s, distance_m.astype(np.int64))


def checked(problem: Problem, routes: Routes) -> tuple[int, int, int]:
    """Riders served, metres driven, and riders who share a load in a way that our rides cannot."""
    served, metres, mixed = list[int](), 0, set[int]()
    for number, calls in routes.items():
        (place, clock, closes), aboard, is_unloading = (van := problem.vans[number]).depot, set[int](), False
        for at, is_pickup in calls:
            call = problem.shipments[at][not is_pickup]
            clock = max(clock + problem.time_s[place, call.place], call.opens)
            metres, place = metres + problem.distance_m[place, call.place], call.place
            assert clock <= call.closes and is_pickup != (at in aboard)
            mixed |= (
                aboard | {at} if is_pickup and aboard and (is_unloading or _part(problem, aboard | {at})) else set()
            )
            aboard, is_unloading, served = aboard ^ {at}, not is_pickup, served + [at] * is_pickup
            assert sum(problem.shipments[each].seats for each in aboard) <= van.seats
        assert not aboard and clock + problem.time_s[place, van.depot.place] <= closes
        metres += problem.distance_m[place, van.depot.place]
    assert len(served) == len(set(served))
    return len(served), int(metres), len(mixed)


def _part(problem: Problem, load: set[int]) -> bool:
    """Whether they have no end in common."""
    return all(len({problem.shipments[at][end].place for at in load}) > 1 for end in (0, 1))


def by_pyvrp(problem: Problem, seconds: float, seed: int) -> Routes:
    shipments = [
        pyvrp.Shipment(a.place, b.place, a.opens, a.closes, 0, b.opens, b.closes, 0, [seats], PRIZE_M, False)
        for a, b, seats in problem.shipments
    ]
    depots = [pyvrp.Depot(van.depot.place) for van in problem.vans]
    vans = [pyvrp.VehicleType(1, [seats], at, at, 0, *depot[1:]) for at, (depot, seats) in enumerate(problem.vans)]
    places, tables = [pyvrp.Location(0, 0) for _ in problem.time_s], ([problem.distance_m], [problem.time_s])
    data = pyvrp.ProblemData(places, [], depots, vans, *tables, shipments=shipments)
    best = pyvrp.solve(data, MaxRuntime(seconds), seed, collect_stats=False).best
    return {
        route.vehicle_type(): [(each.idx, each.is_pickup()) for each in route.schedule() if each.is_shipment()]
        for route in best.routes()
    }


def by_vroom(problem: Problem) -> Routes:
    """At its most thorough level, on two cores."""
    model: Any = vroom.Input()
    model.set_durations_matrix("car", problem.time_s.astype(np.uint32))
    model.set_costs_matrix("car", problem.distance_m.astype(np.uint32))
    for at, (depot, seats) in enumerate(problem.vans):
        hours = vroom.TimeWindow(*depot[1:])
        model.add_vehicle(vroom.Vehicle(at, depot.place, depot.place, capacity=[seats], time_window=hours))
    for at, (*calls, seats) in enumerate(problem.shipments):
        steps = (vroom.ShipmentStep(at, call.place, time_windows=[vroom.TimeWindow(*call[1:])]) for call in calls)
        model.add_shipment(*steps, vroom.Amount([seats]))
    routes: Routes = {}
    for step in model.solve(exploration_level=5, nb_threads=2).routes.itertuples():
        if step.type in ("pickup", "delivery"):
            routes.setdefault(step.vehicle_id, []).append((int(step.id), step.type == "pickup"))
    return routes
