"""The Compose file's own commands and settings, run natively on loopback, and the monitoring on top of them."""

import contextlib
import http.server
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import threading
import urllib.parse
import urllib.request
from importlib.util import find_spec
from pathlib import Path

import jsonschema
import pytest
import yaml

from mtrs.commands import table
from mtrs.commands.processes import free_port
from tests.conftest import need
from tests.support import ROOT, prometheus
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START
from tests.support.line import place
from tests.support.service import wait_until

COMPOSE = (ROOT / "docker-compose.yml").read_text()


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


def test_compose_passes_on_every_setting_of_an_env_file(tmp_path):
    need(shutil.which("docker-compose"), "docker-compose is not installed")
    models = {"worker": table.Serve, "board": table.Board, "city": table.CityBuild}
    own = {name: {f"MTRS_{each.upper()}" for each in (*model.model_fields, "config")} for name, model in models.items()}
    given = dict.fromkeys(set().union(*own.values()), "given") | {"GRAFANA_PASSWORD": "secret"}

    def environments(settings):
        (env_file := tmp_path / "settings").write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        command = ["docker-compose", "--env-file", env_file, "--profile", "demo", "config", "--format", "json"]
        said = subprocess.check_output(command, cwd=ROOT, env={"PATH": os.environ["PATH"], "HOME": str(tmp_path)})
        services = json.loads(said)["services"]
        return {name: {k: v for k, v in services[name]["environment"].items() if v is not None} for name in models}

    fixed = {"MTRS_BROKER", "MTRS_CITY", "MTRS_HOST", "MTRS_PORT", "MTRS_OUT"}
    for name, environment in environments(given).items():
        assert {key for key in own[name] if environment.get(key) != "given"} == own[name] & fixed
        assert "secret" not in environment.values()
    defaults = environments({"GRAFANA_PASSWORD": "secret"})["worker"]
    assert defaults.keys() == {"MTRS_BROKER", "MTRS_CITY", "MTRS_KEEP", "MTRS_ROUTER", "MTRS_ROUTER_URL"}


def natively(folder):
    """The services with defaults filled in, volumes in a folder, and each address a free one on loopback."""
    text = (
        re.sub(r"\$\{\w+:[-?]([^}]*)\}", r"\1", COMPOSE).replace("$$", "$").replace("localhost:9093", "localhost:9094")
    )
    text = re.sub(r"\b(kafka|osrm|localhost)(?=:\d{4,5}\b)|0\.0\.0\.0", "127.0.0.1", text)
    ports = {port: str(free_port()) for port in ("19092", "9092", "9093", "9094", "5000", "6066", "6067", "9090")}
    text = re.sub(r"\b(19092|909[0234]|5000|606[67])\b", lambda found: ports[found[0]], text)
    text = re.sub(
        r"(?<=[ =])/(cities|cache|(etc/)?(prometheus|alertmanager))\b", lambda found: f"{folder}{found[0]}", text
    )
    text = text.replace("$(date -u +%FT%TZ)", "2025-03-12T10:30:00Z")  # well ahead of the test's fast clock
    return yaml.safe_load(text)["services"], ports


