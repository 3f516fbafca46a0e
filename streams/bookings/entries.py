"""The stored format of a region's log: the one place that turns the core's types into JSON and back.

Any change to what is written here needs a new FORMAT, and a sample in tests/formats.
"""

import base64
import dataclasses
import hashlib
import uuid
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, cast

import orjson

from matcher.base.model import Break, Driver, Question, Relink, Rider, Sketch, Stop, Way, WholePlan
from matcher.mending.model import Report
from routing.base.errors import InputError
from routing.base.geo import Point
from streams.bookings.model import (
    Advice,
    Advised,
    Batch,
    Book,
    Booking,
    Cleared,
    DecisionPiece,
    Entry,
    Event,
    Fallback,
    Halt,
    Idle,
    Joining,
    Key,
    Lapse,
    Ordered,
    Overdue,
    Owed,
    Piece,
    Plan,
    Policy,
    RepairPiece,
    Repairs,
    Revision,
    Rewind,
    Ride,
    Seen,
    Settled,
    Shift,
    Side,
    SnapshotPiece,
    Source,
    Stranding,
    Tick,
    Unmatched,
    Verdict,
)
from streams.wire.events import PLAIN, Cancel, Order, Party, Progress, Reply
from streams.wire.records import Json, if_any

# Of entries, snapshots and the clock record. Format 2 added batch and overdue entries, and format 3 a rider's
# beat_transit and a decision's rules of sense and gains in arrival. Format 4 added drivers' reports, repairs,
# stranded riders, shifts and wheelchairs, and format 5 receipts, urgent riders and overdue seats; what is kept of
# those is written only where there is some. Format 6 added the time of a tick, rewinds, and the logs' beginnings.
# Format 7 added fallbacks and their margins, a rider's arrive_by, and a policy of measuring what drivers report.
# Format 8 added customers, zones, breaks, drivers' answers and their lapses, and dispatchers' orders.
# Format 9 added looking ahead: a policy of it, and a decision's sketches, whole plan and seats in announced rides.
# Format 10 added the policy's own format, vehicles' ids, every report of a ride, offers that wait for their id, drivers
# who did not answer, riders who were turned away, and rides that make way for a wheelchair.
FORMAT = 10
PIECE_CHARS = 200_000  # far below a broker's default limit of 1 MB
_NOT_DIGESTED = ("customer_id", "vehicle_id", "avoids", "unanswered_by")
_MESSAGES: dict[type, str] = {Progress: "progress", Reply: "reply", Order: "order"}


def encode(entry: Json) -> bytes:
    return orjson.dumps({"format": FORMAT, **entry})


def load(value: bytes, topic: str) -> Json:
    try:
        entry = orjson.loads(value)
        found = entry["format"]
    except (ValueError, TypeError, KeyError):
        raise InputError(
            f"{topic}: holds a record that mtrs did not write; only mtrs may write to this topic"
        ) from None
    if found not in range(1, FORMAT + 1):
        raise InputError(f"{topic}: format {found} is from a newer release; this one reads up to {FORMAT}")
    return entry


def decode(value: bytes, topic: str) -> Entry:
    return read(load(value, topic))


def read(entry: Json) -> Entry:
    match entry["kind"]:
        case "policy":
            return Policy(**entry["policy"])
        case "event":
            return _read_event(entry)
        case "batch":
            return Batch([_read_event(event) for event in entry["events"]])
        case "tick":
            return Tick(entry["window_end"], entry.get("not_before_ms"))
        case "rewind":
            return Rewind(entry["window_end"], entry["undoes"], entry["deadline_ms"])
        case "overdue":
            return Overdue(entry["drivers"], entry["at"], [(key, rider) for key, rider in entry.get("seats", ())])
        case "lapse":
            return Lapse(entry["at"], entry["deadline_ms"])
        case "advice":
            return Advised([Advice(*each) for each in entry["advice"]])
    piece = Piece(entry["name"], entry["index"], entry["of"], entry["text"])
    if entry["kind"] == "snapshot":
        return SnapshotPiece(piece)
    if entry["kind"] == "repair":
        return RepairPiece(piece, entry["at"], entry["deadline_ms"])
    return DecisionPiece(piece, entry["window_end"], entry["at"], entry["deadline_ms"])


