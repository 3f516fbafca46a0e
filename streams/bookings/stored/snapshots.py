"""A region's whole state, as the log holds it."""

from collections.abc import Mapping
from datetime import tzinfo
from typing import Any, cast

from matcher.base.model import Driver, Question, Sketch
from streams.bookings.model.book import (
    Book,
    BookedRide,
    Booking,
    Halt,
    Outing,
    Owed,
    Seen,
    Settled,
    Shift,
    Stranding,
    Told,
    Turn,
    VanPlan,
)
from streams.bookings.model.log import Policy, Source
from streams.bookings.stored.decisions import (
    read_plan,
    read_sketches,
    read_unmatched,
    write_plan,
    write_sketches,
    write_unmatched,
)
from streams.bookings.stored.entries import read_event, write_event, write_policy
from streams.bookings.stored.parties import read_breaks, read_key, read_party, write_key, write_party
from streams.wire.journeys import read_point, write_point
from streams.wire.manifest import read_manifest, read_stop, write_manifest, write_stop
from streams.wire.records import Json, if_any


def write_snapshot(book: Book) -> Json:
    return {
        "region": book.region,
        "offset": book.offset,
        "settings": write_policy(book.settings) if book.settings else {},
        "window_end": book.window_end,
        "pending": book.pending,
        "open": {write_key(key): _booking(booking) for key, booking in book.open.items()},
        "decided": {write_key(key): _settled(settled) for key, settled in book.decided.items()},
        "rides": {driver: _ride(ride, book.zone) for driver, ride in book.rides.items()},
        "early": {write_key(key): write_event(event) for key, event in book.early.items()},
        "seen": {f"{topic}:{partition}": list(seen) for (topic, partition), seen in book.seen.items()},
        "partial": book.partial,
        "withdrawn": book.withdrawn,
        **if_any(
            stranded={rider: _stranding(each, book.zone) for rider, each in book.stranded.items()},
            shifts={driver: _shift(each, book.zone) for driver, each in book.shifts.items()},
            accepted=book.accepted,
            owed=[[number, *_owed(each)] for number, each in book.owed.items()],
            orders=list(map(write_event, book.orders)),
            sketches=write_sketches(book.sketches),
            successors={driver: _booking(each) for driver, each in book.successors.items()},
            turned_away={
                rider: [_booking(held), _stranding(why, book.zone)] for rider, (held, why) in book.turned_away.items()
            },
            lost={rider: _stranding(each, book.zone) for rider, each in book.lost.items()},
            reopened=book.reopened,
            series={write_key(key): made for key, made in book.series.items()},
            told={write_key(key): _told(told) for key, told in book.told.items()},
            outcomes=book.outcomes,
            plans={driver: [write_sketches(each.sketches), each.disturbed] for driver, each in book.plans.items()},
            asking={rider: int(turn) for rider, turn in book.asking.items()},
            standby=list(map(write_unmatched, book.standby.values())),
            proposed=list(map(write_event, book.proposed.values())),
            taken_out={customer: list(each) for customer, each in book.taken_out.items()},
        ),
    }


def read_snapshot[B: Book](kind: type[B], fields: Json) -> B:
    return kind(
        fields["region"],
        fields["offset"],
        Policy(**fields["settings"]) if fields["settings"] else None,
        fields["window_end"],
        fields["pending"],
        {read_key(key): _read_booking(booking) for key, booking in fields["open"].items()},
        {read_key(key): Settled(*settled) for key, settled in fields["decided"].items()},
        {driver: _read_ride(ride) for driver, ride in fields["rides"].items()},
        {read_key(key): read_event(event) for key, event in fields["early"].items()},
        {_read_partition(name): Seen(*seen) for name, seen in fields["seen"].items()},
        fields["partial"],
        fields["withdrawn"],
        {rider: _read_stranding(each) for rider, each in fields.get("stranded", {}).items()},
        {driver: _read_shift(each) for driver, each in fields.get("shifts", {}).items()},
        fields.get("accepted", 0),
        {number: _read_owed(*owed) for number, *owed in fields.get("owed", ())},
        list(map(read_event, fields.get("orders", ()))),
        read_sketches(fields),
        {driver: _read_booking(each) for driver, each in fields.get("successors", {}).items()},
        {
            rider: (_read_booking(held), _read_stranding(why))
            for rider, (held, why) in fields.get("turned_away", {}).items()
        },
        {rider: _read_stranding(each) for rider, each in fields.get("lost", {}).items()},
        fields.get("reopened", {}),
        {read_key(key): made for key, made in fields.get("series", {}).items()},
        {read_key(key): _read_told(told) for key, told in fields.get("told", {}).items()},
        fields.get("outcomes", {}),
        {driver: VanPlan([Sketch(*each) for each in own], at) for driver, (own, at) in fields.get("plans", {}).items()},
        {rider: Turn(turn) for rider, turn in fields.get("asking", {}).items()},
        {each.rider_id: each for each in map(read_unmatched, fields.get("standby", ()))},
        {each.key.id: each for each in map(read_event, fields.get("proposed", ()))},
        {customer: Outing(*each) for customer, each in fields.get("taken_out", {}).items()},
    )


