"""A day read back from any mix of its events, results and reports, in any order and with any repeats."""

import base64
import contextlib
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import datetime, tzinfo
from functools import cached_property
from typing import Any, NamedTuple, cast

from pydantic import TypeAdapter, ValidationError

from matcher.base.model import Promise, Rider
from routing.base.spelling import to_epoch
from streams.account.published import Received, RideHistory, rides_of_driver
from streams.account.ride import PARTLY_TAKEN
from streams.account.rider import Outcome, is_same_trip
from streams.wire import records
from streams.wire.events import (
    EVENT_TYPES,
    Cancel,
    Party,
    Progress,
    Rejected,
    decode,
    describe,
    expanded,
    resolve,
    validate,
)
from streams.wire.framing import unframed
from streams.wire.records import Assignment, Json, seconds
from streams.wire.series import Series, refused_by

SAME_TRIP_S = 12 * 3600  # an id that comes again farther off is another day's
_READ: dict[str, TypeAdapter[Any]] = {
    "assignment": TypeAdapter(Assignment),
    "unserved": TypeAdapter(records.Unserved),
    "offer_closed": TypeAdapter(records.OfferClosed),
    "window_summary": TypeAdapter(records.WindowSummary),
    "rider_fate": TypeAdapter(records.RiderFate),
    "receipt": TypeAdapter(records.Receipt),
    "dead_letter": TypeAdapter(records.DeadLetter),
    records.STATUS: TypeAdapter(records.BookingStatus),
}


def read_record(value: Any) -> Json:
    """One that mtrs writes, with its known fields only."""
    if not (isinstance(value, Mapping) and isinstance(kind := value.get("type"), str) and kind in _READ):
        raise Rejected("type: is not that of a record that mtrs writes")
    try:
        return _READ[kind].validate_python(value)
    except ValidationError as error:
        raise Rejected(describe(error)) from None


class _Event(NamedTuple):
    region: str | None
    party: Party
    booked_at: int | None


