"""Mend a shift's rides in turn, each from where and when the one before now ends."""

import math
from collections.abc import Iterator, Sequence

from matcher.base.model import CommittedRide, Span, Stop, Stops
from matcher.mending.car import car_of, kept_stops
from matcher.mending.mend import mend
from matcher.mending.model import AnnouncedRide, Mended
from matcher.rules import breaks
from matcher.rules.duties import relinked
from matcher.rules.lateness import SMALL_S, Car
from matcher.rules.limits import deadline
from matcher.rules.network import Network
from matcher.rules.times import sure_by


def mend_shift(
    network: Network, rides: Sequence[AnnouncedRide], halt: tuple[Stop, int] | None, rests: Sequence[int], now: int
) -> Iterator[Mended | None]:
    """The first of the rides is the day's first, or is over.

    `halt` is where the vehicle stood when a ride was called off under way, and when that ride began. `rests` is when
    its driver was told that each break starts. One that no later gap can take holds up the ride after it.
    """
    driver = rides[0].driver
    assert driver
    free = Stop.empty("end", driver.origin, network.kerb_near(driver.origin), driver.earliest_departure)
    ready = truly_free = free.departure
    owed = breaks.from_now(driver.breaks, rests, now)
    for at, (ride, then) in enumerate(zip(rides, [*rides[1:], None], strict=True)):
        if halt and ride.stops.last_dropoff.departure > halt[1]:
            free, ready, truly_free, halt = halt[0], halt[0].departure, halt[0].departure, None
        start, onward_m = ride.stops.start, None
        held = truly_free if truly_free >= start.departure + SMALL_S else free.departure
        if ride.report is None and (start.departure > now or held > start.departure) and start.point != free.point:
            ride, onward_m = _relinked(network, ride, free)
            held = max(held, now)
        placed = breaks.place(owed, [Span(0, truly_free), *map(_span, (ride, *rides[at + 1 :]))]) if owed else []
        while placed and placed[0].rides_before <= 1:
            rested, owed = placed.pop(0).end, owed[1:]
            held, ready = max(held, rested), max(ready, rested)
        if ride.report is None and held > ride.stops.start.departure:
            ride = ride._replace(held_until=held)
        car = car_of(ride, now)
        last = kept_stops(ride)[-1]
        # Other times must keep clear of the rides and breaks around it, and of the way home.
        due = then.stops.start.departure if then else deadline(driver) - ride.homeward[last].time_s
        due = breaks.free_by(owed[: sum(rest.rides_before == 2 for rest in placed)], due)
        ends = car.stops[last].departure
        due -= sure_by(network.handover(ride.mile, car.handover), ends, 0) - ends - car.wait_s
        on_duty = (ride.driver or driver).earliest_departure  # the shift may have been changed since its first ride
        gap = Span(max(ready, on_duty), due)
        # A report from further on says nothing of the start, which cannot have been before the last ride's end.
        began_later = bool(ride.report and start.departure < free.departure <= ride.report.at)
        mended = mend(
            network, ride._replace(driver=driver, gap=gap), now, must_tell=onward_m is not None or began_later
        )
        if _overruns(ride, car, mended, deadline(driver), _reported_elsewhere(rides[at + 1 :])):
            mended = Mended("traffic", car.stops, [], car.margins)
        if mended and began_later:
            mended = mended._replace(
                cause="traffic", stops=Stops(_not_before(each, free.departure) for each in mended.stops)
            )
        if mended and onward_m is not None:
            mended = mended._replace(cause="cancellation", onward_m=onward_m)
        yield mended
        if mended:
            ride = ride._replace(stops=mended.stops, passengers=mended.passengers, margins=mended.margins)
        if ride.passengers:
            car, last = car_of(ride, now), kept_stops(ride)[-1]
            free, truly_free = ride.stops[last], car.stops[last].departure
            ready = sure_by(network.handover(ride.mile, car.handover), truly_free, car.in_hand.spare_s)


def _span(ride: AnnouncedRide) -> Span:
    return Span(ride.stops.start.departure, car_of(ride, 0).stops[kept_stops(ride)[-1]].departure)


def _reported_elsewhere(later: Sequence[AnnouncedRide]) -> float:
    """From when the driver is on one of these rides, by their own report. Mending cannot put that ride off."""
    return next((max(each.report.at, each.stops.start.departure) for each in later if each.report), math.inf)


def _overruns(ride: AnnouncedRide, car: Car, mended: Mended | None, shift_ends: int, elsewhere: float) -> bool:
    """Whether a ride that nobody is in yet would end once its driver is `elsewhere`, or bring them home too late."""
    now = mended or ride._replace(stops=car.stops)
    if car.passed > 0 or not now.passengers:
        return False
    ends = now.stops[last := kept_stops(now)[-1]].departure
    return ends > elsewhere or ends + ride.homeward[last].time_s >= shift_ends + SMALL_S


def _not_before(stop: Stop, moment: int) -> Stop:
    return stop._replace(arrival=max(stop.arrival, moment), departure=max(stop.departure, moment))


def _relinked(network: Network, ride: AnnouncedRide, free: Stop) -> tuple[AnnouncedRide, list[int]]:
    """Starting from another place. Also the metres from there to each stop."""
    first, car = kept_stops(ride)[0], car_of(ride, 0)
    driven = Stops([ride.stops.start, *ride.stops[first:]])
    committed = CommittedRide("", ride.mile, driven, car.handover, tuple(stop.kerb for stop in ride.stops))
    link = relinked(network, "", committed, free, network.traffic_factor(free.departure, driven.first_pickup.arrival))
    skipped = (stop.at(link.start.departure) for stop in ride.stops[1:first])
    margins = ride.margins and ride.margins._replace(early_s=link.early_s)
    return ride._replace(stops=Stops([link.start, *skipped, *ride.stops[first:]]), margins=margins), link.onward_m
