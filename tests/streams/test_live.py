"""Rides that follow late trains and late cars, on Apache Kafka."""

import json
import shutil
from datetime import datetime

import jsonschema

from tests.auditor.rides import seconds
from tests.support import ROOT
from tests.support.cities import PORTO_START, TOWN_START, demand
from tests.support.live import disrupt
from tests.support.service import wait_until


def test_porto_holds_when_a_fifth_of_its_vehicles_are_late_or_cancelled(porto, porto_auditor, kafka_service):
    events = demand(porto, PORTO_START, 200)
    trial = disrupt(kafka_service, porto, porto_auditor, events, "--algorithm", "greedy")
    records = kafka_service.records()
    trial.changes.audit(events, records)
    assert len(stranded := trial.stranded(trial.before)) > 20 and not trial.stranded(trial.after)
    assert sum(trial.after[name][0]["type"] == "assignment" for name in stranded) > len(stranded) / 2
    for record in records:
        jsonschema.validate(record, json.loads((ROOT / "docs" / "schemas" / f"{record['type']}.json").read_text()))
    assert stranded <= {each.get("rider_id") for each in kafka_service.statuses() if each["revision"] > 2}
    worker, revisions = trial.worker, sum(record.get("revision", 1) > 1 for record in records)
    assert worker.metric("mtrs_revisions_total", cause="transit") == revisions
    assert worker.metric("mtrs_realtime_updates_total") == len(trial.changes.delays)
    assert (
        worker.metric("mtrs_realtime_in_use") == 2 and '"level":"error","logger":"streams' not in worker.log.read_text()
    )


def test_reports_mend_rides_move_the_metrics_and_calibrate_the_city(kafka_service, town, cli, tmp_path):
    service, events = kafka_service, demand(town, TOWN_START, 60)
    service.send(*events)
    worker = service.worker(
        "--city", town.folder, "--window", "90m", "--clock-start", "2025-03-12T07:29:50", "--algorithm", "greedy"
    )
    wait_until(lambda: service.records("window_summary"), "the window", 240)
    rides = [
        ride
        for ride in service.records("assignment")
        if seconds(ride["stops"][-1]["departure"]) - seconds(ride["stops"][0]["departure"]) < 2400
    ]
    worker.children()[0].kill()  # the mender must start another solver

    def report(ride, stop):
        """Everything takes twice as long as planned."""
        at = 2 * seconds(ride["stops"][stop]["departure"]) - seconds(ride["stops"][0]["departure"])
        return {
            "type": "ride_progress",
            "driver_id": ride["driver_id"],
            "stop": stop,
            "at": datetime.fromtimestamp(at, town.zone).isoformat(),
        }

    (reports := tmp_path / "reports.jsonl").write_text(
        "".join(json.dumps(report(ride, stop)) + "\n" for ride in rides for stop in range(len(ride["stops"])))
    )
    service.send(*(report(ride, stop) for ride in rides for stop in (0, 1)))
    wait_until(
        lambda: sum(each["cause"] == "traffic" for each in service.records("assignment")) > len(rides) / 2, "revisions"
    )
    assert cli("send", *service.flags, reports)[0] == 0
    sent = sum(len(ride["stops"]) + 2 for ride in rides)
    wait_until(lambda: worker.metric("mtrs_events_total", type="ride_progress") == sent, "the reports")
    wait_until(lambda: worker.metric("mtrs_driving_seconds_total", time="real"), "the metric")
    real_s, planned_s = (worker.metric("mtrs_driving_seconds_total", time=time) for time in ("real", "planned"))
    assert 1.8 < real_s / planned_s < 2.2 and not service.records("dead_letter")

    (results := tmp_path / "results.jsonl").write_text("\n".join(map(json.dumps, service.records())))
    city = shutil.copytree(town.folder, tmp_path / "city")
    status, _, said = cli("city", "calibrate", "--city", city, "--rides", results, "--rides", reports)
    assert status == 0 and "calibrated" in said
    trip = {
        "start": rides[0]["stops"][0]["departure"],
        "origin": events[0]["origin"],
        "destination": events[0]["destination"],
    }
    (trips := tmp_path / "trip.jsonl").write_text(json.dumps(trip))
    [times] = cli("drive", "--city", city, trips)[1]
    assert 1.6 < times["duration_s"] / times["free_flow_s"] < 2.4
    assert cli("report", "--city", city, results, "--geojson", tmp_path / "map.json")[0] == 0
    features = json.loads((tmp_path / "map.json").read_text())["features"]
    assert any("traffic" in each["properties"].get("revised_for", ()) for each in features)
