"""The fold: a region's state as a pure function of its log. It joins the lives of bookings and rides.

Nothing here reads a clock, a setting or a router. Whoever folds the same entries gets the same records, byte for
byte, so a replay or a second worker can only repeat what was said and never contradict it.
"""

from matcher.base.model import Driver, Rider, Window
from streams.bookings import series
from streams.bookings.dispatch import answers, changes, orders
from streams.bookings.model import versions
from streams.bookings.model.book import Book, Seen
from streams.bookings.model.jobs import Spare
from streams.bookings.model.keys import Versions
from streams.bookings.model.log import (
    Advised,
    Batch,
    DecisionPiece,
    Entry,
    Event,
    Lapse,
    Overdue,
    Policy,
    RepairPiece,
    Rewind,
    Source,
    Tick,
)
from streams.bookings.pool import booking, plans, receipts
from streams.bookings.rides import progress, removals, replies, ride
from streams.bookings.shifts import offers, shift
from streams.bookings.status import statuses
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import read_repairs, read_verdict
from streams.bookings.work import results
from streams.bookings.work.due import due
from streams.wire.events import Order, Progress, Reply
from streams.wire.records import Json
from streams.wire.series import Series


class State(Book):
    def fold(self, entry: Entry, offset: int, appended_ms: int) -> list[Json]:
        """Take in the log's next entry, and return the records to publish."""
        self.offset, self.now = offset, getattr(entry, "at", 0)
        if isinstance(entry, Batch):
            return [record for event in entry.events for record in statuses.after(self, self._take(event))]
        return statuses.after(self, self._fold(entry, appended_ms))

    def _fold(self, entry: Entry, appended_ms: int) -> list[Json]:
        match entry:
            case Policy():
                self.settings, self.owed = entry, self.owed if entry.receipts else {}
                if entry.firm:
                    plans.ask_all_waiting(self)
            case Advised(advice):
                return receipts.issue(self, advice)
            case Event():
                return self._take(entry)
            case Tick(_, not_before_ms) if not_before_ms and appended_ms < not_before_ms:
                return []
            case Tick(end) if self.window_end is None or end > self.window_end:
                # An undecided window is overtaken: its bookings are still open, and so part of this one.
                self.window_end, self.pending = end, True
                self.partial.clear()
                closed = offers.hand_over(self, end)
                ride.forget(self, end)
                closed += booking.forget(self, end)
                series.forget(self)
                statuses.forget(self, end)
                return closed
            case Rewind(end, undoes, deadline_ms) if undoes == self.window_end and appended_ms < deadline_ms:
                self.window_end, self.pending = end, False
                booking.backdate(self, end)
            case DecisionPiece(piece, end, at, deadline_ms) if self.pending and end == self.window_end:
                # The first whole decision wins, unless it reached the log too late for its own departures.
                whole = entries.assemble(self.partial, piece)
                if whole and (deadline_ms is None or appended_ms <= deadline_ms):
                    self.pending = False
                    self.partial.clear()
                    return results.take_verdict(self, read_verdict(whole), end, at)
            case RepairPiece(piece, at, deadline_ms):
                whole = entries.assemble(self.partial, piece)
                if whole and (deadline_ms is None or appended_ms <= deadline_ms):
                    return results.take_repairs(self, read_repairs(whole), at)
            case Overdue():
                return removals.call_off_overdue(self, entry)
            case Lapse(at, deadline_ms) if deadline_ms is None or appended_ms <= deadline_ms:
                return replies.lapse(self, at)
        return []

    def due(self, end: int | None = None) -> tuple[Window, Versions]:
        """The bookings for the pending window, or so far for a later one, and the version of each."""
        end = end or self.window_end
        assert end is not None
        return due(self, end)

    def spare(self) -> Spare:
        rides = [each for each in self.rides.values() if each.offer and each.plan.over > (self.window_end or 0)]
        rides = [each for each in rides if not (each.plan.homeward and self.plans)]  # a new stop could break a promise
        return Spare(rides, versions.of_rides(self, rides))

    def _take(self, event: Event) -> list[Json]:
        if not self._is_new(event.source):
            return []
        self.now = event.received
        if isinstance(event.party, Reply):
            return replies.take(self, event, event.party)
        if isinstance(event.party, Order):
            return orders.take(self, event, event.party)
        if isinstance(event.party, Progress):
            return progress.take(self, event, event.party)
        if isinstance(event.party, Series):
            return series.take(self, event, event.party, self._book)
        if event.party is None and event.key in self.series:
            return series.cancel(self, event, self._book)
        return self._book(event)

    def _book(self, event: Event) -> list[Json]:
        """Take one request or offer, or its cancellation."""
        if isinstance(event.party, Rider) and plans.is_confirmed(self, event.key.id) and not event.party.walk_on:
            return answers.propose(self, event, event.party)
        if isinstance(event.party, Rider | Driver):
            return changes.take(self, event, event.party)
        self.drop_change(event.key)
        return offers.cancel(self, event, self._cancel) if event.key.side == "driver" else self._cancel(event)

    def _cancel(self, event: Event) -> list[Json]:
        if event.key.side == "driver" and event.key.id in self.shifts:
            return shift.cancel(self, event)
        if event.key in self.open:
            return [booking.withdraw(self, event)]
        if (settled := self.decided.get(event.key)) is None:
            return booking.await_booking(self, event)
        if event.key.side == "rider":
            self.turned_away.pop(event.key.id, None)
        return [] if settled.ride is None else removals.cancel(self, event, settled.ride)

    def _is_new(self, source: Source) -> bool:
        """False for an input record that was forwarded before. The timestamp tells a topic that was made anew."""
        where = source.topic, source.partition
        seen = self.seen.get(where) or Seen(-1, -1)
        if source.offset <= seen.offset and source.timestamp_ms <= seen.timestamp_ms:
            return False
        self.seen[where] = Seen(source.offset, max(source.timestamp_ms, seen.timestamp_ms))
        return True
