"""Booking over HTTP and in Chromium, beside a worker with firm bookings on Apache Kafka."""

import json
import shutil
from datetime import datetime, timedelta

import jsonschema
import pytest
import requests
from playwright.sync_api import expect

from tests.auditor.promises import audit_promises
from tests.conftest import need
from tests.mtrs.board.test_shift import PHONE, picture
from tests.support import ROOT
from tests.support.browser import blank_page
from tests.support.line import place
from tests.support.service import Service, wait_until

DOCUMENT = json.loads((ROOT / "docs" / "board-openapi.json").read_text())
TOKEN = {"Authorization": "Bearer sesame"}
NAME = "<i>Ana</i> Lopes"
expect.set_options(timeout=60_000)


def on(day, clock):
    return f"2025-03-{day}T{clock}"


def van(name, day, **more):
    hours = {"earliest_departure": on(day, "06:00"), "latest_arrival": on(day, "20:00")}
    shift = {"type": "driver_offer", "id": name, "kind": "designated", "mile": "any", "origin": place(-45, 12)}
    return shift | hours | {"max_rides": 30, "seats": 2} | more


def trip(day, **more):
    ends = {"origin_address": "20 dyer rd", "destination_address": "town hall"}
    return ends | {"earliest_departure": on(day, "08:00"), "latest_arrival": on(day, "09:00")} | more


class Office:
    def __init__(self, service, town):
        self.service, self._city = service, ("--city", f"town={town.folder}")
        self.worker, self.board = self.start(), service.board(*self._city, "--board-token", "sesame").ready()
        self.address = f"http://127.0.0.1:{self.board.port}"

    def start(self):
        clock = "--clock-start", on(12, "06:30"), "--clock-speed", 4, "--window", "5m", "--time-limit", 2
        return self.service.worker(*self._city, *clock, "--firm").ready()

    def ask(self, method, path, body=None, **headers):
        """The status and the body, which is checked against the document."""
        answer = requests.request(method, f"{self.address}/v1/regions/town/{path}", json=body, headers=TOKEN | headers)
        route = "/{id}".join(path.partition("?")[0].partition("/")[:: 2 if "/" in path else 3]).partition("}")
        described = DOCUMENT["paths"][f"/v1/regions/{{region}}/{route[0]}{route[1]}"][method.lower()]["responses"]
        schema = described[str(answer.status_code)]["content"]["application/json"]["schema"]
        jsonschema.validate(answer.json(), schema | {"components": DOCUMENT["components"]})
        return answer.status_code, answer.json()

    def told(self, *given, **headers):
        status, body = self.ask(*given, **headers)
        assert status == 200, body
        return body["booking_status"]

    def link(self, name):
        return wait_until(lambda: self.ask("GET", f"drivers/{name}")[1].get("links"), name)[0]["token"]

    def sent(self):
        return [json.loads(each.value) for each in self.service.read("rider-requests")]


@pytest.fixture(scope="module")
def office(apache_kafka, town, tmp_path_factory):
    with Service(apache_kafka.address, tmp_path_factory.mktemp("booking")) as service:
        service.send(van("today", 12, seats=6), *(van(f"van{day}", day) for day in (13, 14, 17, 18)))
        office = Office(service, town)
        wait_until(lambda: len(service.statuses()) == 5, "the roster")
        yield office


def accessible(page):
    page.evaluate((ROOT / "node_modules" / "axe-core" / "axe.min.js").read_text())
    found = page.evaluate("axe.run({runOnly: ['wcag2a', 'wcag2aa', 'wcag21a', 'wcag21aa']})")["violations"]
    assert not [(each["id"], [node["target"] for node in each["nodes"]]) for each in found]


