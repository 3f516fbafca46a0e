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
from collections.abc import Coroutine, Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

import orjson

from matcher.base.model import Window
from matcher.base.options import Options
from matcher.rules.network import Network
from mtrs.commands import table
from mtrs.commands.live_morning import live_morning
from mtrs.commands.online import follow
from mtrs.commands.processes import await_port, check_port, embedded_broker, failure, free_port, running
from mtrs.report.features import features_of
from mtrs.report.page import write_report
from mtrs.terminal import readable
from routing.base.spelling import to_iso
from routing.build import build_city
from routing.city import City
from routing.trips import learn
from simulation import feeder
from simulation.demand import WINDOW_S, generate
from simulation.past_trips import past_trips
from simulation.scoring.figures import scorecard
from simulation.town import NAME, write_town
from simulation.trip_updates import write_updates
from streams.account.history import History
from streams.kafka.options import ASSIGNMENTS, KafkaOptions
from streams.kafka.sending import publish
from streams.wire.events import to_event
from streams.wire.records import Json

log = logging.getLogger(__name__)

START = "2025-03-12T07:00:00+00:00"
STARTING_S = 4  # in real time, for the worker to join its group
CLOCK_SPEED, LIVE_SPEED = 300, 30
MTRS = [sys.executable, "-P", "-m", "mtrs"]
RIDES_SHOWN = 3
PATIENCE_S = 300
DELAY_S = 480


def demo(options: table.Demo) -> None:
    if options.port:
        check_port(options.port)
    print(
        f"{NAME} is an invented town: its streets, timetable, traffic, riders and drivers are all made up.", flush=True
    )
    with tempfile.TemporaryDirectory(prefix="mtrs-demo-") as name, embedded_broker(scratch := Path(name)) as broker:
        with running([sys.executable, "-P", "-m", "matcher.window.warm_up"], scratch / "compiler.log") as compiler:
            osm, gtfs = write_town(scratch)
            city = build_city(osm, [gtfs], scratch / NAME, scratch / "cache")
            calibration = learn(city, city.roads, "osrm", past_trips(city)).calibration
            calibration.save(city.folder)
            start = int(datetime.fromisoformat(START).timestamp())
            network = Network(city, Options(), calibration=calibration)
            draws = functools.partial(feeder.FeederDraws, feeder.survey(network, start, 4)) if options.live else None
            vans = options.riders // 3 + 1 if options.live else 0
            windows = list(generate(network, start, options.windows, options.riders, 1, vans, draws))
            compiler.wait()
        speed = options.clock_speed or (LIVE_SPEED if options.live else CLOCK_SPEED)
        log.info("starting a worker at %g times real speed", speed)
        train, kafka = _LateTrain(scratch / "trip-updates.pb"), KafkaOptions(broker=broker, idempotence=False)
        both = ["--city", f"demo={city.folder}", "--broker", broker, "--no-idempotence"]
        began = to_iso(start + WINDOW_S * options.live - int(STARTING_S * speed), city.zone)
        serve = [*MTRS, "serve", *both, "--port", "0", "--clock-start", began, "--clock-speed", str(speed)]
        serve += ["--session-timeout", "4"]  # the embedded broker waits part of it before it forms a group
        serve += ["--no-receipts", "--no-quotes"]
        if options.live:
            serve += ["--urgent", "--confirm-within", f"{max(240, 5 * speed):.0f}s"]
        else:
            serve += ["--realtime", f"{gtfs.stem}={train.feed}", "--realtime-interval", "0.1s"]
        with running(serve, output := scratch / "worker.log") as worker, contextlib.ExitStack() as helpers:
            if options.live:
                helpers.enter_context(_board(both, options.port or free_port(), scratch / "board.log"))
                print(f"To book a ride of your own: mtrs send --broker {broker} --no-idempotence FILE", flush=True)
            play = live_morning(kafka, network, windows) if options.live else _play(kafka, city, windows, train)
            patience_s = PATIENCE_S + (options.windows + 8) * WINDOW_S / speed
            lines = asyncio.run(_watched(play, worker, output, patience_s))
        history = History.of(city.zone, map(orjson.loads, lines))
        summaries, card = history.of_type("window_summary"), scorecard(network, history, network.options)
        with options.out.open("wb") as out:
            write_report(city, features_of(city, history), summaries, card, out)
    if options.live:
        print(f"\nIn all: {card['served']} of {card['requests']} riders served.\nThe map is in {options.out}")
        return
    keys, asked = ("served", "time_saved_s", "arrival_gain_s"), options.riders * options.windows
    served, saved_s, gain_s = (sum(summary[key] for summary in summaries) for key in keys)
    each = f"{saved_s / 60 / max(served, 1):.0f} min saved each, and there {readable.sooner(gain_s / max(served, 1))}"
    print(
        f"\nIn all: {served + sum(summary.get('joined', 0) for summary in summaries)} of {asked} riders served, {each}."
    )
    print(f"The map is in {options.out}")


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


async def _watched[T](play: Coroutine[Any, Any, T], worker: subprocess.Popen, output: Path, patience_s: float) -> T:
    playing = asyncio.create_task(play)
    for _ in range(int(patience_s * 5)):
        if worker.poll() is None and (await asyncio.wait([playing], timeout=0.2))[0]:
            return playing.result()
    raise failure("the worker stopped or stalled", output)