def current_policy(*rules: Any, **more: Any) -> Policy:
    """Under which the fold follows the rules of this release."""
    return Policy(*rules, **more)._replace(mends=True, format=FORMAT)


def policy_entry(policy: Policy) -> Json:
    return {"kind": "policy", "policy": _policy(policy)}


def _policy(policy: Policy) -> Json:
    return {name: value for name, value in policy._asdict().items() if name not in Policy._field_defaults or value}


def tick_entry(window_end: int, not_before_ms: int | None = None) -> Json:
    return {"kind": "tick", "window_end": window_end, **if_any(not_before_ms=not_before_ms)}


def rewind_entry(rewind: Rewind) -> Json:
    return {"kind": "rewind", **rewind._asdict()}


def overdue_entry(drivers: list[str], now: int, seats: Sequence[tuple[str, str]] = ()) -> Json:
    return {"kind": "overdue", "drivers": drivers, "at": now} | ({"seats": seats} if seats else {})


def lapse_entry(lapse: Lapse) -> Json:
    return {"kind": "lapse", **lapse._asdict()}


def advice_entry(advice: list[Advice]) -> Json:
    return {"kind": "advice", "advice": [list(each) for each in advice]}


# Events


def event_entry(party: Party, received: int, source: Source, raw: str) -> Json:
    match party:
        case Cancel(side, name):
            return _event(Event(Key(side, name), None, received, source, raw))
        case Progress() | Reply():
            key = Key("driver", party.driver_id)
        case _:
            key = Key(
                "order" if isinstance(party, Order) else "rider" if isinstance(party, Rider) else "driver", party.id
            )
    return _event(Event(key, party, received, source, raw))


def batch_entry(events: list[bytes]) -> Json:
    """Event entries, each as JSON already, to be folded in order."""
    return {"kind": "batch", "events": [orjson.Fragment(event) for event in events]}


def digest(party: Rider | Driver) -> str:
    """Snapshots hold these, so a party's digest must stay the same from release to release."""
    fields = {name: value for name, value in _party(party).items() if name not in _NOT_DIGESTED}
    return hashlib.sha256(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


def _event(event: Event) -> Json:
    party = event.party
    return {
        "kind": "event",
        "key": _key(event.key),
        **(
            {_MESSAGES[type(party)]: dataclasses.asdict(party)}
            if isinstance(party, Progress | Reply | Order)
            else {"party": party and _party(party)}
        ),
        "received": event.received,
        "source": list(event.source),
        "raw": event.raw,
    }


def _read_event(fields: Json) -> Event:
    party = fields.get("party") and _read_party(fields["party"])
    for kind, name in _MESSAGES.items():
        party = kind(**_with_tuples(fields[name])) if name in fields else party
    return Event(_read_key(fields["key"]), party, fields["received"], Source(*fields["source"]), fields["raw"])


def _with_tuples(fields: Json) -> Json:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in fields.items()}


def _key(key: Key) -> str:
    return f"{key.side}:{key.id}"


def _read_key(text: str) -> Key:
    prefix, _, name = text.partition(":")
    return Key(cast(Side, prefix), name)


def _party(party: Rider | Driver) -> Json:
    fields = {name: getattr(party, name) for name in party.__slots__}
    fields["origin"], fields["destination"] = list(party.origin), list(party.destination)
    if isinstance(party, Driver):
        fields["breaks"] = tuple(map(list, party.breaks))
    return {name: value for name, value in fields.items() if name not in PLAIN or value != PLAIN[name]}


def _read_party(fields: Json) -> Rider | Driver:
    fields = _with_tuples(fields) | {"origin": Point(*fields["origin"]), "destination": Point(*fields["destination"])}
    return Driver(**fields | {"breaks": _read_breaks(fields)}) if "kind" in fields else Rider(**fields)


