"""Shifts and offers for either mile, in the invented town."""

import itertools
import json
from dataclasses import replace

import pytest

import mtrs
from matcher.base.model import Window
from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.window.decide import decide
from streams.wire.events import resolve, validate
from tests.auditor.disruption import Disruption
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import at_once, audit_day, days_of
from tests.support.cities import TOWN_END, TOWN_START, demand, vans
from tests.support.desk import Desk
from tests.support.line import Day, at, driver, iso, progress, rider
from tests.support.service import shifted

END = seconds(TOWN_END)


@pytest.fixture(scope="module")
def riders(town):
    return [event for event in demand(town, TOWN_START, 40) if event["type"] == "rider_request"]


@pytest.fixture(params=["free-flow", "calibrated"])
def city(request, town, calibrated_town):
    return town if request.param == "free-flow" else calibrated_town


def network_of(city, **options):
    return Network(city, Options(**options), calibration=city.calibration())


def test_a_shift_takes_ride_after_ride_in_both_directions(city, town_files, riders):
    events, api = riders + vans(riders, 5), mtrs.load_city(city.folder)
    greedy, best, single = (
        mtrs.match(api, each, TOWN_END, **options)
        for each, options in (
            (events, {"algorithm": "greedy"}),
            (events, {}),
            (riders + vans(riders, 5, max_rides=1), {}),
        )
    )
    auditor = Auditor(city.folder, town_files[1:])
    served = [audit_day(auditor, events, each.records)[0] for each in (greedy, best)]
    assert single.summary["served"] < served[0] <= served[1] == best.summary["served"]
    audit_day(auditor, riders + vans(riders, 5, max_rides=1), single.records)
    assert any({ride[0]["mile"] for ride in day} == {"first", "last"} for day in days_of(best.records).values())
    assert (best.summary["lower_bound"], best.summary["status"], best.summary["designated_drivers_used"]) == (
        None,
        "feasible",
        5,
    )


def test_plain_offers_beside_a_shift_and_a_personal_one_for_either_mile(city, town_files, town_events, riders):
    api, auditor = mtrs.load_city(city.folder), Auditor(city.folder, town_files[1:])
    plain = mtrs.match(api, town_events, TOWN_END).summary
    events = [each | {"mile": "any"} if each.get("kind") == "personal" else each for each in town_events] + vans(
        riders, 1
    )
    result = mtrs.match(api, events, TOWN_END)
    served, metres = audit_day(auditor, events, result.records)
    assert (-served, metres) <= (-plain["served"], plain["incurred_distance_m"]) and result.summary[
        "personal_drivers_used"
    ]


def test_min_drivers_counts_vehicles_and_one_at_work_is_free(town, riders, tmp_path):
    desk, early = Desk(network_of(town, objective="min-drivers"), tmp_path), shifted(riders[0], -900)
    desk.send(END - 1, early, *vans(riders, 8))
    first = desk.decide(END)
    desk.send(END + 1, shifted(riders[5], 3600), shifted(riders[6], 7200))
    later = [record for window in range(1, 7) for record in desk.decide(END + 1800 * window)]
    assert first[-1]["objective_value"] == 1 and not any(each.get("objective_value") for each in later)
    assert [len(day) for day in days_of(desk.records).values()] == [3]


@pytest.mark.parametrize(("later", "is_booked", "served"), [("xy", True, 3), ("xy", False, 2), ("x", True, 2)])
def test_a_van_keeps_a_ride_for_two_who_are_booked_for_later_but_not_for_one(
    on_line, tmp_path, later, is_booked, served
):
    day, van = Day(on_line, tmp_path), driver("van", "any", by="12:00", max_rides=2, seats=2)
    others = [rider(name, earliest_departure=iso("08:20"), by="10:30") for name in later]
    first = day.book(van, rider("a", by="08:35"), rider("b", "last", by="10:30"), *others * is_booked)
    assert not any(f"{name}: " in said for name in later for said in first)
    day.send(at("07:40"), *others)
    day.decide(at("08:00"))
    riding = {name for name, [outcome] in day.outcomes().items() if outcome["type"] == "assignment"}
    assert len(riding) == served and (served == 3 or riding == {"a", "b"})


