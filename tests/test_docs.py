"""The manual is current, and its examples run."""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tomllib
import urllib.request
import zipfile
from pathlib import Path

import psutil
import pytest

from mtrs.reference import documents
from mtrs.report.page import sources
from tests.support import ROOT
from tests.support.service import wait_until

BIN = Path(sys.executable).parent


def block(page, language, after=""):
    return re.search(f"```{language}\n(.*?)```", (ROOT / page).read_text().partition(after or "#")[2], re.DOTALL)[1]


def test_generated_documents_are_current():
    assert [path for path, text in documents().items() if (ROOT / "docs" / path).read_text() != text] == [], (
        "run `make schemas`"
    )


def test_links_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")):
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            headings = re.findall(r"^#+ (.+)", target.read_text(), re.MULTILINE) if anchor else ()
            slugs = [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]
            assert not anchor or anchor in slugs, f"{page.name}: {name}#{anchor}"


@pytest.mark.slow
def test_the_offline_walk_through_and_the_python_example(tmp_path, cache, capsys):
    environment = os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "MTRS_CACHE": str(cache)}
    script = block("docs/city.md", "sh", "## Try it")
    script += "".join(block("docs/pilot.md", "sh", f"**{step}.") for step in (1, 2, 3))
    script += "".join(
        block(f"docs/{page}.md", "sh") for page in ("one-ride", "looking-ahead", "fleets", "carpools", "firm-bookings")
    )
    subprocess.run(["sh", "-e", "-c", script], cwd=tmp_path, env=environment, check=True)
    ride = json.loads((tmp_path / "answer.jsonl").read_text().splitlines()[0])
    [rider], page = ride["riders"], (ROOT / "docs" / "one-ride.md").read_text()
    times = *(stop["departure"] for stop in ride["stops"][:3]), rider["arrival"], rider["safe_arrival"]
    assert re.search(".*".join(each[11:16] for each in (*times, rider["baseline"]["arrival"])), page)
    shared = json.loads((tmp_path / "neighbours-answer.jsonl").read_text().splitlines()[0])
    assert (len(shared["riders"]), shared["window_end"][11:16]) == (2, "07:30")
    week = map(json.loads, (tmp_path / "week.jsonl").read_text().splitlines())
    assert [each["driver_id"][:5] for each in week if each["type"] == "assignment"] == ["anna@"] * 10
    assert (tmp_path / "report.html").stat().st_size > 100_000 and "West side" in (tmp_path / "pilot.html").read_text()
    statuses = map(json.loads, (tmp_path / "sunday-answers.jsonl").read_text().splitlines())
    answer = next(each for each in statuses if "promise" in each)
    assert json.loads(block("docs/firm-bookings.md", "json")).items() <= answer.items()
    assert answer["text"] in " ".join((ROOT / "README.md").read_text().replace("\n>", "").split())
    with contextlib.chdir(tmp_path):
        exec(block("docs/python.md", "python"), {})
    assert capsys.readouterr().out == block("docs/python.md", "text")


def test_the_readmes_own_city_with_a_feed_that_has_expired(
    tmp_path, town_files, cache, cli, monkeypatch, kafka_service
):
    shutil.copy(town_files[0], tmp_path / "roads.osm.pbf")
    with zipfile.ZipFile(town_files[1]) as source, zipfile.ZipFile(tmp_path / "feed.zip", "w") as expired:
        for name in source.namelist():
            expired.writestr(
                name, source.read(name).replace(b"2099", b"2024") if "calendar" in name else source.read(name)
            )
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MTRS_CACHE", str(cache))
    lines = block("README.md", "sh", "For your own city").replace("200", "30").splitlines()[1:]
    ran = [cli(*shlex.split(line, comments=True)[1:], as_text=True) for line in lines]
    assert [status for status, _, _ in ran] == [0] * 6 and "riders a vehicle hour" in ran[-2][1]
    records = map(json.loads, (tmp_path / "results.jsonl").read_text().splitlines())
    summary = next(each for each in records if each["type"] == "window_summary" and each["served"])
    assert summary["served"] and summary["window_end"] < "2025" and (tmp_path / "map.html").stat().st_size > 100_000

    script = block("README.md", "sh", "Then the same").replace("--broker 127.0.0.1:9092", " ".join(kafka_service.flags))
    send, serve, receipts, _ = (shlex.split(line.rstrip("&"), comments=True)[1:] for line in script.splitlines())
    assert cli(*send)[0] == 0
    kafka_service.worker(*serve[1:], "--clock-speed", 100, advises=True)
    assert [each["decision_by"] >= summary["window_end"] for each in cli(*receipts, "--idle", 200)[1]] == [True] * 5
    assert wait_until(lambda: kafka_service.records("assignment"), "rides")[0]["window_end"] == summary["window_end"]


