"""A carpool scheme's week: standing trips, communities, fares, cancellations and changes."""

import math
import time
from collections import Counter

import pytest

import mtrs
from mtrs.commands.processes import free_port, running
from streams.wire.records import seconds
from tests.auditor.statuses import audit_statuses
from tests.support import prometheus
from tests.support.carpool import DAYS, week
from tests.support.service import wait_until


def standing_rides(records):
    return list({each["ride_id"]: each for each in records if each["type"] == "assignment"}.values())


def test_a_replayed_week_leaves_each_person_with_the_truth(town_api, town_auditor):
    events = week(town_api._built, 24, upsets_at="07:33")
    records = mtrs.replay(town_api, events, statuses=True, fare="1+0.2/km").records
    statuses = [each for each in records if each["type"] == "booking_status"]
    audit_statuses(statuses, records)
    seen = Counter(each["status"] for each in statuses) + Counter(key for each in statuses for key in each)
    assert all(seen[each] for each in ("unserved", "cancelled", "closed", "changed", "change_refused", "lost_ride_id"))
    assert not any(each["type"] == "booking_status" for each in mtrs.replay(town_api, events[:3]).records)

    communities = {each["id"]: each.get("communities") for each in events if each.get("repeat")}
    carried = [(ride, each) for ride in standing_rides(records) for each in ride["riders"]]
    assert {ride["mile"] for ride, _ in carried} == {"first", "last"} and len(carried) > 30
    for ride, rider in carried:
        own, theirs = (communities[name.partition("@")[0]] for name in (rider["rider_id"], ride["driver_id"]))
        assert ride["kind"] == "designated" or own == theirs
        ends = [stop["kerb"] for stop in ride["stops"] if rider["rider_id"] in stop["rider_ids"]]
        assert rider["direct_m"] == pytest.approx(town_auditor.drive(*ends)[1], abs=2)
        assert rider["fare"] == pytest.approx(1 + 0.2 * rider["direct_m"] / 1000, abs=0.0051)
    card = mtrs.score(town_api, [*events, *records], cost_vehicle_hour=0)
    assert card["fares"] == pytest.approx(sum(rider["fare"] for _, rider in carried)) and not card["unanswered"]
    assert card["cost"] >= 0.36 * card["lift_km"] > 0


@pytest.mark.slow
def test_a_week_on_kafka_with_a_kill(kafka_service, with_prometheus, town, town_api, tmp_path):
    """On a clock this fast, a window and the notice must be long if they are to last a second or more."""
    service, events, port = kafka_service, week(town, 12, upsets_at="05:30", back_at="18:30"), free_port()
    pace = "--clock-start", "2025-03-08T18:00:00+00:00", "--clock-speed", 3600, "--window", "4h", "--notice", "1h"
    flags = "--city", town.folder, f"--city=other={town.folder}", "--default-region", "town", "--algorithm", "greedy"
    workers = [service.worker(*pace, *flags, "--fare", "2") for _ in range(2)]
    config = prometheus.configure(tmp_path / "monitoring", [each.port for each in workers], free_port())
    command = [
        f"--config.file={config}",
        f"--storage.tsdb.path={tmp_path}/tsdb",
        f"--web.listen-address=127.0.0.1:{port}",
    ]
    service.enter_context(running(["prometheus", *command], tmp_path / "prometheus.log"))
    wait_until(lambda: any(each.get("/readyz") for each in workers), "a worker", 240)
    now, killed_at = service.clock(), f"{DAYS[2]}T05:30:00+00:00"
    for moment in dict.fromkeys(each["booked_at"] for each in events):
        time.sleep(max(seconds(moment) - now(), 0) / 3600)
        service.send(*(each for each in events if each["booked_at"] == moment))
        if moment == killed_at:  # in the midst of that morning's changes
            time.sleep(0.2)
            wait_until(lambda: [each for each in workers if "town" in each.regions()], "its holder")[0].process.kill()
    service.await_window(max(seconds(f"{DAYS[-1]}T23:00:00+00:00"), now()), 240)

    records, statuses = service.records(), service.statuses()
    audit_statuses(statuses, records, late_s=math.inf)
    card = mtrs.score(town_api, [*events, *records])
    assert card["served"] > 10 and card["fares"] == 2 * card["served"] and not card["unanswered"]
    assert any("changed" in each for each in statuses) and card["unserved"]["cancelled"]

    def counts():
        return +Counter(prometheus.shown(port, "All requests, by what became of them"))

    wait_until(lambda: counts() == {"served": card["served"], **card["unserved"]}, f"the dashboard to show {card}", 30)
    share = card["served"] / (card["requests"] - card["unserved"]["cancelled"])
    assert prometheus.shown(port, "Share served, last hour") == {"town": pytest.approx(share)}
