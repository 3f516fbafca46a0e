"""Real workers, as operators and integrators meet them."""

import base64
import json
import shutil
import subprocess
import sys

import jsonschema
import pytest
from aiokafka.admin import NewPartitions, NewTopic

from mtrs.commands.processes import running
from routing.build import build_city
from streams.kafka.cluster import clients
from tests.auditor.rides import Auditor, seconds
from tests.conftest import need
from tests.support import ROOT
from tests.support.cities import TOWN_START, rider_ids
from tests.support.service import due_soon, shifted, wait_until


def clock(speed=200):
    return "--clock-start", TOWN_START, "--clock-speed", speed, "--window", "10m"


def test_a_bookings_life_among_bad_records(service, town, town_events, town_auditor, cli, tmp_path):
    first = town_events[0]
    bad = {
        "record: not JSON": b"{",
        "record: empty": None,
        "record: 900000 bytes": b"x" * 900_000,
        "origin.lat": first | {"origin": {"lat": float("nan"), "lon": 0}},
        "region": first | {"region": "atlantis"},
        "earliest_departure: beyond": shifted(first, 400 * 86_400),
    }
    places = dict(zip(service.send(*bad.values()), bad, strict=True))
    (path := tmp_path / "events.json").write_text(json.dumps([*town_events, {"type": "?"}]))
    assert cli("send", *service.flags, path)[0] == 1
    worker = service.worker("--city", town.folder, *clock(), "--time-limit", 1)
    ride = wait_until(
        lambda: [ride for ride in service.records("assignment") if len(ride["riders"]) > 1], "a shared ride", 240
    )[0]
    leaver = ride["riders"][0]["rider_id"]
    service.send({"type": "cancellation", "rider_id": leaver})
    service.await_outcomes(rider_ids(town_events))
    wait_until(lambda: service.outcomes()[leaver][0].get("reason") == "cancelled", "the cancellation")
    [revised] = [each for each in service.records("assignment") if each["revision"] == 2]
    assert revised["riders"] == ride["riders"][1:]
    originals = [
        r
        for r in service.records()
        if r.get("revision", 1) == 1 and r.get("reason") != "cancelled" and r["type"] != "window_summary"
    ]
    town_auditor.audit(town_events, originals)

    letters = {(letter["topic"], letter["offset"]): letter for letter in service.records("dead_letter")}
    assert letters.keys() == places.keys() and all(letters[at]["reason"].startswith(places[at]) for at in places)
    assert b"{" in [base64.b64decode(letter["raw"]) for letter in letters.values()]
    wait_until(lambda: service.records("offer_closed"), "an offer to lapse")
    for record in (*town_events, *service.records()):
        jsonschema.validate(record, json.loads((ROOT / "docs" / "schemas" / f"{record['type']}.json").read_text()))
    ends = [seconds(summary["window_end"]) for summary in service.records("window_summary")]
    assert ends == sorted(set(ends)) and not any(end % 600 for end in ends)
    assert (
        cli("tail", *service.flags, "--count", 3)[1] == [r for r in service.records() if r["type"] != "dead_letter"][:3]
    )

    # The example consumer tells each person once, even if the whole topic is delivered again.
    said = [each.value for each in service.read("booking-status")]
    service.write("booking-status", *said, json.dumps({"id": "", "driver_id": "end", "text": ""}).encode())
    example = [sys.executable, ROOT / "examples" / "notify.py", service.broker, service.prefix + "booking-status"]
    with running(example, told := tmp_path / "told"):
        wait_until(lambda: '"end"' in told.read_text(), "the example")
    messages = [json.loads(line) for line in told.read_text().splitlines()]
    texts = [each["text"] for each in messages if each["to"] == leaver]
    assert [text[:15] for text in (texts[0], *texts[-2:])] == ["We have your re", "You have a ride", "Your trip on We"]
    assert sum("ride on" in each["text"] for each in messages if each["to"] == revised["riders"][0]["rider_id"]) == 1
    named = {places[at]: letter.get("rider_id") for at, letter in letters.items()}
    assert named == {reason: None if reason.startswith("record") else first["id"] for reason in bad}

    assert worker.get("/healthz") and all("level" in json.loads(line) for line in worker.log.read_text().splitlines())
    assert str(first["origin"]["lat"]) not in worker.log.read_text() + worker.get("/metrics")


def test_two_workers_share_four_regions_and_a_stuck_one_delays_no_other(kafka_service, town, town_events):
    service, regions = kafka_service, ("a", "b", "c", "São João")
    flags = [*(f"--city={region}={town.folder}" for region in regions), *clock(100), "--algorithm", "greedy"]
    first = service.worker(*flags).ready()
    now, sent = service.clock(), []

    def feed(round_):
        for region in regions:
            events = [e | {"id": f"{e['id']}{region}{round_}"} for e in due_soon(town_events, now(), region=region)]
            service.send(*events)
            sent.extend(rider_ids(events))

    feed(1)
    second = service.worker(*flags)
    wait_until(lambda: len(first.regions()) == len(second.regions()) == 2, "the regions to be shared", 240)
    assert first.regions() | second.regions() == set(regions)

    stuck = wait_until(lambda: (children := second.children())[1:] and children, "both solvers")[0]
    stuck.suspend()
    since = now()

    def deciding():
        return {
            each["region"] for each in service.records("window_summary") if seconds(each["window_end"]) > since + 600
        }

    wait_until(lambda: len(deciding()) >= 3, "the other regions to decide")
    assert len(deciding()) == 3
    stuck.resume()

    feed(2)
    first.process.kill()
    assert all(len(outcomes) == 1 for outcomes in service.await_outcomes(sent).values())
    assert second.regions() == set(regions)


