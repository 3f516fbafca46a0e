"""Verdicts and repairs, as the log holds them."""

from collections.abc import Sequence
from typing import Any

from matcher.base.model import Relink, Sketch, Stop, Way, WholePlan
from matcher.mending.model import Report
from routing.base.geo import Point
from streams.bookings.model.decisions import (
    Cleared,
    Idle,
    Joining,
    Key,
    Ordered,
    Plan,
    Repairs,
    Revision,
    TransitOnly,
    Unmatched,
    Verdict,
)
from streams.bookings.stored.entries import packed, pieces
from streams.bookings.stored.parties import read_key, write_key
from streams.wire.records import Json, if_any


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
            joinings=_joinings(verdict.joinings),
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
    return list(map(list, sketches))


def read_sketches(fields: Json) -> list[Sketch]:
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
    return revision._asdict() | {"report": revision.report and list(revision.report), "plan": write_plan(revision.plan)}


def _read_revision(fields: Json) -> Revision:
    return Revision(
        **fields | {"report": fields["report"] and Report(*fields["report"]), "plan": read_plan(fields["plan"])}
    )


def _outcomes(decided: Verdict | Repairs) -> Json:
    return {
        "versions": {write_key(key): version for key, version in decided.versions.items()},
        "rides": [write_plan(plan) for plan in decided.rides],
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
        {read_key(key): version for key, version in fields["versions"].items()},
        [read_plan(plan) for plan in fields["rides"]],
        [
            Unmatched(u["id"], u["reason"], u["message"], _read_transit(u["transit"]), u.get("detail"))
            for u in fields["unserved"]
        ],
    )


def write_plan(plan: Plan) -> Json:
    transit = {rider: _transit(journeys) for rider, journeys in plan.transit.items()}
    return {
        "assignment": plan.assignment,
        "between_m": plan.between_m,
        "over": plan.over,
        "transit": transit,
        **if_any(homeward=[list(each) for each in plan.homeward]),
    }


def read_plan(fields: Json) -> Plan:
    transit = {rider: _read_transit(journeys) for rider, journeys in fields["transit"].items()}
    return Plan(
        fields["assignment"],
        fields["between_m"],
        fields["over"],
        transit,
        tuple(Way(*each) for each in fields.get("homeward", ())),
    )


def _transit(journeys: list[TransitOnly]) -> list[list[Any]]:
    return [list(each) for each in journeys]


def _read_transit(journeys: list[list[Any]]) -> list[TransitOnly]:
    return [TransitOnly(*each) for each in journeys]