class History:
    """All is to be read before anything is asked of it."""

    def __init__(self, zone: tzinfo) -> None:
        self._zone, self._is_sifted = zone, False
        self._records: dict[str, dict[str, Json]] = {kind: {} for kind in _READ}
        self._events: list[_Event] = []

    @classmethod
    def of(cls, zone: tzinfo, records: Iterable[Json]) -> "History":
        """Of records that we have just written, or have checked already."""
        history = cls(zone)
        for record in records:
            history._add(record)
        return history

    @classmethod
    def sifted(cls, zone: tzinfo, results: Iterable[Json], events: Iterable[Party]) -> "History":
        """Of one region's results, and of its events as they were resolved and in order, with none that was refused."""
        history = cls.of(zone, results)
        history._events, history._is_sifted = [_Event(None, party, None) for party in events], True
        return history

    def read(self, values: Iterable[Any]) -> Iterator[tuple[int, str]]:
        """Yields the place of each that cannot be read, and why."""
        for place, value in enumerate(values):
            try:
                if isinstance(value, Rejected):
                    raise value
                kind = value.get("type") if isinstance(value, Mapping) else None
                if kind not in (*_READ, *EVENT_TYPES):
                    raise Rejected("type: is not that of an event, or of a record that mtrs writes")
                self._add(read_record(value) if kind in _READ else value)
            except Rejected as cause:
                yield place, str(cause)

    def _add(self, value: Json) -> None:
        if (kind := value["type"]) in _READ:
            self._records[kind][value["id"]] = value
            if kind == "rider_fate":
                self._add(value["request"])
        else:
            party, booked_at = resolve(event := validate(value), self._zone), None
            with contextlib.suppress(ValueError, KeyError):
                booked_at = to_epoch(datetime.fromisoformat(str(value["booked_at"])), self._zone)
            self._events.append(_Event(event.region, party, booked_at))

    def of_type(self, kind: str) -> list[Json]:
        return list(self._records[kind].values())

    @cached_property
    def _accepted(self) -> list[_Event]:
        """Each dead letter takes away one event with the content of its copy, or of a series the bookings it names."""
        refused = Counter[Party]()
        for letter in (each for each in self.of_type("dead_letter") if each["reason"] != PARTLY_TAKEN):
            with contextlib.suppress(ValueError):  # it has no copy, or one that is no valid event
                party = resolve(validate(decode(unframed(base64.b64decode(letter["raw"])))), self._zone)
                if isinstance(party, Series):
                    names, every = set(refused_by(letter)), list(party.bookings(self._zone))
                    refused.update([each for each in every if each.id in names] or every)
                else:
                    refused[party] += 1
        accepted = []
        for event in self._events:
            for party in expanded(event.party, self._zone):
                if refused[party]:
                    refused[party] -= 1
                else:
                    accepted.append(event._replace(party=party))
        return accepted

    @cached_property
    def requests(self) -> dict[str, list[Rider]]:
        """By id, which may be used again on another day."""
        requests = defaultdict(list)
        for _, party, _ in self._accepted:
            if isinstance(party, Rider):
                requests[party.id].append(party)
        return dict(requests)

    def rides(self, guesses: bool = True) -> list[RideHistory]:
        """Without `guesses`, a report that names none of a shift's rides is left out."""
        revisions, reports = defaultdict(list), defaultdict(list)
        for record in cast(list[Assignment], self.of_type("assignment")):
            revisions[record["region"], record["driver_id"]].append(record)
        for region, party, booked_at in self._accepted:
            if isinstance(party, Progress):
                reports[region, party.driver_id].append(Received(party, booked_at or party.at))
        rides = []
        for (region, driver), own in revisions.items():
            heard = [*reports[region, driver], *reports[None, driver]]
            if not self._is_sifted:  # a file may be in any order
                heard.sort(key=lambda each: (each.at, each.progress.at, each.progress.stop))
            rides += rides_of_driver(own, heard, guesses)
        return rides

    def closings(self, rides: list[RideHistory]) -> dict[tuple[str, str, int], Json]:
        """The `offer_closed` of each shift that had rides, by its `RideHistory.shift_key`."""
        by_driver, found = defaultdict(list), {}
        for ride in rides:
            by_driver[ride.shift_key[:2]].append((seconds(ride.last["window_end"]), ride.shift_key))
        for record in (each for each in self.of_type("offer_closed") if "rides" in each):
            own = by_driver[record["region"], record["driver_id"]]
            if before := [each for each in own if each[0] < seconds(record["window_end"])]:
                found[max(before)[1]] = record
        return found

    @cached_property
    def fates(self) -> dict[tuple[str, str | None], Json]:
        """Of a simulated day, by the rider and the ride that carried them, if one did."""
        return {(each["rider_id"], each.get("ride_id")): each for each in self.of_type("rider_fate")}

    @cached_property
    def _statuses(self) -> dict[str, list[Json]]:
        """By rider, the last one first."""
        found, own = defaultdict[str, list[Json]](list), (e for e in self.of_type(records.STATUS) if "rider_id" in e)
        for status in sorted(own, key=lambda each: (seconds(each["at"]), each["revision"])):
            found[status["rider_id"]].insert(0, status)
        return found

    def _is_open_again(self, refused: Outcome) -> bool:
        """Whether the same trip was booked again after its refusal, and has yet to get a ride or another refusal."""
        told = [each["status"] for each in self._statuses.get(refused.rider_id, ()) if _is_of_one_trip(each, refused)]
        return "unserved" in told and told[0] in ("waiting", "confirmed", "standby")

    def promise_of(self, outcome: Outcome) -> Promise | None:
        """The times that this request was confirmed with, as they stood after its last change."""
        for status in (each for each in self._statuses.get(outcome.rider_id, ()) if "promise" in each):
            if not (outcome.passenger or outcome.unserved) or _is_of_one_trip(status, outcome):
                opens, closes, arrival = (seconds(status["promise"][name]) for name in Promise._fields[:3])
                return Promise(opens, closes, arrival, opens)
        return None

    def outcomes(self, rides: list[RideHistory]) -> list[Outcome]:
        """One for each request that the service took in. `rides` are this history's.

        One that was turned away can be booked again, or placed by a dispatcher, and then only what came last counts.
        Of two answers in one window, that is the one that was read last.
        """
        outcomes = [self._in_ride(ride, passenger) for ride in rides for passenger in ride.last["riders"]]
        by_id = defaultdict[str, list[Outcome]](list)
        for each in outcomes:
            by_id[each.rider_id].append(each)
        for record in sorted(self.of_type("unserved"), key=_finality)[::-1]:
            outcome = Outcome.without_ride(record)
            if not (self._is_open_again(outcome) or any(_is_of_one_trip(record, e) for e in by_id[outcome.rider_id])):
                outcomes.append(outcome)
                by_id[outcome.rider_id].append(outcome)
        had_a_ride = {rider for ride in rides for stop in ride.account.stops for rider in stop.rider_ids}
        outcomes += [Outcome(name, "stranded") for name in sorted(had_a_ride - {each.rider_id for each in outcomes})]
        return outcomes + [Outcome(name, "waiting") for name in self._waiting(outcomes)]

    def _waiting(self, outcomes: list[Outcome]) -> Iterator[str]:
        """The ids that no result names.

        `replay` writes no dead letters, so the service's own rule is applied here too: a request is refused while the
        same customer has another for that trip. Events count in the order of `booked_at`, or else as they were read.
        """
        statuses, cancelled = {each.rider_id: each.status for each in outcomes}, dict[str, int]()
        events = [each.party for each in sorted(self._accepted, key=lambda each: each.booked_at or 0)]
        trips, unnamed = defaultdict[str | None, list[Rider]](list), dict[str, tuple[int, Rider]]()
        for at, party in enumerate(events):
            if isinstance(party, Cancel) and party.side == "rider" and statuses.get(party.id) == "cancelled":
                cancelled.setdefault(party.id, at)
            elif isinstance(party, Rider) and party.id in statuses:
                trips[party.customer_id].append(party)
            elif isinstance(party, Rider):
                unnamed[party.id] = at, party
        for at, request in unnamed.values():
            own = trips[request.customer_id] if request.customer_id and not self._is_sifted else []
            if not any(is_same_trip(request, each) and at < cancelled.get(each.id, math.inf) for each in own):
                own.append(request)
                yield request.id

    def _in_ride(self, ride: RideHistory, passenger: records.Passenger) -> Outcome:
        outcome, name = Outcome.in_ride(ride, passenger), passenger["rider_id"]
        was_left = (name, None) in self.fates and (name, ride.account.ride_id) not in self.fates
        return outcome._replace(reason="not_carried") if was_left else outcome


def _finality(unserved: Json) -> tuple[int, bool]:
    return seconds(unserved["window_end"]), unserved["reason"] == "cancelled"


def _is_of_one_trip(answer: Json, outcome: Outcome) -> bool:
    def leaves(record: Json) -> int:
        return seconds(record.get("earliest_departure") or record.get("window_end") or record["at"])

    other = seconds(outcome.passenger["departure"]) if outcome.passenger else leaves(outcome.unserved or {})
    return abs(other - leaves(answer)) < SAME_TRIP_S
