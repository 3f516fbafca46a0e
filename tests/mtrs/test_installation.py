"""Installations as people have them: upgraded, read-only, or beside files with our packages' names."""

import os
import re
import shutil
import subprocess
import sys
from importlib import metadata

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from matcher.fleet import search
from mtrs.commands.processes import free_port
from mtrs.shadows import PACKAGES
from simulation.town import streets, write_osm
from tests.conftest import need
from tests.support import ROOT
from tests.support.cities import TOWN_START, rider_ids

# Runs a command where nothing but /dev and /proc can be written. The mounts are its own, and end with it.
READ_ONLY = ["unshare", "--mount", "--map-root-user", "sh", "-c"]
READ_ONLY += [
    'for at in $(findmnt -rno TARGET | grep -Ev "^/(dev|proc|sys)"); do'
    ' mount -o remount,bind,ro "$at"; done 2>/dev/null;'
    ' ! test -w /tmp && ! test -w "$HOME" && ! test -w . && exec "$@"',
    "sh",
]


def python(*words, launcher=(), **keywords):
    return subprocess.run([*launcher, sys.executable, *words], capture_output=True, text=True, **keywords)


@pytest.fixture
def read_only():
    need(shutil.which("unshare") and not subprocess.run([*READ_ONLY, "true"]).returncode, "no mount namespaces here")
    return READ_ONLY


@pytest.fixture
def installed(tmp_path):
    """A copy of `routing`, with a kernel that calls a function of another file. Returns a way to run it."""
    shutil.copytree(ROOT / "routing", home := tmp_path / "routing", ignore=shutil.ignore_patterns("__pycache__"))
    (home / "inner.py").write_text("from routing.base.jit import leaf\n@leaf\ndef inner():\n    return 1\n")
    (home / "outer.py").write_text(
        "from routing.base.jit import kernel\nfrom routing.inner import inner\n"
        "@kernel\ndef outer():\n    return inner()\n"
    )
    code = "import logging; logging.getLogger('routing').setLevel(20); logging.basicConfig();"
    code += "from routing.outer import outer; print(outer(), 'cached' if outer.stats.cache_hits else 'compiled')"
    environment = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    return lambda *launcher: python("-c", code, launcher=launcher, cwd=tmp_path, env=environment)


@pytest.mark.slow
def test_an_upgrade_of_a_file_that_a_kernel_uses_recompiles_it(installed, tmp_path):
    assert [installed().stdout for _ in range(2)] == ["1 compiled\n", "1 cached\n"]
    (tmp_path / "routing" / "unused.py").write_text("pass")
    assert installed().stdout == "1 cached\n"
    inner = tmp_path / "routing" / "inner.py"
    inner.write_text(inner.read_text().replace("1", "20"))
    assert installed().stdout == "20 compiled\n"
    assert len(list(tmp_path.rglob("*.nbi"))) == 1


@pytest.mark.slow
def test_with_nowhere_to_write_kernels_are_compiled_or_read(installed, read_only):
    cold = installed(*read_only)
    assert cold.stdout == "1 compiled\n" and "set NUMBA_CACHE_DIR" in cold.stderr and "compiling" in cold.stderr
    installed()
    warm = installed(*read_only)
    assert (warm.stdout, warm.stderr) == ("1 cached\n", "")


def test_a_worker_runs_on_a_read_only_file_system(read_only, kafka_service, town, town_events):
    kafka_service.send(*town_events)
    clock = ("--clock-start", TOWN_START, "--clock-speed", 600)
    kafka_service.worker("--city", town.folder, *clock, "--algorithm", "greedy", launcher=read_only, advises=True)
    kafka_service.await_outcomes(rider_ids(town_events))
    assert kafka_service.records("assignment")


@pytest.mark.slow
def test_a_city_builds_with_a_cache_that_cannot_be_written(cli, town_files, tmp_path):
    write_osm(tmp_path / "map.osm", (way for way in streets() if way[0]["highway"] == "primary"))
    inputs = ("--osm", tmp_path / "map.osm", "--gtfs", town_files[1])
    status, _, said = cli("city", "build", *inputs, "--out", tmp_path / "city", "--cache", os.devnull)
    assert status == 0 and "the graph is not cached" in said


@pytest.mark.parametrize("words", [["--version"], ["--help"], ["serve", "--help"]])
def test_help_imports_nothing_heavy(words):
    ran = python("-X", "importtime", "-m", "mtrs", *words, check=True)
    assert "mtrs" in ran.stdout and not re.findall(r"\b(numpy|numba|scipy|aiokafka|faust|osrm)\b", ran.stderr)


@pytest.mark.parametrize("name", PACKAGES)
@pytest.mark.slow
def test_a_users_file_with_one_of_our_names(town, tmp_path, name):
    (theirs := tmp_path / f"{name}.py").write_text("raise SystemExit('their file was run')")
    (script := tmp_path / "script.py").write_text(f"import mtrs; print(mtrs.load_city({str(town.folder)!r}).name)")
    ran = python(script)
    if name in ("monitoring", "simulation"):  # the API does not use these
        assert ran.stdout == "town\n"
    else:
        assert f"ImportError: {theirs} hides the package" in ran.stderr
    assert "cannot connect" in python("-m", "mtrs", "tail", "--broker", f"127.0.0.1:{free_port()}", cwd=tmp_path).stderr


def test_every_dependency_is_pinned():
    pinned = {canonicalize_name(line.partition("==")[0]) for line in (ROOT / "constraints.txt").read_text().split()}
    waiting, seen = [("mtrs", "dev")], set()
    while waiting:
        seen.add(item := waiting.pop())
        for each in map(Requirement, metadata.requires(item[0]) or ()):
            if not each.marker or each.marker.evaluate({"extra": item[1]}):
                waiting += {(canonicalize_name(each.name), extra) for extra in ("", *each.extras)} - seen
    assert {name for name, _ in seen} - pinned == {"mtrs"}


@pytest.mark.slow
def test_the_search_for_vans_is_compiled_beside_a_solver_that_lacks_it_and_no_longer_than_that_lives(tmp_path):
    code = "from streams.solver.compiler import start; print(process.pid if (process := start()) else 'kept')"
    started = python("-c", code, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})  # it ends once both have
    assert started.stdout.strip().isdigit() and not list(tmp_path.rglob("search._steps*.nbi"))
    search.warm_up()
    assert python("-c", code).stdout == "kept\n"
