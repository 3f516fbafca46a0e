"""The service's state machine, matcher and mender with no Kafka, at whatever moments a test says."""

import itertools
import json

from matcher.planning.planner import Planner
from matcher.promising.memory import Memory
from routing.realtime.outlook import Outlook
from simulation.trip_updates import write_updates
from streams.bookings.model.log import Source
from streams.bookings.state import State
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries, pack_verdict, repair_entries
from streams.bookings.stored.snapshots import read_snapshot, write_snapshot
from streams.bookings.work.damage import Watch, survey
from streams.solver.repairs import repair
from streams.solver.windows import draw_up, reach_verdict
from streams.wire.events import encode, resolve, validate
from streams.wire.records import raw_text
from tests.support.service import outcomes


class Desk:
    """Every entry is also folded by a twin that is restored from a snapshot first. They must agree."""

    def __init__(self, network, folder, twin=True, **policy):
        self.network, self.folder, self.zone, self.twin = network, folder, network.city.zone, twin
        self.state, self.log, self.records, self.messages = State("x"), [], [], {}
        self._outlook, self._inputs, self.planner = Outlook(network.transit), itertools.count(), Planner()
        self._tracking, self._memory, self.fates = Watch(has_feeds=False), Memory(), []
        self.fold(entries.policy_entry(entries.current_policy(self.zone.key, 1800, 300, 86_400, None, None, **policy)))

    def fold(self, *new):
        said = []
        for entry in map(entries.encode, new):
            stored = self.twin and json.loads(json.dumps(write_snapshot(self.state)))
            records = self.state.fold(entries.decode(entry, "log"), offset := len(self.log), 0)
            if self.twin:
                twin = read_snapshot(State, stored)
                assert json.dumps(twin.fold(entries.decode(entry, "log"), offset, 0)) == json.dumps(records)
            self.log.append(json.loads(entry))
            said += json.loads(json.dumps(records))
        self.records += said
        return said

    def send(self, now, *events):
        parties = ((resolve(validate(event), self.zone), raw_text(encode(event))) for event in events)
        return self.fold(
            *(entries.event_entry(p, now, Source("in", 0, next(self._inputs), now), raw) for p, raw in parties)
        )

    def predict(self, feed, updates):
        write_updates(path := self.folder / "updates.pb", updates)
        self.messages[feed] = path.read_bytes()
        self._tracking.plans.doubt()

    def _live(self, now):
        return self.network.under(self._outlook.transit(self.messages, now))

    def decide(self, end):
        said = self.fold(entries.tick_entry(end))
        return said + self.fold(*decision_entries(pack_verdict(self.verdict(), self.zone), end, end, None))

    def draft(self):
        window, _ = self.state.due()
        return draw_up(self.planner, self._live(window.end), window) if window.has_promises else None

    def verdict(self, draft=None):
        network = self._live(self.state.window_end)
        return reach_verdict(self.planner, network, *self.state.due(), self.state.spare(), draft or self.draft())[0]

    def see(self, fix, now=None):
        now = now or fix.at
        self.fates.append(self._tracking.see(self.state, self.network.city, fix, now))
        if not self._tracking.doubtful(self.state):
            return []
        damage = survey(self.state, self._tracking, now)
        repairs = repair(self._live(now), damage, now)
        said = self.fold(*repair_entries(repairs, self.zone, now, None)) if any(repairs) else []
        self._tracking.note(damage, repairs)
        return said

    def repairs(self, now):
        """The next that there are. A plan that is checked and found to hold is passed over."""
        while True:
            watch = Watch(has_feeds=True)
            watch.tracks, watch.plans = self._tracking.tracks, self._tracking.plans
            damage = survey(self.state, watch, now)
            repairs = repair(self._live(now), damage, now, self._memory)
            watch.plans.note(damage)
            if any(repairs) or not damage.is_review:
                return repairs

    def mend(self, now):
        """Until nothing is left to do, which must be soon: what was mended needs no mending.

        Each waiting order is a repair of its own, and so is each answer to a firm booking.
        """
        said, most = [], 3 + len(self.state.orders) + 4 * len(self.state.open) * self.state.policy.firm
        while any(repairs := self.repairs(now)):
            assert (most := most - 1) >= 0, "mending goes round in circles"
            said += self.fold(*repair_entries(repairs, self.zone, now, None))
        return said

    def outcomes(self):
        return outcomes(self.records)
