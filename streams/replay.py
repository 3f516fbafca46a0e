"""A day of events with no Kafka: the service's state machine, matcher and mender, window after window."""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

from matcher.base.model import Driver, Rider
from matcher.promising.memory import Memory
from matcher.rules.network import Network
from routing.base.spelling import parse_moment, to_epoch
from routing.realtime.outlook import Messages, Outlook
from routing.realtime.updates import MAX_AGE_S
from streams.batch import MemoryLog
from streams.bookings.model.log import Lapse
from streams.bookings.stored.decisions import repair_entries
from streams.bookings.stored.entries import current_policy, lapse_entry, tick_entry
from streams.bookings.work.damage import Watch, survey
from streams.bookings.work.schedule import Moment, Step, next_due, steps_due
from streams.kafka.options import SAFETY_SHARE
from streams.options import WindowOptions
from streams.solver.messages import SEARCH_S, Draft
from streams.solver.repairs import repair
from streams.wire.events import Fix, Party, Progress, Rejected, as_sent, encode, expanded, resolve, to_event, validate
from streams.wire.records import STATUS, Json, dead_letter, raw_text

REMEMBER_S, HORIZON_S = 86_400, 366 * 86_400
MOST_STEPS = 40  # at one moment, besides those that answer bookings
LEAD_S = 60  # for a search that runs over its time limit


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
    """Deciding takes no time on its clock, but for the search of a window that has promises to keep.

    Bookings are answered meanwhile, as in the service. `greedy` does not search, so its days can be repeated.
    """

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
        self._network, self._window_s, self._feeds = network, options.window, feeds
        self._outlook, self._watch = Outlook(network.transit, max_age_s), Watch(feeds is not None, mends)
        rules = network.city.zone.key, options.window, network.options.notice, REMEMBER_S, HORIZON_S, None
        policy = current_policy(
            *rules, urgent=options.urgent, confirm_s=options.confirm_within, look_ahead_s=options.look_ahead
        )
        lead_s = min(LEAD_S + int(network.options.time_limit), options.window)
        policy = policy._replace(firm=options.firm, span_s=options.departure_window, lead_s=lead_s)
        self.log = MemoryLog(network, policy._replace(statuses=options.statuses or options.firm), region)
        self._memory = Memory()
        self._draft: tuple[Draft, int] | None = None  # and when it is ready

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
        firsts = (as_sent(party) for *_, party in found)
        leaving = [party.earliest_departure for party in firsts if isinstance(party, Rider | Driver)]
        times = [at for at, *_ in found if at is not None]
        booked, last = [], min([*times, min(leaving, default=0) - self._network.options.notice - 2 * self._window_s])
        for at, place, party in found:
            last = last if at is None else at
            booked.append(Booked(party.at if at is None and isinstance(party, Progress | Fix) else last, place, party))
        return sorted(booked, key=lambda each: each.at)

    def run(self, events: list[Booked], world: World | None = None) -> Iterator[Json]:
        """Until every booking is closed. A window with nothing to decide has no summary."""
        for now, record in self._run(events[::-1], world):
            if world:
                world.hear(record, now)
            yield record

    def _run(self, waiting: list[Booked], world: World | None) -> Iterator[tuple[int, Json]]:
        """The events of a moment come one by one, after any window that ends then, and before any answer lapses."""

        def next_event() -> float:
            return min(waiting[-1].at if waiting else math.inf, world.due() if world else math.inf)

        began = moment = next_event()
        while moment < math.inf:
            now = int(moment)
            yield from ((now, record) for record in self._work(Moment(now, began), next_event() > moment))
            while next_event() <= moment:
                is_booked = waiting and waiting[-1].at <= moment
                said = self._take(waiting.pop(), world) if is_booked or not world else self._let_act(world, now)
                yield from ((now, record) for record in said)
                yield from ((now, record) for record in self._work(Moment(now, began), next_event() > moment))
            due = min(next_due(self.log.state, now), self._draft[1] if self._draft else math.inf)
            moment = min(next_event(), max(due, now + 1))

    def _take(self, event: Booked, world: World | None) -> Iterator[Json]:
        (at, place, party), refused = event, len(self.log.rejected)
        said = self._hand_in(place, party, at)
        if world:
            state, zone, is_whole = self.log.state, self._network.city.zone, len(self.log.rejected) == refused
            for each in expanded(party, zone):
                if isinstance(each, Rider) and (is_whole or state.rider(each.id) == each):
                    world.hear(to_event(each, zone), at)
        yield from said

    def _hand_in(self, place: int, party: Party, now: int) -> list[Json]:
        if isinstance(party, Fix):
            self._watch.see(self.log.state, self._network.city, party, now)
        return self.log.take(place, party, now)

    def _let_act(self, world: World, now: int) -> Iterator[Json]:
        """What is refused of its events is said in dead letters, as it has no place among those given."""
        if event := world.act(now):
            yield event
            refused = len(self.log.rejected)
            yield from self._hand_in(0, resolve(validate(event), self._network.city.zone), now)
            copy = raw_text(encode(event))
            yield from (dead_letter("simulated", 0, now, reason, copy) for _, reason in self.log.rejected[refused:])
            del self.log.rejected[refused:]

    def _work(self, moment: Moment, is_quiet: bool) -> Iterator[Json]:
        """Take the steps that are due, one after another. Some wait until it `is_quiet`, with no event left to take."""
        state, now = self.log.state, int(moment.now)
        transit = self._outlook.transit(self._feeds(now) if self._feeds else {}, now)
        if transit is not self._network.transit:
            self._network = self._network.under(transit)
            self._watch.forget()
        steps = 0
        while steps < MOST_STEPS + 4 * len(state.open) * bool(state.plans or state.asking):
            steps, is_solving = steps + 1, self._draft and now < self._draft[1]
            match [each for each in steps_due(state, self._watch, moment) if not (is_solving and each is Step.DECIDE)]:
                case [Step.CLOSE_WINDOW, *_]:
                    self._draft = None
                    yield from self.log.fold([tick_entry(state.policy.last_end(now))])
                case [Step.DECIDE, *_]:
                    yield from self._decide(now)
                case [Step.MEND, *_]:
                    yield from self._mend(now)
                case [Step.LAPSE, *_] if is_quiet:
                    yield from self.log.fold([lapse_entry(Lapse(now, None))])
                case [Step.REVIEW] if is_quiet:
                    yield from self._mend(now)
                case _:
                    return

    def _decide(self, now: int) -> list[Json]:
        (window, versions), options = self.log.state.due(), self._network.options
        if window.has_promises and not self._draft:
            drawn = self.log.draw_up(self._network, window)
            taken_s = 0 if options.algorithm == "greedy" else math.ceil(drawn.elapsed_s)
            self._draft = drawn, now + min(taken_s, self.log.state.policy.lead_s - 1)
            return []
        draft, at = self._draft or (None, window.end)
        if at > window.end + (1 - SAFETY_SHARE) * options.notice:
            window = replace(window, not_before=at + options.notice)
        self._draft = None
        *decided, summary = self.log.decide(self._network, window, versions, draft, at)[0]
        has_begun = any(driver.earliest_departure <= window.end for driver in window.drivers)
        has_news = any(each["type"] != STATUS for each in decided) or summary["riders"] or has_begun
        return [*decided, summary] if has_news else decided

    def _mend(self, now: int) -> list[Json]:
        network, damage = self._network, survey(self.log.state, self._watch, now)
        repairs = repair(
            network.under(network.transit, time_limit=min(SEARCH_S, network.options.time_limit)),
            damage,
            now,
            self._memory,
        )
        said = self.log.fold(repair_entries(repairs, network.city.zone, now, None))
        self._watch.note(damage, repairs)
        return said
