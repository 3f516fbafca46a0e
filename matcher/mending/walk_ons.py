"""A walk-on stands at a station and wants their last mile now. They need no transit leg, saving or notice."""

from matcher.base.model import Approach
from matcher.mending.model import Stranded
from matcher.rules.network import Network
from routing.base.geo import straight_m
from routing.transit.journey import Leg, Place

AT_THE_STATION_M = 400  # from its centre or its kerb
SHORT_WAIT_S = 600  # a van that leaves so soon is taken before any later one, whatever the two cost
NOT_AT_A_STATION = f"origin: a walk-on must be within {AT_THE_STATION_M} m of a station"


def is_walk_on(stranded: Stranded) -> bool:
    """One who has since had a ride and lost it is found another like any other rider."""
    return stranded.rider.walk_on and not stranded.journey


def at_once(network: Network) -> Network:
    return network.under(network.transit, notice=0, handover_time=0, min_transit=0, max_car_share=0)


def approach_of(network: Network, stranded: Stranded, now: int, most_wait_s: int | None = None) -> Approach | None:
    """None unless they are a walk-on, and at a station."""
    if not is_walk_on(stranded):
        return None
    origin, moment = stranded.rider.origin, max(stranded.rider.earliest_departure, now)
    apart_m = straight_m(network.station_points, origin).clip(max=straight_m(network.station_kerbs, origin))
    if apart_m[number := int(apart_m.argmin())] > AT_THE_STATION_M:
        return None
    station = network.stations[number]
    walk = Leg("walk", Place(origin), Place(station.kerb, None, station.name), moment, moment)
    return Approach(number, (walk,), most_wait_s)
