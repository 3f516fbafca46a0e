"""Road servers on loopback: the real ones, and a stand-in that injects faults."""

import contextlib
import http.server
import json
import math
import threading
import time
import urllib.error
import urllib.parse
import urllib.request

import numpy as np

from mtrs.commands.processes import await_port, free_port, running
from routing.roads.osrm_graph import algorithm_of, osrm_program
from tests.support import java

GRAPHHOPPER = "com.graphhopper:graphhopper-web:11.0"


@contextlib.contextmanager
def osrm_routed(city, folder, port=None, flags=()):
    port, log = port or free_port(), folder / "osrm.log"
    flags = [*flags, "--algorithm", algorithm_of(graph := city.folder / "osrm/roads.osrm"), graph]
    with running([osrm_program("routed"), "--ip", "127.0.0.1", "--port", str(port), *flags], log) as process:
        await_port(port, process, log)
        yield f"http://127.0.0.1:{port}"
        process.kill()  # it would wait for idle connections


@contextlib.contextmanager
def graphhopper(osm, folder, feeds=()):
    """The open-source server; with feeds, its transit router too."""
    [jar], port, log = java.fetch(GRAPHHOPPER, transitive=False).iterdir(), free_port(), folder / "graphhopper.log"
    profile, values, extra = "car", "car_access, car_average_speed, road_access", "profiles_ch: [{profile: car}]"
    if feeds:
        profile, extra = "foot", f"gtfs.file: {','.join(map(str, feeds))}"
        values = "foot_access, foot_priority, foot_average_speed, hike_rating, mtb_rating, foot_road_access, country"
        values += ", road_class"
    (folder / "config.yml").write_text(f"""
graphhopper:
  datareader.file: {osm}
  graph.location: {folder / "graph"}
  import.osm.ignored_highways: ""
  graph.encoded_values: {values}
  profiles: [{{name: {profile}, custom_model_files: [{profile}.json]}}]
  gtfs.max_transfer_interpolation_walk_time_seconds: 300
  {extra}
server:
  application_connectors: [{{type: http, port: {port}, bind_host: 127.0.0.1}}]
  admin_connectors: [{{type: http, port: {free_port()}, bind_host: 127.0.0.1}}]
  request_log: {{appenders: []}}
logging: {{level: WARN}}
""")
    with running(["java", f"-Xmx{8 if feeds else 1}g", "-jar", jar, "server", folder / "config.yml"], log) as process:
        await_port(port, process, log, 900)
        yield f"http://127.0.0.1:{port}"
        process.kill()


@contextlib.contextmanager
def stand_in(answer):
    """`answer(path)` gives a status, a body and any headers as pairs, or None to drop the connection."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            if reply := answer(self.path):
                with contextlib.suppress(OSError):
                    self.send_response(reply[0])
                    for header in reply[2:]:
                        self.send_header(*header)
                    self.end_headers()
                    self.wfile.write(reply[1])

        def log_message(self, *_):
            pass

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, kwargs={"poll_interval": 0.02}, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def forward(url):
    try:
        with urllib.request.urlopen(url) as answer:
            return answer.status, answer.read()
    except urllib.error.HTTPError as error:
        return error.code, error.read()


class HostedGraphHopper:
    """Answers for `stand_in` as the hosted matrix API is documented to, at its prices, from a city's own graph."""

    def __init__(self, city, credits_a_period=math.inf, period_s=1):
        self.city, self.allowance, self.period_s, self.lock = city, credits_a_period, period_s, threading.Lock()
        self.paid, self.refused, self.spent, self.resets = [], 0, 0, 0

    def __call__(self, path):
        query = urllib.parse.parse_qs(urllib.parse.urlsplit(path).query)
        starts, ends = (np.array([p.split(",") for p in query[name]], float) for name in ("from_point", "to_point"))
        cost = max(min(len(starts) * len(ends) / 2, max(len(starts), len(ends)) * 10), 1)
        with self.lock:
            if (now := time.monotonic()) >= self.resets:
                self.spent, self.resets = 0, now + self.period_s
            if self.spent + cost > self.allowance:
                self.refused += 1
                return 429, b'{"message": "API limit reached"}', ("X-RateLimit-Reset", f"{self.resets - now:.2f}")
            self.spent += cost
            self.paid.append(cost)
        time_s, distance_m = self.city.osrm.table(starts, ends, None)
        return 200, json.dumps({"times": time_s.tolist(), "distances": distance_m.tolist()}).encode()
