"""A booking's status: one record for each thing that its rider or driver must be told.

Whatever touches a booking mentions it. After each entry, or each event of a batch, the status of every booking that
was mentioned is read from the state, and it is said if it differs from what that person was last told. So steps
that belong together, such as losing a ride and getting another, make one message.
"""

import hashlib
from collections import defaultdict
from typing import NamedTuple, cast

import orjson

from matcher.base.model import Driver
from matcher.rules.limits import deadline
from routing.base.spelling import to_iso
from streams.account.history import SAME_TRIP_S
from streams.account.rider import Outcome
from streams.bookings.model.book import Book, BookedRide, Booking, News, Told
from streams.bookings.model.decisions import Unmatched
from streams.bookings.model.keys import Key
from streams.bookings.rides import ride
from streams.bookings.status import promises
from streams.bookings.status.words import Words
from streams.wire.manifest import write_stop
from streams.wire.records import MEASUREMENT, STATUS, Json, beside_the_car, if_any, sealed

KEPT_S = 2 * 86_400  # after its departure, should the booking itself be forgotten sooner
SERVED = "served"


class _Standing(NamedTuple):
    """How a booking stands."""

    status: str
    gist: object  # all that its owner must know of it
    text: str
    fields: Json
    decision_by: int | None = None
    outcome: str | None = None


def after(book: Book, said: list[Json]) -> list[Json]:
    """These records, and the statuses that they lead to. A window's summary stays its last record."""
    summary = said[-1:] if said and said[-1]["type"] == "window_summary" else []
    if not book.settings or book.policy.predates(11) or not (book.policy.statuses or book.policy.measures):
        book.mentioned = {}
        return said
    if summary:  # whoever was to hear by now does
        for key in [key for key, told in book.told.items() if told.decision_by and told.decision_by <= _now(book)]:
            book.mention(key)
    about = defaultdict[Key, list[Json]](list)
    for record in said:
        if record["type"] == "unserved":
            about[Key("rider", record["rider_id"])].append(record)
        elif record["type"] in ("assignment", "offer_closed"):
            about[Key("driver", record["driver_id"])].append(record)
    mentioned, book.mentioned = book.mentioned, {}
    new = [record for key, news in mentioned.items() for record in _tell_all(book, key, news, about[key])]
    new = [each for each in new if (book.policy.statuses if each["type"] == STATUS else book.policy.measures)]
    return [*said[: len(said) - len(summary)], *new, *summary]


def forget(book: Book, now: int) -> None:
    book.told = {
        key: told
        for key, told in book.told.items()
        if key in book.open or key in book.decided or now < told.departs + KEPT_S
    }


def _now(book: Book) -> int:
    return max(book.now, book.window_end or 0)


def _tell_all(book: Book, key: Key, news: News, records: list[Json]) -> list[Json]:
    """A rider who gets a promise and a ride at once hears of the promise first. Also what the metrics count."""
    before, said = book.told.get(key, Told()), list[Json | None]()
    rider = book.rider(key.id) if key.side == "rider" else None
    if rider and rider.promise and not before.promise and book.ride_of(key.id):
        said.append(_tell(book, key, news, [], is_promise_only=True))
        news = News(news.departs)
    said.append(_tell(book, key, news, records))
    counted = promises.counted(book.policy.firm, before, book.told.get(key, before)) if key.side == "rider" else ()
    return [*filter(None, said), *({"type": MEASUREMENT, "region": book.region, "promise": each} for each in counted)]


