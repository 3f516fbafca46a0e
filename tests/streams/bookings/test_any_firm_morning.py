"""Random mornings of firm bookings, with answers and windows that are overtaken on their way."""

import random

import pytest

from matcher.mending import nearest
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries, pack_verdict, repair_entries
from streams.wire.records import seconds
from tests.auditor.promises import audit_promises
from tests.support.line import at, iso, place, rider
from tests.support.pilot import order
from tests.support.told import Firm, cancel, commuter, van

BREAK = {"start": iso("08:30"), "end": iso("09:15"), "duration_s": 900}


def any_request(draw, day, now):
    name, start = f"r{draw.randrange(12)}", max(now + 600, at("07:50") + 600 * draw.randrange(9))
    door = draw.choice([(15, 2), (14, 3), (16, 5), (11, 8)])
    request = rider(name, draw.choice(["first", "last"]), door, min_time_saving=0, seats=draw.choice([1, 1, 2]))
    request |= {"earliest_departure": day.iso(start), "latest_arrival": day.iso(start + draw.choice([2700, 4500]))}
    back = {"earliest_departure": day.iso(start + 4500), "latest_arrival": day.iso(start + 8000)}
    walk_on = {"id": f"w{now}", "mile": "last", "walk_on": True, "origin": place(12, 20), "destination": place(*door)}
    return request | draw.choice(
        [
            {},
            {},
            {"standby": True},
            {"arrive_by": True},
            {"id": f"t{name}", "return": back},
            walk_on | {"earliest_departure": day.iso(now)},
        ]
    )


def any_event(draw, day, now, may_fail):
    name, shift = f"r{draw.randrange(12)}", draw.choice(["van", "van2", "van3"])
    events = [any_request(draw, day, now) for _ in range(5)]
    events += [
        cancel(draw.choice([name, f"t{name}", f"t{name}:return"])),
        order(draw.choice([None, shift]), str(now), name),
        commuter(f"d{now}"),
    ]
    if may_fail:
        events += [draw.choice([cancel(driver=shift), van(shift, seats=2, by=draw.choice(["09:00", "12:00"]))])]
        for ride in [each for each in day.records if each["type"] == "assignment" and each["stops"]][-1:]:
            passed = [n for n, stop in enumerate(ride["stops"]) if seconds(stop["departure"]) <= now]
            named = {key: ride[key] for key in ("driver_id", "ride_id", "revision")}
            events += [{"type": "ride_progress", "stop": n, "at": day.iso(now), **named} for n in passed[:1]]
    return draw.choice(events)


def live(day, seed, may_fail):
    draw = random.Random(seed)

    def happen(now, chance):
        if now < at("09:00") and draw.random() < chance:
            day.send(now, any_event(draw, day, now, may_fail))

    def mend(now):
        while any(repairs := day.repairs(now)):
            happen(now, 0.15)
            day.fold(*repair_entries(repairs, day.zone, now, None))
            assert len(day.log) < 2000, "mending goes round in circles"

    day.send(at("06:00"), van(seats=2), van("van2", seats=2, home=(12, 18), breaks=[BREAK]))
    for now in range(at("06:30"), at("11:31"), 300):
        if now % 1800 == 0:
            day.fold(entries.tick_entry(now))
            draft = day.draft()
            happen(now, 0.7)
            mend(now)
            verdict = day.verdict(draft)
            happen(now, 0.3)
            day.fold(*decision_entries(pack_verdict(verdict, day.zone), now, now, None))
        happen(now, 1)
        mend(now)
        state = day.state
        assert {key.id for key in state.open if key.side == "rider"} == {*state.planned_in, *state.standby}
        assert {day.last(name)["status"] for name in state.planned_in} <= {"confirmed"}


@pytest.mark.parametrize("seed", range(9))
def test_every_promise_is_kept_unless_a_van_fails_and_then_its_breach_is_told(
    on_line, tmp_path, caplog, monkeypatch, seed
):
    for name in ("MOST_RIDERS", "LEAST_VANS") if seed >= 6 else ():  # as in a fleet too large for one search
        monkeypatch.setattr(nearest, name, 1)
    day, may_fail = Firm(on_line, tmp_path), bool(seed % 2)
    live(day, seed, may_fail)
    assert len(audit_promises([], day.records, nothing_fails=not may_fail)) > 2
    assert may_fail or not [each for each in day.statuses() if "promise_broken" in each]
    assert not day.state.plans and "report this" not in caplog.text
