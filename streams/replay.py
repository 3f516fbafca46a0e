"""A day of events with no Kafka: the service's state machine, matcher and mender, window after window."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, NamedTuple, Protocol

from matcher.base.model import Driver, Rider
from matcher.rules.network import Network
from routing.base.spelling import parse_moment, to_epoch
from routing.realtime.outlook import Messages, Outlook
from routing.realtime.updates import MAX_AGE_S
from streams.batch import MemoryLog
from streams.bookings.dispatch.watch import Watch
from streams.bookings.model.log import Lapse
from streams.bookings.rides.replies import next_due
from streams.bookings.stored.decisions import repair_entries
from streams.bookings.stored.entries import current_policy, lapse_entry, tick_entry
from streams.options import WindowOptions
from streams.solver.messages import SEARCH_S
from streams.solver.repairs import repair
from streams.wire.events import Party, Progress, Rejected, encode, resolve, to_event, validate
from streams.wire.records import Json, dead_letter, raw_text

REMEMBER_S, HORIZON_S = 86_400, 366 * 86_400
MOST_ROUNDS = 20  # of repairs, at one moment


class Booked(NamedTuple):
    at: int
    place: int  # among the events
    party: Party


class World(Protocol):
    """It hears the requests that are taken in and all that is published, and sends events of its own."""

    def hear(self, record: Json, now: int) -> None: ...

    def due(self) -> float:
        """When it next acts; infinite if it has nothing to do."""

    def act(self, now: int) -> Json | None: ...


class Replay:
    """Deciding takes no time on its clock."""

    def __init__(
        self,
        network: Network,
        options: WindowOptions,
        region: str | None,
        feeds: Callable[[int], Messages] | None,
        mends: bool = True,
        max_age_s: int = MAX_AGE_S,
    ) -> None:
        """`feeds` gives the realtime messages as of a moment. Unless it `mends`, a ride stands as it is announced."""
        self._network, self._window_s, self._feeds, self._mends = network, options.window, feeds, mends
        self._outlook = Outlook(network.transit, max_age_s)
        self._watch, self._transit = Watch(feeds is not None), network.transit
        rules = network.city.zone.key, options.window, network.options.notice, REMEMBER_S, HORIZON_S, None
        policy = current_policy(
            *rules, urgent=options.urgent, confirm_s=options.confirm_within, look_ahead_s=options.look_ahead
        )
        self.log = MemoryLog(network, policy, region)

    def booked(self, events: Iterable[Any]) -> list[Booked]:
        """In order. An event with no `booked_at` comes with the one before it, or else before them all."""
        found, zone = [], self._network.city.zone
        for place, value in enumerate(events):
            text = value.get("booked_at") if isinstance(value, Mapping) else None
            try:
                at = None if text is None else to_epoch(parse_moment(str(text).strip(), zone=zone), zone)
            except ValueError as cause:
                value = Rejected(f"booked_at: {cause}")
            if party := self.log.read(place, value):
                found.append((at, place, party))
        leaving = [party.earliest_departure for *_, party in found if isinstance(party, Rider | Driver)]
        times = [at for at, *_ in found if at is not None]
        booked, last = [], min([*times, min(leaving, default=0) - self._network.options.notice - 2 * self._window_s])
        for at, place, party in found:
            last = last if at is None else at
            booked.append(Booked(party.at if at is None and isinstance(party, Progress) else last, place, party))
        return sorted(booked, key=lambda each: each.at)

    def run(self, events: list[Booked], world: World | None = None) -> Iterator[Json]:
        """Until every booking is closed. A window with nothing to decide has no summary."""
        for now, record in self._run(events[::-1], world):
            if world:
                world.hear(record, now)
            yield record

    def _run(self, waiting: list[Booked], world: World | None) -> Iterator[tuple[int, Json]]:
        def soonest() -> float:
            return min(
                waiting[-1].at if waiting else math.inf, world.due() if world else math.inf, next_due(state) or math.inf
            )

        state, end = self.log.state, None
        while soonest() < math.inf or not state.is_idle:
            if end and state.is_idle:  # idle windows are skipped, but ids are forgotten meanwhile
                end = max(end, state.policy.last_end(int(soonest())))
                yield from ((end, record) for record in self.log.fold([tick_entry(end)]))
            end = state.policy.next_end(end or int(soonest()))
            while (moment := soonest()) < end:
                now = int(moment)
                if waiting and waiting[-1].at == now:
                    said = self._take(waiting.pop(), world)
                else:
                    said = self._let_act(world, now) if world and world.due() <= moment else self._lapse(now)
                yield from ((now, record) for record in said)
            yield from ((end, record) for record in self._close(end))

    def _take(self, event: Booked, world: World | None) -> Iterator[Json]:
        (at, place, party), refused = event, len(self.log.rejected)
        said = self.log.take(place, party, at)
        if world and isinstance(party, Rider) and len(self.log.rejected) == refused:
            world.hear(to_event(party, self._network.city.zone), at)
        yield from said
        if said or self.log.state.awaits_mender or isinstance(party, Progress):
            yield from self._mend(at)

    def _let_act(self, world: World, now: int) -> Iterator[Json]:
        """What is refused of its events is said in dead letters, as it has no place among those given."""
        if event := world.act(now):
            yield event
            refused = len(self.log.rejected)
            yield from self.log.take(0, resolve(validate(event), self._network.city.zone), now)
            copy = raw_text(encode(event))
            yield from (dead_letter("simulated", 0, now, reason, copy) for _, reason in self.log.rejected[refused:])
            del self.log.rejected[refused:]
        yield from self._mend(now)

    def _lapse(self, now: int) -> Iterator[Json]:
        yield from self.log.fold([lapse_entry(Lapse(now, None))])
        yield from self._mend(now)

    def _close(self, end: int) -> Iterator[Json]:
        yield from self.log.fold([tick_entry(end)])
        window, versions = self.log.state.due()
        if window.parties:
            *decided, summary = self.log.decide(self._network_at(end), window, versions)[0]
            has_begun = any(driver.earliest_departure <= end for driver in window.drivers)
            if decided or summary["riders"] or has_begun:  # else it has only planned ahead
                yield from (*decided, summary)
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
            if not ((rides := self._watch.doubtful(state) if self._mends else []) or state.awaits_mender):
                return
            marks, repairs = self._watch.marks(state, rides), repair(network, state.damage(rides), now)
            yield from self.log.fold(repair_entries(repairs, now, None))
            self._watch.note(state, marks, repairs)