def _tell(book: Book, key: Key, news: News, records: list[Json], is_promise_only: bool = False) -> Json | None:
    before, held = book.told.get(key, Told()), book.open.get(key)
    departs = held.party.earliest_departure if held else news.departs or before.departs
    told = before._replace(why=news.why or before.why, departs=departs)
    is_refused = bool(news.refused) and news.refused != before.refused
    words = Words(book.zone, _now(book), departs, told.why, news.is_changed, is_refused)
    if key.side == "rider":
        standing = (
            _confirmed(book, key.id, words) if is_promise_only else _of_rider(book, key.id, before, words, records)
        )
    else:
        standing = _of_driver(book, key.id, before, words, records)
    if not standing:
        book.told[key] = told
        return None
    if key.side == "rider":
        told = promises.as_it_stands(book, key.id, told, news, standing.status)
        more, text = (
            promises.fields_of(book, key.id, told, news),
            words.of_promise(standing.text, told, before, news.alternatives),
        )
        gist_of_promise = [standing.gist, told.promise, told.is_broken] if told.promise else standing.gist
        standing = standing._replace(gist=gist_of_promise, fields=standing.fields | more, text=text)
    gist = hashlib.sha256(orjson.dumps([standing.status, standing.gist])).hexdigest()[:12]
    if gist == before.gist and not (news.is_changed or is_refused):
        return None
    if key.side == "rider":
        _count(book, before, standing.outcome, departs)
    why, refused = told.why if standing.status == "stranded" else "", news.refused if is_refused else ""
    revision, ride_id = before.revision + 1, standing.fields.get("ride_id")
    lost_ride_id = before.ride_id if key.side == "rider" and before.ride_id != ride_id else None
    book.told[key] = Told(
        revision,
        standing.status,
        gist,
        departs,
        standing.decision_by,
        ride_id,
        standing.outcome,
        why,
        refused,
        *told[-2:],
    )
    fields = {
        "region": book.region,
        f"{key.side}_id": key.id,
        "revision": revision,
        "at": to_iso(_now(book), book.zone),
        "status": standing.status,
        **if_any(decision_by=standing.decision_by and to_iso(standing.decision_by, book.zone)),
        **if_any(changed=news.is_changed, change_refused=is_refused, lost_ride_id=lost_ride_id),
        **standing.fields,
        "text": standing.text,
        **if_any(earliest_departure=departs and to_iso(departs, book.zone)),
    }
    return sealed(STATUS, fields)


def _count(book: Book, before: Told, outcome: str | None, departs: int) -> None:
    """A request counts once, as it now stands. An unserved id that is booked again for another day is a new request."""
    if before.outcome and (before.outcome == SERVED or abs(departs - before.departs) < SAME_TRIP_S):
        book.outcomes[before.outcome] -= 1
    if outcome:
        book.outcomes[outcome] = book.outcomes.get(outcome, 0) + 1


def _of_rider(book: Book, name: str, before: Told, words: Words, records: list[Json]) -> _Standing | None:
    """None while a mender is about to answer for them, and where nothing can be said."""
    if held := book.ride_of(name):
        return _in_ride(book, held, name, before, words)
    if request := book.open.get(Key("rider", name)):
        if name in book.planned_in:
            return _confirmed(book, name, words)
        if refusal := book.standby.get(name):
            return _on_standby(refusal, request, words)
        return None if name in book.stranded or name in book.asking else _waiting(book, request, before, words)
    if records:
        outcome = Outcome.without_ride(record := records[-1])
        fields = if_any(reason=outcome.status == "unserved" and record["reason"], detail=record.get("detail"))
        fields |= if_any(
            no_show=outcome.reason == "no_show", baseline=outcome.status == "unserved" and record["baseline"]
        )
        text = words.no_ride(record, names_the_end=not book.policy.predates(14))
        return _Standing(outcome.status, record["id"], text, fields, None, outcome.reason)
    if words.is_refused and before.status in ("unserved", "cancelled"):
        fields = {"reason": before.outcome} if before.status == "unserved" else {}
        return _Standing(before.status, None, words.stays_closed(), fields, None, before.outcome)
    return None


def _confirmed(book: Book, name: str, words: Words) -> _Standing:
    rider = book.rider(name)
    assert rider and rider.promise
    return _Standing("confirmed", rider.promise.times, words.confirmed(rider.promise), {})


def _on_standby(refusal: Unmatched, request: Booking, words: Words) -> _Standing:
    baseline = next((each.journey for each in refusal.transit if each.leaves >= words.now), None)
    return _Standing(
        "standby", list(request.source), words.on_standby(refusal.message, baseline), if_any(baseline=baseline)
    )


def _waiting(book: Book, request: Booking, before: Told, words: Words) -> _Standing:
    by, lost = book.policy.deciding_end(request.party, words.now), book.lost.get(request.party.id)
    status = "stranded" if lost and lost.ride_id else "waiting"
    is_again = before.status == status and before.decision_by is not None and before.decision_by <= words.now
    words = words._replace(why="") if before.status == "stranded" else words  # they know that
    text = words.still_waiting(by) if is_again and not words.is_changed else words.waiting(by)
    return _Standing(status, [list(request.source), by], text, {}, by)