def test_looking_ahead_keeps_a_later_riders_time_and_counts_on_their_own_car(on_line, tmp_path):
    def served(*events):
        (day := Day(on_line, tmp_path)).book(*events)
        day.decide(at("08:00"))
        return {name for name, [outcome] in day.outcomes().items() if outcome["type"] == "assignment"}

    van = driver("van", "any", by="12:00", max_rides=2, seats=2)
    assert served(van, rider("a", by="08:35"), rider("x", earliest_departure=iso("08:10"), by="08:50")) == {*"ax"}
    later = [rider(name, earliest_departure=iso("08:20"), by="10:30") for name in "xy"]
    assert served(van, driver(earliest_departure=iso("08:20")), rider("a", by="08:35"), rider("b", "last"), *later) == {
        *"abxy"
    }


def test_a_later_rider_is_decided_sooner_only_to_share_a_ride(on_line, tmp_path):
    day, van = Day(on_line, tmp_path), driver("van", "any", by="12:00", max_rides=5, seats=2)
    sharing, apart = (rider(n, earliest_departure=iso(t), by="10:30") for n, t in (("x", "08:10"), ("y", "09:10")))
    [ride] = day.book(van, rider("a", by="09:00"), sharing, apart)
    assert "a: " in ride and "x: " in ride and [key.id for key in day.state.open] == ["van", "y"]
    assert [day.records[-1][name] for name in ("riders", "served", "carried_over")] == [2, 2, 0]


def test_one_who_loses_an_early_ride_waits_for_another_car_though_no_bus_would_do(on_line, tmp_path):
    day, no_bus = Day(on_line, tmp_path), rider("x", earliest_departure=iso("08:16"), by="09:00")
    [ride] = day.book(driver("van", "any", by="12:00", max_rides=5, seats=2), rider("a", by="09:00"), no_bus)
    assert "x: " in ride and day.records[0]["riders"][1]["baseline"] is None
    day.hear("07:35", {"type": "cancellation", "driver_id": "van"})
    day.hear("07:50", driver())
    assert [each.get("driver_id") for each in day.outcomes()["x"]] == ["d"]


@pytest.mark.parametrize(("shift_ends", "second_driver"), [("12:00", "d"), ("08:55", "idle")])
def test_a_late_van_hands_on_the_ride_that_would_outlast_its_shift(on_line, tmp_path, shift_ends, second_driver):
    day, van = Day(on_line, tmp_path), driver("d", "any", by=shift_ends, max_rides=5, seats=1)
    later = rider("x", earliest_departure=iso("08:25"), by="10:30", min_time_saving=0.1)
    day.book(van, rider("a", by="08:35"), later)
    day.decide(at("08:00"))
    [first], [then] = (day.outcomes()[name] for name in "ax")
    assert then["driver_id"] == "d"
    day.send(at("08:05"), driver("idle", by="12:00"))
    day.hear("08:50", progress(2, "08:50", ride_id=first["ride_id"]))
    assert day.outcomes()["x"][-1]["driver_id"] == second_driver


@pytest.fixture
def day(calibrated_town, riders, tmp_path, caplog):
    """Half of the riders are decided first. The others book later, and some of those leave sooner."""
    desk = Desk(network_of(calibrated_town), tmp_path)
    desk.fold({"kind": "policy", "policy": desk.state.policy._replace(window_s=3600)._asdict()})
    desk.events = [shifted(each, 2400 * (at % 3)) for at, each in enumerate(riders)] + vans(riders, 8)
    desk.send(END - 1900, *desk.events[:20], *desk.events[40:])
    desk.decide(END - 1800)
    desk.send(END - 1700, *desk.events[20:40])
    desk.decide(END - 1200)
    yield desk
    assert not [record.message for record in caplog.get_records("call") if record.levelname == "ERROR"]


