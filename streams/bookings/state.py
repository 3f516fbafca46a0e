"""The fold: a region's state as a pure function of its log. It joins the lives of bookings and rides.

Nothing here reads a clock, a setting or a router. Whoever folds the same entries gets the same records, byte for
byte, so a replay or a second worker can only repeat what was said and never contradict it.
"""

import dataclasses
import math
from collections.abc import Sequence

from matcher.base.model import Driver, Relink, Window, relative_gap
from streams.bookings.dispatch import joining, orders, room
from streams.bookings.model.book import CROWDED_OUT, URGENT, Book, BookedRide, Seen, Stranding
from streams.bookings.model.decisions import Key, Plan, Repairs, Unmatched, Verdict
from streams.bookings.model.jobs import Damage, Spare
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
from streams.bookings.pool import booking, receipts, stranding
from streams.bookings.rides import plans, progress, removals, replies, revisions, ride
from streams.bookings.shifts import offers, shift
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import read_repairs, read_verdict
from streams.wire.events import Order, Progress, Reply
from streams.wire.records import Json, RideFields, if_any

_WITHDREW, _PLANS_CHANGED = "the driver withdrew", "the car's plans changed"


class State(Book):
    def fold(self, entry: Entry, offset: int, appended_ms: int) -> list[Json]:
        """Take in the log's next entry, and return the records to publish."""
        self.offset, self.now = offset, getattr(entry, "at", 0)
        match entry:
            case Policy():
                self.settings, self.owed = entry, self.owed if entry.receipts else {}
            case Advised(advice):
                return receipts.issue(self, advice)
            case Batch(events):
                return [record for event in events for record in self._take(event)]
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
                return closed + booking.forget(self, end)
            case Rewind(end, undoes, deadline_ms) if undoes == self.window_end and appended_ms < deadline_ms:
                self.window_end, self.pending = end, False
                booking.backdate(self, end)
            case DecisionPiece(piece, end, at, deadline_ms) if self.pending and end == self.window_end:
                # The first whole decision wins, unless it reached the log too late for its own departures.
                whole = entries.assemble(self.partial, piece)
                if whole and (deadline_ms is None or appended_ms <= deadline_ms):
                    self.pending = False
                    self.partial.clear()
                    return self._decide(read_verdict(whole), end, at)
            case RepairPiece(piece, at, deadline_ms):
                whole = entries.assemble(self.partial, piece)
                if whole and (deadline_ms is None or appended_ms <= deadline_ms):
                    return self._repair(read_repairs(whole), at)
            case Overdue():
                return removals.call_off_overdue(self, entry)
            case Lapse(at, deadline_ms) if deadline_ms is None or appended_ms <= deadline_ms:
                return replies.lapse(self, at)
        return []

    def due(self, end: int | None = None) -> tuple[Window, dict[Key, int]]:
        """The bookings for the pending window, or so far for a later one, and the version of each."""
        end = end or self.window_end
        assert end is not None
        window, versions = booking.due(self, end)
        return dataclasses.replace(window, duties=shift.duties(self)), versions

    def spare(self) -> Spare:
        rides = [each for each in self.rides.values() if each.offer and each.plan.over > (self.window_end or 0)]
        return Spare(rides, {driver: each.changed for driver, each in self.shifts.items()})

    def damage(self, rides: list[BookedRide]) -> Damage:
        """These rides, and what might take those who lost one; or else urgent riders; or else an order's rider."""
        first = {rider: why for rider, why in self.stranded.items() if why != URGENT} or self.stranded
        held = {key: self.open[key] for key in (Key("rider", rider) for rider in first)}
        stranded = list(zip(held.values(), first.values(), strict=True))
        held |= {key: each for key, each in self.open.items() if key.side == "driver"} if held else {}
        drivers = [each.party for each in held.values() if isinstance(each.party, Driver)]
        since = min((each.party.earliest_departure for each, _ in stranded if self.policy.urgent), default=math.inf)
        damage = Damage(
            rides,
            self.shifts,
            shift.duties(self) if held else {},
            stranded,
            drivers,
            [each for each in self.rides.values() if each.plan.over > since],
            {key: each.version for key, each in held.items()},
            in_the_way=[each for request, _ in stranded for each in room.in_the_way(self, request.party)],
        )
        return orders.to_look_at(self, damage) if self.orders and not stranded else damage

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
        if isinstance(event.party, Driver):
            return offers.take(self, event, event.party)
        if event.party:
            return booking.take(self, event, event.party)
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

    def _current(self, versions: dict[Key, int]) -> set[Key]:
        """The bookings that were neither changed nor closed while they were being decided."""
        return {key for key in versions if key in self.open and self.open[key].version == versions[key]}

    def _relink(self, relinks: Sequence[Relink], current: set[Key]) -> list[Json]:
        """Before the new rides, so that nobody is told of two at once."""
        return [
            record
            for each in relinks
            if Key("driver", each.driver_id) in current
            for record in shift.relink(self, each)
        ]

    def _repair(self, repairs: Repairs, now: int) -> list[Json]:
        """A rider whose new driver has gone meanwhile stays stranded, for the next repair."""
        end = self.policy.last_end(now) if self.policy.urgent or self.window_end is None else self.window_end
        changed = {driver: each.changed for driver, each in self.shifts.items()}  # a shift's all count, or none
        unchanged = [each for each in repairs.revisions if changed.get(each.plan.driver_id) == each.shift_changed]
        records = [record for revision in unchanged for record in revisions.mend(self, revision)]
        current = {key for key in self._current(repairs.versions) if key.side == "driver" or key.id in self.stranded}
        if repairs.order:
            said, rider = orders.conclude(self, repairs, current)
            records, current = records + said, current | {rider} if rider else set()
        if repairs.cleared:
            said, current = room.clear(self, repairs, current, now)
            records += said
        records += self._relink(repairs.relinks, current)
        for plan in repairs.rides:
            if (aboard := _aboard(plan, current)) and Key("driver", plan.driver_id) in current:
                records.append(ride.announce(self, plan, aboard, end))
        for each in repairs.joinings:
            if Key("rider", each.rider_id) in current:
                records += joining.join(self, each)
        for unmatched in repairs.unserved:
            if Key("rider", unmatched.rider_id) in current:
                records += stranding.answer(self, unmatched, now)
        return records

    def _decide(self, verdict: Verdict, end: int, now: int) -> list[Json]:
        """Publish a verdict, but for bookings that were changed or cancelled while it was being reached."""
        current, self.sketches = self._current(verdict.versions), list(verdict.sketches)
        records, void = joining.join_in_turn(self, verdict.joinings, current)
        for each in void:
            if each.new_stop is not None:  # a shift's new rides were planned around that stop
                current.discard(Key("driver", each.revision.plan.driver_id))
            if (key := Key("rider", each.rider_id)) in current:
                stranding.strand(self, each.rider_id, self.open[key], Stranding("cancellation", _PLANS_CHANGED))
        records, announced = records + self._relink(verdict.relinks, current), []
        for plan in verdict.rides:
            if (aboard := _aboard(plan, current)) and Key("driver", plan.driver_id) in current:
                records.append(ride.announce(self, plan, aboard, end))
                announced.append(plans.assignment_of(plan, aboard))
                continue
            is_open = plan.homeward and Key("driver", plan.driver_id) in self.open
            why = _PLANS_CHANGED if is_open else _WITHDREW
            for rider in aboard:
                if self.policy.mends:
                    stranding.strand(self, rider, self.open[Key("rider", rider)], Stranding("cancellation", why))
                else:
                    records += booking.retry_or_give_up(
                        self, Unmatched(rider, "no_driver", _WITHDREW, plan.transit[rider]), end, now
                    )
        for unmatched in verdict.unserved:
            if (key := Key("rider", unmatched.rider_id)) not in current:
                continue
            if unmatched.reason in booking.MAY_RETRY and room.in_the_way(self, self.open[key].party):
                self.stranded[key.id] = CROWDED_OUT
            else:
                records += booking.retry_or_give_up(self, unmatched, end, now)
        for idle in verdict.unused:
            if Key("driver", idle.driver_id) in current and (idle.reason != "unused" or self.policy.window_s is None):
                records.append(shift.close(self, idle.driver_id, end, idle.reason, idle.message))
        joined = {each.rider_id for each in verdict.joinings} - {each.rider_id for each in void}
        riders = [key for key in current if key.side == "rider" and key.id not in joined]
        counts = {"riders": len(riders) + self.withdrawn, "carried_over": sum(key in self.open for key in riders)}
        counts |= if_any(joined=len(joined))
        self.withdrawn = 0
        summary = _summary(verdict, announced, counts, intact=len(current) == len(verdict.versions))
        return [*records, self.record("window_summary", end, summary)]