def test_a_round_trip_is_booked_by_keyboard_confirmed_changed_and_driven(office):
    need(shutil.which("chromium"), "Chromium is not installed")
    need((ROOT / "node_modules" / "axe-core").is_dir(), "`make lint` installs the accessibility check")
    faults, now = [], datetime.fromisoformat(office.ask("GET", "board")[1]["now"])
    with blank_page(offline=False, viewport={"width": 1300, "height": 900}, locale="en-GB") as page:
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(f"{office.address}/#token=sesame")
        page.wait_for_selector("#book")

        def write(name, text, *then):
            for _ in range(30):
                if page.evaluate("document.activeElement.name") != name:
                    page.keyboard.press("Tab")
            page.keyboard.type(text)
            if then:
                page.wait_for_selector(f"#{name}-choices li")
            for key in then:
                page.keyboard.press(key)

        page.keyboard.press("n")
        write("caller-name", NAME)
        write("caller-phone", "555 0101")
        write("origin", "20 dyre rd", "Shift")
        accessible(page)
        picture(page, "booking-address")
        page.keyboard.press("Enter")
        expect(page.locator("#origin-note")).to_contain_text("The spelling differs")
        write("destination", "town ha", "Tab")
        write("time", "0900AM")
        write("caller-note", "Blue gate")
        write("back", "0500PM")
        page.keyboard.press("Enter")
        answer = page.locator("#booking-answer")
        expect(answer).to_contain_text("Way there: Your trip on Wed 12 Mar is confirmed. You will set out between 09:")
        expect(answer).to_contain_text("Way back: Your trip on Wed 12 Mar is confirmed. You will set out between 17:")
        expect(answer).to_be_focused()
        accessible(page)
        picture(page, "booking-confirmed")

        page.click("text=Open the booking")
        expect(page.locator("#about")).to_contain_text("From Dyer Road 20 to Town Hall.")
        expect(page.locator("#about")).to_contain_text("Promised: out between 09:")
        picture(page, "booking-rider")
        page.click("text=Change booking")
        page.fill("[name=time]", f"{now + timedelta(minutes=9):%H:%M}")
        page.fill("[name=people]", "2")
        page.keyboard.press("Enter")
        expect(answer).to_contain_text("Your change is made.")
        name = office.sent()[0]["id"]

        assert office.ask("GET", "search?q=5550101")[1]["labels"][f"{name}:return"] == f"{NAME}, Wed 12 Mar, 17:00"
        page.click("text=Next caller")
        write("caller-name", "lopes", "ArrowDown", "Enter")
        expect(page.locator("#origin")).to_have_value("Dyer Road 20")
        expect(page.locator("[name=back]")).to_have_value("17:00")
        assert page.locator("aside i").count() == 0

        page.set_viewport_size(PHONE["viewport"])
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(f"{office.address}/driver#region=town&driver=today&token={office.link('today')}")
        expect(page.locator("#next")).to_contain_text(f"Dyer Road 20{NAME} · 2 peopleBlue gate", timeout=180_000)
        picture(page, "driver-address")
        for words in ("Setting off", "Picked up 2 people", "Dropped off 2 people"):
            page.click(f"#thumb button:has-text('{words}')")
        wait_until(
            lambda: page.wait_for_timeout(200) or office.ask("GET", f"riders/{name}")[1]["status"] == "dropped_off",
            "the ride to be driven",
        )
        assert office.ask("GET", f"riders/{name}:return")[1]["status"] == "confirmed"

        page.click("#take")
        write("goal", "dyer road 30", "Enter")
        page.keyboard.press("Enter")
        expect(page.locator("#walk-on-answer")).to_contain_text("They can come. Take them at about")
        accessible(page)
        picture(page, "walk-on")
        page.click("#walk-on >> text=Close")
        expect(page.locator("#stops")).to_contain_text("Walk-on · Dyer Road 30")
    assert not faults
    kept = b"".join(e.value for topic in ("mtrs-log-town", "booking-status") for e in office.service.read(topic))
    logs = (office.worker.log.read_text() + office.board.log.read_text()).encode()
    assert not any(word in kept + logs for word in (b"Lopes", b"555 0101", b"Dyer Road"))


