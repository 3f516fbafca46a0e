"""An upgrade in mid-stream, on Apache Kafka: each release's worker and city, then this code on the same topics."""

import json
import tempfile
from pathlib import Path

import jsonschema

from benchmarks import release
from tests.auditor.rides import Auditor, seconds
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.service import Service, shifted, wait_until

RELEASES = ("ce1ac61", "047d77a", "3499f61")


def upgrade(service: Service, commit: str) -> None:
    home, events = release.home(commit), release.demand(200, 1)
    later = [shifted(event, 1800, id=f"{event['id']}+") for event in events]
    flags = ["--city", f"porto={home / 'porto'}", "--clock-start", "2024-09-11T07:25", "--clock-speed", 15]
    flags += ["--algorithm", "greedy"]
    service.send(*events, *later)
    apart = ("env", "-C", home, "-u", "PYTHONPATH")  # from this code
    old = service.worker(*flags, advises=True, launcher=apart, python=home / ".venv/bin/python").ready()
    wait_until(lambda: service.records("window_summary"), "the release's window", 300)
    old.process.kill()  # it may not have stored its snapshot
    old.process.wait()
    before = service.records()
    rides = sorted(service.records("assignment"), key=lambda ride: -seconds(ride["stops"][0]["departure"]))
    shared = next(ride for ride in rides if len(ride["riders"]) > 1)
    off = next(ride for ride in rides if ride is not shared)
    leaver = shared["riders"][0]["rider_id"]
    service.send({"type": "cancellation", "rider_id": leaver}, {"type": "cancellation", "driver_id": off["driver_id"]})

    new = service.worker(*flags, "--urgent", advises=True).ready()
    rider = next(event for event in events if event["id"] == shared["riders"][1]["rider_id"])
    service.send(urgent := shifted(rider, int(service.clock()() - seconds(rider["earliest_departure"])), id="urgent"))
    assert new.quote(later[0])[0] == 200
    outcomes = service.await_outcomes(cities.rider_ids([*events, *later, urgent]), 400)
    records = service.records()
    assert records[: len(before)] == before and all(len(each) == 1 for each in outcomes.values())
    revised = {each["driver_id"]: each for each in records if each.get("revision") == 2}
    assert revised[shared["driver_id"]]["riders"] == shared["riders"][1:] and not revised[off["driver_id"]]["riders"]
    assert outcomes[leaver][0]["reason"] == "cancelled" and not service.records("dead_letter")
    assert all(outcomes[each["rider_id"]][0].get("driver_id") != off["driver_id"] for each in off["riders"])
    assert "urgent" in [receipt.get("rider_id") for _, receipt in service.receipts]
    for record in records:
        jsonschema.validate(record, json.loads((home / "docs" / "schemas" / f"{record['type']}.json").read_text()))
    auditor, parties = Auditor(home / "porto", cities.porto_feeds()), {e["id"]: e for e in (*events, *later, urgent)}
    made = [each for each in records[len(before) :] if each.get("revision") == 1]
    for ride in made:
        auditor.check_ride(ride, parties[ride["driver_id"]], parties)
    print(
        f"{len(rides)} rides of {commit} stood or were revised, {len(made)} followed, each of {len(outcomes)} "
        f"riders has one outcome, and all {len(records)} records fit the release's schemas"
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name, Kafka(Path(name)) as broker:
        broker.start()
        for commit in RELEASES:
            with Service(broker.address, Path(name)) as each:
                upgrade(each, commit)