def test_the_guide_from_two_sheets_to_a_scorecard(tmp_path, cache, kafka_service):
    for name in ("riders.csv", "roster.csv"):
        shutil.copy(ROOT / "examples" / name, tmp_path)
    script = "".join(re.findall("```sh\n(.*?)```", (ROOT / "docs" / "guide.md").read_text(), re.DOTALL))
    for words, ours in {
        "127.0.0.1:9092": kafka_service.broker,
        "mtrs serve": "mtrs serve --port 0",
        "mtrs board": "mtrs board --port 0",
        "2025-03-31": "2025-03-18",  # half of the month
    }.items():
        script = script.replace(words, ours)
    own = {"MTRS_CACHE": str(cache), "MTRS_TOPIC_PREFIX": kafka_service.prefix, "PATH": f"{BIN}:{os.environ['PATH']}"}
    with (tmp_path / "said").open("w") as said:
        shell = subprocess.Popen(
            ["sh", "-e", "-c", script], cwd=tmp_path, env=os.environ | own, stdout=said, start_new_session=True
        )
    try:
        assert shell.wait(600) == 0
        wait_until(
            lambda: len([e for e in kafka_service.records("unserved") if "03-17" in e["rider_id"]]) == 4, "the holiday"
        )
    finally:
        os.killpg(shell.pid, signal.SIGKILL)
    text, told = (tmp_path / "said").read_text(), kafka_service.statuses()
    assert text.count("promises kept") == 2 and "Your trip on Mon 3 Mar is confirmed" in text
    assert {each["reason"] for each in kafka_service.records("unserved")} == {"cancelled"}
    assert not kafka_service.records("dead_letter") and not any("promise_broken" in each for each in told)
    assert [each["status"] for each in told if each.get("driver_id") == "van1-0630-mon@2025-03-05"][-1] == "cancelled"


def lend_kernels(installed):
    """With the same Numba, what the checkout has compiled will do. The other installation compiles everything."""
    for compiled in (path for package in ("matcher", "routing") for path in (ROOT / package).rglob("*.nb[ic]")):
        (copy := installed / compiled.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(compiled, copy)
        source = f"{compiled.name.partition('.')[0]}.py"
        shutil.copystat(compiled.parents[1] / source, copy.parents[1] / source)  # Numba checks its time


@pytest.mark.parametrize(
    "versions",
    [("--constraint", ROOT / "constraints.txt"), ("--resolution", "lowest-direct")],
    ids=["pinned", "lowest"],
)
@pytest.mark.server
def test_the_wheel_runs_the_demo_outside_the_checkout(tmp_path, versions):
    subprocess.run([BIN / "python", "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    [wheel], fresh = tmp_path.glob("*.whl"), tmp_path / "fresh"
    subprocess.run([BIN / "uv", "venv", "--python", sys.executable, fresh], check=True)
    direct = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    subprocess.run([BIN / "uv", "pip", "install", "--python", fresh, *versions, f"{wheel}[demo]", *direct], check=True)
    if "--constraint" in versions:
        lend_kernels(next(fresh.glob("lib/*/site-packages")))
    demo = [fresh / "bin" / "mtrs", "demo", "--windows", "1"]
    said = subprocess.check_output(demo, cwd=tmp_path, text=True, timeout=600)
    assert "invented" in said and "instead of" in said and re.search(r"In all: [34]\d of 40", said)
    assert re.search(r"is 8 min late.*Mended", said, re.DOTALL)
    assert "OpenStreetMap" in (tmp_path / "mtrs-demo.html").read_text()
    listing = "from mtrs.report.page import sources; print(*sorted(sources()))"
    assert subprocess.check_output([fresh / "bin" / "python", "-Ic", listing], text=True).split() == sorted(sources())


@pytest.mark.server
def test_the_live_demo_has_a_board_and_ctrl_c_stops_all_that_it_started(tmp_path):
    def drivers_report():
        request = urllib.request.Request(f"{address}v1/regions/demo/score", None, {"Authorization": f"Bearer {token}"})
        with contextlib.suppress(OSError), urllib.request.urlopen(request) as answer:
            return json.load(answer)["figures"]["basis"] == "reported"

    def heed_ctrl_c():  # a shell's background job, and so its children, ignore it
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    command = [sys.executable, "-m", "mtrs", "demo", "--live", "--windows", "1", "--clock-speed", "100"]
    with psutil.Popen(command, cwd=tmp_path, preexec_fn=heed_ctrl_c, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address, token = next(line.split()[-1] for line in demo.stdout if "#token=" in line).split("#token=")
            wait_until(drivers_report, "the vans to drive", 240)
            children = demo.children(recursive=True)
        finally:
            demo.send_signal(signal.SIGINT)
        assert demo.wait(60) == 130
    assert len(children) > 3 and psutil.wait_procs(children, 5)[1] == []