def test_a_time_with_no_room_has_alternatives_that_are_one_click(office):
    need(shutil.which("chromium"), "Chromium is not installed")
    while office.told("POST", "bookings", trip(17, seats=2))["status"] == "confirmed":
        pass
    with blank_page(offline=False, viewport={"width": 1366, "height": 768}) as page:
        page.goto(f"{office.address}/#token=sesame")
        page.click("#book")
        for name, text in {"caller-name": "Bo", "date": "2025-03-17", "time": "08:00", "allowed": "60"}.items():
            page.fill(f"[name={name}]", text)
        page.fill("#origin", "Dyer Road 25")
        page.click("#origin-choices li >> nth=0")
        expect(page.locator("#origin-note")).to_contain_text("The map has no number 25")
        page.fill("#origin", "Dyer Road 20")
        page.click("#origin-choices li >> nth=0")
        page.fill("#destination", "Town Hall")
        page.click("#destination-choices li >> nth=0")
        page.click("#pick-destination")
        pin = page.locator(".leaflet-tooltip:text-is('To')").bounding_box()
        is_left = "tooltip-left" in page.locator(".leaflet-tooltip:text-is('To')").get_attribute("class")
        page.mouse.click(pin["x"] + (pin["width"] + 6 if is_left else -6), pin["y"] + pin["height"] / 2)
        expect(page.locator("#destination")).to_have_value("A point on the map")
        page.click("#booking-send")
        expect(page.locator("#booking-answer")).to_contain_text("our vans have no room at that time")
        expect(page.locator("#booking-answer button").last).to_be_in_viewport(ratio=1)
        picture(page, "booking-refused")
        page.click("#booking-answer button:has-text('instead') >> nth=-1")
        expect(page.locator("#booking-answer")).to_contain_text("Your trip on Mon 17 Mar is confirmed.")


def test_book_change_and_cancel(office):
    key, sent = {"Idempotency-Key": "once"}, len(office.sent())
    status, first = office.ask("POST", "bookings", trip(13, origin_address="20 Dyre Road"), **key)
    assert (status, first["booking_status"]["status"]) == (200, "confirmed") and "Taken as" in first["notes"][0]
    assert office.ask("POST", "bookings", trip(13, origin_address="20 Dyre Road"), **key) == (200, first)
    assert office.ask("POST", "bookings", trip(13, seats=2), **key)[0] == 409
    assert [each["mile"] for each in office.sent()[sent:]] == ["first"]
    path, promise = f"bookings/{first['rider_id']}", first["booking_status"]["promise"]
    refused = office.told("PUT", path, {"seats": 5})
    assert refused["change_refused"] and refused["promise"] == promise
    later = {"earliest_departure": on(13, "10:00"), "latest_arrival": on(13, "11:30")}
    changed = office.told("PUT", path, later)
    assert changed["changed"] and changed["promise"]["departure_from"] >= on(13, "10:00")
    assert office.told("PUT", path, later) == changed
    assert office.told("DELETE", path)["status"] == office.told("DELETE", path)["status"] == "cancelled"
    assert office.ask("PUT", path, {"seats": 2})[1]["booking_status"]["change_refused"]


def test_a_standing_round_trip_is_answered_for_each_day_and_cancelled_whole(office):
    back = {"earliest_departure": on(13, "17:00"), "latest_arrival": on(13, "18:30")}
    request = trip(13, id="standing", repeat={"days": ["thu", "fri", "sat"], "until": "2025-03-15"}) | {"return": back}
    statuses = office.ask("POST", "bookings", request)[1]["statuses"]
    assert [each["status"] for each in statuses] == ["confirmed"] * 4 + ["standby"] * 2
    others = request | {"repeat": {"days": ["mon"], "until": "2025-03-17"}}
    assert [
        office.ask(*each)[0] for each in (("POST", "bookings", others), ("PUT", "bookings/standing", trip(13)))
    ] == [409] * 2
    assert [each["status"] for each in office.ask("DELETE", "bookings/standing")[1]["statuses"]] == ["cancelled"] * 6


def test_another_time_for_the_way_back_is_answered_for_both_ways(office):
    late, sooner = (
        {"earliest_departure": on(14, a), "latest_arrival": on(14, b)}
        for a, b in (("19:50", "21:00"), ("15:00", "16:30"))
    )
    refused = office.ask(
        "POST", "bookings", trip(14, id="both", earliest_departure=on(14, "06:30")) | {"return": late}
    )[1]
    assert [each["status"] for each in refused["statuses"]] == ["unserved"] * 2
    statuses = office.ask("PUT", "bookings/both", {"return": sooner})[1]["statuses"]
    assert [(each["rider_id"], each["status"]) for each in statuses] == [
        ("both", "confirmed"),
        ("both:return", "confirmed"),
    ]


def test_a_series_that_passes_the_horizon_can_be_repeated(office):
    request = trip(16, id="long", repeat={"days": ["sun"], "until": "2025-07-01"})
    status, first = office.ask("POST", "bookings", request)
    assert status == 200 and "beyond the booking horizon" in first["notes"][-1]
    assert office.ask("POST", "bookings", request) == (200, first)


