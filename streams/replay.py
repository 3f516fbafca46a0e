"""A day of events with no Kafka: the service's state machine, matcher and mender, window after window."""

from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from matcher.base.model import Driver, Rider
from matcher.rules.network import Network
from routing.realtime.outlook import Messages, Outlook
from streams.batch import MemoryLog, Party
from streams.bookings.entries import repair_entries, tick_entry
from streams.bookings.model import Policy
from streams.bookings.watch import Watch
from streams.options import WindowOptions
from streams.solver.messages import SEARCH_S
from streams.solver.repairs import repair
from streams.wire.events import Progress
from streams.wire.records import Json

REMEMBER_S, HORIZON_S = 86_400, 366 * 86_400
MOST_ROUNDS = 20  # of repairs, at one moment


class Booked(NamedTuple):
    at: int
    place: int  # among the events
    party: Party


class Replay:
    """Deciding takes no time on its clock."""

    def __init__(
        self, network: Network, options: WindowOptions, region: str | None, feeds: Callable[[int], Messages] | None
    ) -> None:
        """`feeds` gives the realtime messages as of a moment."""
        self._network, self._window_s, self._feeds = network, options.window, feeds
        self._outlook, self._watch, self._transit = Outlook(network.transit), Watch(feeds is not None), network.transit
        rules = network.city.zone.key, options.window, network.options.notice, REMEMBER_S, HORIZON_S, None
        self.log = MemoryLog(network.city, Policy(*rules, mends=True, urgent=options.urgent), region)

    def booked(self, events: Iterable[tuple[int | None, Any]]) -> list[Booked]:
        """In order. An event with no time of its own comes with the one before it, or else before them all."""
        found = [
            (at, place, party) for place, (at, value) in enumerate(events) if (party := self.log.read(place, value))
        ]
        leaving = [party.earliest_departure for *_, party in found if isinstance(party, Rider | Driver)]
        times = [at for at, *_ in found if at is not None]
        booked, last = [], min([*times, min(leaving, default=0) - self._network.options.notice - 2 * self._window_s])
        for at, place, party in found:
            last = last if at is None else at
            booked.append(Booked(party.at if at is None and isinstance(party, Progress) else last, place, party))
        return sorted(booked, key=lambda each: each.at)

    def run(self, events: list[Booked]) -> Iterator[Json]:
        """Until every booking is closed. A window with nothing to decide has no summary."""
        state, waiting, end = self.log.state, events[::-1], None
        while waiting or state.open or state.early:
            since = end if end and (state.open or state.early) else waiting[-1].at
            end = state.policy.next_end(since)
            while waiting and waiting[-1].at < end:
                at, place, party = waiting.pop()
                yield from (said := self.log.take(place, party, at))
                if said or state.stranded or isinstance(party, Progress):
                    yield from self._mend(at)
            yield from self.log.fold([tick_entry(end)])
            if (due := state.due())[0].parties:
                yield from self.log.decide(self._network_at(end), *due)[0]
                yield from self._mend(end)

    def _network_at(self, now: int) -> Network:
        transit = self._outlook.transit(self._feeds(now) if self._feeds else {}, now)
        if transit is not self._transit:
            self._transit = transit
            self._watch.forget()
        return self._network.under(transit)

    def _mend(self, now: int) -> Iterator[Json]:
        state, network = self.log.state, self._network_at(now)
        network = network.under(network.transit, time_limit=min(SEARCH_S, network.options.time_limit))
        for _ in range(MOST_ROUNDS):
            if not ((rides := self._watch.doubtful(state)) or state.stranded):
                return
            marks, repairs = self._watch.marks(state, rides), repair(network, state.damage(rides), now)
            yield from self.log.fold(repair_entries(repairs, now, None))
            self._watch.note(state, marks, repairs)
