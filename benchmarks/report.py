"""The map of 1,000 riders in Porto, in headless Chromium with no GPU."""

import json
import tempfile
import time
from pathlib import Path

import mtrs
from benchmarks.porto import demand
from mtrs.cli import main
from tests.support import cities
from tests.support.browser import blank_page

PAINTED = "new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"

if __name__ == "__main__":
    folder = cities.porto().folder
    records = mtrs.match(mtrs.load_city(folder), demand(1000, 1), cities.PORTO_END, algorithm="greedy").records
    with tempfile.TemporaryDirectory() as scratch, blank_page() as page:
        results, html = Path(scratch, "results.jsonl"), Path(scratch, "map.html")
        results.write_text("\n".join(map(json.dumps, records)))
        steps = {
            "write": lambda: main(["report", f"--city={folder}", str(results), f"--out={html}"]),
            "open": lambda: page.goto(html.as_uri()),
            "choose a ride": lambda: page.click("details[open] .item"),
            "back to all": lambda: page.click(".back"),
            "search": lambda: page.fill("#search", "s1-1"),
        }
        for name, step in steps.items():
            started = time.monotonic()
            step()
            page.evaluate(PAINTED)
            print(f"{name}: {time.monotonic() - started:.1f} s")
        print(f"size: {html.stat().st_size / 1e6:.0f} MB")
