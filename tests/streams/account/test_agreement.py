"""The service, the board, the report and the scorecard give one account of every rider."""

import itertools
import random
from collections import Counter

import pytest

from mtrs.report.features import features_of
from mtrs.scoring.figures import scorecard
from streams.account.history import History
from streams.bookings.model.keys import Key
from streams.bookings.rides import ride
from streams.wire.records import seconds
from tests.support.line import at, driver, iso, progress, rider
from tests.support.pilot import SHIFT, Stopped, Watched, order

RIDERS = 8


def by_the_service(day, name):
    """From its own state. A rider who is no longer in it has the outcome that it published last."""
    if held := day.state.ride_of(name):
        return ride.account_of(day.state, held).stage(name)
    if Key("rider", name) in day.state.open:
        return "stranded" if any(f"'{name}'" in str(each.get("stops")) for each in day.records) else "waiting"
    ends = [each for each in day.records if each["type"] == "unserved" and each["rider_id"] == name]
    return "refused" if not ends else "cancelled" if ends[-1]["reason"] == "cancelled" else "unserved"


def random_event(day, draw, now):
    told = draw.choice([each for each in day.records if each.get("stops")][-8:])
    name, kind = f"r{draw.randrange(RIDERS)}", draw.random()
    if kind < 0.12:
        return order(draw.choice((None, "v0", "v1")), f"o{now}", name)
    if kind < 0.17:
        return {"type": "cancellation", "rider_id": name}
    if kind < 0.19:
        return {"type": "cancellation", "driver_id": told["driver_id"]}
    if kind < 0.24:
        return {"type": "ride_reply", "driver_id": told["driver_id"], "ride_id": told["ride_id"], "accept": False}
    if kind < 0.28:
        return rider(name, seats=2)
    past = [n for n, stop in enumerate(told["stops"]) if seconds(stop["departure"]) <= now + 300] or [0]
    stop = told["stops"][number := draw.choice(past)]
    off_s = -10_800 if draw.random() < 0.1 else draw.randrange(200)  # a wrong clock, which is refused
    report = progress(number, "08:00", driver_id=told["driver_id"], ride_id=told["ride_id"], revision=told["revision"])
    absent = [each for each in (*stop["rider_ids"], "stranger") if draw.random() < 0.12]
    return report | {"at": day.iso(seconds(stop["departure"]) + off_s), "no_show": absent}


def check(day, draw, now, names):
    views, published = day.views(), [each for _, (_, each) in day.events + day.results if each["type"] != "measurement"]
    service = {name: by_the_service(day, name) for name in names}
    assert {name: views.rider(name, Stopped(now))["status"] for name in names} == service
    taken = {name: status for name, status in service.items() if status != "refused"}
    results = [each for each in published if "id" in each and ("region" in each or "raw" in each)]
    without_letters = [each | {"booked_at": day.iso(moment)} for _, (moment, each) in day.events]
    without_letters += [each for each in results if each["type"] != "dead_letter"]  # as a replay has them
    for records in (published + results, without_letters * 2):
        history = History.of(day.zone, draw.sample(records, len(records)))
        assert sorted((each.rider_id, each.status) for each in history.outcomes(history.rides())) == sorted(
            taken.items()
        )
    drawn = [each["properties"] for each in features_of(day.network.city, history)]
    on_map = {
        p["rider_id"]: s
        for each in drawn
        for p, s in zip(each.get("riders", ()), each.get("statuses", ()), strict=True)
    }
    ended = {each["rider_id"] for each in drawn if each["layer"] == "unserved"}
    assert on_map == {
        name: status for name, status in taken.items() if status in ("assigned", "picked_up", "dropped_off")
    }
    assert ended == {name for name, status in taken.items() if status in ("unserved", "cancelled")}
    for each in (history, views.today(Stopped(now))):
        card = scorecard(day.network, each, day.network.options)
        assert (card["requests"], card["served"], sum(card["unserved"].values())) == (
            len(taken),
            len(on_map),
            len(ended),
        )
    return service.values()


@pytest.mark.parametrize("seed", range(12))
def test_random_shuffled_and_repeated_events(on_line, tmp_path, seed):
    draw, day = random.Random(seed), Watched(on_line, tmp_path, twin=seed < 2, urgent=True)
    riders = [
        rider(f"r{n}", draw.choice(("first", "last")), (14 + n % 3, 2), min_time_saving=0, customer_id=f"c{n}")
        for n in range(RIDERS)
    ]
    vans = [driver(f"v{n}", home=(15, 4 + n), seats=2, **SHIFT) for n in range(3)]
    day.book(*riders, riders[0] | {"id": "again"}, *vans, driver("once", "any"))
    sent, held_up, seen = [], [], Counter()
    for now in range(at("07:56"), at("08:44"), 120):
        if now % 1800 == 0:
            day.decide(now)
        held_up += [random_event(day, draw, now) for _ in range(2)]
        sent += (coming := [held_up.pop(draw.randrange(len(held_up))) for _ in range(draw.randrange(len(held_up) + 1))])
        day.send(now, *coming, *(each for each in draw.sample(sent, min(len(sent), 1))))
        day.mend(now)
        if now % 720 == 0:
            seen.update(check(day, draw, now, [*(each["id"] for each in riders), "again"]))
    assert len(seen) >= 3, seen


@pytest.mark.parametrize("names_its_ride", [True, False])
def test_reports_in_any_order_and_twice_end_in_the_same_state(on_line, tmp_path, names_its_ride):
    def end_state(reports):
        day = Watched(on_line, tmp_path, twin=False)
        day.book(rider(), rider("absent", door=(16, 2)), rider("home", "last"), driver(**SHIFT))
        first = next(each for each in day.records if each["mile"] == "first")
        for number, more_s in reports:
            stop = first["stops"][number]
            report = progress(number, "08:00", ride_id=first["ride_id"] if names_its_ride else None)
            absent = ["absent"] * (stop["rider_ids"] == ["absent"])
            day.send(at("08:25"), report | {"at": day.iso(seconds(stop["departure"]) + more_s), "no_show": absent})
        assert not [each for each in day.records if each["type"] == "dead_letter"]
        accounts = ride.accounts_of(day.state, "d")
        return [(each.left, {name: each.stage(name) for name in each.rider_ids}) for each in accounts]

    reports = [(1, 10), (2, 20), (2, 50), (3, 30)]
    expected = end_state(reports)
    assert [stages for _, stages in expected] == [{"r": "dropped_off"}, {"home": "assigned"}]
    for shuffled in list(itertools.permutations(reports))[1::3]:
        assert end_state([*shuffled, *shuffled[:2]]) == expected


def test_a_refused_event_counts_nowhere(on_line, tmp_path):
    day = Watched(on_line, tmp_path, twin=False)
    day.book(rider(by="08:40"), driver())
    late = progress(2, "09:20")  # it says that it is an hour ahead of the service's clock
    day.hear("08:00", rider(by="08:20"))
    day.send(at("08:00"), progress(0, "05:00"), progress(0, "08:04"), late)
    records = [each for _, (_, each) in day.events + day.results if each["type"] != "measurement"]
    assert sum(each["type"] == "dead_letter" for each in records) == 3
    stamped = [each | {"booked_at": iso("08:00")} if each == late else each for each in records]
    for given in (records, [each for each in stamped if each["type"] != "dead_letter"]):
        card = scorecard(day.network, History.of(day.zone, given), day.network.options)
        assert card["on_time_share"] == 1 and card["vehicle_hours"] < 0.5
