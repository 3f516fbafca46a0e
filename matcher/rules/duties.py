"""A shift's announced rides, as they stand at the moment of a decision."""

import numpy as np

from matcher.base.model import Duty, Fixed, Relink, Stop
from matcher.rules.network import Network, slowed
from matcher.rules.times import leave_for, sure_by
from matcher.rules.traffic import paced


def _ready_after(network: Network, ride: Fixed) -> int:
    return sure_by(network.handover(ride.mile, ride.handover), ride.stops.end.departure, ride.spare_s)


def relinked(network: Network, driver_id: str, ride: Fixed, since: Stop, factor: float) -> Relink:
    """The ride from another place, in time for its first pickup and with its margin."""
    handover, pickup = network.handover(ride.mile, ride.handover), ride.stops.first_pickup
    times_s, onward_m = network.drive_at_once([since.kerb], ride.kerbs).take((0,))
    approach_s = paced(handover.pace, int(slowed(times_s[ride.kerbs.index(pickup.kerb)], factor)))
    leaves = leave_for(handover, approach_s, ride.stops.length_s, pickup.arrival)
    early_s = (pickup.arrival - leaves - approach_s) * (handover.is_first and handover.hours.has_fallbacks)
    return Relink(driver_id, ride.key, Stop.empty("start", since.point, since.kerb, leaves), onward_m.tolist(), early_s)


def as_of(network: Network, duty: Duty, not_before: int) -> Duty:
    """Nothing can go before a ride that starts sooner than `not_before`. A margin that lateness has used stays used."""
    starts = [ride.stops.start.departure for ride in duty.ahead]
    rides = [
        ride._replace(ready=int(min(_ready_after(network, ride), max(then, ride.stops.end.departure))))
        for ride, then in zip(duty.ahead, [*starts[1:], np.inf], strict=False)
    ]
    begun = max((at + 1 for at, ride in enumerate(rides) if ride.has_started or starts[at] < not_before), default=0)
    if not begun:
        return duty._replace(ahead=tuple(rides))
    return Duty(duty.made, rides[begun - 1].stops.end, rides[begun - 1].ready, tuple(rides[begun:]))


def neighbours(network: Network, duty: Duty | None, key: str) -> tuple[int, Fixed | None]:
    """For one of a shift's rides: when the vehicle is ready for it, and the ride that follows."""
    keys = [ride.key for ride in duty.ahead] if duty else []
    if not duty or key not in keys:
        return 0, None
    at = keys.index(key)
    ready = _ready_after(network, duty.ahead[at - 1]) if at else duty.ready
    return ready, next(iter(duty.ahead[at + 1 :]), None)
