"""Mend a shift's rides in turn, each from where and when the one before now ends."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from matcher.duties import leave_for, margin_after
from matcher.mending.car import Car, kept_stops
from matcher.mending.mend import mend
from matcher.mending.model import SMALL_S, Announced, Mended
from matcher.model import Passenger, Stop
from matcher.network import Network, slowed
from routing.base.geo import Point, as_rows


def mend_shift(
    network: Network, rides: Sequence[Announced], halt: tuple[Stop, int] | None, now: int
) -> Iterator[Mended | None]:
    """The first of the rides is the day's first, or is over.

    `halt` is where the vehicle stood when a ride was called off under way, and when that ride began.
    """
    driver = rides[0].driver
    assert driver and driver.latest_arrival
    home = Point(*network.city.kerbs(as_rows(driver.origin))[0].tolist())
    free = Stop("end", (), driver.origin, home, driver.earliest_departure, driver.earliest_departure)
    ready = truly_free = free.departure
    for ride, then in zip(rides, [*rides[1:], None], strict=True):
        if halt and ride.stops[-2].departure > halt[1]:
            free, ready, truly_free, halt = halt[0], halt[0].departure, halt[0].departure, None
        start, onward_m = ride.stops[0], None
        held = truly_free if truly_free >= start.departure + SMALL_S else free.departure
        if ride.report is None and (start.departure > now or held > start.departure):
            if start.point != free.point:
                ride, onward_m = _relinked(network, ride, free)
                held = max(held, now)
            ride = ride._replace(held_until=held if held > ride.stops[0].departure else None)
        car = Car.of(ride, now)
        end = _last(car.stops, ride.passengers)
        # Other times must keep clear of the rides around it, and of the way home.
        due = then.stops[0].departure if then else driver.latest_arrival - ride.homeward[end].time_s
        due -= margin_after(network, "last", car.handover, car.stops[end].departure) * (ride.mile == "last")
        between = replace(driver, earliest_departure=ready, latest_arrival=due)
        # A report from further on says nothing of the start, which cannot have been before the last ride's end.
        began_later = bool(ride.report and start.departure < free.departure <= ride.report.at)
        mended = mend(network, ride._replace(driver=between), now, must_tell=onward_m is not None or began_later)
        if _overruns(ride, car, mended, driver.latest_arrival):
            mended = Mended("traffic", car.stops, [], car.margin_s)
        if mended and began_later:
            mended = mended._replace(
                cause="traffic", stops=[_not_before(each, free.departure) for each in mended.stops]
            )
        if mended and onward_m is not None:
            mended = mended._replace(cause="cancellation", onward_m=onward_m)
        yield mended
        stops, passengers = (mended.stops, mended.passengers) if mended else (ride.stops, ride.passengers)
        if passengers:
            car = Car.of(
                ride._replace(
                    stops=stops, passengers=passengers, margin_s=mended.margin_s if mended else ride.margin_s
                ),
                now,
            )
            free, truly_free = stops[end := _last(stops, passengers)], car.stops[end].departure
            ready = truly_free + margin_after(network, ride.mile, car.handover, truly_free)


def _overruns(ride: Announced, car: Car, mended: Mended | None, shift_ends: int) -> bool:
    """Whether a ride that nobody is in yet would bring its driver home too long after the shift's end."""
    stops, passengers = (mended.stops, mended.passengers) if mended else (car.stops, ride.passengers)
    if car.passed > 0 or not passengers:
        return False
    end = _last(stops, passengers)
    return stops[end].departure + ride.homeward[end].time_s >= shift_ends + SMALL_S


def _not_before(stop: Stop, moment: int) -> Stop:
    return stop._replace(arrival=max(stop.arrival, moment), departure=max(stop.departure, moment))


def _last(stops: list[Stop], passengers: list[Passenger]) -> int:
    return kept_stops(stops, passengers)[-1]


def _relinked(network: Network, ride: Announced, free: Stop) -> tuple[Announced, list[int]]:
    """Starting from another place, in time for its first pickup and with its margin. Also the metres to each stop."""
    first, car = kept_stops(ride.stops, ride.passengers)[0], Car.of(ride, 0)
    pickup = ride.stops[first]
    times_s, onward_m = network.drive_at_once([free.kerb], [stop.kerb for stop in ride.stops]).take((0,))
    time_s = int(slowed(times_s[first], network.traffic_factor(free.departure, pickup.arrival)))
    length_s = car.stops[car.at_station].departure - pickup.arrival if car.is_first_mile else 0
    leaves = leave_for(network, ride.mile, time_s, pickup.arrival, car.handover, length_s)
    stops = [stop._replace(arrival=leaves, departure=leaves) for stop in ride.stops[:first]] + ride.stops[first:]
    stops[0] = stops[0]._replace(point=free.point, kerb=free.kerb)
    return ride._replace(stops=stops), onward_m.tolist()
