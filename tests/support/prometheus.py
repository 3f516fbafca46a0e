"""A real Prometheus on the project's own rules and dashboard."""

import contextlib
import json
import shutil
import urllib.parse
import urllib.request

import yaml

from tests.support import ROOT

PANELS = json.loads((ROOT / "monitoring" / "grafana" / "dashboards" / "mtrs.json").read_text())["panels"]


def configure(folder, workers, alertmanager):
    """A copy of `monitoring` that looks every second, with these ports on loopback in place of Compose's names."""
    config = shutil.copytree(ROOT / "monitoring", folder) / "prometheus.yml"
    settings = yaml.safe_load(
        config.read_text().replace("15s", "1s").replace("alertmanager:9093", f"127.0.0.1:{alertmanager}")
    )
    [job] = settings["scrape_configs"]
    assert job.pop("dns_sd_configs") == [{"names": ["worker"], "type": "A", "port": 6066}]
    job["static_configs"] = [{"targets": [f"127.0.0.1:{port}" for port in workers]}]
    config.write_text(yaml.safe_dump(settings))
    return config


def query(port, expression):
    """None until Prometheus answers."""
    asked = urllib.parse.urlencode({"query": expression.replace("$region", ".*")})
    with (
        contextlib.suppress(OSError),
        urllib.request.urlopen(f"http://127.0.0.1:{port}/api/v1/query?{asked}") as answer,
    ):
        return [each for each in json.load(answer)["data"]["result"] if each["value"][1] != "NaN"]


def shown(port, title):
    """What a panel shows now, by the value of each line's one label."""
    [expression] = (panel["targets"][0]["expr"] for panel in PANELS if panel["title"] == title)
    return {next(iter(each["metric"].values())): float(each["value"][1]) for each in query(port, expression) or ()}