def _in_ride(book: Book, held: BookedRide, name: str, before: Told, words: Words) -> _Standing:
    account, own = ride.account_of(book, held), held.plan.riders[name].record
    status, record = account.stage(name), cast(Json, own)
    journey = {each: record[each] for each in ("departure", "arrival", "duration_s", "legs")}
    fields: Json = {"ride_id": account.ride_id, "driver_id": held.plan.driver_id, "journey": journey}
    fields |= if_any(vehicle_id=held.offer and held.offer.vehicle_id)
    fields |= {each: record[each] for each in ("fallback", "no_way_on", "fare") if each in record}
    is_known = before.ride_id == account.ride_id
    if status == "assigned":
        return _Standing(
            status,
            fields,
            words.assigned(own, is_known, bool(before.ride_id), fields.get("vehicle_id")),
            fields,
            None,
            SERVED,
        )
    onward = [leg for leg in beside_the_car(own)[1] if leg["mode"] == "transit"]
    text = words.under_way(own, status, is_known and before.status == status)
    return _Standing(status, [account.ride_id, onward, "no_way_on" in own], text, fields, None, SERVED)


def _of_driver(book: Book, name: str, before: Told, words: Words, records: list[Json]) -> _Standing | None:
    """A report of their own is no news to a driver, and nor is what befalls riders whom they have dropped off."""
    rides = [each for each in book.rides_of(name) if not ride.account_of(book, each).is_over(words.now)]
    done = {ride.id_of(book, each) for each in book.rides_of(name)} - {ride.id_of(book, each) for each in rides}
    records = [
        each for each in records if not (each.get("ride_id") in done and each["cause"] in ("transit", "traffic"))
    ]
    held, closed = book.open.get(Key("driver", name)), [each for each in records if each["type"] == "offer_closed"]
    revised = {each["ride_id"]: each for each in records if each["type"] == "assignment"}
    is_asked = words.is_changed or words.is_refused
    if not (records or is_asked) and (book.rides_of(name) or not held):
        return None
    is_cancelled = any(each["reason"] == "cancelled" and "detail" not in each for each in closed)
    if rides and not is_cancelled:
        return _driving(book, rides, revised, words) if revised or is_asked else None
    if held:
        return _offered(book, held, words, list(revised.values()), had_ride=before.status == "assigned")
    if not records:
        status = before.status if before.status == "cancelled" else "closed"
        return _Standing(status, None, words.stays_closed(), {})
    fields: Json = {each: record[each] for record in closed[-1:] for each in ("reason", "detail") if each in record}
    text = words.offer_over(closed[-1] if closed else None, list(revised.values()))
    return _Standing("cancelled" if is_cancelled else "closed", words.departs, text, fields)


def _offered(book: Book, held: Booking, words: Words, revised: list[Json], had_ride: bool) -> _Standing:
    """An offer of one ride is closed at the latest by the first window that could not give it notice."""
    offer, policy = cast(Driver, held.party), book.policy
    ends = deadline(offer) if offer.latest_arrival and not offer.is_shift else None
    by = policy.next_end(max(ends - policy.notice_s, words.now)) if ends else None
    gist = [list(held.source), by, [each["id"] for each in revised]]
    return _Standing("waiting", gist, words.offered(by, has_lost_ride=had_ride and bool(revised)), {}, by)


def _driving(book: Book, rides: list[BookedRide], revised: dict[str, Json], words: Words) -> _Standing:
    ahead = [
        {"ride_id": ride.id_of(book, each), "revision": each.revision}
        | {"stops": [write_stop(stop, book.zone) for stop in each.manifest.stops]}
        for each in rides
    ]
    last = next(reversed(revised.values()), {})
    fields: Json = {"ride_id": ahead[0]["ride_id"], "rides": ahead, **if_any(breaks=last.get("breaks"))}
    if asks := [due for each in rides for due in each.asks.values()]:
        fields["answer_by"] = to_iso(min(asks), book.zone)
    gist = [[[each["ride_id"], each["stops"]] for each in ahead], fields.get("breaks")]
    return _Standing("assigned", gist, words.driving(list(revised.values()), fields), fields)