def _read_breaks(fields: Json) -> tuple[Break, ...]:
    return tuple(Break(*each) for each in fields.get("breaks", ()))


# Values in pieces


def _packed(value: Json) -> str:
    return base64.b64encode(zlib.compress(orjson.dumps(value), 1)).decode()


def pieces(kind: str, value: Json | str, **header: Any) -> list[Json]:
    """A value of any size, or its packed text, as a run of small entries."""
    text, name = value if isinstance(value, str) else _packed(value), uuid.uuid4().hex
    chunks = [text[at : at + PIECE_CHARS] for at in range(0, len(text), PIECE_CHARS)]
    return [
        {"kind": kind, "name": name, "index": at, "of": len(chunks), **header, "text": chunk}
        for at, chunk in enumerate(chunks)
    ]


def assemble(partial: dict[str, list[str]], piece: Piece) -> Json | None:
    """Add a piece to those seen so far. Returns the value that it completes, if it does."""
    chunks = partial.setdefault(piece.name, [])
    if piece.number == len(chunks):
        chunks.append(piece.text)
    if len(chunks) < piece.of:
        return None
    return orjson.loads(zlib.decompress(base64.b64decode("".join(partial.pop(piece.name)))))


# Decisions and repairs


def decision_entries(verdict: Verdict | str, window_end: int, at: int, deadline_ms: int | None) -> list[Json]:
    """Of a verdict, or of its packed text."""
    text = verdict if isinstance(verdict, str) else pack_verdict(verdict)
    return pieces("decision", text, window_end=window_end, at=at, deadline_ms=deadline_ms)


def pack_verdict(verdict: Verdict) -> str:
    fields = {
        **_outcomes(verdict),
        "unused": [{"id": each.driver_id, "reason": each.reason, "message": each.message} for each in verdict.unused],
        "method": verdict.method,
        "lower_bound": verdict.lower_bound,
        "optimal": verdict.optimal,
        "effort": verdict.effort,
        **if_any(
            joinings=_joinings(verdict.joinings), sketches=_sketches(verdict.sketches), whole=list(verdict.whole or ())
        ),
    }
    return _packed(fields)


def read_verdict(fields: Json) -> Verdict:
    return Verdict(
        *_read_outcomes(fields),
        [Idle(each["id"], each["reason"], each["message"]) for each in fields["unused"]],
        fields["method"],
        fields["lower_bound"],
        fields["optimal"],
        fields["effort"],
        _read_relinks(fields),
        _read_joinings(fields),
        _read_sketches(fields),
        WholePlan(*fields["whole"]) if "whole" in fields else None,
    )


def _sketches(sketches: Sequence[Sketch]) -> list[list[Any]]:
    return list(map(list, sketches))


def _read_sketches(fields: Json) -> list[Sketch]:
    return [Sketch(*each) for each in fields.get("sketches", ())]


def _joinings(joinings: Sequence[Joining]) -> list[list[Any]]:
    return [[_revision(each.revision), each.new_stop, each.relink and _relink(each.relink)] for each in joinings]


def _read_joinings(fields: Json) -> list[Joining]:
    return [
        Joining(_read_revision(revision), new_stop, relink and _read_relink(relink))
        for revision, new_stop, relink in fields.get("joinings", ())
    ]


def repair_entries(repairs: Repairs, at: int, deadline_ms: int | None) -> list[Json]:
    fields = {
        "revisions": list(map(_revision, repairs.revisions)),
        **_outcomes(repairs),
        **if_any(
            joinings=_joinings(repairs.joinings), order=list(repairs.order or ()), cleared=list(repairs.cleared or ())
        ),
    }
    return pieces("repair", fields, at=at, deadline_ms=deadline_ms)


def read_repairs(fields: Json) -> Repairs:
    return Repairs(
        list(map(_read_revision, fields["revisions"])),
        *_read_outcomes(fields),
        _read_relinks(fields),
        _read_joinings(fields),
        Ordered(*fields["order"]) if "order" in fields else None,
        Cleared(*fields["cleared"]) if "cleared" in fields else None,
    )


