"""Commands, settings and exit statuses."""

import json
import shutil

import pytest

from matcher.base.options import PAPER_RULES
from mtrs.commands.processes import free_port
from tests.support.cities import TOWN_END, TOWN_START, demand


@pytest.fixture
def events(tmp_path, town_events):
    (path := tmp_path / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in town_events))
    return path


def test_a_moved_city_generates_and_matches_the_same(cli, town, town_auditor, tmp_path):
    town_events = demand(town, TOWN_START, 24, **PAPER_RULES)
    city, path = shutil.copytree(town.folder, tmp_path / "moved"), tmp_path / "new" / "events.jsonl"
    assert cli("generate", "--city", city, "--start", TOWN_START, "--riders", 24)[:2] == (0, town_events)
    assert (
        cli("generate", "--city", city, "--start", "2025-03-12 07:00", "--riders", 24, "--region", "x", "--out", path)[
            0
        ]
        == 0
    )
    status, records, said = cli("match", "--city", city, "--at", TOWN_END, path)
    assert status == 0 and "of 24 riders served" in said and {record["region"] for record in records} == {"x"}
    town_auditor.audit(town_events, records)


def test_rejected_records_are_named_and_the_rest_decided(cli, town, town_events, events):
    bad = [town_events[0] | {"id": "x", "min_time_savng\n\x1b": 2}, {"type": "cancellation", "rider_id": "nobody"}]
    events.write_text("\n".join(["rubbish", *map(json.dumps, bad), events.read_text()]))
    status, records, said = cli("match", "--city", town.folder, "--at", TOWN_END, events)
    assert (status, records[-1]["riders"]) == (1, 24) and "\x1b" not in said
    assert all(
        f"{events}:{fault}" in said for fault in ("1: record: not JSON", "2: min_time_savng", "3: rider_id: no such")
    )


def test_flags_overrule_the_environment_which_overrules_the_file(cli, town, events, tmp_path, monkeypatch):
    config = tmp_path / "mtrs.toml"
    config.write_text(
        f'city = "{town.folder}"\nport = 1\n[match]\nat = {TOWN_END}\nAlgorithm = "Greedy"\nobjective = "min-drivers"',
        "utf-16",
    )

    def algorithm(*flags):
        return cli("match", events, "--config", config, *flags)[1][-1]["algorithm"]

    assert algorithm() == "greedy"
    monkeypatch.setenv("MTRS_ALGORITHM", "exact")
    assert (algorithm(), algorithm("--algorithm", "local-search")) == ("exact", "local-search")
    config.write_text("time_limt = 3")
    assert "time_limt: no such setting; did you mean time_limit?" in cli("match", events, "--config", config)[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--algorithm", "local-search"], "--objective min-drivers with"),
        (["--personal-first", "exact"], "--personal-first is for min-drivers only"),
        (["--router", "osrm"], "needs a --router-url"),
        (["--time-limit", "nan"], "--time-limit"),
        (["--traffic", "rush=2"], "--traffic"),
        (["--at", "03/04/2025 07:30"], "ambiguous"),
        (["--city", "."], "not a built city"),
    ],
)
def test_bad_usage(cli, town, events, flags, message):
    status, records, said = cli("match", "--city", town.folder, "--at", TOWN_END, events, *flags)
    assert (status, records) == (2, []) and message in said


def test_a_city_from_the_future_or_damaged_is_refused(cli, town, events, tmp_path):
    city = shutil.copytree(town.folder, tmp_path / "city")
    (city / "timetable.npz").write_bytes(b"PK\x03\x04")
    assert "damaged" in cli("match", "--city", city, "--at", TOWN_END, events)[2]
    (city / "city.json").write_text('{"format": 99}')
    assert "newer release" in cli("match", "--city", city, "--at", TOWN_END, events)[2]


def test_an_unreachable_broker_is_explained(cli, town, events):
    broker = f"127.0.0.1:{free_port()}"
    for command in (["send", events], ["tail"], ["serve", "--city", town.folder, "--port", 0]):
        status, _, said = cli(*command, "--broker", broker)
        assert status == 3 and f"cannot connect to Kafka at {broker}" in said


@pytest.mark.slow
def test_the_study_writes_its_tables_and_resumes(cli, town, tmp_path):
    study = ("study", "--city", town.folder, "--date", "2025-03-12", "--riders", 6, "--out", tmp_path)
    assert cli(*study)[0] == 0
    assert len((tmp_path / "runs.csv").read_text().splitlines()) == 1 + 8 * 18
    assert "| CL + ILP-P + LS |" in (tmp_path / "tables.md").read_text() and (tmp_path / "min-drivers.png").exists()
    next((tmp_path / "runs").iterdir()).unlink()
    assert cli(*study)[2].count("/144") == 1
    assert "another seed" in cli(*study, "--seed", 2)[2]


def test_an_ignored_field_is_named_once_and_its_value_never(cli, town, town_events, tmp_path):
    events = [e | {"phone": "555-0100", "origin": e["origin"] | {"floor": 3}, "breaks": None} for e in town_events[:3]]
    (path := tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, events)))
    for words in (("match", "--at", TOWN_END), ("replay",)):
        status, _, said = cli(*words, "--city", town.folder, path)
        assert status == 0 and "555" not in said
        assert [said.count(f"the field '{name}' is ignored") for name in ("phone", "origin.floor")] == [1, 1]
