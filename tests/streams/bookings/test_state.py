"""A booking's life, driven with integers. Windows end every 1800 s, and notice is 300 s."""

import itertools
import json
from datetime import UTC
from types import SimpleNamespace

import pytest

from matcher.base.model import Driver, Rider
from routing.base.errors import InputError
from routing.base.geo import Point
from routing.base.spelling import to_iso
from streams.bookings.model.log import Policy, Rewind, Source
from streams.bookings.state import State
from streams.bookings.stored import entries
from streams.bookings.stored.snapshots import read_snapshot, write_snapshot
from streams.wire.events import Cancel
from streams.wire.records import seconds
from tests.support import ROOT

HERE, DAY = Point(1.0, 2.0), 86_400


def rider(name="r", leaves=3000, **changes):
    return Rider(name, "first", HERE, HERE, leaves, leaves + 6000, **changes)


def driver(name="d", **changes):
    return Driver(name, "designated", "first", HERE, HERE, changes.pop("leaves", 0), **changes)


def transit(*leaves):
    return [[time, {"departure": time}] for time in leaves]


def ride(name, *riders, leave_by=3000, over=9000):
    """The car leaves one stop a second, and the station at `over`."""
    place, actions = {"lat": 1.0, "lon": 2.0}, ["start", *["pickup"] * len(riders), "dropoff", "end"]
    times = [to_iso(over + at - len(riders) - 1, UTC) for at in range(len(actions))]
    stops = [
        {"action": action, "rider_ids": ids, **place, "kerb": place, "arrival": at, "departure": at}
        for action, ids, at in zip(actions, [[], *([each] for each in riders), list(riders), []], times, strict=True)
    ]
    span = {"departure": times[1], "arrival": times[-2]}
    journey = {**span, "duration_s": len(riders), "legs": [{"mode": "car", "from": place, "to": place, **span}]}
    return {
        "assignment": {
            "driver_id": name,
            "kind": "designated",
            "mile": "first",
            "incurred_distance_m": 100 * (len(stops) - 1),
            "station": {"id": "s", "name": "S", **place, "feed": None},
            "stops": stops,
            "riders": [{"rider_id": each, "seats": 1, **journey, "baseline": None} for each in riders],
        },
        "between_m": [[40 + 60 * (b - a) for b in range(len(stops))] for a in range(len(stops))],
        "over": over,
        "transit": {each: transit(leave_by) for each in riders},
    }


class Log:
    """Every step is also folded by a second state that is restored from a snapshot first. They must agree."""

    def __init__(self, max_open=100, twin=True):
        self.typed, self.inputs, self.twin = State("x"), itertools.count(), twin
        self.fold(entries.policy_entry(Policy("UTC", 1800, 300, DAY, 30 * DAY, max_open)))

    @property
    def state(self):
        """As it is stored."""
        return SimpleNamespace(**json.loads(json.dumps(write_snapshot(self.typed))))

    def fold(self, entry, appended_ms=0):
        twin, offset = self.twin and read_snapshot(State, vars(self.state)), self.typed.offset + 1
        records = self.typed.fold(entries.decode(entries.encode(entry), "log"), offset, appended_ms)
        assert not twin or json.dumps(
            twin.fold(entries.decode(entries.encode(entry), "log"), offset, appended_ms)
        ) == json.dumps(records)
        return records

    def send(self, *parties, at=10, source=None):
        sources = (source or Source("in", 0, next(self.inputs), at) for _ in parties)
        return [
            r
            for party, s in zip(parties, sources, strict=True)
            for r in self.fold(entries.event_entry(party, at, s, ""))
        ]

    def tick(self, end):
        records = self.fold(entries.tick_entry(end))
        self.window, self.versions = self.typed.due()
        return records

    def due(self, end):
        self.tick(end)
        return sorted(party.id for party in (*self.window.riders, *self.window.drivers))

    def decide(self, *rides, unserved=(), unused=(), appended_ms=0):
        verdict = {
            "versions": {":".join(key): version for key, version in self.versions.items()},
            "rides": rides,
            "unserved": [{"id": i, "reason": reason, "message": "", "transit": t} for i, reason, t in unserved],
            "unused": [{"id": i, "reason": reason, "message": ""} for i, reason in unused],
            "method": {"objective": "min-drivers"},
            "lower_bound": len(rides),
            "optimal": True,
            "effort": {},
        }
        header = {"window_end": self.window.end, "at": self.window.end + 5, "deadline_ms": 1000}
        return [
            record
            for piece in entries.pieces("decision", verdict, **header)
            for record in self.fold(piece, appended_ms)
        ]