def _revision(revision: Revision) -> Json:
    return revision._asdict() | {"report": revision.report and list(revision.report), "plan": _plan(revision.plan)}


def _read_revision(fields: Json) -> Revision:
    return Revision(
        **fields | {"report": fields["report"] and Report(*fields["report"]), "plan": _read_plan(fields["plan"])}
    )


def _outcomes(decided: Verdict | Repairs) -> Json:
    return {
        "versions": {_key(key): version for key, version in decided.versions.items()},
        "rides": [_plan(plan) for plan in decided.rides],
        "unserved": [
            {"id": each.rider_id, "reason": each.reason, "message": each.message, "transit": _transit(each.transit)}
            | if_any(detail=each.detail)
            for each in decided.unserved
        ],
        **if_any(relinks=[_relink(each) for each in decided.relinks]),
    }


def _relink(relink: Relink) -> list[Any]:
    driver_id, key, start, onward_m, early_s = relink
    return [driver_id, key, list(start.point), list(start.kerb), start.departure, onward_m, early_s]


def _read_relink(fields: list[Any]) -> Relink:
    driver_id, key, point, kerb, leaves, *more = fields
    return Relink(driver_id, key, Stop.empty("start", Point(*point), Point(*kerb), leaves), *more)


def _read_relinks(fields: Json) -> list[Relink]:
    return list(map(_read_relink, fields.get("relinks", ())))


def _read_outcomes(fields: Json) -> tuple[dict[Key, int], list[Plan], list[Unmatched]]:
    return (
        {_read_key(key): version for key, version in fields["versions"].items()},
        [_read_plan(plan) for plan in fields["rides"]],
        [
            Unmatched(u["id"], u["reason"], u["message"], _read_transit(u["transit"]), u.get("detail"))
            for u in fields["unserved"]
        ],
    )


def _plan(plan: Plan) -> Json:
    transit = {rider: _transit(journeys) for rider, journeys in plan.transit.items()}
    return {
        "assignment": plan.assignment,
        "between_m": plan.between_m,
        "over": plan.over,
        "transit": transit,
        **if_any(homeward=[list(each) for each in plan.homeward]),
    }


def _read_plan(fields: Json) -> Plan:
    transit = {rider: _read_transit(journeys) for rider, journeys in fields["transit"].items()}
    return Plan(
        fields["assignment"],
        fields["between_m"],
        fields["over"],
        transit,
        tuple(Way(*each) for each in fields.get("homeward", ())),
    )


def _transit(journeys: list[Fallback]) -> list[list[Any]]:
    return [list(each) for each in journeys]


def _read_transit(journeys: list[list[Any]]) -> list[Fallback]:
    return [Fallback(*each) for each in journeys]


# Snapshots


def snapshot(book: Book) -> Json:
    return {
        "region": book.region,
        "offset": book.offset,
        "settings": _policy(book.settings) if book.settings else {},
        "window_end": book.window_end,
        "pending": book.pending,
        "open": {_key(key): _booking(booking) for key, booking in book.open.items()},
        "decided": {_key(key): list(settled if settled.ends else settled[:3]) for key, settled in book.decided.items()},
        "rides": {driver: _ride(ride) for driver, ride in book.rides.items()},
        "early": {_key(key): _event(event) for key, event in book.early.items()},
        "seen": {f"{topic}:{partition}": list(seen) for (topic, partition), seen in book.seen.items()},
        "partial": book.partial,
        "withdrawn": book.withdrawn,
        **if_any(
            stranded={rider: each._asdict() for rider, each in book.stranded.items()},
            shifts={driver: _shift(each) for driver, each in book.shifts.items()},
            accepted=book.accepted,
            owed=[[number, *_owed(each)] for number, each in book.owed.items()],
            orders=list(map(_event, book.orders)),
            sketches=_sketches(book.sketches),
            successors={driver: _booking(each) for driver, each in book.successors.items()},
            turned_away={rider: [_booking(held), why._asdict()] for rider, (held, why) in book.turned_away.items()},
        ),
    }


