"""How a rider's booking stands."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple, cast

from matcher.base.model import Rider
from mtrs.board.day import Contact, Day, Heard, Subject
from mtrs.files.addresses import ENDS
from streams.account.rider import Outcome, Status
from streams.wire.events import Cancel
from streams.wire.records import STATUS, Json, Passenger, if_any, ride_key


class Turn(NamedTuple):
    """A result that bears on a rider."""

    heard: Heard
    status: Status
    passenger: Passenger | None  # of the ride that they then have
    before: Passenger | None


class Booking(NamedTuple):
    request: Rider | None
    turns: list[Turn]
    status: Status | None  # without drivers' reports; None if they have been named, but have never booked
    since_ms: int  # what was heard before is of another trip
    is_called_off: bool  # whether a cancellation came after the last result
    statuses: list[Heard]  # in order

    @property
    def told(self) -> Json:
        """The last of those."""
        return self.statuses[-1].record if self.statuses else {}


def promise_in(told: Json) -> Json:
    """What a status says that its rider can now count on. It is empty if they were promised nothing."""
    return told.get("new_promise") or told.get("promise", {})


def _turns(name: str, results: Iterator[Heard]) -> Iterator[Turn]:
    ride, before = None, None
    for heard in results:
        record = heard.record
        passenger = next((cast(Passenger, each) for each in record.get("riders", ()) if each["rider_id"] == name), None)
        if record["type"] == "unserved":
            yield Turn(heard, Outcome.without_ride(record).status, None, before)
        elif passenger or ride == ride_key(record):
            yield Turn(
                heard, "assigned" if passenger else "stranded", passenger, before if ride == ride_key(record) else None
            )
        else:
            continue
        ride, before = ride_key(record) if passenger else None, passenger


def booking_of(day: Day, name: str, rider: Subject) -> Booking:
    """An id may be used again for a later trip."""
    if rider.worked_out is None:
        heard = list(day.accepted(rider))
        requests = [(each.at_ms, each.party) for each in heard if isinstance(each.party, Rider)]
        pairs = itertools.pairwise(requests)
        since = max((at for (_, old), (at, new) in pairs if new.earliest_departure > old.latest_arrival), default=0)
        results = (
            e for e in heard if e.record["type"] in ("assignment", "unserved") and not e.place and e.at_ms >= since
        )
        turns, has_asked = (
            list(_turns(name, results)),
            any(e.record["type"] == "rider_request" for e in rider.heard.values()),
        )
        status = turns[-1].status if turns else "waiting" if requests else "refused" if has_asked else None
        asked = {party for at, party in requests if turns and at <= turns[-1].heard.at_ms}
        status = (
            "waiting" if status == "unserved" and asked and requests[-1][1] not in asked else status
        )  # booked again
        is_called_off = any(isinstance(e.party, Cancel) and e.at_ms >= t.heard.at_ms for t in turns[-1:] for e in heard)
        statuses = [each for each in heard if each.record["type"] == STATUS and each.at_ms >= since]
        statuses.sort(key=lambda each: each.record["revision"])
        for last in (each for each in statuses[-1:] if each.record["status"] in ("confirmed", "standby")):
            is_latest = not turns or status == "stranded" or last.at_ms >= turns[-1].heard.at_ms
            status = last.record["status"] if is_latest and status not in ("assigned", "cancelled") else status
        request = requests[-1][1] if requests else None
        rider.worked_out = Booking(request, turns, status, since, is_called_off, statuses)
    return rider.worked_out


def contact_of(day: Day, name: str) -> Contact:
    rider = day.riders.get(name)
    request = rider and booking_of(day, name, rider).request
    return day.contact_of(rider, request) if rider and request else {}


def last_request(day: Day, name: str) -> Json | None:
    """As an event, with its contact. An address that a change leaves out stays as long as its point does."""
    rider = day.riders.get(name)
    heard = [each for each in day.accepted(rider) if isinstance(each.party, Rider)] if rider else []
    if not heard or not isinstance(request := heard[-1].party, Rider):
        return None
    event = {
        field: value for field, value in heard[-1].record.items() if field != "min_time_saving" or request.states_saving
    }
    for end, field in ENDS.items():
        same = (each.addresses or {} for each in heard if getattr(each.party, end) == getattr(request, end))
        event |= if_any(**{field: next((each[field] for each in list(same)[::-1] if field in each), None)})
    return event | if_any(contact=contact_of(day, name))
