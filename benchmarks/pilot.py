"""A pilot in Porto, in the zones of `examples/`: a simulated day, and its feed in a journey planner.

The planner needs Java 21 or later, in JAVA_HOME.
"""

import argparse
import functools
import json
import os
import shutil
import tempfile
import time
from collections import Counter
from pathlib import Path

import requests

from benchmarks.day import halves
from matcher.rules.network import Network
from mtrs import cli
from mtrs.commands.processes import await_port, free_port, running
from mtrs.scoring.figures import scorecard
from mtrs.terminal.scorecard import tables
from simulation import feeder
from simulation.day import Simulation
from simulation.demand import generate
from simulation.options import SimulationOptions
from streams.account.history import History
from streams.solver.zones import zones_in
from tests.auditor.pilot import audit_pilot
from tests.auditor.rides import Auditor, seconds
from tests.auditor.shifts import at_once, audit_announced
from tests.support import ROOT, cities, java

ZONES, DAY = ROOT / "examples" / "porto-zones.geojson", cities.PORTO_START[:10]
WINDOWS, RIDERS, VANS = 26, 30, 12
BREAKS = [("09:30", "11:00", 900), ("12:00", "14:30", 2700), ("16:00", "16:15", 900)]
OTP = "org.opentripplanner:otp:2.6.0:jar:shaded"
QUERY = """{ plan(from: {lat: %s, lon: %s}, to: {lat: %s, lon: %s}, date: "%s", time: "%s", transportModes: [
  {mode: WALK}, {mode: TRANSIT}, {mode: FLEX, qualifier: ACCESS}, {mode: FLEX, qualifier: EGRESS}]) {
  itineraries { legs { route { longName } to { name } pickupBookingInfo { message } } } } }"""


def day(seed: int, out: Path | None) -> None:
    city, (calibration, unseen), start = cities.porto(), halves(seed), seconds(f"{DAY}T06:00:00+01:00")
    options = SimulationOptions(seed=seed, declines=0.1, silences=0.02, confirm_within="2m", urgent=True, time_limit=3)
    zones = zones_in(ZONES, city)
    plain, network = (Network(city, options, calibration=each).within(zones) for each in (None, calibration))
    draws = functools.partial(feeder.FeederDraws, feeder.survey(plain, start, len(zones)))
    windows = generate(plain, start, WINDOWS, RIDERS, seed, VANS, draws)
    events = [feeder.event_of(party, city.zone) for window in windows for party in window.parties]
    for at, van in enumerate(each for each in events if "max_rides" in each):
        van["breaks"] = [
            {"start": f"{DAY}T{a}+01:00", "end": f"{DAY}T{b}+01:00", "duration_s": s} for a, b, s in BREAKS
        ]
        van["zones"] = [zones[at].id] if at < len(zones) else []
    started, lived = time.monotonic(), Simulation(network, options, None, None, unseen)
    records, taken_s = list(lived.live(events)), time.monotonic() - started
    if out:
        out.write_text("\n".join(map(json.dumps, records)))
    assert not lived.rejected and not [each for each in records if each["type"] == "dead_letter"]
    audit_announced(Auditor(city.folder, cities.porto_feeds(), calibration.model_dump()), events, records)
    audit_pilot(events, records, json.loads(ZONES.read_text()), city.zone)
    assert not at_once(records)
    card = scorecard(network, history := History.of(city.zone, records), options)
    for title, rows in tables(card).items():
        print(title, *(" | ".join(row) for row in rows), "", sep="\n")
    refused = [ride.revisions[-2]["riders"] for ride in history.rides() if "detail" in ride.last]
    fates = {each["rider_id"]: each["outcome"] for each in history.of_type("rider_fate")}
    ends = Counter(fates[name] for name in {each["rider_id"] for riders in refused for each in riders})
    print(f"Passed the auditor. {taken_s:.0f} s. Riders of the {len(refused)} rides that were refused: {dict(ends)}")


def planner(folder: Path, artifact: str) -> None:
    """The zones' own feed beside the metro's: trips must use it while a zone is open, and only then."""
    words = "--city", cities.porto().folder, "--zones", ZONES, "--out", folder / "flex-gtfs.zip"
    assert not cli.main(["export", "gtfs-flex", *map(str, words)])
    print("The validator says", notices := java.gtfs_notices(folder / "flex-gtfs.zip"))
    assert "ERROR" not in notices.values()
    for source in (cities.porto_roads(), cities.porto_feeds()[0]):
        shutil.copy(source, folder)
    (folder / "otp-config.json").write_text('{"otpFeatures": {"FlexRouting": true}}')
    (folder / "build-config.json").write_text(f'{{"transitServiceStart": "{DAY}", "transitServiceEnd": "2024-09-20"}}')
    [jar], port, log = java.fetch(artifact, transitive=False).glob("*.jar"), free_port(), folder / "otp.log"
    command = [Path(os.environ["JAVA_HOME"], "bin", "java"), "-Xmx3g", "-jar", jar, "--build", "--serve", folder]
    door, office = (41.145, -8.535), (41.161, -8.628)
    with running([*command, "--bindAddress", "127.0.0.1", "--port", str(port)], log) as otp:
        await_port(port, otp, log, 600)
        for ends, date, is_open in (
            (door + office, DAY, True),
            (office + door, DAY, True),
            (door + office, "2024-09-14", False),
        ):
            url, query = f"http://127.0.0.1:{port}/otp/gtfs/v1", QUERY % (*ends, date, "08:00")
            found = requests.post(url, json={"query": query}, timeout=120).json()["data"]["plan"]["itineraries"]
            ours = [each["legs"] for each in found if any(leg["pickupBookingInfo"] for leg in each["legs"])]
            print(
                date,
                f"{len(ours)} of {len(found)} trips use it",
                [leg for legs in ours[:1] for leg in legs if leg["route"]],
            )
            assert bool(ours) == is_open


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["day", "planner"], help="day, planner")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--out", type=Path, help="for the day's records")
    parser.add_argument("--otp", default=OTP, help="its Maven coordinates")
    arguments = parser.parse_args()
    if "day" in arguments.parts:
        day(arguments.seed, arguments.out)
    if "planner" in arguments.parts:
        with tempfile.TemporaryDirectory() as folder:
            planner(Path(folder), arguments.otp)


if __name__ == "__main__":
    main()