def brief(records):
    def one(record):
        match record["type"]:
            case "assignment":
                return record["driver_id"], record["revision"], [each["rider_id"] for each in record["riders"]]
            case "dead_letter":
                return record["reason"].partition(":")[0]
        return record.get("rider_id") or record["driver_id"], record["reason"]

    return [one(record) for record in records if record["type"] != "window_summary"]


@pytest.fixture
def log():
    return Log()


def solving(log):
    log.send(rider("a"), rider("b"), driver())
    log.tick(1800)
    return log


def test_a_request_is_held_until_the_last_window_that_gives_notice(log):
    log.send(rider("soon", 3899), rider("later", 3900), driver(), driver("tomorrow", leaves=DAY))
    assert log.due(1800) == ["d", "soon"]
    assert log.due(3600) == ["d", "later", "soon"]


def test_backlog_joins_the_next_window(log):
    log.send(rider(), at=1800)
    assert (log.due(1800), log.due(3600)) == ([], ["r"])


def test_an_unmatched_rider_waits_only_while_transit_will(log):
    log.send(rider("patient"), rider("hurried"), rider("hopeless"), driver(), driver("old"))
    log.tick(1800)
    unserved = [
        ("patient", "no_driver", transit(3000, 3900)),
        ("hurried", "outcompeted", transit(3000, 3899)),
        ("hopeless", "no_time_saving", transit(9000)),
    ]
    records = log.decide(unserved=unserved, unused=[("d", "unused"), ("old", "lapsed")])
    assert brief(records) == [("hurried", "outcompeted"), ("hopeless", "no_time_saving"), ("old", "lapsed")]
    assert records[0]["baseline"] == {"departure": 3000}
    assert (records[-1]["riders"], records[-1]["carried_over"]) == (3, 1)
    assert log.due(3600) == ["d", "patient"]


def test_repeats_updates_and_decided_ids(log):
    assert log.send(rider(), rider(), rider(seats=2), driver("r")) == []
    log.tick(1800)
    assert [each.seats for each in log.window.riders] == [2]
    log.send(rider(seats=2), at=1801)
    assert brief(log.decide(ride("r", "r"))) == [("r", 1, ["r"])]
    assert brief(log.send(rider(seats=2), rider(seats=3), at=1900)) == ["id"]


def test_a_batch_is_folded_in_order(log):
    parties = (rider(), rider(seats=2), driver(), Cancel("driver", "d"))
    events = [entries.event_entry(each, 10, Source("in", 0, n, 10), "") for n, each in enumerate(parties)]
    assert brief(log.fold(entries.batch_entry([json.dumps(event).encode() for event in events]))) == [
        ("d", "cancelled")
    ]
    assert log.due(1800) == ["r"] and log.window.riders[0].seats == 2


def test_input_forwarded_twice_does_not_undo_an_update(log):
    log.send(rider(), rider(seats=2))
    log.send(rider(), source=Source("in", 0, 0, 10))
    assert log.state.open["rider:r"]["party"]["seats"] == 2
    log.send(rider("new"), source=Source("in", 0, 0, 11))  # the topic was made anew
    assert "rider:new" in log.state.open


def test_events_that_overtake_each_other_on_other_partitions(log):
    log.send(rider(seats=2), source=Source("in", 1, 0, 20))
    log.send(Cancel("rider", "gone"), source=Source("in", 1, 1, 20))
    assert brief(log.send(rider(), rider("gone"), Cancel("driver", "nobody"), at=15)) == [("gone", "cancelled")]
    assert brief(log.tick(1800)) == ["driver_id"]
    assert [each.seats for each in log.window.riders] == [2]


def test_cancelling_before_a_solve(log):
    records = log.send(rider(), driver(), Cancel("rider", "r"), Cancel("driver", "d"), Cancel("rider", "r"), rider())
    assert brief(records) == [("r", "cancelled"), ("d", "cancelled")]
    assert log.due(1800) == []