def finish(desk):
    for window in range(1, 12):
        desk.decide(END + 1800 * window)
        desk.mend(END + 1800 * window)
    assert all(len(each) == 1 for each in desk.outcomes().values()) and not at_once(desk.records)
    for rides in days_of(desk.records).values():
        for (*_, before), (*_, then) in itertools.pairwise(rides):
            assert then["stops"][0]["kerb"] == before["stops"][-1]["kerb"]


def test_new_rides_go_around_those_announced_and_move_no_pickup(day, town_files):
    assert day.mend(END - 1200) == []
    finish(day)
    audit_day(Auditor(day.network.city.folder, town_files[1:]), day.events, day.records)
    assert any(record.get("cause") == "joined" for record in day.records)
    day.decide(END + 2 * 86_400)
    assert not (day.state.shifts or day.state.rides or day.state.open)


def busiest(day):
    return [ride[-1] for ride in max(days_of(day.records).values(), key=len)]


def test_a_delay_is_carried_through_the_chain(day):
    first, then, *_ = busiest(day)
    late = shifted({"latest_arrival": then["stops"][0]["departure"]}, 120)["latest_arrival"]
    report = {
        "type": "ride_progress",
        "driver_id": first["driver_id"],
        "ride_id": first["ride_id"],
        "stop": len(first["stops"]) - 2,
        "at": late,
    }
    day.send(seconds(late), report)
    revised = {each["ride_id"]: each for each in day.mend(seconds(late)) if each["type"] == "assignment"}
    assert revised[then["ride_id"]]["cause"] == "traffic"
    assert all(seconds(stop["departure"]) >= seconds(late) for stop in revised[then["ride_id"]]["stops"])
    assert not at_once(day.records)


@pytest.mark.parametrize("stop", [1, 2])
def test_a_ride_that_is_first_reported_from_further_on_began_after_the_one_before(day, stop):
    first, then, *_ = busiest(day)
    report = {"type": "ride_progress", "driver_id": first["driver_id"]}
    late_s = seconds(then["stops"][0]["departure"]) - seconds(first["stops"][-1]["departure"]) + 300
    for ride, number in ((first, len(first["stops"]) - 2), (then, stop)):
        left = shifted({"latest_arrival": ride["stops"][number]["departure"]}, late_s)["latest_arrival"]
        day.send(seconds(left), report | {"ride_id": ride["ride_id"], "stop": number, "at": left})
    assert day.mend(seconds(left)) and not at_once(day.records)


def test_the_ride_after_a_cancelled_one_starts_from_where_the_van_now_is(day):
    first, then, *_ = busiest(day)
    day.send(END - 1000, *({"type": "cancellation", "rider_id": each["rider_id"]} for each in first["riders"]))
    [revised] = (each for each in day.mend(END - 1000) if each.get("ride_id") == then["ride_id"])
    assert (revised["cause"], revised["stops"][0]["kerb"], revised["stops"][1:]) == (
        "cancellation",
        first["stops"][0]["kerb"],
        then["stops"][1:],
    )
    finish(day)


def test_after_a_no_show_the_van_goes_on_from_that_kerb(day):
    first, then, *_ = next(
        rides
        for each in days_of(day.records).values()
        if len((rides := [r[-1] for r in each])[0]["stops"]) == 4 and len(rides) > 1
    )
    stop, report = first["stops"][1], {"type": "ride_progress", "driver_id": first["driver_id"]}
    day.send(
        now := seconds(stop["departure"]), report | {"stop": 1, "at": stop["departure"], "no_show": stop["rider_ids"]}
    )
    [revised] = (each for each in day.mend(now) if each.get("ride_id") == then["ride_id"])
    assert (revised["stops"][0]["kerb"], revised["stops"][1:]) == (stop["kerb"], then["stops"][1:])
    early = shifted({"latest_arrival": then["stops"][-1]["departure"]}, -900)["latest_arrival"]
    [letter] = day.send(now + 9, report | {"stop": len(then["stops"]) - 1, "at": early})
    assert (
        letter["reason"].startswith("ride_id") and day.state.due()[0].duties[first["driver_id"]].behind.departure == now
    )


