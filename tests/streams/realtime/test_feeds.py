"""Realtime feeds from files and from a server on loopback, in health and in trouble."""

import asyncio
import contextlib
import gzip
import json
import os
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from monitoring.metrics import Metrics
from routing.base.errors import InputError
from simulation.trip_updates import write_updates
from streams.kafka.log.clock import Clock
from streams.options import ServiceOptions
from streams.realtime.feeds import Feeds
from streams.realtime.reading import read_once
from streams.realtime.sources import read_sources
from tests.auditor.rides import seconds
from tests.support.cities import TOWN_END

KEY, NOW = "s3cret", 1_700_000_000


def turned(now):
    """A clock that reads what the test puts in this list."""
    return type("Turned", (Clock,), {"now": lambda _: now[0]})(NOW, 1, 0)


def settings(*realtime, **more):
    return ServiceOptions(broker="127.0.0.1:1", realtime=realtime, **more)


@pytest.fixture
def message(tmp_path):
    def made(**header):
        write_updates(path := tmp_path / "made.pb", [], **header)
        return path.read_bytes()

    return made


@contextlib.contextmanager
def server(answer):
    """`answer` is given the request. Yields the address, and the key that came with each request."""
    keys = []

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            keys.append(self.headers["X-Key"])
            with contextlib.suppress(OSError):
                answer(self)

        def reply(self, body=b"", status=200, **headers):
            self.send_response(status)
            for name, value in ({"Content_Length": len(body)} | headers).items():
                self.send_header(name.replace("_", "-"), value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        threading.Thread(target=listening.serve_forever, args=(0.02,), daemon=True).start()
        yield f"http://127.0.0.1:{listening.server_port}/updates?key={KEY}", keys
        listening.shutdown()


def read(address, **more):
    options = settings(f"metro={address}", realtime_header=[f"metro=X-Key: {KEY}"], **more)
    return read_once(read_sources(options, {"x": ["metro"]}), options, NOW).get("metro")


def test_a_key_goes_to_its_own_server_and_no_other(message):
    with (
        server(lambda request: request.reply(gzip.compress(message()), Content_Encoding="gzip")) as (other, theirs),
        server(lambda request: request.reply(status=302, Location=other if "moved" in request.path else "/moved")) as (
            own,
            ours,
        ),
    ):
        assert read(own) == message()
    assert (ours, theirs) == ([KEY, KEY], [None])


def test_a_gzipped_file_and_a_timestamp_in_milliseconds(tmp_path, message, caplog):
    path = tmp_path / "feed.pb.gz"
    for data, found in ((message(timestamp=NOW * 1000), True), (message(timestamp=(NOW - 900) * 1000), False)):
        path.write_bytes(gzip.compress(data))
        assert read(path) == (data if found else None)
    path.write_bytes(gzip.compress(bytes(9 << 20)))
    assert read(path, realtime_max_size=1) is None
    assert "15 min old" in caplog.text and "over 1 MB" in caplog.text


def test_a_feed_of_several_sources_does_without_one_that_fails(tmp_path, message):
    one, other = message(timestamp=NOW), message(timestamp=NOW - 1)
    with server(lambda request: request.reply(one)) as (address, keys):
        (path := tmp_path / "alerts.pb").write_bytes(other)
        sources = [
            f"metro={each}" for each in (address, path, tmp_path / "gone", address.replace("127.0.0.1", "localhost"))
        ]
        options = settings(*sources, realtime_header=[f"metro=X-Key: {KEY}"])
        assert read_once(read_sources(options, {"x": ["metro"]}), options, NOW) == {"metro": one + other + one}
    assert sorted(keys, key=str) == sorted([KEY, None], key=str)


def test_a_new_worker_awaits_every_source_of_a_feed_for_a_time(tmp_path, message):
    (path := tmp_path / "alerts.pb").write_bytes(data := message(timestamp=NOW + 60))
    options, now = settings(f"metro={path}", f"metro={tmp_path / 'gone'}"), [NOW]

    async def live():
        feeds = Feeds(read_sources(options, {"x": ["metro"]}), options, turned(now), Metrics(["x"]))
        following = asyncio.create_task(feeds.run())
        now[0] += 60
        for _ in range(3000):
            await asyncio.sleep(0 if feeds._held else 0.01)
        assert feeds.messages() == {"metro": None}
        now[0] = NOW + 301
        assert feeds.messages() == {"metro": data}
        following.cancel()

    asyncio.run(live())


def drip(request):
    request.reply(Content_Length=1000)
    for _ in range(30):
        request.wfile.write(b" ")
        time.sleep(0.1)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        (lambda request: request.reply(KEY.encode(), 403), "HTTP 403; check --realtime-header"),
        (lambda request: request.reply(f"<p>{KEY}".encode()), "a web page"),
        (lambda request: request.reply(b"\x0a", Content_Length=9), "cannot be fetched"),
        (lambda request: request.reply(gzip.compress(bytes(9 << 20)), Content_Encoding="gzip"), "over 1 MB"),
        (lambda request: request.reply(status=302, Location=request.path), "redirects"),
        (drip, "took over 1.5 s"),
    ],
)
def test_a_server_in_trouble_is_named_without_its_key(caplog, answer, words):
    with server(answer) as (address, _):
        assert read(address, realtime_max_size=1, realtime_timeout=1.5) is None
    assert words in caplog.text and "metro" in caplog.text and KEY not in caplog.text


