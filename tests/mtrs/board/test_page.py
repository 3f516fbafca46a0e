"""The board in Chromium and over HTTP, beside a real worker on Apache Kafka."""

import json
import re
import shutil
import socket
import urllib.parse

import jsonschema
import pytest
import requests
from playwright.sync_api import expect

from mtrs.commands.processes import embedded_broker
from mtrs.commands.service import regions
from streams.kafka.options import RegionOptions
from tests.conftest import need
from tests.support import ROOT
from tests.support.browser import blank_page
from tests.support.line import driver, iso, rider
from tests.support.service import Service, wait_until

MARKUP = '<img src=x onerror="document.title=1">/{é}#?'
TOKEN = {"Authorization": "Bearer sesame"}
DOCUMENT = json.loads((ROOT / "docs" / "board-openapi.json").read_text())
expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def running(apache_kafka, on_line, tmp_path_factory):
    """The board starts after the rides were made, and among rubbish."""
    with Service(apache_kafka.address, tmp_path_factory.mktemp("board")) as service:
        city = "--city", f"line={on_line.city.folder}"
        service.worker(
            *city, "--clock-start", iso("07:31"), "--urgent", "--confirm-within", "20m", "--algorithm", "greedy"
        )
        vans = (
            driver(name, "any", (15, 4 + 3 * at), "12:00", max_rides=9, seats=3 - at)
            for at, name in enumerate(("v0", "v1", "v2"))
        )
        service.send(*vans, b"{rubbish", b"[]", {"type": ["x"]}, {"type": "rider_request", "id": {}})
        wait_until(lambda: len(service.records("dead_letter")) == 4, "the worker", 240)
        service.send(rider(MARKUP, seats=2))
        service.await_outcomes([MARKUP])
        service.write("receipts", b'{"type": "receipt"}')
        board = service.board(*city, "--board-token", "sesame").ready()
        yield service, board, f"http://127.0.0.1:{board.port}"


def test_each_route_answers_as_its_document_says(running):
    service, board, address = running

    def get(route, name=""):
        path = f"/v1/regions/{{region}}/{route}"
        url = address + path.format(region="line", id=urllib.parse.quote(name, ""))
        answer = requests.get(url, {"q": "v"}, headers=TOKEN)
        described = DOCUMENT["paths"][path]["get"]["responses"][str(answer.status_code)]["content"]["application/json"]
        jsonschema.validate(answer.json(), described["schema"] | {"components": DOCUMENT["components"]})
        return answer.json()

    [ride] = service.outcomes()[MARKUP]
    assert (
        get("riders/{id}", MARKUP)["ride_id"] == ride["ride_id"] and get("riders/{id}", "x")["error"] == "no such rider"
    )
    stops = get("drivers/{id}", ride["driver_id"])["stops"]
    assert [(each["action"], each["departure"]) for each in stops] == [
        (e["action"], e["departure"]) for e in ride["stops"]
    ]
    assert get("search")["drivers"] == ["v0", "v1", "v2"] and get("score")["figures"]["served"] == 1
    assert ride["driver_id"] in [each["driver_id"] for each in get("board")["vehicles"]]
    assert json.loads(board.get("/v1/openapi.json")) == DOCUMENT and "45.0" not in board.log.read_text().replace(
        ":45.0", ""
    )


def test_who_may_look_and_who_may_act(running, cli, on_line):
    service, _, address = running
    region, sent = f"{address}/v1/regions/line", len(service.read("driver-offers"))

    def look(path="board", **headers):
        return requests.get(
            f"{region}/{path}", headers={k.replace("_", "-"): v for k, v in headers.items()}
        ).status_code

    def act(event, **headers):
        return requests.post(f"{region}/events", json=event, headers=headers).status_code

    assert [look(), look(**TOKEN), look(Host="board.test", **TOKEN)] == [401, 200, 200]
    assert [look(Origin="http://other.test", **TOKEN), look(Sec_Fetch_Site="same-site")] == [403, 403]
    yes = {"type": "ride_reply", "driver_id": "v2", "ride_id": "none", "accept": True}
    assert [act(yes), act(yes, Authorization="Bearer wrong"), act(yes, Origin="null", **TOKEN)] == [401, 401, 403]
    assert [act(rider(), **TOKEN), act({}, **TOKEN), act({})] == [400, 400, 401]
    own = {"Authorization": f"Bearer {requests.get(f'{region}/drivers/v2', headers=TOKEN).json()['token']}"}
    assert [look(path, Host="board.test", **own) for path in ("drivers/v2", "drivers/v1", "board")] == [200, 401, 401]
    assert [act(yes | {"driver_id": "v1"}, **own), act({"type": "cancellation", "driver_id": "v2"}, **own)] == [
        401,
        401,
    ]
    assert len(service.read("driver-offers")) == sent and act(yes, **own) == 202
    assert [
        act(yes, Host="board.test", Origin=f"https://{name}:8443", **own) for name in ("board.test", "other.test")
    ] == [202, 403]
    with socket.create_connection(("127.0.0.1", running[1].port), 60) as bodiless:
        bodiless.sendall(b"POST /v1/regions/line/events HTTP/1.1\r\nHost: x\r\nContent-Length: 9\r\n\r\n")
        assert bodiless.recv(12) == b"HTTP/1.1 401"
    status, _, said = cli("board", *service.flags, "--city", on_line.city.folder, "--host", "0.0.0.0")
    assert status == 2 and "--board-token is required" in said


