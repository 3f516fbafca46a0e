"""Zones, answers and orders, with a real worker on Apache Kafka."""

from tests.support.feeds import STOPS
from tests.support.line import driver, iso, rider
from tests.support.service import wait_until
from tests.support.zones import around, zone, zone_file


def test_a_worker_runs_a_pilot(kafka_service, on_line, tmp_path):
    service, zones = kafka_service, zone_file(tmp_path, zone("far", around(30, 5)))
    flags = "--city", on_line.city.folder, "--clock-start", iso("07:31"), "--urgent", "--algorithm", "greedy"
    worker = service.worker(*flags, "--zones", zones, "--confirm-within", "15s", advises=True).ready()
    assert worker.quote(rider())[1]["detail"] == "outside_zone"
    service.send(rider("early", earliest_departure=iso("09:00"), phone="555-0100"))
    assert wait_until(lambda: service.receipts, "a receipt")[0][1]["detail"] == "outside_zone"
    zone_file(tmp_path, zone("home", around(*STOPS["Z"])))
    wait_until(lambda: worker.quote(rider())[1].get("possible"), "the new zone")

    tried, cars = [], [f"d{n}" for n in range(4)]

    def next_ride():
        def found():
            return [ride for ride in service.records("assignment") if ride["driver_id"] not in tried]

        tried.append((ride := wait_until(found, "another car")[0])["driver_id"])
        return ride

    def reply(ride, accept):
        service.send({"type": "ride_reply", "accept": accept} | {name: ride[name] for name in ("driver_id", "ride_id")})

    service.send(*(driver(name, home=(15, 4 + n)) for n, name in enumerate(cars)), rider())
    reply(next_ride(), False)
    next_ride()
    reply(next_ride(), True)
    order = {"type": "dispatch_order", "id": "o", "action": "move", "rider_id": "r"}
    service.send(order | {"id": "bad", "driver_id": tried[0]}, order)
    assert next_ride()["riders"][0]["order_id"] == "o"
    details = [each["detail"] for each in service.records("assignment") if "detail" in each]
    assert details[:3] == ["declined", "unconfirmed", "moved"]
    assert wait_until(lambda: service.records("dead_letter"), "a refusal")[0]["reason"].startswith(
        "driver_id: has declined"
    )
    wait_until(lambda: worker.metric("mtrs_reassignments_total", detail="moved") == 1, "the metric")
    assert (
        worker.log.read_text().count("the field 'phone' is ignored") == 1 and "555-0100" not in worker.log.read_text()
    )
