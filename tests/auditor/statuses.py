"""Check what people were told against the results alone."""

import json
import re
from collections import defaultdict
from datetime import datetime
from itertools import pairwise

import jsonschema

from tests.support import ROOT

SCHEMA = jsonschema.Draft202012Validator(json.loads((ROOT / "docs" / "schemas" / "booking_status.json").read_text()))


def audit_statuses(statuses, results, late_s=0):
    """Of a run that is over, in which no id was used on two days. Whoever waits hears at most `late_s` late."""
    told = defaultdict(list)
    for each in statuses:
        SCHEMA.validate(each)
        assert not re.search(r"--|[a-z]_[a-z]", each["text"]), each
        told[("rider", each["rider_id"]) if "rider_id" in each else ("driver", each["driver_id"])].append(each)
    for own in told.values():
        for before, after in pairwise(own):
            assert before["revision"] < after["revision"] and before["text"] != after["text"], after
            if "decision_by" in before:
                overdue = datetime.fromisoformat(after["at"]) - datetime.fromisoformat(before["decision_by"])
                assert overdue.total_seconds() <= late_s, after

    rides, truth = {}, {}
    for each in results:
        if each["type"] == "assignment":
            assert each["revision"] > rides.get(each["ride_id"], {"revision": 0})["revision"]
            rides[each["ride_id"]] = each
        elif each["type"] == "unserved":
            truth["rider", each["rider_id"]] = "cancelled" if each["reason"] == "cancelled" else "unserved"
        elif each["type"] == "offer_closed":
            truth["driver", each["driver_id"]] = "cancelled" if each["reason"] == "cancelled" else "closed"
    for ride in (each for each in rides.values() if each["riders"]):
        last = told["driver", ride["driver_id"]][-1]
        is_over = last["at"] >= ride["stops"][-2]["departure"]  # as when an outage has held up a change of theirs
        truth["driver", ride["driver_id"]] = "closed" if is_over and "change_refused" in last else "assigned"
        assert last["status"] == "closed" or last["rides"][-1]["stops"] == ride["stops"]
        for rider in ride["riders"]:
            truth["rider", rider["rider_id"]], last = "assigned", told["rider", rider["rider_id"]][-1]
            assert last["ride_id"] == ride["ride_id"] and last["journey"].items() <= rider.items()
    assert {who: own[-1]["status"] for who, own in told.items()} == truth