def _told(told: Told) -> list[Any]:
    return list(told if told.promise else told[:-2])


def _read_told(fields: list[Any]) -> Told:
    told = Told(*fields)
    return told._replace(promise=cast(Any, tuple(told.promise))) if told.promise else told


def _settled(settled: Settled) -> list[Any]:
    return list(settled if settled.is_unserved else settled[:5] if settled.ends else settled[:3])


def _owed(owed: Owed) -> list[Any]:
    (party, *times), source, replaces = owed
    return [write_party(party), *times, list(source), *([replaces] if replaces else [])]


def _read_owed(party: Json, decided_from: int, decided_by: int, source: list[Any], replaces: int | None = None) -> Owed:
    return Owed(Question(read_party(party), decided_from, decided_by), Source(*source), replaces)


def _stranding(stranding: Stranding, zone: tzinfo) -> Json:
    ride, set_down = stranding.ride and write_manifest(stranding.ride, zone), stranding.set_down
    return stranding._asdict() | {"ride": ride, "set_down": set_down and write_point(set_down)}


def _read_stranding(fields: Json) -> Stranding:
    ride, set_down = fields["ride"] and read_manifest(fields["ride"]), fields["set_down"]
    return Stranding(**fields | {"ride": ride, "set_down": set_down and read_point(set_down)})


def _read_shift(fields: Json) -> Shift:
    halt = fields["halt"] and Halt(read_stop(fields["halt"][0]), *fields["halt"][1:])
    return Shift(**fields | {"halt": halt, "breaks": read_breaks(fields)})


def _shift(shift: Shift, zone: tzinfo) -> Json:
    later: Json = {"breaks": list(map(list, shift.breaks)), "rests": shift.rests}
    later |= {"has_reported": shift.has_reported, "spent": shift.spent}
    fields = {name: value for name, value in vars(shift).items() if name not in later}
    return fields | {"halt": shift.halt and [write_stop(shift.halt.stop, zone), *shift.halt[1:]]} | if_any(**later)


def _booking(booking: Booking) -> Json:
    party, received, version, source = booking
    return {"party": write_party(party), "received": received, "version": version, "source": list(source)}


def _read_booking(fields: Mapping[str, Any]) -> Booking:
    return Booking(read_party(fields["party"]), fields["received"], fields["version"], Source(*fields["source"]))


def _ride(ride: BookedRide, zone: tzinfo) -> Json:
    bookings = {rider: _booking(booking) for rider, booking in ride.bookings.items()}
    return {
        **write_plan(ride.plan, zone),
        "bookings": bookings,
        "revision": ride.revision,
        "window_end": ride.window_end,
        **if_any(
            offer=ride.offer and write_party(ride.offer),
            report=list(ride.report or ()),
            numbering=list(ride.numbering.items()),
            asks=list(ride.asks.items()),
            accepted=ride.accepted,
            earlier_reports=sorted(ride.left.items())[:-1],
        ),
    }


def _read_ride(fields: Json) -> BookedRide:
    bookings = {rider: _read_booking(booking) for rider, booking in fields["bookings"].items()}
    offer = cast(Driver, read_party(fields["offer"])) if "offer" in fields else None
    left = dict([*fields.get("earlier_reports", ()), *([fields["report"]] if "report" in fields else [])])
    later = dict(fields.get("numbering", ())), dict(fields.get("asks", ())), fields.get("accepted", 0)
    return BookedRide(read_plan(fields), bookings, fields["revision"], fields["window_end"], offer, left, *later)


def _read_partition(name: str) -> tuple[str, int]:
    topic, _, partition = name.rpartition(":")
    return topic, int(partition)
