"""From a dispatcher's click to the result on the board, with no other traffic, on Apache Kafka and on Tansu."""

import json
import tempfile
import time
from pathlib import Path
from statistics import median

from mtrs.commands.processes import embedded_broker
from simulation.town import write_town
from tests.support.broker import Kafka
from tests.support.browser import blank_page
from tests.support.line import build_line, driver, iso, rider
from tests.support.service import Service

RIDERS = 4
SHOWS = "(words) => document.getElementById('answer').textContent.includes(words)"


def measure(service: Service, city: Path) -> str:
    flags, names, waits_s = ("--city", f"line={city}"), [f"r{n}" for n in range(RIDERS)], []
    service.worker(*flags, "--clock-start", iso("07:31"), "--urgent", "--session-timeout", "4").ready()
    service.send(*(driver(f"v{n}", "any", (15, 4 + n), "12:00", max_rides=9) for n in range(2 * RIDERS)))
    service.send(*map(rider, names))
    service.await_outcomes(names)
    board = service.board(*flags, "--board-token", "sesame").ready()
    with blank_page(offline=False) as page:
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(f"http://127.0.0.1:{board.port}/#token=sesame")
        page.wait_for_selector("#toggle")
        for name in names:
            page.evaluate(f"location.hash = {json.dumps(f'rider={name}')}")
            for button, words in (("Move", "Told:"), ("Cancel booking", "Cancelled.")):
                time.sleep(2)
                clicked = time.monotonic()
                page.click(f"#actions button:text-is('{button}')")
                page.wait_for_function(SHOWS, arg=words)
                waits_s.append(time.monotonic() - clicked)
    return f"median {median(waits_s):.2f} s, longest {max(waits_s):.2f} s, of {len(waits_s)}"


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        city = build_line(write_town(folder := Path(name))[0], folder, folder / "cache").city.folder
        with Kafka(folder) as broker, Service(broker.start().address, folder) as service:
            print("Apache Kafka:", measure(service, city))
        with embedded_broker(folder) as address, Service(address, folder, idempotence=False) as service:
            print("Tansu:", measure(service, city))


if __name__ == "__main__":
    main()
