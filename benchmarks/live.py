"""Mending on Porto, over Apache Kafka: a fifth of the vehicles are delayed or cancelled after rides are announced."""

import argparse
import tempfile
from collections import Counter
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.porto import demand
from tests.auditor.rides import Auditor, seconds
from tests.support import cities
from tests.support.broker import Kafka
from tests.support.live import Trial, disrupt
from tests.support.service import Service

# When the feeds change, as seconds after the window's end and a speed of the clock that gets there.
MOMENTS = {"before": (0, 1), "amid": (2400, 30)}


def _step(name: str, old: dict[str, Any], new: dict[str, Any]) -> str:
    if new["type"] == "unserved":
        return "4 unserved"
    if new["ride_id"] != old["ride_id"]:
        return "3 another car"
    was, now = ([s["departure"] for s in ride["stops"] if name in s["rider_ids"]] for ride in (old, new))
    return "1 other transit" if was == now else "2 other times"


def tell(trial: Trial) -> None:
    served = {name: ride for name, [ride] in trial.before.items() if ride["type"] == "assignment"}
    stranded, later_s = trial.stranded(trial.before), []
    for name in stranded:
        [new], [old] = trial.after[name], (each for each in served[name]["riders"] if each["rider_id"] == name)
        journey = (
            new["baseline"] if new["type"] == "unserved" else next(e for e in new["riders"] if e["rider_id"] == name)
        )
        later_s += [seconds(journey["arrival"]) - seconds(old["arrival"])] if journey else []
    steps = Counter(_step(name, served[name], trial.after[name][0]) for name in stranded)
    dropped = sum(trial.after[name][0]["type"] == "unserved" for name in served.keys() - stranded)
    print(
        f"  served {len(served)}; stranded {len(stranded)} without mending, {len(trial.stranded(trial.after))} with it"
    )
    print(f"  of those: {dict(sorted(steps.items()))}")
    print(
        f"  {len(later_s)} of those have a way there, a median of {median(later_s) / 60:.0f} min later than first told"
    )
    print(f"  unserved besides: {dropped}; mended in {trial.mend_s:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("moments", nargs="*", default=list(MOMENTS), help=f"some of {', '.join(MOMENTS)}")
    parser.add_argument("--seeds", type=int, default=2)
    arguments, city = parser.parse_args(), cities.porto()
    auditor = Auditor(city.folder, cities.porto_feeds())
    with tempfile.TemporaryDirectory() as name, Kafka(folder := Path(name)) as broker:
        broker.start()
        for moment in arguments.moments:
            for seed in range(1, arguments.seeds + 1):
                (after_s, speed), events = MOMENTS[moment], demand(1000, seed)
                with Service(broker.address, folder) as service:
                    trial = disrupt(
                        service, city, auditor, events, "--gap", 0.02, speed=speed, after_s=after_s, seed=seed
                    )
                    print(f"{moment}, seed {seed}")
                    tell(trial)
                    trial.changes.audit(
                        [e for e in events if e.get("kind") or e["id"] in trial.before], service.records()
                    )


if __name__ == "__main__":
    main()
