"""Verdicts and repairs, as the log holds them."""

from collections.abc import Sequence
from datetime import tzinfo
from typing import Any, cast

from matcher.base.model import Promise, Relink, Sketch, Span, Stop, Way, WholePlan
from routing.base.geo import Point
from streams.bookings.model.decisions import (
    Answer,
    Cleared,
    Idle,
    Joining,
    Ordered,
    Repairs,
    Revision,
    Unmatched,
    Verdict,
)
from streams.bookings.model.keys import Key, Versions
from streams.bookings.model.plan import RidePlan, TransitOnly
from streams.bookings.stored.entries import packed, pieces
from streams.bookings.stored.parties import read_key, write_key
from streams.wire.manifest import read_manifest, write_manifest
from streams.wire.records import Json, if_any


def decision_entries(packed_verdict: str, window_end: int, at: int, deadline_ms: int | None) -> list[Json]:
    return pieces("decision", packed_verdict, window_end=window_end, at=at, deadline_ms=deadline_ms)


def pack_verdict(verdict: Verdict, zone: tzinfo) -> str:
    fields = {
        **_outcomes(verdict, zone),
        "unused": [{"id": each.driver_id, "reason": each.reason, "message": each.message} for each in verdict.unused],
        "method": verdict.method,
        "lower_bound": verdict.lower_bound,
        "optimal": verdict.optimal,
        "effort": verdict.effort,
        **if_any(
            joinings=_joinings(verdict.joinings, zone),
            sketches=write_sketches(verdict.sketches),
            whole=list(verdict.whole or ()),
        ),
    }
    return packed(fields)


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
        read_sketches(fields),
        WholePlan(*fields["whole"]) if "whole" in fields else None,
    )


def write_sketches(sketches: Sequence[Sketch]) -> list[list[Any]]:
    return [list(each if each.station_name else each[:-1]) for each in sketches]


def read_sketches(fields: Json) -> list[Sketch]:
    return [Sketch(*each) for each in fields.get("sketches", ())]


def _joinings(joinings: Sequence[Joining], zone: tzinfo) -> list[list[Any]]:
    return [[_revision(each.revision, zone), each.new_stop, each.relink and _relink(each.relink)] for each in joinings]


def _read_joinings(fields: Json) -> list[Joining]:
    return [
        Joining(_read_revision(revision), new_stop, relink and _read_relink(relink))
        for revision, new_stop, relink in fields.get("joinings", ())
    ]


def repair_entries(repairs: Repairs, zone: tzinfo, at: int, deadline_ms: int | None) -> list[Json]:
    fields = {"revisions": [_revision(each, zone) for each in repairs.revisions], **_outcomes(repairs, zone)}
    fields |= if_any(joinings=_joinings(repairs.joinings, zone), order=list(repairs.order or ()))
    fields |= if_any(
        plans={driver: write_sketches(own) for driver, own in repairs.plans.items()},
        answers=list(map(_answer, repairs.answers)),
        is_whole=repairs.is_whole,
    )
    if repairs.cleared:
        [(shift, changed)] = repairs.cleared.versions.items()
        fields["cleared"] = [shift.id, changed, repairs.cleared.keys]
    return pieces("repair", fields, at=at, deadline_ms=deadline_ms)


def read_repairs(fields: Json) -> Repairs:
    return Repairs(
        list(map(_read_revision, fields["revisions"])),
        *_read_outcomes(fields),
        _read_relinks(fields),
        _read_joinings(fields),
        _read_order(*fields["order"]) if "order" in fields else None,
        _read_cleared(*fields["cleared"]) if "cleared" in fields else None,
        {driver: [Sketch(*each) for each in own] for driver, own in fields.get("plans", {}).items()},
        [_read_answer(*each) for each in fields.get("answers", ())],
        fields.get("is_whole", False),
    )


def _answer(answer: Answer) -> list[Any]:
    rider_id, asked, promise, refusal, alternatives, has_no_shift = answer
    outcome = promise and list(promise), refusal and write_unmatched(refusal)
    return [rider_id, asked, *outcome, list(map(list, alternatives)), has_no_shift]


def _read_answer(
    rider_id: str, asked: str, promise: Any, refusal: Any, others: list[Any], has_no_shift: bool
) -> Answer:
    outcome = promise and Promise(*promise), refusal and read_unmatched(refusal)
    return Answer(rider_id, asked, *outcome, [Span(*each) for each in others], has_no_shift)


def write_unmatched(each: Unmatched) -> Json:
    fields = {"id": each.rider_id, "reason": each.reason, "message": each.message, "transit": _transit(each.transit)}
    return fields | if_any(detail=each.detail)


def read_unmatched(fields: Json) -> Unmatched:
    transit = _read_transit(fields["transit"])
    return Unmatched(fields["id"], fields["reason"], fields["message"], transit, fields.get("detail"))


def _read_order(order_id: str, place: list[int], refusal: str | None) -> Ordered:
    return Ordered(order_id, tuple(place), refusal)


def _read_cleared(driver_id: str, changed: int, keys: list[str]) -> Cleared:
    return Cleared({Key("shift", driver_id): changed}, keys)


def _revision(revision: Revision, zone: tzinfo) -> Json:
    (window_end, replaces, report), changed = (cast(Any, revision.versions[key]) for key in revision.plan.rests_on)
    ride = {"window_end": window_end, "replaces": replaces, "report": report and list(report)}
    return ride | {"cause": revision.cause, "plan": write_plan(revision.plan, zone), "shift_changed": changed}


def _read_revision(fields: Json) -> Revision:
    ride, plan = (
        (fields["window_end"], fields["replaces"], fields["report"] and tuple(fields["report"])),
        read_plan(fields["plan"]),
    )
    return Revision(dict(zip(plan.rests_on, (ride, fields.get("shift_changed")), strict=True)), fields["cause"], plan)


def _outcomes(decided: Verdict | Repairs, zone: tzinfo) -> Json:
    return {
        "versions": {write_key(key): version for key, version in decided.versions.items()},
        "rides": [write_plan(plan, zone) for plan in decided.rides],
        "unserved": list(map(write_unmatched, decided.unserved)),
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


def _read_outcomes(fields: Json) -> tuple[Versions, list[RidePlan], list[Unmatched]]:
    return (
        {read_key(key): version for key, version in fields["versions"].items()},
        [read_plan(plan) for plan in fields["rides"]],
        list(map(read_unmatched, fields["unserved"])),
    )


def write_plan(plan: RidePlan, zone: tzinfo) -> Json:
    return {
        "assignment": write_manifest(plan, zone),
        "between_m": plan.between_m,
        "over": plan.over,
        "transit": {rider: _transit(journeys) for rider, journeys in plan.transit.items()},
        **if_any(homeward=[list(each) for each in plan.homeward]),
    }


def read_plan(fields: Json) -> RidePlan:
    return RidePlan(
        **vars(read_manifest(fields["assignment"])),
        between_m=fields["between_m"],
        transit={rider: _read_transit(journeys) for rider, journeys in fields["transit"].items()},
        homeward=[Way(*each) for each in fields.get("homeward", ())],
    )


def _transit(journeys: list[TransitOnly]) -> list[list[Any]]:
    return [list(each) for each in journeys]


def _read_transit(journeys: list[list[Any]]) -> list[TransitOnly]:
    return [TransitOnly(*each) for each in journeys]