def _aboard(plan: Plan, current: set[Key]) -> list[str]:
    return [rider for rider in plan.transit if Key("rider", rider) in current]


def _summary(verdict: Verdict, rides: list[RideFields], counts: dict[str, int], intact: bool) -> Json:
    """The proof is about the window that was solved, so it is dropped where that has changed since."""
    passengers = [rider for each in rides for rider in each["riders"]]
    hired = [each for each in rides if each["kind"] == "designated"]
    distance_m = sum(each["incurred_distance_m"] for each in rides)
    cars = sum(each.get("ride_number", 1) == 1 for each in hired)
    value = distance_m if verdict.method["objective"] == "min-distance" else cars
    bound, whole = verdict.lower_bound if intact else None, verdict.whole
    # A verdict that was logged before format 3 has no gains, and its summary must stay as it was.
    gain_s = sum(rider.get("arrival_gain_s", 0) for rider in passengers)
    gain = {"arrival_gain_s": gain_s} if "min_transit" in verdict.method else {}
    return {
        **verdict.method,
        **counts,
        "served": len(passengers),
        "personal_drivers_used": len(rides) - len(hired),
        "designated_drivers_used": len({each["driver_id"] for each in hired}),
        "incurred_distance_m": distance_m,
        "time_saved_s": sum(
            baseline["duration_s"] - rider["duration_s"] for rider in passengers if (baseline := rider["baseline"])
        ),
        **gain,
        "objective_value": value,
        "lower_bound": bound,
        "gap": relative_gap(value, bound),
        "status": "optimal" if verdict.optimal and intact else "feasible",
        **verdict.effort,
        **if_any(
            look_ahead=whole and whole._asdict() | {"gap": relative_gap(whole.objective_value, whole.lower_bound)}
        ),
    }