def test_a_cancelled_shift_keeps_what_it_has_driven_and_hands_on_the_rest(day):
    first, *rest = busiest(day)
    now = seconds(first["stops"][-1]["departure"])
    said = day.send(now, {"type": "cancellation", "driver_id": first["driver_id"]})
    assert [(each.get("ride_id"), each.get("riders")) for each in said[:-1]] == [(ride["ride_id"], []) for ride in rest]
    assert (said[-1]["reason"], said[-1]["rides"]) == ("cancelled", 1) and said[-1]["incurred_distance_m"] > 0
    assert all(each.get("driver_id") != first["driver_id"] for each in day.mend(now)) and not day.state.stranded


def test_chains_hold_when_trains_are_late(day, town_files):
    changes = Disruption(Auditor(day.network.city.folder, town_files[1:]), END - 1000, 0.4, 1)
    day.predict(*next(iter(changes.updates.items())))
    assert day.mend(END - 1000)
    finish(day)
    assert not any(
        changes.strands(each)
        for rides in days_of(day.records).values()
        for ride in rides
        for each in ride[-1]["riders"]
    )


def test_a_shift_at_work_that_may_have_only_two_rides_keeps_its_first_two(day):
    rides = busiest(day)
    said = day.send(END, *(each | {"max_rides": 2} for each in day.events if each["id"] == rides[0]["driver_id"]))
    assert len(said) == len(rides) - 2 > 0 and not any(each["riders"] for each in said)


def test_replay_runs_a_generated_fleet(cli, town, town_auditor, tmp_path):
    common, path = ("--city", town.folder), tmp_path / "events.jsonl"
    events = cli("generate", *common, "--start", TOWN_START, "--windows", 2, "--riders", 15, "--fleet", 4)[1]
    late = events[0] | {"id": "late", "booked_at": "2025-03-12 11:00"}
    path.write_text("\n".join(map(json.dumps, [*events, late, late | {"booked_at": "soon"}])))
    status, records, said = cli("replay", *common, path)
    served, metres = audit_day(town_auditor, [*events, late], records)
    assert status == 1 and f"events.jsonl:{len(events) + 2}: booked_at" in said
    assert f"in all: {served} of 31 riders served" in said and f"{metres / 1000:,.1f} km" in said
    [answer] = (each for each in records if each.get("rider_id") == "late")
    assert (answer["reason"], answer["window_end"][11:16]) == ("too_late", "11:30")
    assert len({each["window_end"] for each in records if each["type"] == "assignment"}) > 1


def test_no_plan_serves_more_than_the_summary_says(town_api, riders):
    summaries = [
        mtrs.match(town_api, riders + fleet, TOWN_END).summary
        for fleet in (vans(riders, 30), vans(riders, 30, mile="last"), vans(riders, 2, max_rides=2, seats=1))
    ]
    assert [each["most_served"] for each in summaries] == [each["served"] for each in summaries]
    assert summaries[0]["served"] > summaries[1]["served"] > summaries[2]["served"] == 4


def test_a_window_starts_from_the_rides_that_the_last_one_foresaw(town, riders):
    def parties(events):
        return [resolve(validate(each), town.zone) for each in events]

    fleet, soon, later = parties(vans(riders, 4)), parties(riders[:2]), parties(shifted(e, 3600) for e in riders[2:])
    first = decide(network_of(town), Window(END, soon, fleet, later=dict.fromkeys(later, END + 3600), length_s=1800))
    cold = decide(greedy := network_of(town, algorithm="greedy"), window := Window(END + 3600, later, fleet))
    warm = decide(greedy, replace(window, sketches=first.sketches * 2))
    riding = {each.rider.id: ride.driver.id for ride in warm.rides for each in ride.passengers}
    assert {name: each.driver_id for each in first.sketches for name in each.rider_ids}.items() <= riding.items()
    assert len(warm.unserved) < len(cold.unserved) and len(riding) + len(warm.unserved) == len(later)
