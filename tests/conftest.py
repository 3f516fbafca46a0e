import functools
import json
import logging
import os
import shutil
import signal

import pytest

import mtrs
from mtrs.cli import main
from mtrs.commands.processes import embedded_broker
from routing.base.folder import default_cache
from routing.build import build_city
from routing.city import City
from routing.trips import learn
from simulation.past_trips import past_trips
from simulation.town import write_town
from streams.launch import collect_seldom
from tests.auditor.rides import Auditor
from tests.support import cities, java
from tests.support.broker import Kafka
from tests.support.line import build_line
from tests.support.service import Service


def pytest_configure():
    collect_seldom()


def pytest_collection_modifyitems(items):
    for item in items:
        if {"with_java", "with_prometheus", "service"} & {*item.fixturenames}:
            item.add_marker("server")
        if "data" in item.fixturenames:
            item.add_marker("slow")
    long = {item.path for item in items if item.get_closest_marker("server") or item.get_closest_marker("slow")}
    # The matcher's tests compile what the others use, and the quick files come last, so that no process ends alone.
    items.sort(key=lambda item: (not item.nodeid.startswith("tests/matcher"), item.path not in long))


def need(present, reason):
    """A developer may lack a part; CI may not."""
    if not present:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)


@pytest.fixture(scope="session")
def data():
    need(cities.data_folder(), "MTRS_TEST_DATA does not name the folder of real maps and feeds")
    return cities.data_folder()


@pytest.fixture(scope="session")
def porto(data):
    return cities.porto()


@pytest.fixture(scope="session")
def porto_auditor(porto):
    return Auditor(porto.folder, cities.porto_feeds())


@pytest.fixture(scope="session")
def town_files(tmp_path_factory):
    return write_town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="session")
def cache():
    return default_cache()


@pytest.fixture(scope="session")
def once_a_run(tmp_path_factory, worker_id):
    """Gives a folder that all the processes of a run share. The first to ask for it makes it."""
    base = tmp_path_factory.getbasetemp()
    return functools.partial(cities.made_once, base if worker_id == "master" else base.parent)


@pytest.fixture(scope="session")
def town(town_files, cache, once_a_run):
    return City(once_a_run("plain/town", lambda folder: build_city(town_files[0], town_files[1:], folder, cache)))


@pytest.fixture(scope="session")
def on_line(town, town_files, cache, tmp_path_factory):
    return build_line(town_files[0], tmp_path_factory.mktemp("line"), cache)


@pytest.fixture(scope="session")
def calibrated_town(town, once_a_run):
    def calibrate(folder):
        calibration = learn(town, town.roads, "osrm", past_trips(town)).calibration
        calibration.save(shutil.copytree(town.folder, folder))

    return City(once_a_run("calibrated/town", calibrate))


@pytest.fixture(scope="session")
def town_api(town):
    return mtrs.load_city(town.folder)


@pytest.fixture(scope="session")
def town_auditor(town, town_files):
    return Auditor(town.folder, town_files[1:])


@pytest.fixture(scope="session")
def town_events(town):
    return cities.demand(town, cities.TOWN_START, 24)


@pytest.fixture(scope="session")
def with_java():
    need(java.available(), "this test needs Java 17 and Maven")


@pytest.fixture(scope="session")
def with_prometheus():
    need(shutil.which("promtool") and shutil.which("amtool"), "Prometheus and Alertmanager are not installed")


@pytest.fixture(scope="session")
def apache_kafka(with_java, tmp_path_factory):
    with Kafka(tmp_path_factory.mktemp("kafka")) as broker:
        yield broker.start()


@pytest.fixture
def kafka_service(apache_kafka, tmp_path):
    """For guarantees, which count only on Apache Kafka."""
    with Service(apache_kafka.address, tmp_path) as service:
        yield service


@pytest.fixture
def service(request, tmp_path):
    """On Apache Kafka where there is Java, else on the embedded broker."""
    if java.available() or os.environ.get("CI"):
        yield request.getfixturevalue("kafka_service")
    else:
        with embedded_broker(tmp_path) as address, Service(address, tmp_path, idempotence=False) as service:
            yield service


@pytest.fixture
def cli(capfd):
    """Runs a command in this process. Returns its status, its output as records, and its standard error."""

    def run(*words, as_text=False):
        handlers, on_term = logging.root.handlers[:], signal.getsignal(signal.SIGTERM)
        try:
            status = main([str(word) for word in words])
        finally:
            logging.root.handlers = handlers
            signal.signal(signal.SIGTERM, on_term)
        out, err = capfd.readouterr()
        return status, out if as_text else [json.loads(line) for line in out.splitlines()], err

    return run