def test_files(tmp_path, message, caplog):
    os.mkfifo(tmp_path / "pipe")
    for name, stamp in {"fresh": NOW - 299, "undated": None, "future": NOW * 1000, "stale": NOW - 301}.items():
        (tmp_path / name).write_bytes(message(timestamp=stamp))
    usable = [name for name in ("fresh", "undated", "future", "stale", "pipe", "absent") if read(tmp_path / name)]
    assert usable == ["fresh", "undated", "future"]
    assert all(words in caplog.text for words in ("5 min old", "not a file", "No such file"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (settings(f"https://a.example/?key={KEY}"), "one of a/metro, a/bus, b/metro"),
        (settings("metro=x"), "one of a/metro"),
        (settings("a/metro=x", "a/metro=x"), "twice"),
        (settings(f"a/metro=ftp://{KEY}"), "http://"),
        (settings("a/metro=x", realtime_header=[f"a/metro={KEY}"]), "Name: value"),
        (settings("a/metro=x", realtime_header=[f"a/bus=Key: {KEY}"]), "needs a --realtime"),
    ],
)
def test_bad_settings_are_named_without_their_keys(options, words):
    with pytest.raises(InputError, match=words) as refusal:
        read_sources(options, {"a": ["metro", "bus"], "b": ["metro"]})
    assert KEY not in str(refusal.value) + repr(options)


def test_a_feed_outlasts_a_fault_then_falls_back_then_returns(tmp_path, message, caplog):
    path, metrics, now = tmp_path / "feed", Metrics(["x"]), [NOW]
    options = settings(f"metro={path}", realtime_interval=0.1)

    def value(name, **labels):
        return metrics.registry.get_sample_value(f"mtrs_realtime_{name}", {"region": "x", "feed": "metro", **labels})

    async def live():
        feeds = Feeds(read_sources(options, {"x": ["metro"]}), options, turned(now), metrics)
        following = asyncio.create_task(feeds.run())

        async def after(passed_s, data):
            now[0] += passed_s
            (draft := tmp_path / "draft").write_bytes(data)
            draft.replace(path)
            readings = lambda: sum(value("readings_total", result=each) or 0 for each in ("usable", "unusable"))  # noqa: E731
            enough = readings() + 2
            while readings() < enough:  # noqa: ASYNC110
                await asyncio.sleep(0.02)
            return feeds.messages().get("metro", "timetable"), value("in_use")

        good, older = message(timestamp=NOW), message(timestamp=NOW - 9)
        assert await after(0, b"<") == (None, 1)
        assert await after(0, good) == await after(0, older) == await after(290, b"<") == (good, 1)
        assert await after(20, b"<") == await after(0, good) == await after(600, good) == ("timetable", 0)
        assert await after(0, message(timestamp=now[0] - 280)) == ("timetable", 0)
        assert await after(0, message()) == (message(), 1)
        following.cancel()

    asyncio.run(live())
    assert (caplog.text.count("fallen back"), caplog.text.count("min old")) == (1, 1)


def test_match_plans_on_a_feed_and_goes_on_without_one(cli, town, town_events, tmp_path):
    (events := tmp_path / "events.json").write_text(json.dumps(town_events))

    def trips(*flags):
        status, records, said = cli(
            "match", "--city", town.folder, "--at", TOWN_END, "--algorithm", "greedy", events, *flags
        )
        legs = (leg for record in records if "stops" in record for each in record["riders"] for leg in each["legs"])
        return status, {leg["trip_id"] for leg in legs if "trip_id" in leg}, said

    usual, flag = trips()[1], f"--realtime=inventia-gtfs={tmp_path / 'feed'}"
    assert trips(flag)[:2] == (0, usual)
    updates = [{"trip": {"trip_id": trip, "schedule_relationship": "CANCELED"}} for trip in (*usual, "ghost")]
    write_updates(tmp_path / "feed", updates, timestamp=seconds(TOWN_END) - 60)
    status, used, said = trips(flag)
    assert status == 0 and used and not used & usual and f"{len(usual)} cancelled, 1 unknown" in said
    assert trips("--realtime=tram=x")[0] == 2
