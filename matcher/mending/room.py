"""Find a van for a rider in a wheelchair by giving some of its riders on foot other cars. Nobody loses a ride by it."""

import itertools
import math
from collections.abc import Mapping

from matcher.mending.model import AnnouncedRide, Rematched, Stranded
from matcher.mending.plan import Supply, at_any_price
from matcher.mending.rematch import rematch
from matcher.rules.duties import without_rides
from matcher.rules.network import Network
from matcher.screening.kept import Kept
from routing.roads.kept import KeptCells

MOST_TRIES, MOST_CELLS = 12, 2_000_000


def make_room(
    network: Network, stranded: Stranded, supply: Supply, in_the_way: Mapping[str, AnnouncedRide]
) -> Rematched | None:
    """One ride is moved if that is enough, and else all of one van's that are in the way. Those are given by key."""
    network, kept = at_any_price(network).keeping(KeptCells(MOST_CELLS, math.inf)), Kept()
    waiting = {key for key, ride in in_the_way.items() if ride.stops.start.departure > supply.plan.now}
    vans, duties = {offer.id: offer for offer in supply.offers}, supply.duties
    keys = {name: [ride.key for ride in duty.ahead if ride.key in waiting] for name, duty in duties.items()}

    def without(name: str, cleared: list[str]) -> Supply:
        return supply._replace(duties={**duties, name: without_rides(duties[name], cleared)})

    def frees_it(name: str, cleared: list[str]) -> bool:
        return bool(rematch(network, [stranded], without(name, cleared)._replace(offers=[vans[name]]), kept=kept).rides)

    keys = {name: own for name, own in keys.items() if own and name in vans and frees_it(name, own)}
    singly = ((name, [key]) for name, own in keys.items() for key in own if len(own) == 1 or frees_it(name, [key]))
    tries = itertools.chain(singly, ((name, own) for name, own in keys.items() if len(own) > 1))
    for name, cleared in itertools.islice(tries, MOST_TRIES):
        moved = [
            Stranded(each.rider, ride.station, each.journey, each.is_under_way)
            for ride in map(in_the_way.__getitem__, cleared)
            for each in ride.passengers
        ]
        found = rematch(network, [stranded, *moved], without(name, cleared), have_rides=True)
        if not found.unserved:
            return found._replace(cleared=cleared)
    return None
