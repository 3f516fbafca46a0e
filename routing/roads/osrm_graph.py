"""Build OSRM's car graph with its own programs, cached by content."""

import hashlib
import logging
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

import osrm

from routing.base import progress
from routing.base.errors import BackendError, InputError

log = logging.getLogger(__name__)

OSRM_VERSION = version("osrm-bindings")
GRAPH_NAME = "roads.osrm"
# Contraction takes some 4 s for each MB of a city's graph, but hours where no road is faster than its neighbours.
# These are seconds for each core, of processor time: by the clock, a busy machine would build the slower graph.
CONTRACT_S, CONTRACT_S_A_MB, MOST_CORES = 35, 20, 16
_CELL_SIZES = "128,4096,65536,2097152"  # on a grid, tables are twice as quick as with OSRM's own
_HOME = Path(osrm.__file__).parent
_PROFILE = Path(__file__).absolute().with_name("car.lua")


def osrm_program(name: str) -> Path:
    return _HOME / "bin" / f"osrm-{name}"


def build_graph(extract: Path, folder: Path, cache: Path) -> None:
    """Write the graph into `folder`, with a copy of the extract so that a later OSRM can build it again."""
    with extract.open("rb") as stream:
        digest = hashlib.file_digest(stream, "sha256")
    digest.update(_PROFILE.read_bytes() + OSRM_VERSION.encode())
    cached = cache / "osrm" / digest.hexdigest()[:24]
    if cached.is_dir():
        log.info("roads: using the cached graph")
        shutil.copytree(cached, folder)
        if algorithm_of(folder / GRAPH_NAME) == "MLD":
            log.warning("roads: it was not contracted in time, so tables are slower; delete %s to try again", cached)
        return
    folder.mkdir(parents=True)
    suffix = ".osm.pbf" if extract.suffix == ".pbf" else ".osm" + extract.suffix.removeprefix(".osm")
    copy = shutil.copyfile(extract, folder / f"roads{suffix}")
    if failure := _run(folder, "extract", "--profile", _PROFILE, copy.name):
        raise InputError(f"{extract}: OSRM can make no road graph of it: {failure}")
    _prepare(folder)
    try:
        cached.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=cached.parent) as scratch:
            shutil.copytree(folder, Path(scratch, "graph")).rename(cached)
    except OSError as error:
        if not cached.is_dir():  # else another build of the same extract finished first
            log.warning("roads: the graph is not cached (%s); pass a --cache that can be written", error.strerror)


def algorithm_of(graph: Path) -> str:
    return "MLD" if graph.with_suffix(".osrm.mldgr").exists() else "CH"


def _prepare(folder: Path) -> None:
    """Contract the graph or, where that drags on, cut it into cells: the same routes, but slower tables."""
    allowed_s = max(CONTRACT_S, CONTRACT_S_A_MB * (folder / f"{GRAPH_NAME}.ebg").stat().st_size / 1e6)
    try:
        failure = _run(folder, "contract", GRAPH_NAME, allowed_s=allowed_s)
    except TimeoutError:
        log.warning("roads: too uniform to contract in %.0f s; using OSRM's MLD, whose tables are slower", allowed_s)
        failure = _run(folder, "partition", "--max-cell-sizes", _CELL_SIZES, GRAPH_NAME)
        failure = failure or _run(folder, "customize", GRAPH_NAME)
    if failure:
        raise BackendError(f"OSRM cannot prepare the road graph: {failure}")


def _run(folder: Path, program: str, *arguments: str | Path, allowed_s: float | None = None) -> str | None:
    """Run one of OSRM's programs. Returns its complaint if it fails, and raises TimeoutError if it is too slow.

    Files are named from within their folder, since osrm-extract drops `.osm` from anywhere in a path.
    """
    log.info("roads: osrm-%s", program)
    environment = {**os.environ, "MTRS_OSRM_PROFILES": str(_HOME / "share" / "profiles")}
    command = [osrm_program(program), "--verbosity", "ERROR", *arguments]
    if allowed_s:
        processor_s = math.ceil(allowed_s * min(os.cpu_count() or 1, MOST_CORES))
        command = ["/bin/sh", "-c", f'ulimit -c 0; ulimit -S -t {processor_s}; exec "$@"', "sh", *command]
    with progress.task(f"roads: osrm-{program}"):
        ran = subprocess.run(command, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    if ran.returncode == -signal.SIGXCPU:
        raise TimeoutError
    complaint = ran.stdout.decode(errors="replace").strip()[-300:]
    return (complaint or f"exit status {ran.returncode}") if ran.returncode else None


if __name__ == "__main__":  # serves a graph with the algorithm that it was prepared for: [OSRM's flags] GRAPH
    server = str(osrm_program("routed"))
    os.execv(server, [server, "--algorithm", algorithm_of(Path(sys.argv[-1])), *sys.argv[1:]])
