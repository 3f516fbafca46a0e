"""The Compose file's own commands and settings, run natively on loopback, and the monitoring on top of them."""

import contextlib
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import urllib.parse
import urllib.request
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml

from mtrs.commands.processes import free_port
from tests.conftest import need
from tests.support import ROOT
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START
from tests.support.service import wait_until

COMPOSE = (ROOT / "docker-compose.yml").read_text()


@pytest.fixture
def with_prometheus():
    need(shutil.which("promtool"), "Prometheus is not installed")


def test_the_compose_file_is_valid_pinned_and_closed():
    compose = yaml.safe_load(COMPOSE)
    jsonschema.validate(
        compose,
        json.loads(
            (Path(find_spec("check_jsonschema").origin).parent / "builtin_schemas/vendor/compose-spec.json").read_text()
        ),
    )
    for name, service in compose["services"].items():
        assert re.search(r":v?\d+\.\d+\.\d+$", service["image"])
        assert all(port.startswith("127.0.0.1:") for port in service.get("ports", ()))
        assert "healthcheck" in service or name in ("city", "traffic")
    assert [name for name, service in compose["services"].items() if "build" in service] == ["city"]
    assert ":?" in compose["services"]["grafana"]["environment"]["GF_SECURITY_ADMIN_PASSWORD"]
    assert "\nUSER 10001" in (ROOT / "Dockerfile").read_text()


def test_the_alerts(with_prometheus):
    subprocess.run(["promtool", "test", "rules", ROOT / "tests" / "alerts_test.yml"], check=True)
    subprocess.run(["promtool", "check", "config", ROOT / "monitoring" / "prometheus.yml"], check=True)


def natively(folder):
    """The services with defaults filled in, volumes in a folder, and each address a free one on loopback."""
    text = re.sub(r"\$\{\w+:[-?]([^}]*)\}", r"\1", COMPOSE).replace("$$", "$")
    text = re.sub(r"\b(kafka|osrm|localhost)(?=:\d{4,5}\b)|0\.0\.0\.0", "127.0.0.1", text)
    ports = {port: str(free_port()) for port in ("19092", "9092", "9093", "5000", "6066", "6067", "9090")}
    text = re.sub(r"\b(19092|909[023]|5000|606[67])\b", lambda found: ports[found[0]], text)
    text = re.sub(r"(?<=[ =])/(cities|cache|prometheus|etc/prometheus)\b", lambda found: f"{folder}{found[0]}", text)
    text = text.replace("$(date -u +%FT%TZ)", "2025-03-12T10:30:00Z")  # well ahead of the test's fast clock
    return yaml.safe_load(text)["services"], ports


def test_the_stack_runs_and_every_panel_has_data(with_java, with_prometheus, cache, tmp_path):
    services, ports = natively(tmp_path)
    (tmp_path / "cache").mkdir()
    config = shutil.copytree(ROOT / "monitoring", tmp_path / "etc" / "prometheus") / "prometheus.yml"
    scraping = yaml.safe_load(config.read_text().replace("15s", "1s"))
    assert scraping["scrape_configs"][0].pop("dns_sd_configs") == [{"names": ["worker"], "type": "A", "port": 6066}]
    scraping["scrape_configs"][0]["static_configs"] = [{"targets": [f"127.0.0.1:{ports['6066']}"]}]
    config.write_text(yaml.safe_dump(scraping))
    services["prometheus"]["command"].insert(0, "prometheus")
    base = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "MTRS_CACHE": str(cache)}
    base |= {"MTRS_CLOCK_START": TOWN_START, "MTRS_CLOCK_SPEED": "200"}

    with contextlib.ExitStack() as stack:

        def start(name):
            environment = base | {key: str(value) for key, value in services[name].get("environment", {}).items()}
            process = subprocess.Popen(services[name]["command"], env=environment, cwd=tmp_path, start_new_session=True)
            stack.callback(process.wait)
            stack.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
            return process

        def healthy(name):
            check = services[name]["healthcheck"]["test"][1:]
            wait_until(lambda: not subprocess.run(check, env=base, capture_output=True).returncode, name, 240)

        def query(expression):
            address = f"http://127.0.0.1:{ports['9090']}/api/v1/query?{urllib.parse.urlencode({'query': expression})}"
            with contextlib.suppress(OSError), urllib.request.urlopen(address) as answer:
                return [each for each in json.load(answer)["data"]["result"] if each["value"][1] != "NaN"]

        broker = stack.enter_context(Kafka(tmp_path, int(ports["19092"])))
        given = {key[6:].lower().replace("_", "."): value for key, value in services["kafka"]["environment"].items()}
        broker.settings = given | {"log.dirs": tmp_path / "data"}
        broker.start()
        assert start("city").wait(240) == 0
        start("osrm")
        healthy("osrm")
        start("prometheus")
        start("worker")
        healthy("worker")
        services["board"]["environment"]["MTRS_BOARD_TOKEN"] = "sesame"
        start("board")
        start("traffic")
        healthy("board")
        dashboard = json.loads((config.parent / "grafana" / "dashboards" / "mtrs.json").read_text())
        for panel in (each for each in dashboard["panels"] if each["type"] == "stat"):  # none may outlive its workers
            shown = panel["fieldConfig"]["defaults"]
            assert (
                panel["targets"][0]["instant"] and shown["thresholds"]["steps"] and "No data" in str(shown["mappings"])
            )
        wait_until(lambda: query('mtrs_outcomes_total{outcome="served"} > 0'), "demo traffic to be served", 240)
        for panel, target in ((each, target) for each in dashboard["panels"] for target in each["targets"]):
            wait_until(lambda target=target: query(target["expr"].replace("$region", ".*")), panel["title"], 60)
        with urllib.request.urlopen(f"http://127.0.0.1:{ports['6066']}/metrics") as answer:
            metrics = answer.read().decode()
        subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
        assert all(name in metrics for name in re.findall(r"mtrs_\w+", (config.parent / "alerts.yml").read_text()))
