"""Random mornings of bookings, changes, cancellations and reports, with results that are overtaken on their way."""

import itertools
import random
from collections import Counter

import pytest

from streams.account.history import History
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries, pack_verdict, repair_entries
from streams.wire.records import ride_key, seconds
from tests.support.line import at, driver, place, rider
from tests.support.told import Told, cancel, commuter, owner

TODAY = {"repeat": {"days": ["wed", "thu"], "until": "2024-09-12"}}


def any_event(draw, day, now):
    name, car = draw.choice(["r1", "r2", "r3", "r4"]), draw.choice(["d1", "d2", "d3"])
    start = at("07:50") + 600 * draw.randrange(6)
    times = {"earliest_departure": day.iso(start), "latest_arrival": day.iso(start + draw.choice([4000, 6000]))}
    own = {"customer_id": draw.choice([None, None, "ann"]), "seats": draw.choice([1, 1, 2])}
    rides = [each for each in day.records if each["type"] == "assignment" and each["stops"]]
    events = [
        rider(name, door=draw.choice([(15, 4), (14, 3)]), min_time_saving=0.1) | times | own,
        rider(name, min_time_saving=0.1) | times,
        commuter(car, origin=place(draw.choice([14, 15]), 5)) | times | own,
        driver("van", by=draw.choice(["09:00", "11:00"]), max_rides=5, customer_id=draw.choice([None, "ann"])),
        draw.choice([cancel(rider=name), cancel(driver=car), cancel(rider="s"), cancel(driver="t")]),
        draw.choice([rider("s", **TODAY), commuter("t", **TODAY)]) | times,
        {"type": "dispatch_order", "id": str(now), "action": "move", "rider_id": name},
    ]
    for ride in rides[-2:]:
        passed = [n for n, stop in enumerate(ride["stops"]) if seconds(stop["departure"]) <= now]
        named = {key: ride[key] for key in ("driver_id", "ride_id", "revision")}
        events += [
            {"type": "ride_progress", "stop": n, "at": ride["stops"][n]["departure"], **named} for n in passed[-1:]
        ]
    return draw.choice(events)


def live(day, seed, on_step=lambda now: None):
    draw = random.Random(seed)
    for now in range(at("07:00"), at("09:00"), 180):
        if now % 1800 == 0:
            day.fold(entries.tick_entry(now))
            verdict = day.verdict()
            day.send(now, *(any_event(draw, day, now) for _ in range(draw.randrange(2))))
            day.fold(*decision_entries(pack_verdict(verdict, day.zone), now, now, None))
        day.send(now, any_event(draw, day, now), any_event(draw, day, now))
        while any(repairs := day.repairs(now)):
            if draw.random() < 0.2:
                day.send(now, any_event(draw, day, now))
            day.fold(*repair_entries(repairs, day.zone, now, None))
            assert len(day.log) < 3000, "mending goes round in circles"
        on_step(now)


@pytest.mark.parametrize("seed", range(6))
def test_the_last_status_is_always_the_truth_and_nobody_is_in_two_cars(on_line, tmp_path, seed):
    day = Told(on_line, tmp_path, urgent=bool(seed % 2))

    def check(now):
        results = [each for each in day.records if each["type"] in ("assignment", "unserved")]
        history, last = History.of(day.zone, results), {owner(each): each for each in day.statuses()}
        for outcome in history.outcomes(history.rides()):
            if outcome.ride:
                told = last[outcome.rider_id]
                assert told["ride_id"] == outcome.ride.last["ride_id"]
                assert told["status"] != "assigned" or told["journey"].items() <= outcome.passenger.items()
        for key in day.state.open:
            assert last[key.id]["status"] in (
                ("waiting", "stranded") if key.side == "rider" else ("waiting", "assigned")
            )
            assert key.side == "driver" or seconds(last[key.id]["decision_by"]) > now
        riders = [each for each in last.values() if "rider_id" in each and "decision_by" not in each]
        ends = Counter("served" if "journey" in each else each.get("reason", "cancelled") for each in riders)
        assert +Counter(day.state.outcomes) == ends
        spans = [
            (own[0].arrival, own[-1].departure)
            for held in day.state.rides.values()
            for party in (held.offer, *(each.party for each in held.bookings.values()))
            if party.customer_id and not held.plan.homeward
            if (own := [stop for stop in held.plan.stops if party is held.offer or party.id in stop.rider_ids])
        ]
        assert all(one[1] <= then[0] for one, then in itertools.pairwise(sorted(spans)))

    live(day, seed, check)
    revisions = [(ride_key(each), each["revision"]) for each in day.records if each["type"] == "assignment"]
    assert revisions and len(revisions) == len(set(revisions))