@pytest.mark.parametrize(
    ("change", "decided", "still_open"),
    [
        (Cancel("rider", "a"), [("d", 1, ["b"])], []),
        (rider("a", seats=2), [("d", 1, ["b"])], ["a"]),
        (Cancel("driver", "d"), [("a", "no_driver"), ("b", "no_driver")], []),
        (driver(seats=1), [("a", "no_driver"), ("b", "no_driver")], ["d"]),
    ],
)
def test_changes_during_a_solve(log, change, decided, still_open):
    solving(log).send(change, at=1802)
    records = log.decide(ride("d", "a", "b"))
    assert brief(records) == decided
    assert (records[-1]["status"], records[-1]["lower_bound"]) == ("feasible", None)
    assert log.due(3600) == still_open


def test_a_riders_cancellation_leaves_the_others_times_alone(log):
    first = solving(log).decide(ride("d", "a", "b"))[0]
    second, cancelled = log.send(Cancel("rider", "a"), at=1900)
    assert brief([second, cancelled]) == [("d", 2, ["b"]), ("a", "cancelled")] and second["id"] != first["id"]
    assert [(seconds(stop["arrival"]) - 8997, stop["rider_ids"]) for stop in second["stops"]] == [
        (0, []),
        (2, ["b"]),
        (3, ["b"]),
        (4, []),
    ]
    assert second["incurred_distance_m"] == 360
    assert brief(log.send(Cancel("rider", "a"), Cancel("rider", "b"), Cancel("driver", "d"), at=1900)) == [
        ("d", 3, []),
        ("b", "cancelled"),
    ]


@pytest.mark.parametrize(
    ("leave_by", "told", "pool"), [(3900, [], ["a", "b"]), (3899, [("a", "no_driver"), ("b", "no_driver")], [])]
)
def test_a_drivers_cancellation(log, leave_by, told, pool):
    solving(log).decide(ride("d", "a", "b", leave_by=leave_by))
    assert brief(log.send(Cancel("driver", "d"), at=1900)) == [("d", 2, []), ("d", "cancelled"), *told]
    assert log.due(3600) == pool


def test_an_overdue_ride_is_called_off_once(log):
    solving(log).decide(ride("d", "a", "b", leave_by=6000))
    overdue = entries.overdue_entry(["d", "unknown"], 3700)
    assert brief(log.fold(overdue)) == [("d", 2, []), ("d", "lapsed")]
    assert log.fold(overdue) == [] and log.due(5400) == ["a", "b"]


def test_a_ride_that_is_over_cannot_be_cancelled(log):
    solving(log).decide(ride("d", "a", "b"))
    assert brief(log.send(Cancel("rider", "a"), Cancel("driver", "d"), at=9000)) == ["rider_id", "driver_id"]


def test_an_old_riders_cancellation_leaves_a_reused_driver_id_alone(log):
    solving(log).decide(ride("d", "a", "b"))
    log.tick(DAY + 1800)
    log.send(rider("c", DAY + 4000), driver(leaves=DAY), at=DAY + 1900)
    log.tick(DAY + 3600)
    assert brief(log.decide(ride("d", "c", over=2 * DAY))) == [("d", 1, ["c"])]
    assert brief(log.send(Cancel("rider", "a"), at=DAY + 3700)) == ["rider_id"]


def test_only_the_first_timely_decision_counts(log):
    assert solving(log).decide(ride("d", "a"), appended_ms=1001) == []
    assert brief(log.decide(ride("d", "b"))) == [("d", 1, ["b"])]
    assert log.decide(ride("d", "a")) == []
    log.fold(entries.tick_entry(3600))
    assert log.decide(ride("d", "a")) == []  # from a worker that slept through a window


def test_a_tick_that_reaches_the_log_before_its_time_is_void(log):
    log.fold(entries.tick_entry(1800, not_before_ms=1000), appended_ms=999)
    assert (log.state.window_end, log.state.pending) == (None, False)
    log.fold(entries.tick_entry(1800, not_before_ms=1000), appended_ms=1000)
    assert (log.state.window_end, log.state.pending) == (1800, True)