@pytest.fixture
def webhook():
    class Receiver(http.server.BaseHTTPRequestHandler):
        def do_POST(self):
            server.alerts += json.loads(self.rfile.read(int(self.headers["Content-Length"])))["alerts"]
            self.send_response(200)
            self.end_headers()

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Receiver) as server:
        server.alerts, server.address = [], f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def test_the_stack_runs_every_panel_has_data_and_a_stall_reaches_a_webhook(
    with_java, with_prometheus, cache, webhook, tmp_path
):
    services, ports = natively(tmp_path)
    (tmp_path / "cache").mkdir()
    config = prometheus.configure(tmp_path / "etc" / "prometheus", [ports["6066"]], ports["9093"])
    (rules := config.parent / "alerts.yml").write_text(rules.read_text().replace("for: 2m", "for: 2s"))
    services["prometheus"]["command"].insert(0, "prometheus")
    services["alertmanager"]["command"].insert(0, shutil.which("alertmanager") or "prometheus-alertmanager")
    routes = (ROOT / "monitoring" / "alertmanager.yml").read_text().replace("    # ", "    ")
    (routing := tmp_path / "etc" / "alertmanager" / "alertmanager.yml").parent.mkdir()
    routing.write_text(routes)
    subprocess.run(["amtool", "check-config", routing], check=True)  # with both samples filled in
    routing.write_text(routes.partition("    email_configs")[0].replace("https://chat.example.org", webhook.address))
    base = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}", "MTRS_CACHE": str(cache)}
    base |= {"MTRS_CLOCK_START": TOWN_START, "MTRS_CLOCK_SPEED": "200", "MTRS_STALL_AFTER": "10s"}

    with contextlib.ExitStack() as stack:

        def start(name):
            given = services[name].get("environment", {})
            environment = base | {key: str(value) for key, value in given.items() if value is not None}
            process = subprocess.Popen(services[name]["command"], env=environment, cwd=tmp_path, start_new_session=True)
            stack.callback(process.wait)
            stack.callback(lambda: process.poll() is None and os.killpg(process.pid, signal.SIGKILL))
            return process

        def healthy(name):
            check = services[name]["healthcheck"]["test"][1:]
            wait_until(lambda: not subprocess.run(check, env=base, capture_output=True).returncode, name, 240)

        def query(expression):
            return prometheus.query(ports["9090"], expression)

        broker = stack.enter_context(Kafka(tmp_path, int(ports["19092"])))
        given = {key[6:].lower().replace("_", "."): value for key, value in services["kafka"]["environment"].items()}
        broker.settings = given | {"log.dirs": tmp_path / "data"}
        broker.start()
        assert start("city").wait(240) == 0
        start("osrm")
        healthy("osrm")
        start("prometheus")
        start("alertmanager")
        worker = start("worker")
        healthy("worker")
        services["board"]["environment"]["MTRS_BOARD_TOKEN"] = "sesame"
        start("board")
        start("traffic")
        healthy("board")
        for panel in (each for each in prometheus.PANELS if each["type"] == "stat"):  # none may outlive its workers
            shown = panel["fieldConfig"]["defaults"]
            assert (
                panel["targets"][0]["instant"] and shown["thresholds"]["steps"] and "No data" in str(shown["mappings"])
            )
        wait_until(lambda: query('mtrs_outcomes_total{outcome="served"} > 0'), "demo traffic to be served", 240)
        queries = {target["expr"]: each["title"] for each in prometheus.PANELS for target in each["targets"]}
        [of_firm_answers] = (each for each in queries if "mtrs_answer_duration" in each)
        for expression in queries.keys() - {of_firm_answers}:
            wait_until(lambda expression=expression: query(expression), queries[expression], 60)

        worker.terminate()
        worker.wait(60)
        services["worker"]["environment"]["MTRS_FIRM"] = "true"
        start("worker")
        healthy("worker")
        request = {"type": "rider_request", "id": "firm", "mile": "first", "origin": place(-45, 12)}
        request |= {"destination": place(0, 0), "earliest_departure": "2025-03-20T08:00"}
        request |= {"latest_arrival": "2025-03-20T10:00"}
        send = ["mtrs", "send", "--broker", broker.address, "-"]
        subprocess.run(send, input=json.dumps(request), text=True, env=base, check=True)
        wait_until(lambda: query(of_firm_answers), queries[of_firm_answers], 60)
        with urllib.request.urlopen(f"http://127.0.0.1:{ports['6066']}/metrics") as answer:
            metrics = answer.read().decode()
        subprocess.run(["promtool", "check", "metrics"], input=metrics, text=True, check=True)
        assert all(name in metrics for name in re.findall(r"mtrs_\w+", (config.parent / "alerts.yml").read_text()))

        def stalls():
            return [each for each in webhook.alerts if each["labels"]["alertname"] == "MtrsWorkerStalled"]

        broker.kill()
        [alert, *_] = wait_until(stalls, "the alert of a stalled worker")
        assert alert["status"] == "firing" and "/readyz" in alert["annotations"]["action"]
