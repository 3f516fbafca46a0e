"""Build Porto with ten times its stop times: each trip is copied under new ids."""

import csv
import io
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from pathlib import Path

from tests.support import cities

COPIES = 10


def multiply(feed: Path, out: Path) -> int:
    """Returns the number of stop times written."""
    counts = {}
    with zipfile.ZipFile(feed) as source, zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as target:
        for name in source.namelist():
            if name not in ("trips.txt", "stop_times.txt"):
                target.writestr(name, source.read(name))
                continue
            header, *rows = filter(None, csv.reader(source.read(name).decode("utf-8-sig").splitlines()))
            at, counts[name] = header.index("trip_id"), COPIES * len(rows)
            with io.TextIOWrapper(target.open(name, "w"), "utf-8", newline="") as stream:
                csv.writer(stream).writerow(header)
                for copy in range(COPIES):
                    csv.writer(stream).writerows([*row[:at], f"{row[at]}.{copy}", *row[at + 1 :]] for row in rows)
    return counts["stop_times.txt"]


if __name__ == "__main__":
    cities.porto()  # puts the road graph in the cache
    with tempfile.TemporaryDirectory() as name:
        feeds = {feed: Path(name, feed.name) for feed in cities.porto_feeds()}
        stop_times = sum(multiply(feed, out) for feed, out in feeds.items())
        command = [sys.executable, "-m", "mtrs", "city", "build", f"--osm={cities.porto_roads()}", f"--out={name}/city"]
        started = time.monotonic()
        subprocess.run([*command, *(f"--gtfs={feed}" for feed in feeds.values())], check=True)
        peak_mb = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss // 1024
        print(f"{stop_times} stop times: built in {time.monotonic() - started:.0f} s and {peak_mb} MB")
