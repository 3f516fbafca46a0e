"""What has been heard of a region's riders and drivers. Topics may be read in any order, and records may come twice."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Any, NamedTuple, TypedDict, cast

import orjson

from matcher.base.model import Driver, Rider
from mtrs.board.callers import Callers
from mtrs.files.addresses import ENDS
from streams.account.ride import PARTLY_TAKEN
from streams.tracking import Track
from streams.wire import events
from streams.wire.records import STATUS, Json, if_any, ride_key, seconds
from streams.wire.series import RETURN, Series

KEPT_S = 24 * 3600  # after the end of a trip or an offer
MOST_CONTACT_CHARS = 500
_OF_A_STATUS = ["type", "id", "rider_id", "revision", "at", "status", "earliest_departure"]
_OF_A_STATUS += ["promise", "promise_broken", "new_promise", "alternatives"]

type Place = tuple[Any, ...]  # topic, partition and offset; for a booking of a series, its id too


class Contact(TypedDict, total=False):
    """How to reach whoever booked. Only the board reads it."""

    name: str
    phone: str
    note: str


def contact_in(event: Json) -> Contact:
    """Whatever has another shape is left out."""
    given = event["contact"] if isinstance(event.get("contact"), dict) else {}
    texts = {name: given[name] for name in Contact.__annotations__ if type(given.get(name)) in (str, int)}
    shown = {name: _shown(text) for name, text in texts.items()}
    return cast(Contact, {name: text for name, text in shown.items() if text})


def addresses_in(event: Json) -> dict[str, str]:
    """As they were typed. They may hold a house number that the map lacks."""
    given = {field: event[field] for field in ENDS.values() if isinstance(event.get(field), str)}
    return {field: _shown(text) for field, text in given.items() if text.strip()}


def _shown(text: str | int) -> str:
    return str(text).encode(errors="replace").decode().strip()[:MOST_CONTACT_CHARS]


def request_in(event: Json) -> Json:
    """Of a valid event: the fields that the service reads, and those that only the board does."""
    return events.known_part(event) | addresses_in(event) | if_any(contact=contact_in(event))


class Heard(NamedTuple):
    at_ms: int  # real time
    record: Json  # with known fields only
    place: Place | None = None  # of an event
    party: events.Party | None = None  # None too in an event that is not valid
    contact: Contact | None = None
    addresses: dict[str, str] | None = None


@dataclass
class Subject:
    """A rider or a driver."""

    heard: dict[Any, Heard] = field(default_factory=dict)
    until: float = 0
    worked_out: Any = None  # from what was heard, until there is more
    track: Track | None = None  # of a driver, once a fix has come


class Day:
    def __init__(self, zone: tzinfo, refusals: dict[Place, str]) -> None:
        """`refusals` has the reasons of dead letters, which need name no region."""
        self.zone, self.refusals = zone, refusals
        self.clear()

    def clear(self) -> None:
        self.riders, self.drivers = defaultdict[str, Subject](Subject), defaultdict[str, Subject](Subject)
        self.callers = Callers()
        self.summaries: dict[int, Heard] = {}  # by the end of their window
        self._riders_of, self._senders = defaultdict[tuple, set[str]](set), dict[Place, Subject]()
        self._kept_from, self._kept_from_ms = 0, 0  # on the service's clock, and in real time

    def take_event(self, value: Json, at_ms: int, place: Place) -> None:
        try:
            party: events.Party | None = events.resolve(events.validate(value), self.zone)
            record = events.known_part(value)
        except events.Rejected:
            party, record = None, {name: value.get(name) for name in ("type", "id", "rider_id", "driver_id")}
        contact, addresses = contact_in(value), addresses_in(value)
        if party and record["type"] == "rider_request":
            self.callers.note(record | addresses | {"contact": contact}, at_ms)
        if not isinstance(party, Series):
            self._take(Heard(at_ms, record, place, party, contact, addresses))
            return
        turned = {
            ENDS["destination" if field == ENDS["origin"] else "origin"]: text for field, text in addresses.items()
        }
        for each in party.bookings(self.zone):
            own = turned if each.id.endswith(RETURN) else addresses
            self._take(Heard(at_ms, events.to_event(each, self.zone), (*place, each.id), each, contact, own))

    def _take(self, heard: Heard) -> None:
        _, record, place, party, *_ = heard
        side, name = events.subject_of(record)
        if place and isinstance(name, str) and (party or events.can_be_shown(name)):
            subject = self._senders[place] = (self.riders if side == "rider" else self.drivers)[name]
            self._note(subject, place, heard, _end_of(party))

    def take_refusal(self, place: Place) -> bool:
        """Whether its event has been heard."""
        if subject := self._senders.get(place):
            subject.worked_out = None
        return bool(subject)

    def take_status(self, record: Json, at_ms: int) -> None:
        """A rider's. It is kept `whole` as bytes, which take far less memory, for whoever awaits it."""
        if "rider_id" in record:
            kept = {name: record[name] for name in _OF_A_STATUS if name in record} | {"whole": orjson.dumps(record)}
            ends = seconds(record.get("earliest_departure") or record["at"])
            self._note(self.riders[record["rider_id"]], record["id"], Heard(at_ms, kept), ends)

    def take_result(self, record: Json, at_ms: int) -> None:
        if record["type"] == STATUS:
            return self.take_status(record, at_ms)
        heard, ends = Heard(at_ms, record), seconds(record.get("window_end") or record["decision_by"])
        names = {record["rider_id"]} if "rider_id" in record else set()
        if record["type"] == "window_summary":
            self.summaries[ends] = heard
            if min(self.summaries) < ends - KEPT_S - 3600:  # so once an hour
                old = [self.summaries.pop(end).at_ms for end in list(self.summaries) if end < ends - KEPT_S]
                self._kept_from, self._kept_from_ms = ends - KEPT_S, max(old)
                self.forget()
        elif record["type"] == "assignment":
            for stop in record["stops"]:
                ends = max(ends, seconds(stop["arrival"]), seconds(stop["departure"]))
            for each in record["riders"]:
                (each["baseline"] or {})["legs"] = []  # nothing here reads them, and they are a third of it all
            (names := self._riders_of[ride_key(record)]).update(each["rider_id"] for each in record["riders"])
        for subject in (
            *(self.riders[name] for name in names),
            *(self.drivers[record[n]] for n in record.keys() & {"driver_id"}),
        ):
            self._note(subject, record["id"], heard, ends)
        return None

    def _note(self, subject: Subject, key: Any, heard: Heard, ends: float) -> None:
        subject.heard.setdefault(key, heard)
        subject.until, subject.worked_out = max(subject.until, ends), None

    def accepted(self, subject: Subject) -> Iterator[Heard]:
        """All but the events that were refused, in the order of reading."""
        return (
            each
            for each in subject.heard.values()
            if not each.place or (each.party and self.refusals.get(each.place, PARTLY_TAKEN) == PARTLY_TAKEN)
        )

    def contact_of(self, subject: Subject, booking: Rider | Driver) -> Contact:
        """The last that was given for this booking. A change of it that has none leaves it as it was."""
        same = (
            each
            for each in self.accepted(subject)
            if isinstance(each.party, Rider | Driver) and _overlap(each.party, booking)
        )
        return next((each.contact for each in list(same)[::-1] if each.contact), Contact())

    def forget(self) -> None:
        """All that is old, and came before any booking that is not. An id may be in use every day."""
        for subjects in (self.riders, self.drivers):
            for name, subject in list(subjects.items()):
                lasting = (each.at_ms for each in subject.heard.values() if _end_of(each.party) >= self._kept_from)
                since_ms = min((self._kept_from_ms, *lasting))
                for key in [key for key, each in subject.heard.items() if each.at_ms < since_ms]:
                    del subject.heard[key]
                    self._senders.pop(key, None)
                    self.refusals.pop(key, None)
                    subject.worked_out = None
                if not subject.heard:
                    del subjects[name]
        for key in [key for key in self._riders_of if seconds(key[2]) < self._kept_from]:
            del self._riders_of[key]


def _end_of(party: events.Party | None) -> int:
    return party.latest_arrival or party.earliest_departure if isinstance(party, Rider | Driver) else 0


def _overlap(one: Rider | Driver, other: Rider | Driver) -> bool:
    start = max(one.earliest_departure, other.earliest_departure)
    return start < min(_end_of(one), _end_of(other)) or one.earliest_departure == other.earliest_departure
