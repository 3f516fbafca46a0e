"""A plan that spans several windows, on Apache Kafka."""

from datetime import UTC, datetime

import mtrs
from matcher.base.options import Options
from matcher.rules.network import Network
from simulation.demand import generate
from streams.wire.events import to_event
from tests.auditor.shifts import audit_day
from tests.support.cities import booked, rider_ids
from tests.support.service import wait_until

RULES = {"notice": 1200, "time_limit": 3}  # so that a worker which is slow to start again still has the same notice


def decisions(records):
    return [each for each in records if each["type"] in ("assignment", "unserved")]


def test_the_service_gives_what_replay_does_through_a_kill(kafka_service, town, town_api, town_auditor):
    service, flags = kafka_service, ["--city", town.folder, "--notice", 1200, "--time-limit", 3, "--clock-speed", 60]
    worker = service.worker(*flags, "--clock-start", "2025-03-12T06:31:00").ready()
    now = service.clock()
    end = (int(now()) + 600) // 1800 * 1800 + 1800
    windows = generate(Network(town, Options()), end - 1800, 2, 10, 1)
    events = [to_event(party, town.zone) for window in windows for party in window.parties]
    wait_until(lambda: now() > end - 1700, "the window to open")
    service.send(*events)

    service.await_window(end - 1)
    first = service.records("window_summary")[-1]
    assert first["look_ahead"]["served"] > first["served"] > 0
    assert worker.metric("mtrs_gap_ratio") == first["look_ahead"]["gap"]
    worker.process.kill()
    service.worker(*flags, "--clock-start", "2025-03-12T06:31:00")
    service.await_outcomes(rider_ids(events))

    sent_at = datetime.fromtimestamp(end - 1700, UTC).isoformat()
    replayed = mtrs.replay(town_api, booked(events, {}, sent_at), **RULES).records
    assert decisions(service.records()) == decisions(replayed)
    assert audit_day(town_auditor, events, service.records())[0] > first["served"]
