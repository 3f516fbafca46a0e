"""What can be said of a booking at once, whoever else books: whether it could be served, and how at best.

It is the matcher's own screening, as of the moment at which the booking would be decided.
"""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from matcher.base.model import Driver, Passenger, Question, Rider, Unserved, Unused
from matcher.rules.network import Network
from matcher.rules.times import mirrored, times_of
from matcher.rules.traffic import paced
from matcher.screening.drivers import screen_drivers
from matcher.screening.request import Request, lateness_alone_s
from matcher.screening.riders import screen_riders
from matcher.screening.wheelchairs import what_is_missing
from matcher.screening.window import batches
from matcher.screening.zones import shut_out
from matcher.writing.journeys import passenger
from routing.base.geo import as_rows
from routing.transit.stations import Station

MOST_OPTIONS = 3


def screened(
    networks: Sequence[Network], questions: Sequence[Question], slips_s: Sequence[int] = ()
) -> list[tuple[Network, Request | Unserved]]:
    """Of riders. A later start or another outlook gives another baseline, so each is tried before any is refused."""
    found: dict[int, tuple[Network, Request | Unserved]] = {}
    for network, turn in itertools.product(networks, range(2 + len(slips_s))):
        riders = []
        for at, (rider, since, by) in enumerate(questions):
            assert isinstance(rider, Rider)
            moments = since, by, *(by + slip_s for slip_s in slips_s)
            starts = [max(rider.earliest_departure, moment + network.options.notice) for moment in moments]
            if at not in found or (_may_turn(found[at][1]) and starts[turn] not in starts[:turn]):
                riders.append(replace(rider, id=str(at), earliest_departure=starts[turn]))
        for batch in batches(riders):
            for result in screen_riders(network, batch, batch[0].mile, 0):
                if (at := int(result.rider.id)) not in found or isinstance(result, Request):
                    found[at] = network, what_is_missing(network, result, 0)
    return [found[at] for at in range(len(questions))]


def _may_turn(result: Request | Unserved) -> bool:
    return isinstance(result, Unserved) and (
        result.reason in ("no_time_saving", "too_late") or result.detail == "outside_hours"
    )


def hindrances(
    networks: Sequence[Network], questions: Sequence[Question], is_thorough: bool, slips_s: Sequence[int] = ()
) -> Iterator[tuple[int, Unserved | Unused | None]]:
    """By the place of the question. Unless `is_thorough`, riders with no plain fault are left out."""
    network, places = networks[0], range(len(questions))
    riders = [at for at in places if isinstance(questions[at].party, Rider)]
    drivers = {at: party for at in places if isinstance(party := questions[at].party, Driver)}
    if not is_thorough:
        riders = list(itertools.compress(riders, _look_wrong(network, [questions[at] for at in riders])))
    for at, (_, result) in zip(riders, screened(networks, [questions[at] for at in riders], slips_s), strict=True):
        yield at, result if isinstance(result, Unserved) else None
    for moment in {questions[at].decided_from for at in drivers}:
        alike = {at: driver for at, driver in drivers.items() if questions[at].decided_from == moment}
        offers = screen_drivers(network, list(alike.values()), moment, moment + network.options.notice)
        yield from ((at, each if isinstance(each, Unused) else None) for at, each in zip(alike, offers, strict=True))


def _look_wrong(network: Network, questions: Sequence[Question]) -> list[bool]:
    """Off the map, outside the zones or their hours, or over before it can start."""
    ends = as_rows([end for party, *_ in questions for end in (party.origin, party.destination)])
    is_off = (network.city.streets.join(ends).offset_m > network.options.max_snap).reshape(-1, 2).any(axis=1)
    notice_s = network.options.notice
    return [
        off
        or moment + notice_s >= (party.latest_arrival or 0)
        or (isinstance(party, Rider) and bool(shut_out(network, party, moment + notice_s)))
        for (party, moment, _), off in zip(questions, is_off, strict=True)
    ]


def best_journeys(network: Network, request: Request) -> list[tuple[Station, Passenger]]:
    """With a car that waits at the door. By a few stations, at the minute that takes the least of their time."""
    network, is_first = network.for_rider(request.rider), request.rider.mile == "first"
    lateness_s, minutes = lateness_alone_s(network, request), request.minutes
    usable = np.isfinite(lateness_s).any(axis=1).sum()
    journeys = []
    for row in np.lexsort((request.ride_s, lateness_s.min(axis=1)))[: min(usable, MOST_OPTIONS)]:
        station, minute = int(request.stations[row]), int(minutes[lateness_s[row] == lateness_s[row].min()][-1])
        handover = network.handover(request.rider.mile, mirrored(is_first, minute * 60))
        times = times_of(handover, 0, paced(handover.pace, int(request.ride_s[row]), 2 * network.options.stop_time))
        seated = passenger(network, request, station, handover, (times.begins, times.ends), times.margins.spare_s)
        journeys.append((network.stations[station], seated))
    if request.rider.arrive_by:
        return sorted(journeys, key=lambda each: (-each[1].journey.departure, each[1].journey.duration_s))
    return sorted(journeys, key=lambda each: (each[1].journey.arrival, each[1].journey.duration_s))
