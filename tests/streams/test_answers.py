"""Receipts, quotes and urgent riders, from real workers on Apache Kafka."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor

import jsonschema
import pytest

from streams.bookings.model.log import Policy
from streams.bookings.stored import entries
from tests.auditor.rides import seconds
from tests.support import ROOT, line
from tests.support.cities import TOWN_START
from tests.support.feeds import STOPS
from tests.support.service import Service, shifted, wait_until

TOKEN = {"Authorization": "Bearer sesame"}
DOCUMENT = json.loads((ROOT / "docs" / "openapi.json").read_text())


@pytest.fixture(scope="module")
def running(apache_kafka, town, tmp_path_factory):
    """In real time, from 07:31. The second worker is a standby."""
    with Service(apache_kafka.address, tmp_path_factory.mktemp("answers")) as service:
        flags = ["--city", town.folder, "--clock-start", "2025-03-12T07:31", "--algorithm", "greedy", "--urgent"]
        flags += ["--quote-token", "sesame\n", "--quote-rate", 5, "--log-level", "debug"]
        workers = [service.worker(*flags, advises=True) for _ in range(2)]
        wait_until(lambda: sum(len(each.ready().regions()) for each in workers) == 1, "one worker to hold the region")
        yield service, *sorted(workers, key=lambda worker: not worker.regions())


@pytest.fixture(scope="module")
def riders(town_events):
    return [event for event in town_events if event["type"] == "rider_request"]


def quote(worker, body, **headers):
    """Every answer must be as the OpenAPI document says."""
    status, answer = worker.quote(body, **headers or TOKEN)
    described = DOCUMENT["paths"]["/v1/quote"]["post"]["responses"][str(status)]
    jsonschema.validate(
        answer, described["content"]["application/json"]["schema"] | {"components": DOCUMENT["components"]}
    )
    return status, answer


def receipts(service, count):
    wait_until(lambda: len({each["id"] for _, each in service.receipts}) >= count, "receipts")
    return list({each["id"]: each for _, each in service.receipts}.values())


def test_any_worker_quotes_and_nothing_is_booked(running, riders):
    service, holder, standby = running
    tomorrow = shifted(riders[0], 86_400)
    status, answer = quote(holder, tomorrow)
    assert status == 200 and answer["possible"] and answer["options"][0]["departure"] > "2025-03-13"
    assert quote(standby, {name: value for name, value in tomorrow.items() if name not in ("id", "type")})[1] == answer
    swapped = tomorrow | {"origin": {"lat": tomorrow["origin"]["lon"], "lon": tomorrow["origin"]["lat"]}}
    answer = quote(standby, swapped)[1]
    assert (answer["possible"], answer["reason"], answer["options"]) == (False, "unroutable", [])
    assert json.loads(holder.get("/v1/openapi.json")) == DOCUMENT
    assert not (service.receipts or holder.metric("mtrs_open_requests"))


def test_refusals_name_the_field_and_no_location_is_logged(running, riders):
    _, worker, _ = running
    rider = riders[1]
    for field, body in {
        "origin.lat": rider | {"origin": {"lat": 91, "lon": 0}},
        "region": rider | {"region": "atlantis"},
        "type": rider | {"type": "driver_offer"},
        "latest_arrival": rider | {"latest_arrival": "2025-03-12T01:00"},
        "earliest_departure": shifted(rider, 400 * 86_400),
        "record": json.dumps(rider).encode()[:-1],
    }.items():
        status, answer = quote(worker, body)
        assert (status, answer["field"]) == (400, field) and answer["error"].startswith(field)
    assert quote(worker, b" " * 70_000)[0] == 413
    assert [quote(worker, rider, Authorization=each)[0] for each in ("", "Bearer sésame", "Basic sesame")] == [401] * 3
    with socket.create_connection(("127.0.0.1", worker.port)) as client:  # a body where its headers should be
        client.sendall(b"POST /v1/quote HTTP/1.1\r\n" + json.dumps(rider["origin"]).encode() + b"\r\n\r\n")
        assert b" 400 " in client.recv(99)
    said = worker.log.read_text() + worker.get("/metrics")
    assert str(rider["origin"]["lat"]) not in said and "sesame" not in said


def test_receipts_come_at_once_and_urgent_riders_get_a_car_or_a_seat(running, town_events, riders, town_auditor):
    service, holder, _ = running
    soon = next(each for each in riders if each["mile"] == "first" and each["earliest_departure"] < "2025-03-12T08:00")
    lost = shifted(riders[0], 86_400, id="lost", origin={"lat": 1, "lon": 1})
    offers = [event for event in town_events if event.get("kind") == "designated"]
    service.send(*offers)
    receipts(service, len(offers))
    places = service.send(lost, lost, lost | {"seats": 2}, soon)
    *_, first, update, urgent = found = receipts(service, len(offers) + 3)
    for each in found:
        jsonschema.validate(each, json.loads((ROOT / "docs" / "schemas" / "receipt.json").read_text()))
    assert [each["source"]["offset"] for each in (first, update, urgent)] == [places[at][1] for at in (0, 2, 3)]
    assert (first["possible"], first["reason"], first["decision_by"][:10]) == (False, "unroutable", "2025-03-13")
    assert urgent["possible"] and seconds(urgent["decision_by"]) < seconds(TOWN_START) + 3000

    [ride] = service.await_outcomes([soon["id"]])[soon["id"]]
    town_auditor.check_ride(ride, next(e for e in offers if e["id"] == ride["driver_id"]), {soon["id"]: soon})
    service.send(soon | {"id": "friend"})
    [joined] = service.await_outcomes(["friend"])["friend"]
    assert (joined["cause"], joined["ride_id"], joined["riders"][:1]) == ("joined", ride["ride_id"], ride["riders"])
    wait_until(lambda: holder.metric("mtrs_urgent_riders_total") == 2, "the metric")
    assert holder.metric("mtrs_outcomes_total", outcome="served") == 2 and not service.records("window_summary")


def test_another_workers_policy_does_not_end_the_holders_receipts(running, riders):
    service, holder, _ = running
    policy, before = Policy("UTC", 1800, 300, 86_400, None, None, mends=True), len(receipts(service, 0))
    with service.producer() as producer:
        entry = entries.encode(entries.policy_entry(policy))
        written = service.run(producer.send_and_wait(service.options.log_topic("town"), entry))
    [again] = service.read("mtrs-log-town", written.offset + 1, written.offset + 2)
    assert entries.decode(again.value, "log").receipts
    service.send(shifted(riders[3], 86_400, id="after"))
    assert receipts(service, before + 1)[-1]["checked"] and holder.regions()


def test_a_topic_that_refuses_receipts_holds_up_nothing_else(running, riders):
    service, holder, _ = running
    service.configure("receipts", max_message_bytes=100)
    service.send(
        riders[4] | {"id": "unheard", "earliest_departure": "2025-03-12T07:40", "origin": {"lat": 1, "lon": 1}}
    )
    assert service.await_outcomes(["unheard"])["unheard"][0]["reason"] == "unroutable"
    wait_until(lambda: holder.metric("mtrs_receipts_lost_total") == 1, "the count")
    assert "receipts are being lost" in holder.log.read_text() and not holder.ready().metric("mtrs_restarts_total")
    service.configure("receipts", max_message_bytes=1048588)


def test_with_its_adviser_stuck_a_worker_says_so_and_receipts_go_out_unchecked(running, riders):
    service, holder, _ = running
    [adviser], before = holder.children("advice"), len(receipts(service, 0))
    adviser.suspend()
    service.send(later := shifted(riders[2], 86_400, id="later"))
    assert not receipts(service, before + 1)[-1]["checked"]
    status, answer = quote(holder, later)
    assert status == 503 and answer["error"].startswith("town cannot be quoted")
    adviser.kill()
    wait_until(lambda: holder.children("advice") not in ([], [adviser]), "another adviser")


def test_a_flood_is_refused_and_strangers_use_up_nothing(running, riders):
    *_, worker = running
    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(lambda _: worker.quote(riders[0])[0], range(100))) == {401}
        assert quote(worker, riders[0])[0] == 200
        assert set(pool.map(lambda _: quote(worker, riders[0])[0], range(120))) == {200, 429}
    assert worker.ready().metric("mtrs_quotes_total", status="429")


def test_where_all_are_served_the_quote_the_receipt_and_the_ride_agree(service, on_line):
    flags = "--clock-start", line.iso("07:55"), "--urgent", "--serve-all", "--algorithm", "greedy"
    worker = service.worker("--city", f"line={on_line.city.folder}", *flags, advises=True).ready()
    home = line.rider("home", "last") | {"origin": line.place(*STOPS["B"])}
    near = line.rider("near", door=(12.5, 20))
    [option], refusal = quote(worker, home)[1]["options"], quote(worker, near)[1]
    assert [leg["mode"] for leg in option["legs"] if leg["mode"] != "walk"] == ["car"]
    assert (refusal["reason"], refusal["baseline"]["legs"][0]["mode"]) == ("no_time_saving", "walk")

    service.send(line.driver("van", "any", by="12:00", max_rides=9))
    receipts(service, 1)
    service.send(home, near)
    assert {each.get("rider_id"): each["possible"] for each in receipts(service, 3)[1:]} == {
        "home": True,
        "near": False,
    }
    [ride], [unserved] = (service.await_outcomes([name])[name] for name in ("home", "near"))
    assert [leg["mode"] for leg in ride["riders"][0]["legs"]] == [leg["mode"] for leg in option["legs"]]
    assert unserved["message"] == refusal["message"]