def test_a_board_with_no_token_comes_before_its_topics_and_outlasts_them(kafka_service, on_line):
    service, route = kafka_service, "/v1/regions/line/riders/"

    def status(name):
        return json.loads(board.get(route + name) or "{}").get("status")

    def delete(topic):
        service.admin(lambda client: client.delete_topics([service.prefix + topic]))
        wait_until(lambda: service.prefix + topic not in service.admin(lambda client: client.list_topics()), topic)

    delete("rider-requests")
    board = service.board("--city", f"line={on_line.city.folder}").ready()
    assert service.prefix + "rider-requests" not in service.admin(lambda client: client.list_topics())
    service.create("rider-requests")
    service.send(rider("old", seats="many"), rider("older"))
    wait_until(lambda: status("old") == "refused" and status("older"), "the first topic")
    address = f"http://127.0.0.1:{board.port}{route}"
    for headers in ({"Host": "board.test"}, {"X-Forwarded-For": "192.0.2.1"}):
        assert requests.get(f"{address}old", headers=headers).status_code == 403
    delete("rider-requests")
    service.create("rider-requests")
    service.send(rider("new"))
    wait_until(lambda: status("new") == "waiting" and not status("old"), "the second topic")


def test_on_the_demos_broker_the_board_finds_all_of_a_batch(on_line, tmp_path):
    with embedded_broker(tmp_path) as address, Service(address, tmp_path, idempotence=False) as service:
        service.send(*(rider(f"r{n}") for n in range(80)))
        board = service.board("--city", f"line={on_line.city.folder}").ready()
        assert json.loads(board.get("/v1/regions/line/search?q=r"))["more"] == 60


def test_a_renamed_city_keeps_the_region_that_has_its_log(kafka_service, on_line, tmp_path):
    options = RegionOptions(**dict(kafka_service.options))
    own, copy = str(on_line.city.folder), str(shutil.copytree(on_line.city.folder, tmp_path / "north"))
    assert list(regions([copy], options)) == ["north"]
    kafka_service.create(options.log_topic("city").removeprefix(kafka_service.prefix))
    wait_until(lambda: list(regions([copy], options)) == ["city"], "the log")
    assert list(regions([copy, own], options)) == ["north", "city"]


def test_a_dispatcher_moves_a_rider_by_keyboard_and_a_driver_answers_on_a_phone(running, tmp_path):
    need(shutil.which("chromium"), "Chromium is not installed")
    (service, board, address), faults, asked = running, [], []
    with blank_page(offline=False) as page:
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda request: asked.append(request.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(address)
        expect(page.locator("#token")).to_be_focused()
        page.keyboard.type("wrong\n")
        expect(page.locator("#hint")).to_contain_text("That token is not right")
        page.keyboard.press("Escape")
        expect(page.locator("#hint")).to_contain_text("shows nothing without its token")
        page.keyboard.type("sesame\n")
        expect(page.locator("#vehicles .row")).to_have_count(3)
        expect(page.locator(".van b")).to_have_text(["v0", "v1", "v2"])
        expect(page.locator("#totals")).to_contain_text("3 of 3")
        expect(page.locator(".legend")).to_contain_text("its position is a guess")

        def keys(*presses):
            for press in presses:
                page.keyboard.press(press) if press in ("/", "Tab", "Enter", "Escape") else page.keyboard.type(press)

        keys("/", "onerror", "Enter")
        expect(page.locator("#about")).to_contain_text(f"Rider {MARKUP}")
        keys("/", "nobody")
        expect(page.locator("#results")).to_have_text("Nobody by that name or id.")
        expect(page.locator("aside .act:visible")).to_have_count(0)
        page.go_back(), page.reload()
        expect(page.locator("#about")).to_contain_text(f"Rider {MARKUP}")
        page.select_option("#actions select", "v2")
        page.press("#actions select", "Enter")
        expect(page.locator("#answer")).to_contain_text("It was refused: it has too few seats for the party.")
        page.select_option("#actions select", "v1")
        page.dblclick("#actions button:text-is('Move')")
        expect(page.locator("#answer")).to_contain_text("Told: v1 picks them up at 08:07")
        assert sum(b"dispatch_order" in each.value for each in service.read("driver-offers")) == 2
        page.context.set_offline(True)
        page.click("text=Cancel booking")
        expect(page.locator("#answer")).to_contain_text("Not sent")
        page.context.set_offline(False)
        page.click("#about .item")
        page.click("text=Call this ride off")
        expect(page.locator("#stops li")).to_have_count(0)
        name = wait_until(
            lambda: [r["driver_id"] for r in service.outcomes()[MARKUP] if r["driver_id"] != "v1"], "a car"
        )[0]
        page.click(f"#vehicles button:has-text('{name}')")
        expect(page.locator("#about a")).to_have_attribute("href", re.compile(f"^driver#region=line&driver={name}"))
        assert page.locator("img").count() == 0 and page.title() == "line: dispatch"

        released = requests.get(f"{address}/v1/regions/line/drivers/{name}", headers=TOKEN).json()["token"]
        page.set_viewport_size({"width": 360, "height": 700})
        page.goto(f"{address}/#region=line&driver={name}&token={released}")
        page.click("text=Accept")
        wait_until(
            lambda: page.wait_for_timeout(100) or b'"accept":true' in service.read("driver-offers")[-1].value, "a yes"
        )
        expect(page.locator(".ask")).to_have_count(0)
        expect(page.locator("#stops")).to_contain_text(f"Drop off 2 people at B{MARKUP}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert not page.is_visible("#thumb button") and not page.is_visible("#breakdown")
        board.process.kill()
        expect(page.locator("#signal")).to_contain_text("No signal")
    assert not faults and all(url.startswith(address) for url in asked)