def test_refusals_name_their_cause_and_send_nothing(office):
    sent = len(office.sent())
    bodies = [
        [],
        trip(13, seats=0),
        trip(13, origin_address="Dyer Road"),
        trip(13, origin_address=7),
        {"note": "x" * 10**6},
    ]
    answers = [office.ask("POST", "bookings", body) for body in bodies]
    assert [(status, body["field"]) for status, body in answers] == [
        *((400, field) for field in ("record", "seats", "origin_address", "origin_address")),
        (413, "record"),
    ]
    assert [office.ask(method, "bookings/nobody", {})[0] for method in ("PUT", "DELETE")] == [404, 404]
    assert office.ask("POST", "bookings", trip(13, repeat={"days": ["mon"]}))[1]["field"] == "repeat"
    assert office.ask("POST", "bookings", trip(13), Authorization="Bearer wrong")[0] == 401
    assert len(office.sent()) == sent
    far_off = trip(13, earliest_departure="2026-03-13T08:00", latest_arrival="2026-03-13T09:00")
    status, body = office.ask("POST", "bookings", far_off)
    assert status == 409 and "beyond the booking horizon of 90 days" in body["error"]


def test_a_drivers_link_books_only_walk_ons_of_its_own(office):
    office.told("POST", "bookings", trip(14, id="theirs"))
    link, now = {"Authorization": f"Bearer {office.link('today')}"}, office.ask("GET", "board")[1]["now"]
    walk_on = {"type": "rider_request", "id": "w", "mile": "last", "walk_on": True, "earliest_departure": now}
    walk_on |= {"origin": place(-45, 15), "destination": place(-45, 9), "latest_arrival": on(12, "12:00")}
    for route in ("events", "bookings"):
        for change in ({"driver_id": "van13"}, {"id": "theirs"}, {"customer_id": "c"}):
            assert office.ask("POST", route, walk_on | change, **link)[0] == 403
    assert office.ask("POST", "bookings", trip(14), **link)[0] == 403
    assert [office.ask(method, "bookings/theirs", {}, **link)[0] for method in ("PUT", "DELETE")] == [401, 401]
    assert office.ask("GET", "callers?q=lopes", **link)[0] == 401
    assert office.ask("POST", "events", walk_on, **link)[1]["driver_id"] == "today"


def test_promises_outlast_a_killed_worker_and_a_booking_meanwhile_stands(office):
    promise = office.told("POST", "bookings", trip(18, id="before"))["promise"]
    office.worker.process.kill()
    assert office.ask("POST", "bookings", trip(18, id="meanwhile")) == (202, {"rider_id": "meanwhile"})
    office.worker = office.start()
    wait_until(lambda: office.ask("GET", "riders/meanwhile")[1]["status"] == "confirmed", "its answer")
    assert office.told("PUT", "bookings/before", {"standby": True})["promise"] == promise
    audit_promises([], office.service.statuses() + office.service.records())
    assert office.worker.metric("mtrs_answer_duration_seconds_count") >= 2


def test_each_token_has_a_limit_of_its_own_and_new_ones_share_one(office):
    board = office.service.board(*office._city, "--board-token", "sesame", "--board-rate", 0.4).ready()

    def look(token):
        address = f"http://127.0.0.1:{board.port}/v1/regions/town/places?q=a"
        return requests.get(address, headers={"Authorization": f"Bearer {token}"}).status_code

    assert look("sesame") == 200
    assert [look(f"wrong{n}") for n in range(20)].count(401) < 5 and look("sesame") == 200
    assert 429 in [look("sesame") for _ in range(20)]
    board.process.kill()


def test_with_kafka_down_it_says_so_and_confirms_nothing(office, apache_kafka):
    with apache_kafka.hung():
        status, body = office.ask("POST", "bookings", trip(14, id="lost"))
        assert status == 503 and "nothing is confirmed" in body["error"]
        wait_until(lambda: not office.board.get("/readyz"), "the board to notice")
        assert "nothing was sent" in office.ask("POST", "bookings", trip(14, id="never"))[1]["error"]
    office.board.ready()
    assert "never" not in [each.get("id") for each in office.sent()]