def read_snapshot[B: Book](kind: type[B], fields: Json) -> B:
    return kind(
        fields["region"],
        fields["offset"],
        Policy(**fields["settings"]) if fields["settings"] else None,
        fields["window_end"],
        fields["pending"],
        {_read_key(key): _read_booking(booking) for key, booking in fields["open"].items()},
        {_read_key(key): Settled(*settled) for key, settled in fields["decided"].items()},
        {driver: _read_ride(ride) for driver, ride in fields["rides"].items()},
        {_read_key(key): _read_event(event) for key, event in fields["early"].items()},
        {_read_partition(name): Seen(*seen) for name, seen in fields["seen"].items()},
        fields["partial"],
        fields["withdrawn"],
        {rider: Stranding(**each) for rider, each in fields.get("stranded", {}).items()},
        {
            driver: Shift(**each | {"halt": each["halt"] and Halt(*each["halt"]), "breaks": _read_breaks(each)})
            for driver, each in fields.get("shifts", {}).items()
        },
        fields.get("accepted", 0),
        {number: _read_owed(*owed) for number, *owed in fields.get("owed", ())},
        list(map(_read_event, fields.get("orders", ()))),
        _read_sketches(fields),
        {driver: _read_booking(each) for driver, each in fields.get("successors", {}).items()},
        {
            rider: (_read_booking(held), Stranding(**why))
            for rider, (held, why) in fields.get("turned_away", {}).items()
        },
    )


def _owed(owed: Owed) -> list[Any]:
    (party, *times), source, replaces = owed
    return [_party(party), *times, list(source), *([replaces] if replaces else [])]


def _read_owed(party: Json, decided_from: int, decided_by: int, source: list[Any], replaces: int | None = None) -> Owed:
    return Owed(Question(_read_party(party), decided_from, decided_by), Source(*source), replaces)


def _shift(shift: Shift) -> Json:
    later: Json = {"breaks": list(map(list, shift.breaks)), "rests": shift.rests}
    later |= {"has_reported": shift.has_reported, "spent": shift.spent}
    fields = {name: value for name, value in vars(shift).items() if name not in later}
    return fields | {"halt": shift.halt and list(shift.halt)} | if_any(**later)


def _booking(booking: Booking) -> Json:
    party, received, version, source = booking
    return {"party": _party(party), "received": received, "version": version, "source": list(source)}


def _read_booking(fields: Mapping[str, Any]) -> Booking:
    return Booking(_read_party(fields["party"]), fields["received"], fields["version"], Source(*fields["source"]))


def _ride(ride: Ride) -> Json:
    bookings = {rider: _booking(booking) for rider, booking in ride.bookings.items()}
    return {
        **_plan(ride.plan),
        "bookings": bookings,
        "revision": ride.revision,
        "window_end": ride.window_end,
        **if_any(
            offer=ride.offer and _party(ride.offer),
            report=list(ride.report or ()),
            numbering=list(ride.numbering.items()),
            asks=list(ride.asks.items()),
            accepted=ride.accepted,
            earlier_reports=sorted(ride.left.items())[:-1],
        ),
    }


def _read_ride(fields: Json) -> Ride:
    bookings = {rider: _read_booking(booking) for rider, booking in fields["bookings"].items()}
    offer = cast(Driver, _read_party(fields["offer"])) if "offer" in fields else None
    left = dict([*fields.get("earlier_reports", ()), *([fields["report"]] if "report" in fields else [])])
    later = dict(fields.get("numbering", ())), dict(fields.get("asks", ())), fields.get("accepted", 0)
    return Ride(_read_plan(fields), bookings, fields["revision"], fields["window_end"], offer, left, *later)


def _read_partition(name: str) -> tuple[str, int]:
    topic, _, partition = name.rpartition(":")
    return topic, int(partition)
