"""Hold a confirmed rider to their promise.

Narrowing only forbids. That no confirmed rider is dropped is up to the search; see `matcher.fleet.search`.
"""

import numpy as np

from matcher.base.model import Unserved
from matcher.rules.network import Network
from matcher.screening.request import Request, arrive_surely_by, as_limits, charged_s, direct_s, set_limits, spare_s
from routing.base.arrays import Array


def last_departures(network: Network, request: Request) -> Array:
    """At each station and minute, the latest that they could set out. Sharing a car only makes that sooner."""
    if request.rider.mile == "last":
        return request.handovers - request.onward_s
    alone_s = charged_s(network, request, direct_s(network, request) + 2 * network.options.stop_time)
    return request.handovers - alone_s - request.kerb_walk_s


def hold_to_promise(network: Network, request: Request | Unserved, not_before: int) -> Request | Unserved:
    """Keep only the stations and minutes that set them out within their span, and surely get them there in time."""
    if isinstance(request, Unserved) or not (promise := request.rider.promise):
        return request
    since, departures = max(promise.departure_from, not_before), last_departures(network, request)
    limit_s = np.where((since <= departures) & (departures <= promise.departure_to), request.limit_s, -1)
    if request.rider.mile == "first":
        limit_s = np.minimum(limit_s, as_limits(request.handovers - since - request.kerb_walk_s))
    else:
        request.end = min(request.end, -since)
    set_limits(network, request, limit_s)
    arrive_surely_by(network, request, promise.arrival - promise.buffer_s)
    if not (suits := spare_s(network, request).max(axis=1) >= 0).any():
        return Unserved(request.rider, "no_driver", "no journey with a car keeps the promise", request.alone)
    request.keep(suits)
    return request