def test_a_window_is_opened_again_only_before_it_has_truly_ended(log):
    log.tick(9000)
    log.send(rider(), Cancel("driver", "nobody"), at=9001)
    for undoes, appended_ms in ((7200, 0), (9000, 1000)):
        log.fold(entries.rewind_entry(Rewind(0, undoes, 1000)), appended_ms)
        assert log.state.window_end == 9000
    log.fold(entries.rewind_entry(Rewind(0, 9000, 1000)), 999)
    assert log.decide() == []  # of the window that was undone
    assert brief(log.tick(1800)) == ["driver_id"] and log.window.riders == [rider()]


def test_limits():
    log = Log(max_open=2)
    records = log.send(rider("far", 31 * DAY), rider("a"), rider("b"), rider("c"), rider("a", seats=2))
    assert brief(records) == ["earliest_departure", "region"]


def test_state_is_flat_over_a_week():
    log, sizes = Log(twin=False), []
    for end in range(10 * DAY, 17 * DAY, 1800):
        log.send(
            rider(f"a{end}", end + 400),
            rider(f"b{end}", end + 400),
            driver(f"d{end}", leaves=end),
            Cancel("rider", f"x{end}"),
            at=end - 9,
        )
        log.tick(end)
        log.decide(ride(f"d{end}", f"a{end}", over=end + 4000), unserved=[(f"b{end}", "no_driver", [])])
        sizes.append((len(log.typed.decided), len(log.typed.rides), len(log.typed.early), len(log.typed.open)))
    assert len(set(sizes[2 * 48 :])) == 1


def test_a_large_value_travels_in_pieces_even_if_some_come_twice(monkeypatch):
    monkeypatch.setattr(entries, "PIECE_CHARS", 20)
    value, partial = {"numbers": list(range(99))}, {}
    *early, last = (entries.read(entry).piece for entry in entries.pieces("snapshot", value))
    assert not any(entries.assemble(partial, piece) for piece in early for _ in range(2))
    assert entries.assemble(partial, last) == value and not partial


@pytest.mark.parametrize("version", range(1, entries.FORMAT + 1))
def test_a_log_of_each_format_still_folds_to_the_same_records(version):
    stored = json.loads((ROOT / "tests" / "formats" / f"log-{version}.json").read_text())
    snapshot, *log = (entries.decode(json.dumps(entry).encode(), "log") for entry in stored["log"])
    state = read_snapshot(State, entries.assemble({}, snapshot.piece))
    assert [record for entry in log for record in state.fold(entry, state.offset + 1, 0)] == stored["records"]
    with pytest.raises(InputError, match="newer release"):
        entries.decode(json.dumps({"format": entries.FORMAT + 1}).encode(), "log")


@pytest.mark.parametrize("version", range(1, entries.FORMAT + 1))
def test_a_stored_snapshot_is_written_again_as_it_was(version):
    stored = json.loads((ROOT / "tests" / "formats" / f"log-{version}.json").read_text())
    fields = entries.assemble({}, entries.read(stored["log"][0]).piece)
    for cancellation in fields["early"].values():
        cancellation.pop("format", None)  # of the entry that brought it, and never read
    assert json.dumps(write_snapshot(read_snapshot(State, fields))) == json.dumps(fields)


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_ride_of_an_earlier_format_gains_an_id_and_a_cause_once_a_new_worker_has_it(version):
    stored = json.loads((ROOT / "tests" / "formats" / f"log-{version}.json").read_text())
    snapshot, *log = (entries.read(entry) for entry in stored["log"])
    state = read_snapshot(State, entries.assemble({}, snapshot.piece))
    while not state.rides:
        state.fold(log.pop(0), state.offset + 1, 0)
    (name, held), *_ = state.rides.items()
    riders = set(held.bookings)
    state.fold(state.policy._replace(mends=True), state.offset + 1, 0)
    cancellation = entries.event_entry(Cancel("driver", name), held.window_end, Source("new", 0, 0, 0), "")
    off, _ = state.fold(entries.read(cancellation), state.offset + 1, 0)
    assert (off["cause"], len(off["ride_id"]), off["riders"], set(state.stranded)) == ("cancellation", 24, [], riders)
