"""One window with no Kafka: the service's state machine, over a log that lives for one call."""

import logging
from collections.abc import Iterable
from typing import Any, NamedTuple

from matcher.base.model import Decision, Window
from matcher.planning.planner import Planner
from matcher.rules.network import Network
from routing.base.garbage import collected_afterwards
from streams.bookings.model.keys import Versions
from streams.bookings.model.log import Policy, Source
from streams.bookings.state import State
from streams.bookings.stored.decisions import decision_entries, pack_verdict
from streams.bookings.stored.entries import current_policy, event_entry, policy_entry, read, tick_entry
from streams.solver.messages import Draft
from streams.solver.windows import draw_up, reach_verdict
from streams.wire.events import Fix, Party, Rejected, known_part, resolve, validate
from streams.wire.records import MEASUREMENT, WARNING, Json
from streams.wire.unknown import Ignored

log = logging.getLogger(__name__)


class Batch(NamedTuple):
    records: list[Json]
    rejected: list[tuple[int, str]]  # the place of each refused event among the events, and why
    decision: Decision


class MemoryLog:
    """With no `region`, it is the first that an event names, or else the city's name."""

    def __init__(self, network: Network, policy: Policy, region: str | None = None) -> None:
        city, self._saving = network.city, network.options.min_time_saving
        self._zone, self._region, self.state = city.zone, region, State(region or city.name)
        self.rejected: list[tuple[int, str]] = []
        self._ignored, self._planner = Ignored(), Planner()
        self.fold([policy_entry(policy)])

    def read(self, place: int, value: Any) -> Party | None:
        """All events are to be read before any is folded."""
        try:
            event = validate(value)
            party, self._region = resolve(event, self._zone, self._saving), self._region or event.region
            if event.region not in (None, self._region):
                raise Rejected(f"region: {event.region!r} is not this window's region, {self._region!r}")
        except Rejected as cause:
            self.rejected.append((place, str(cause)))
            return None
        self._ignored.note(value, known_part(value))
        self._ignored.note_offer(value, party)
        self.state.region = self._region or self.state.region
        return party

    def take(self, place: int, party: Party, received: int) -> list[Json]:
        """Events may come in any order of their places, and none is a repeat."""
        if isinstance(party, Fix):
            return []
        self.state.seen.clear()
        return self.fold([event_entry(party, received, Source("", 0, place, 0), "")])

    def fold(self, entries: Iterable[Json]) -> list[Json]:
        said = [record for entry in entries for record in self.state.fold(read(entry), self.state.offset + 1, 0)]
        self.rejected += [(each["offset"], each["reason"]) for each in said if each["type"] == "dead_letter"]
        for warning in (each for each in said if each["type"] == WARNING):
            log.warning("%s", warning["message"])
        return [record for record in said if record["type"] not in ("dead_letter", MEASUREMENT, WARNING)]

    @collected_afterwards()
    def draw_up(self, network: Network, window: Window) -> Draft:
        return draw_up(self._planner, network, window)

    @collected_afterwards()
    def decide(
        self, network: Network, window: Window, versions: Versions, draft: Draft | None = None, now: int | None = None
    ) -> tuple[list[Json], Decision]:
        verdict, decision = reach_verdict(self._planner, network, window, versions, self.state.spare(), draft)
        entries = decision_entries(pack_verdict(verdict, self._zone), window.end, now or window.end, None)
        return self.fold(entries), decision


def match_events(network: Network, events: Iterable[Any], window_end: int, region: str | None = None) -> Batch:
    policy = current_policy(network.city.zone.key, None, network.options.notice, 1, horizon_s=None, max_open=None)
    memory = MemoryLog(network, policy, region)
    parties = [(place, party) for place, value in enumerate(events) if (party := memory.read(place, value))]
    records = [record for place, party in parties for record in memory.take(place, party, window_end - 1)]
    records += memory.fold([tick_entry(window_end)])
    decided, decision = memory.decide(network, *memory.state.due())
    return Batch(records + decided, sorted(memory.rejected), decision)