def test_a_new_build_and_a_restart_lose_no_open_request(kafka_service, town, town_files, town_events, cache, tmp_path):
    service, folder = kafka_service, shutil.copytree(town.folder, tmp_path / "city")
    flags = ("--city", f"x={folder}", *clock(), "--algorithm", "greedy")
    worker = service.worker(*flags).ready()
    now = service.clock()
    service.send(*due_soon(town_events, now() + 3000))
    (stations := tmp_path / "stations.csv").write_text(
        "name,lat,lon\n" + "".join(f"New {s.name},{s.point.lat},{s.point.lon}\n" for s in town.stations)
    )
    build_city(town_files[0], town_files[1:], folder, cache, station_file=stations)
    service.await_outcomes(rider_ids(town_events))
    assert {ride["station"]["name"][:4] for ride in service.records("assignment")} == {"New "}

    later = [event | {"id": event["id"] + "+"} for event in due_soon(town_events, now() + 1800)]
    service.send(*later)
    windows = len(service.records("window_summary"))
    wait_until(lambda: len(service.records("window_summary")) > windows + 1, "a snapshot that holds them")
    worker.process.terminate()
    assert worker.process.wait(30) == 0
    assert service.read("mtrs-log-x", 0, 3) == []  # trimmed

    service.worker(*flags)
    assert all(len(each) == 1 for each in service.await_outcomes(rider_ids(later)).values())
    other_clock = service.worker("--city", f"x={folder}", *clock(7))
    assert other_clock.process.wait(120) == 2 and "--clock-speed 200" in other_clock.log.read_text()


def test_a_running_worker_takes_up_a_calibration(
    kafka_service, town, calibrated_town, town_files, town_events, tmp_path
):
    service, folder = kafka_service, shutil.copytree(town.folder, tmp_path / "city")
    worker = service.worker("--city", f"x={folder}", *clock(), "--algorithm", "greedy").ready()
    assert wait_until(lambda: service.records("window_summary"), "a window")[0]["travel_times"] == "free-flow"
    assert "optimistic" in worker.log.read_text()
    calibrated_town.calibration().save(folder)
    service.send(*(events := due_soon(town_events, service.clock()() + 600)))
    service.await_outcomes(rider_ids(events))
    Auditor(folder, town_files[1:]).audit(events, service.records("assignment") + service.records("unserved"))
    assert service.records("assignment") and service.records("window_summary")[-1]["travel_times"] == "calibrated"


def test_a_worker_warns_of_a_feeds_end_and_notices_partitions_that_it_was_not_dealt(kafka_service, town):
    service, topic = kafka_service, kafka_service.prefix + "rider-requests"
    worker = service.worker("--city", town.folder, "--algorithm", "greedy", "--clock-start", "2099-12-25T12:00").ready()
    wait_until(lambda: '"days_left":6' in worker.log.read_text(), "the warning")
    assert worker.metric("mtrs_timetable_remaining_seconds") == 6 * 86_400

    async def grow():
        async with clients.producer(service.options) as producer:
            await producer.send_and_wait(topic, b"{", partition=1)

    service.admin(lambda client: client.create_partitions({topic: NewPartitions(2)}))
    service.run(grow())
    [letter] = wait_until(lambda: service.records("dead_letter"), "the new partition's record")
    assert letter["partition"] == 1


@pytest.mark.parametrize(
    ("topic", "partitions", "config", "message"),
    [
        ("mtrs-log-town", 2, {}, "needs exactly 1"),
        ("mtrs-log-town", 1, {}, "could be lost"),
        ("mtrs-clock", 1, {"cleanup.policy": "compact"}, "could be lost"),
    ],
)
def test_a_topic_with_unsafe_settings_is_explained(kafka_service, town, cli, topic, partitions, config, message):
    async def create(client):
        await client.create_topics([NewTopic(kafka_service.prefix + topic, partitions, 1, topic_configs=config)])
        return await client.list_topics()

    wait_until(lambda: kafka_service.prefix + topic in kafka_service.admin(create), "the topic")
    status, _, said = cli("serve", *kafka_service.flags, "--city", town.folder, "--port", 0)
    assert status == 2 and topic in said and message in said


def test_the_manuals_round_trip_with_kcat(kafka_service, town):
    need(shutil.which("kcat"), "kcat is not installed")
    script = (
        (ROOT / "docs" / "events.md").read_text().partition("## A round trip")[2].split("```")[3].removeprefix("sh")
    )
    for ours, theirs in {"127.0.0.1:9092": kafka_service.broker, "-t ": f"-t {kafka_service.prefix}"}.items():
        script = script.replace(ours, theirs)
    kafka_service.worker("--city", town.folder, *clock())
    answer = subprocess.run(["sh", "-e", "-c", script], capture_output=True, check=True, timeout=240)
    assert [json.loads(line)["driver_id"] for line in answer.stdout.splitlines()] == ["d1"]
