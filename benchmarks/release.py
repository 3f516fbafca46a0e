"""The release that the matcher's targets are set against: its demand, and its time for a greedy decision."""

import functools
import json
import subprocess
from pathlib import Path
from typing import Any

from routing.base.folder import default_cache
from tests.support import ROOT, cities

COMMIT = "ce1ac61"


@functools.cache
def home(commit: str = COMMIT) -> Path:
    """A release, taken from this repository's history and installed apart, with a Porto of its own building."""
    folder = default_cache() / f"release-{commit}"
    if not (folder / "porto").exists():
        folder.mkdir(parents=True, exist_ok=True)
        source = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
        subprocess.run(["tar", "-x"], cwd=folder, check=True, input=source)
        subprocess.run(["make", "--silent", "install"], cwd=folder, check=True)
        feeds = [part for feed in cities.porto_feeds() for part in ("--gtfs", feed)]
        _mtrs(folder, "city", "build", "--osm", cities.porto_roads(), *feeds, "--out", "porto")
    return folder


def _mtrs(folder: Path, *arguments: Any) -> str:
    command = [folder / ".venv/bin/python", "-I", "-m", "mtrs", *map(str, arguments)]  # -I ignores PYTHONPATH
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    return done.stdout


def _demand_file(riders: int, seed: int) -> Path:
    path = home() / f"demand-{riders}-{seed}.jsonl"
    if not path.exists():
        window = ("--start", cities.PORTO_START, "--riders", riders, "--seed", seed)
        path.write_text(_mtrs(home(), "generate", "--city", "porto", *window))
    return path


def demand(riders: int, seed: int) -> list[dict[str, Any]]:
    return [json.loads(line) for line in _demand_file(riders, seed).read_text().splitlines()]


def greedy_s(seed: int) -> float:
    """G: its greedy decision of 1,000 riders, routing and screening included."""
    window = ("--at", cities.PORTO_END, "--algorithm", "greedy", _demand_file(1000, seed))
    return json.loads(_mtrs(home(), "match", "--city", "porto", *window).splitlines()[-1])["elapsed_s"]
