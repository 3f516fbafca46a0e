"""Find a van for a rider in a wheelchair by giving some of its riders on foot other cars. Nobody loses a ride by it."""

import itertools
from collections.abc import Mapping, Sequence

from matcher.base.model import Driver, Duty
from matcher.mending.model import AnnouncedRide, Rematched, Stranded
from matcher.mending.rematch import at_any_price, rematch
from matcher.rules.duties import without_rides
from matcher.rules.network import Network

MOST_TRIES = 12


def make_room(
    network: Network,
    stranded: Stranded,
    offers: Sequence[Driver],
    in_the_way: Mapping[str, AnnouncedRide],
    duties: Mapping[str, Duty],
    now: int,
) -> Rematched | None:
    """One ride is moved if that is enough, and else all of one van's that are in the way. Those are given by key."""
    network = at_any_price(network)
    waiting = {key for key, ride in in_the_way.items() if ride.stops.start.departure > now}
    keys = {name: [ride.key for ride in duty.ahead if ride.key in waiting] for name, duty in duties.items()}
    tries = [(name, [key]) for name, own in keys.items() for key in own]
    tries += [(name, own) for name, own in keys.items() if len(own) > 1]
    vans = {offer.id: offer for offer in offers}

    def without(name: str, cleared: list[str]) -> dict[str, Duty]:
        return {**duties, name: without_rides(duties[name], cleared)}

    def frees_it(name: str, cleared: list[str]) -> bool:
        return name in vans and bool(rematch(network, [stranded], [vans[name]], without(name, cleared), now).rides)

    for name, cleared in itertools.islice((each for each in tries if frees_it(*each)), MOST_TRIES):
        moved = [
            Stranded(each.rider, ride.station, each.journey, each.is_under_way)
            for ride in map(in_the_way.__getitem__, cleared)
            for each in ride.passengers
        ]
        found = rematch(network, [stranded, *moved], offers, without(name, cleared), now, have_rides=True)
        if not found.unserved:
            return found._replace(cleared=cleared)
    return None
