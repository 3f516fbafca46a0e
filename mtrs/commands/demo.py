"""The whole service on an invented town, with an embedded broker and a fast clock."""

import asyncio
import contextlib
import functools
import logging
import os
import secrets
import subprocess
import sys
import tempfile
import webbrowser
from collections.abc import Callable, Coroutine, Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import orjson

from matcher.base.model import Window
from matcher.base.options import Options
from matcher.rules.network import Network
from mtrs.commands import table
from mtrs.commands.live_morning import live_morning
from mtrs.commands.processes import await_port, check_port, embedded_broker, failure, free_port, running
from mtrs.commands.topics import follow
from mtrs.report.features import features_of
from mtrs.report.page import write_report
from mtrs.scoring.figures import scorecard
from mtrs.terminal import readable
from routing.base.folder import default_cache
from routing.base.spelling import to_iso
from routing.build import build_city
from routing.city import City
from routing.trips import learn
from simulation import feeder
from simulation.demand import WINDOW_S, generate
from simulation.past_trips import past_trips
from simulation.town import NAME, write_town
from simulation.trip_updates import write_updates
from streams.account.history import History
from streams.kafka.options import ASSIGNMENTS, KafkaOptions
from streams.kafka.sending import publish
from streams.wire.events import to_event
from streams.wire.records import Json

log = logging.getLogger(__name__)

START = int(datetime.fromisoformat("2025-03-12T07:00:00+00:00").timestamp())
STARTING_S = 4  # in real time, for the worker to join its group
CLOCK_SPEED, LIVE_SPEED = 300, 30
MTRS = [sys.executable, "-P", "-m", "mtrs"]
RIDES_SHOWN = 3
PATIENCE_S = 300
DELAY_S = 480

type _Play = Coroutine[Any, Any, list[bytes]]  # publishes events, and returns the records that came back


class _Stage(NamedTuple):
    """What both kinds of demo run on."""

    scratch: Path
    broker: str
    network: Network
    feed_name: str
    windows: list[Window]
    speed: float

    @property
    def kafka(self) -> KafkaOptions:
        return KafkaOptions(broker=self.broker, idempotence=False)

    @property
    def flags(self) -> list[str]:
        return ["--city", f"demo={self.network.city.folder}", "--broker", self.broker, "--no-idempotence"]


def demo(options: table.Demo) -> None:
    if options.port:
        check_port(options.port)
    print(
        f"{NAME} is an invented town: its streets, timetable, traffic, riders and drivers are all made up.", flush=True
    )
    invent, run, speed = (_with_vans, _live, LIVE_SPEED) if options.live else (_as_in_paper, _scripted, CLOCK_SPEED)
    with tempfile.TemporaryDirectory(prefix="mtrs-demo-") as name, embedded_broker(scratch := Path(name)) as broker:
        compiling = [sys.executable, "-P", "-m", "matcher.window.warm_up", *["vans"] * options.live]
        with running(compiling, scratch / "compiler.log") as compiler:
            osm, gtfs = write_town(scratch)
            city = build_city(osm, [gtfs], scratch / NAME, default_cache())
            calibration = learn(city, city.roads, "osrm", past_trips(city)).calibration
            calibration.save(city.folder)
            network = Network(city, Options(), calibration=calibration)
            windows = list(invent(network, options))
            compiler.wait()
        total = run(_Stage(scratch, broker, network, gtfs.stem, windows, options.clock_speed or speed), options)
    print(f"\nIn all: {total}.\nThe map is in {options.out}")


def _as_in_paper(network: Network, options: table.Demo) -> Iterable[Window]:
    return generate(network, START, options.windows, options.riders, 1)


