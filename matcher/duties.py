"""A shift's announced rides, as they stand at the moment of a decision."""

import numpy as np

from matcher.model import Duty, Fixed, Mile
from matcher.network import Network


def margin_after(network: Network, mile: Mile, handover: int, end: int) -> int:
    """How long after a ride's usual end its vehicle can be counted on."""
    return handover - end if mile == "first" else network.hour(mile, handover).margin_s(end - handover)


def _ready_after(network: Network, ride: Fixed) -> int:
    return ride.end.departure + margin_after(network, ride.mile, ride.handover, ride.end.departure)


def leave_for(network: Network, mile: Mile, time_s: int, pickup: int, handover: int, length_s: int) -> int:
    """When a car so far off, by the road tables, must leave for an announced ride: `chains.leave_for`, uncompiled."""
    hour = network.hour(mile, handover)
    approach_s = hour.usual_s(time_s)
    wait_s = hour.margin_s(approach_s + (length_s or 2 * network.options.stop_time))
    return min(pickup, handover - wait_s - length_s) - approach_s


def as_of(network: Network, duty: Duty, not_before: int) -> Duty:
    """Nothing can go before a ride that starts sooner than `not_before`. A margin that lateness has used stays used."""
    starts, rides = [*(ride.start.departure for ride in duty.ahead[1:]), np.inf], []
    for ride, then in zip(duty.ahead, starts, strict=False):
        ready = _ready_after(network, ride)
        rides.append(ride._replace(ready=int(min(ready, max(then, ride.end.departure)))))
    begun = max(
        (at + 1 for at, ride in enumerate(rides) if ride.has_started or ride.start.departure < not_before), default=0
    )
    if not begun:
        return duty._replace(ahead=tuple(rides))
    return Duty(duty.made, rides[begun - 1].end, rides[begun - 1].ready, tuple(rides[begun:]))


def neighbours(network: Network, duty: Duty | None, key: str) -> tuple[int, Fixed | None]:
    """For one of a shift's rides: when the vehicle is ready for it, and the ride that follows."""
    keys = [ride.key for ride in duty.ahead] if duty else []
    if not duty or key not in keys:
        return 0, None
    at = keys.index(key)
    ready = _ready_after(network, duty.ahead[at - 1]) if at else duty.ready
    return ready, next(iter(duty.ahead[at + 1 :]), None)
