"""A shift's announced rides and its breaks, as they stand at the moment of a decision."""

from collections.abc import Sequence

import numpy as np

from matcher.base.model import CommittedRide, Driver, Duty, Relink, Span, Stop
from matcher.rules import breaks
from matcher.rules.network import Network
from matcher.rules.times import leave_for, sure_by
from matcher.rules.traffic import paced, slowed


def _ready_after(network: Network, ride: CommittedRide) -> int:
    return sure_by(network.handover(ride.mile, ride.handover), ride.stops.end.departure, ride.spare_s)


def relinked(network: Network, driver_id: str, ride: CommittedRide, since: Stop, factor: float) -> Relink:
    """The ride from another place, in time for its first pickup and with its margin."""
    handover, pickup = network.handover(ride.mile, ride.handover), ride.stops.first_pickup
    times_s, onward_m = network.drive_at_once([since.kerb], ride.kerbs).take((0,))
    approach_s = paced(handover.pace, slowed(int(times_s[ride.kerbs.index(pickup.kerb)]), factor))
    leaves = leave_for(handover, approach_s, ride.stops.length_s, pickup.arrival)
    early_s = (pickup.arrival - leaves - approach_s) * (handover.is_first and handover.hours.has_fallbacks)
    return Relink(driver_id, ride.key, Stop.empty("start", since.point, since.kerb, leaves), onward_m.tolist(), early_s)


def as_of(network: Network, driver: Driver, duty: Duty, not_before: int) -> Duty:
    """Nothing can go before a ride that starts sooner than `not_before`. A margin that lateness has used stays used."""
    starts = [ride.stops.start.departure for ride in duty.ahead]
    rides = [
        ride._replace(ready=int(min(_ready_after(network, ride), max(then, ride.stops.end.departure))))
        for ride, then in zip(duty.ahead, [*starts[1:], np.inf], strict=False)
    ]
    begun = max((at + 1 for at, ride in enumerate(rides) if ride.has_started or starts[at] < not_before), default=0)
    return _with_breaks(driver, _past(duty._replace(ahead=tuple(rides)), begun), not_before)


def resting_on_time(driver: Driver, duty: Duty) -> Duty:
    """For a shift with promises to keep. Its plan counts on each break, though the driver has yet to be told of it."""
    return duty._replace(rests=duty.rests or tuple(rest.start for rest in breaks.place(driver.breaks, ())))


def _past(duty: Duty, rides: int) -> Duty:
    for last in duty.ahead[:rides][-1:]:
        return duty._replace(behind=last.stops.end, ready=last.ready, ahead=duty.ahead[rides:], margin_s=last.margin_s)
    return duty


def _with_breaks(driver: Driver, duty: Duty, not_before: int) -> Duty:
    """Nor can anything go before a break that has begun, or has no room to move. With no ride yet, a driver rests."""
    starts = duty.rests or [rest.start for rest in breaks.place(driver.breaks, ())]
    for at, (each, start) in enumerate(zip(driver.breaks, starts, strict=True)):
        ahead = tuple(later._replace(start=max(later.start, not_before)) for later in driver.breaks[at:])
        has_begun = start + (0 if duty.rests else each.duration_s) <= not_before
        if not has_begun and breaks.fit(ahead, [Span(0, duty.ready), *(ride.span for ride in duty.ahead)]):
            return duty._replace(breaks=ahead)
        duty = _past(duty, sum(ride.span.start < start for ride in duty.ahead))
        duty = duty._replace(ready=max(duty.ready, start + each.duration_s), margin_s=0)
    return duty


def neighbours(network: Network, duty: Duty | None, key: str) -> tuple[int, CommittedRide | None]:
    """For one of a shift's rides: when the vehicle is ready for it, and the ride that follows."""
    keys = [ride.key for ride in duty.ahead] if duty else []
    if not duty or key not in keys:
        return 0, None
    at = keys.index(key)
    ready = _ready_after(network, duty.ahead[at - 1]) if at else duty.ready
    return ready, next(iter(duty.ahead[at + 1 :]), None)


def keeps_breaks(network: Network, driver: Driver, duty: Duty, more: Sequence[Span], not_before: int) -> bool:
    """Whether they would all hold, were the vehicle at work for these times too."""
    duty = as_of(network, driver, duty, not_before)
    settled = zip(driver.breaks[: len(driver.breaks) - len(duty.breaks)], duty.rests, strict=False)
    if any(span.start < start + each.duration_s and start < span.end for each, start in settled for span in more):
        return False
    return breaks.fit(duty.breaks, sorted([Span(0, duty.ready), *(ride.span for ride in duty.ahead), *more]))


def without_rides(duty: Duty, keys: Sequence[str]) -> Duty:
    """As if these rides ahead had never been announced."""
    return duty._replace(ahead=tuple(ride for ride in duty.ahead if ride.key not in keys), made=duty.made - len(keys))