def _with_vans(network: Network, options: table.Demo) -> Iterable[Window]:
    draws = functools.partial(feeder.FeederDraws, feeder.survey(network, START, 4))
    return generate(network, START, options.windows, options.riders, 1, options.riders // 3 + 1, draws)


def _scripted(stage: _Stage, options: table.Demo) -> str:
    """Print each window's rides, and make one train late. Returns the totals in words."""
    train = _LateTrain(stage.scratch / "trip-updates.pb")
    flags = "--realtime", f"{stage.feed_name}={train.feed}", "--realtime-interval", "0.1s"
    with _worker(stage, START, flags) as watch:
        lines = watch(_play(stage.kafka, stage.network.city, stage.windows, train))
    summaries, _ = _write_map(stage.network, lines, options.out)
    keys, asked = ("served", "joined", "time_saved_s", "arrival_gain_s"), options.riders * options.windows
    served, joined, saved_s, gain_s = (sum(summary.get(key, 0) for summary in summaries) for key in keys)
    each = f"{saved_s / 60 / max(served, 1):.0f} min saved each, and there {readable.sooner(gain_s / max(served, 1))}"
    return f"{served + joined} of {asked} riders served, {each}"


def _live(stage: _Stage, options: table.Demo) -> str:
    """Run a morning of vans behind the dispatcher's board. Returns the totals in words."""
    flags = "--firm", "--positions", "--confirm-within", f"{max(240, 5 * stage.speed):.0f}s"
    board = _board(stage.flags, options.port or free_port(), stage.scratch / "board.log")
    with _worker(stage, START + WINDOW_S, flags) as watch, board:
        print("To book a ride, press New booking there. Try 20 Dyer Road to Town Hall, at 10:00 or later.", flush=True)
        print(f"To send a file: mtrs send --broker {stage.broker} --no-idempotence FILE", flush=True)
        lines = watch(live_morning(stage.kafka, stage.network, stage.windows))
    _, card = _write_map(stage.network, lines, options.out)
    return f"{card['served']} of {card['requests']} riders served"


@contextlib.contextmanager
def _worker(stage: _Stage, start: int, flags: Sequence[str]) -> Iterator[Callable[[_Play], list[bytes]]]:
    """Start a worker. The function that this yields runs a play, and fails if the worker stops or stalls."""
    log.info("starting a worker at %g times real speed", stage.speed)
    began = to_iso(start - int(STARTING_S * stage.speed), stage.network.city.zone)
    serve = [*MTRS, "serve", *stage.flags, "--port", "0", "--clock-start", began, "--clock-speed", str(stage.speed)]
    serve += ["--session-timeout", "4"]  # the embedded broker waits part of it before it forms a group
    patience_s = PATIENCE_S + (len(stage.windows) + 12) * WINDOW_S / stage.speed
    with running([*serve, "--no-receipts", "--no-quotes", *flags], output := stage.scratch / "worker.log") as worker:
        yield lambda play: asyncio.run(_watched(play, worker, output, patience_s))


def _write_map(network: Network, lines: list[bytes], path: Path) -> tuple[list[Json], Json]:
    """Returns the windows' summaries and the scorecard."""
    history = History.of(network.city.zone, map(orjson.loads, lines))
    summaries, card = history.of_type("window_summary"), scorecard(network, history, network.options)
    with path.open("wb") as out:
        write_report(network.city, features_of(network.city, history), summaries, card, out)
    return summaries, card


@contextlib.contextmanager
def _board(flags: list[str], port: int, output: Path) -> Iterator[None]:
    token = secrets.token_urlsafe(12)
    (settings := output.with_suffix(".toml")).write_text(f'board_token = "{token}"')  # others can read a command line
    with running([*MTRS, "board", *flags, "--port", str(port), "--config", settings], output) as board:
        await_port(port, board, output)
        print(f"The board is at {(address := f'http://127.0.0.1:{port}/#token={token}')}\nCtrl-C ends it.", flush=True)
        if sys.stdout.isatty() and (sys.platform == "darwin" or {"DISPLAY", "WAYLAND_DISPLAY"} & os.environ.keys()):
            webbrowser.open(address)
        yield


class _LateTrain:
    """One vehicle that a last-mile rider is to come by, reported late in the town's realtime feed."""

    def __init__(self, feed: Path) -> None:
        self.feed, self.is_late = feed, False
        self.windows_left = 0  # in which its ride may yet be mended
        write_updates(feed, [])

    def strike(self, rides: list[Json]) -> None:
        """Best seen on a hired car that meets a train, and is not about to leave."""
        met = [
            (ride, [leg for leg in ride["riders"][0]["legs"] if leg["mode"] == "transit"][-1])
            for ride in rides
            if ride["mile"] == "last"
        ]
        if self.is_late or not met:
            return
        ride, leg = max(
            met, key=lambda each: ("Bus" not in each[1]["route"], each[0]["kind"] != "personal", each[1]["arrival"])
        )
        write_updates(self.feed, [{"trip": {"trip_id": leg["trip_id"]}, "delay": DELAY_S}])
        self.is_late, self.windows_left = True, 3
        due = f"{leg['route']}, due in {leg['to']['name']} at {leg['arrival'][11:16]}"
        print(f"\nThe realtime feed says that {due}, is {DELAY_S // 60} min late. It was to meet", flush=True)
        print(f"  {readable.ride(ride)}", flush=True)


def _print_window(summary: Json, rides: list[Json]) -> None:
    lines = [readable.ride(ride) for ride in sorted(rides, key=lambda ride: -len(ride["riders"]))[:RIDES_SHOWN]]
    lines += [f"... and {len(rides) - RIDES_SHOWN} more rides"] if len(rides) > RIDES_SHOWN else []
    print(f"\n{readable.totals(summary)}", *lines, sep="\n  ", flush=True)


async def _play(options: KafkaOptions, city: City, windows: list[Window], train: _LateTrain) -> list[bytes]:
    """Publish each half hour's events as it opens, and print what comes back until every rider has an answer."""

    async def publish_next() -> None:
        if windows:
            await publish(options, [to_event(party, city.zone) for party in windows.pop(0).parties])

    waiting, lines, rides = {rider.id for window in windows for rider in window.riders}, [], list[Json]()
    await publish_next()
    async for line in (published := follow(options, ASSIGNMENTS)):
        lines.append(line)
        record = orjson.loads(line)
        waiting -= {each.get("rider_id") for each in (record, *(record["riders"] if "stops" in record else ()))}
        if record["type"] == "assignment" and record["cause"] == "joined":
            print(f"A free seat:\n  {readable.ride(record)}", flush=True)
        elif record["type"] == "assignment" and (record["revision"] > 1 or "moved_from" in record["riders"][0]):
            print(f"{'Mended' if record['revision'] > 1 else 'Another car'}:\n  {readable.ride(record)}", flush=True)
            train.windows_left = 0
        elif record["type"] == "assignment":
            rides.append(record)
        elif record["type"] == "window_summary":
            if record["riders"]:
                _print_window(record, rides)
            train.windows_left -= 1
            train.strike(rides)
            if not waiting and train.windows_left <= 0:
                break
            rides.clear()
            await publish_next()
    await published.aclose()
    return lines


async def _watched(play: _Play, worker: subprocess.Popen, output: Path, patience_s: float) -> list[bytes]:
    playing = asyncio.create_task(play)
    for _ in range(int(patience_s * 5)):
        if worker.poll() is None and (await asyncio.wait([playing], timeout=0.2))[0]:
            return playing.result()
    raise failure("the worker stopped or stalled", output)
