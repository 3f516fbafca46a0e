"""Cities built by earlier releases. Each sample is an invented village, with what its release made of some events."""

import json

import pytest

import mtrs
from matcher.base.options import Options
from matcher.rules.network import Network
from routing.city import FORMAT, City
from routing.roads import calibration
from streams.bookings.state import State
from streams.bookings.stored import entries
from tests.auditor.rides import Auditor, seconds
from tests.support import ROOT
from tests.support.cities import TOWN_END, stored_city
from tests.support.desk import Desk


def holds(new, old):
    """Whether all that was said before is said still. A record's id follows from all its fields."""
    if isinstance(old, dict):
        return all(holds(new[key], old[key]) for key in old if key != "id" or "type" not in old)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_city_of_each_format_opens_and_matches_as_it_did(cli, version, tmp_path, caplog):
    city = stored_city(version, tmp_path)
    matched = json.loads((tmp_path / "matched.json").read_text())
    result = mtrs.match(mtrs.load_city(city), matched["events"], TOWN_END)
    assert len(result.assignments) == 2 and holds(result.records[:-1], matched["records"])
    assert caplog.text.count("built by an earlier release") == (version < FORMAT)
    Auditor(city, [tmp_path / "village.zip"]).audit(matched["events"], result.records)
    (results := tmp_path / "results.jsonl").write_text("\n".join(map(json.dumps, result.records)))
    assert cli("report", "--city", city, results, "--out", tmp_path / "report.html")[0] == 0


@pytest.mark.parametrize("version", range(1, calibration.FORMAT + 1))
def test_a_calibration_of_each_format_gives_the_times_that_it_did(cli, version, tmp_path):
    city, stored = (
        stored_city(1, tmp_path),
        json.loads((ROOT / "tests" / "formats" / f"driving-{version}.json").read_text()),
    )
    (city / "driving.json").write_text(json.dumps(stored["calibration"]))
    (trips := tmp_path / "trips.json").write_text(json.dumps(stored["trips"]))
    assert cli("drive", "--city", city, trips)[1] == stored["times"]


def test_rides_that_the_first_release_announced_are_mended(tmp_path):
    """The sample is the log of that release's worker, up to its first decision."""
    stored = json.loads((ROOT / "tests" / "formats" / "log-2-rides.json").read_text())
    desk = Desk(Network(City(stored_city(1, tmp_path)), Options()), tmp_path)
    desk.state, desk.log = State("x"), []
    assert desk.fold(*stored["log"]) == stored["records"]
    desk.fold(entries.policy_entry(desk.state.policy._replace(mends=True)))
    rides = [record for record in stored["records"] if record["type"] == "assignment"]
    legs = [leg for ride in rides for each in ride["riders"] for leg in each["legs"] if "trip_id" in leg]
    desk.predict(
        "village", [{"trip": {"trip_id": leg["trip_id"], "schedule_relationship": "CANCELED"}} for leg in legs]
    )
    revised = [record for record in desk.mend(seconds(TOWN_END) + 60) if record.get("revision") == 2]
    assert [(each["driver_id"], each["cause"]) for each in revised] == [
        (ride["driver_id"], "transit") for ride in rides
    ]
    assert all(len(each) == 1 for each in desk.outcomes().values())
