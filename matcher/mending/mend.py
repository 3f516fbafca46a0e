"""Mend one ride: with other transit, then at other times, and only then without some of its riders."""

import itertools

from matcher.base.model import START, Passenger
from matcher.mending.car import car_of, other_times
from matcher.mending.model import AnnouncedRide, Mended
from matcher.mending.traveller import Traveller
from matcher.rules.lateness import SEEN_LATE_S, SMALL_S, Car
from matcher.rules.limits import working_hours
from matcher.rules.network import Network

MOST_WAIT_FOR_OTHERS_S = 1200

type Fates = list[Passenger | None]  # of each traveller; None for one whom the car cannot serve


def mend(network: Network, ride: AnnouncedRide, now: int, must_tell: bool = False) -> Mended | None:
    """None if nobody needs telling."""
    now = max(now, ride.report.at) if ride.report else now
    car, must_tell = car_of(ride, now), must_tell or ride.held_until is not None
    travellers = [
        Traveller(network.for_rider(each.rider), each, ride.station, ride.report, now) for each in ride.passengers
    ]
    # Lateness at a stop that is behind the car matters only for a connection.
    since = ride.report.stop + (not car.is_first_mile) if ride.report else START
    ahead = zip(car.stops[since:], ride.stops[since:], strict=True)
    late_s = max((new.departure - old.departure for new, old in ahead if new.rider_ids), default=0)
    is_late = late_s >= (SEEN_LATE_S if ride.sighting else SMALL_S)
    fates = [traveller.undisturbed(car) for traveller in travellers]
    if all(fates) and not is_late and not must_tell:
        return None
    fates = [fate or traveller.with_car(car) for fate, traveller in zip(fates, travellers, strict=True)]
    if not all(fates):
        car, fates = _at_other_times(network, ride, car, travellers, fates, now)
    fates = [
        traveller.smoothed(car, fate) if fate else traveller.ignoring_margins(car)
        for fate, traveller in zip(fates, travellers, strict=True)
    ]
    staying = [fate for fate in fates if fate]
    is_same = [_journeys(each) for each in staying] == [_journeys(each) for each in ride.passengers]
    if is_same and car.stops == ride.stops and not must_tell:
        return None
    is_traffic = ride.held_until or is_late or (late_s > 0 and _holds_on_time(ride, travellers))
    return Mended("traffic" if is_traffic else "transit", car.stops, staying, car.margins)


def _journeys(passenger: Passenger) -> tuple:
    return passenger.journey, passenger.fallback


def _holds_on_time(ride: AnnouncedRide, travellers: list[Traveller]) -> bool:
    on_time = car_of(ride._replace(report=None, sighting=None), 0)
    return all(traveller.undisturbed(on_time) for traveller in travellers)


def _at_other_times(
    network: Network, ride: AnnouncedRide, car: Car, travellers: list[Traveller], fates: Fates, now: int
) -> tuple[Car, Fates]:
    """The nearest minute that keeps the most riders. None of those whom the present times suit is given up for it."""
    has_reported_riders = ride.report and ride.report.stop > 0
    if not car.is_first_mile and not any(fates) and not has_reported_riders:
        car = car._replace(passed=min(car.passed, 0))  # it would not have left the station empty
    if ride.driver is None or car.passed > 0:
        return car, fates
    best = car, fates
    times = other_times(network, car, ride.driver, ride.gap or working_hours(ride.driver), now)
    if any(fates):
        times = itertools.takewhile(lambda other: abs(other.handover - car.handover) <= MOST_WAIT_FOR_OTHERS_S, times)
    for other in times:
        if found := _serves_more(other, travellers, fates, best[1].count(None)):
            best = other, found
            if all(found):
                break
    # The car's times are upset already, so it goes on that way for as long as that only spares its riders a wait.
    is_later = best[0].handover > car.handover
    for other in (each for each in times if (each.handover > car.handover) == is_later):
        found = _serves_more(other, travellers, fates, 1)
        if not (found and all(map(_is_shorter, found, best[1]))):
            break
        best = other, found
    return best


def _is_shorter(new: Passenger | None, old: Passenger | None) -> bool:
    return bool(
        new and old and new.journey.arrival <= old.journey.arrival and new.journey.duration_s < old.journey.duration_s
    )


def _serves_more(car: Car, travellers: list[Traveller], before: Fates, unserved: int) -> Fates | None:
    """Everyone's journeys, if fewer than `unserved` have none, and all who had one `before` still have, in time."""

    def fate_of(traveller: Traveller) -> Passenger | None:
        return traveller.with_car(car) if traveller.is_in_hours(car) else None

    found = [was or fate_of(traveller) for was, traveller in zip(before, travellers, strict=True)]
    if found.count(None) >= unserved:
        return None
    for at, (was, traveller) in enumerate(zip(before, travellers, strict=True)):
        if was:
            fate = found[at] = fate_of(traveller)
            if not fate or fate.journey.arrival > max(traveller.rider.latest_arrival, was.journey.arrival):
                return None
    return found
