"""A day of the service, lived in a simulated world."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import tzinfo
from typing import Any, cast

from matcher.base.model import Driver, Rider, door_end
from matcher.rules.network import Network
from routing.base.errors import InputError
from routing.realtime.outlook import Messages, Outlook
from routing.trips import Trips
from simulation.demand import van
from simulation.options import SimulationOptions
from simulation.world.traffic import Traffic
from simulation.world.world import World
from streams.replay import Booked, Replay
from streams.wire.events import Cancel, Fix, Party, Progress, Reply, as_sent, expanded
from streams.wire.records import Json
from streams.wire.series import Series

VANS_AHEAD_S = 1800  # invented vans start so long before the first rider, and end as long after the last


class Simulation:
    """Its day can be lived many times, as with fleets of several sizes."""

    def __init__(
        self,
        network: Network,
        options: SimulationOptions,
        region: str | None,
        feeds: Callable[[int], Messages] | None,
        trips: Trips | None,
    ) -> None:
        self._network, self._options, self._region, self._feeds = network, options, region, feeds
        self._traffic = Traffic(network.city, network.roads, network.calibration, trips, options.traffic)
        self.rejected: list[tuple[int, str]] = []  # of the last day lived

    def live(self, events: Iterable[Any], vans: int | None = None) -> Iterator[Json]:
        network, options, given = self._network, self._options, dict[str, bytes | None]()

        def feeds(now: int) -> Messages:
            """Messages that are put end to end read as one."""
            own = world.messages(now)
            return given | {feed: (given.get(feed) or b"") + (data or b"") for feed, data in own.items()}

        has_feeds = bool(self._feeds or options.late_vehicles)
        replay = Replay(
            network, options, self._region, feeds if has_feeds else None, options.mending, options.realtime_max_age
        )
        booked, self.rejected = replay.booked(events), replay.log.rejected
        self.rejected += [
            (at, "type: a simulation makes its own reports, replies and positions")
            for _, at, e in booked
            if isinstance(e, Progress | Reply | Fix)
        ]
        booked = [each for each in booked if not isinstance(each.party, Progress | Reply | Fix)]
        start = min((each.earliest_departure for each in _riders(booked, network.city.zone)), default=0)
        given |= self._feeds(start) if self._feeds else {}
        transit = Outlook(network.transit, options.realtime_max_age).transit(given, start)
        world = World(network.city, transit, self._traffic, options)
        yield from replay.run(booked if vans is None else _with_vans(booked, vans, network.city.zone), world)
        yield from world.fates(replay.log.state.region)


def _riders(booked: list[Booked], zone: tzinfo) -> list[Rider]:
    return [party for each in booked for party in expanded(each.party, zone) if isinstance(party, Rider)]


def _with_vans(booked: list[Booked], count: int, zone: tzinfo) -> list[Booked]:
    """In place of all hired cars, the first so many shifts, copied if too few. With none, vans by riders' doors."""
    offers = [(offer, each) for each in booked if isinstance(offer := as_sent(each.party), Driver)]
    shifts = {offer.id: each for offer, each in offers if offer.is_shift}
    if not (models := sorted(shifts.values(), key=lambda each: each.place)):
        if not (riders := _riders(booked, zone)):
            raise InputError("--vans: no event is a valid request")
        start, end = min(each.earliest_departure for each in riders), max(each.latest_arrival for each in riders)
        hours = start - VANS_AHEAD_S, end + VANS_AHEAD_S
        models = [Booked(booked[0].at, 0, van(f"van-{n}", door_end(each), *hours)) for n, each in enumerate(riders)]
    fleet = [
        model if n < len(models) else model._replace(party=_copy(model.party, f"copy-{n}"))
        for n, model in zip(range(count), itertools.cycle(models))
    ]
    hired = {offer.id for offer, _ in offers if offer.kind == "designated"}
    kept = {offer.id for each in fleet if isinstance(offer := as_sent(each.party), Driver)}
    gone = {Cancel("driver", name) for name in hired - kept} | {
        each.party for offer, each in offers if offer.id in hired
    }
    return sorted(fleet + [each for each in booked if each.party not in gone], key=lambda each: each.at)


def _copy(shift: Party, name: str) -> Party:
    copy = replace(cast(Driver, as_sent(shift)), id=name, vehicle_id=None, customer_id=None)
    return replace(shift, first=copy) if isinstance(shift, Series) else copy
