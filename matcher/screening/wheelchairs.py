"""Tell a rider in a wheelchair what keeps them from a journey that others could make."""

from collections.abc import Iterator
from dataclasses import replace

from matcher.base.model import Unserved
from matcher.rules.network import Network
from matcher.screening.request import Request, spare_s
from matcher.screening.riders import screen_riders
from routing.transit.journey import Leg
from routing.transit.search import Search, Transit
from routing.transit.timetable import INACCESSIBLE
from routing.transit.vehicles import course_of


def what_is_missing(network: Network, request: Request | Unserved, not_before: int) -> Request | Unserved:
    """The same, with its message saying so where only the wheelchair keeps every station from suiting."""
    if not request.rider.wheelchairs or isinstance(request, Request):
        return request
    [plain] = screen_riders(network, [replace(request.rider, wheelchairs=0)], request.rider.mile, not_before)
    if not isinstance(plain, Request):
        return request
    steps = (
        "the way has steps or another barrier, in the street or in a station, or the longer stops leave too little time"
    )
    barriers = _barriers(network, network.for_rider(request.rider).transit, _best_legs(network, plain, not_before))
    message = f"no step-free journey suits: {next(barriers, steps)}"
    return request._replace(message=message)


def _best_legs(network: Network, request: Request, not_before: int) -> tuple[Leg, ...]:
    """By the station and minute that have the most time to spare."""
    rider, (row, minute) = request.rider, divmod(int(spare_s(network, request).argmax()), request.limit_s.shape[1])
    span = max(rider.earliest_departure, not_before), rider.latest_arrival
    search = Search(network.transit, request.far_door, *span, reverse=rider.mile == "last")
    if int(request.stations[row]) in request.walks_s:
        return ()
    return search.via_station(int(request.stations[row]), request.first_minute + minute)


def _barriers(network: Network, level: Transit, legs: tuple[Leg, ...]) -> Iterator[str]:
    timetable, is_strict = level.timetable, network.options.unknown_access == "inaccessible"
    for leg, vehicle in ((leg, leg.vehicle) for leg in legs if leg.vehicle):
        feed = timetable.feed_numbers[vehicle.feed]
        trip = timetable.trips[timetable.runs["trip"][timetable.runs_of_trip[feed, vehicle.trip_id][0]]]
        stops = (
            each for each in timetable.stops if each.feed == feed and each.id in (leg.start.stop_id, leg.end.stop_id)
        )
        for name, mark in [
            (f"the vehicle of {vehicle.route}", trip.wheelchair),
            *((f"the stop {s.name}", s.wheelchair) for s in stops),
        ]:
            if mark == INACCESSIBLE or (is_strict and not mark):
                yield f"{name} is not {'accessible' if mark else 'known to be accessible'}"
        if (course := course_of(timetable, level.predictions, leg)) and not (course.boards and course.alights):
            yield f"by the realtime feed, {vehicle.route} is not accessible from {leg.start.name} to {leg.end.name}"
