"""A driver works a shift on a phone, behind a proxy with TLS and partly with no signal, beside a real worker."""

import json
import os
import shutil
from datetime import datetime, timedelta

import pytest
import requests
from playwright.sync_api import expect

from tests.conftest import need
from tests.support.browser import blank_page
from tests.support.line import driver, iso, place, rider
from tests.support.proxy import TlsProxy
from tests.support.service import Service, wait_until

ANA = {"name": "Ana Lopes", "phone": "+351 912 000 111", "note": "Blue gate, ring twice"}
PHONE = {"viewport": {"width": 360, "height": 700}, "is_mobile": True, "has_touch": True}
expect.set_options(timeout=60_000)


class Scene:
    def __init__(self, service, worker, board):
        self.service, self.worker, self.board = service, worker, board
        self.region = f"http://127.0.0.1:{board.port}/v1/regions/line"

    def get(self, path, token="sesame"):
        return requests.get(f"{self.region}/{path}", headers={"Authorization": f"Bearer {token}"})

    def post(self, event, token="sesame"):
        return requests.post(f"{self.region}/events", json=event, headers={"Authorization": f"Bearer {token}"})

    def view(self, name):
        return wait_until(lambda: (answer := self.get(f"drivers/{name}")).ok and answer.json(), name)

    def soon(self, minutes):
        return (datetime.fromisoformat(self.get("board").json()["now"]) + timedelta(minutes=minutes)).isoformat()

    def sent(self, kind, topic="driver-offers"):
        return [event for each in self.service.read(topic) if (event := json.loads(each.value))["type"] == kind]


@pytest.fixture(scope="module")
def scene(apache_kafka, on_line, tmp_path_factory):
    with Service(apache_kafka.address, tmp_path_factory.mktemp("shift")) as service:
        city = "--city", f"line={on_line.city.folder}"
        clock = "--clock-start", iso("07:50"), "--clock-speed", 8
        worker = service.worker(
            *city,
            *clock,
            "--window",
            "6h",
            "--urgent",
            "--positions",
            "--confirm-within",
            "20m",
            "--algorithm",
            "greedy",
        )
        board = service.board(*city, "--board-token", "sesame", "--no-show-wait", "1m")
        yield Scene(service, worker.ready(), board.ready())


def picture(page, name):
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
    if folder := os.environ.get("MTRS_PICTURES"):
        page.screenshot(path=f"{folder}/{name}.png")


def test_a_driver_works_a_shift_and_the_scorecard_rests_on_it(scene):
    need(shutil.which("chromium"), "Chromium is not installed")
    service, proxy, faults = scene.service, TlsProxy(scene.service, scene.board.port), []
    service.send(driver("van", "any", (15, 5), "12:00", max_rides=9, seats=6, wheelchair_places=1))
    link = f"{proxy.address}/driver#region=line&driver=van&token={scene.view('van')['links'][0]['token']}"
    position = {"latitude": place(15, 5)["lat"], "longitude": place(15, 5)["lon"]}
    with blank_page(
        False, ["--ignore-certificate-errors"], geolocation=position, permissions=["geolocation"], **PHONE
    ) as page:
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: dialog.accept())

        def news(words):
            expect(page.locator("#notices")).to_contain_text(words)
            page.tap("#notices button")

        def thumb(words):
            page.tap(f"#thumb button:has-text('{words}')", timeout=90_000)

        def signal(has_one):
            proxy.is_cut = not has_one
            page.context.set_offline(not has_one)

        page.goto(link[:-5])
        expect(page.locator("#closed")).to_contain_text("This link does not work. It may have been cut short")
        page.goto(link)
        expect(page.locator("#next")).to_contain_text("No stops ahead")
        page.tap("#locate")
        expect(page.locator("#located")).to_contain_text("The dispatcher can see where you are")
        wait_until(lambda: scene.worker.metric("mtrs_positions_total", fate="used"), "a fix")
        page.tap("#locate")

        trip = {"by": "11:30", "min_time_saving": 0, "earliest_departure": scene.soon(14)}
        service.send(rider("ana", seats=2, contact=ANA, **trip))
        expect(page.locator("#notices")).to_contain_text(f"{ANA['name']} (2 people)")
        picture(page, "new-ride")
        news("New ride at")
        signal(False)
        page.tap(".ask button:text-is('Accept')")
        expect(page.locator("#signal")).to_contain_text("Not sent yet: Accepted the ride")
        expect(page.locator("#signal")).to_be_in_viewport()
        signal(True)
        wait_until(lambda: scene.sent("ride_reply"), "the reply")

        service.send(rider("bo", contact={"name": "<i>Bo</i>"}, **trip))
        news("Added to your ride")
        expect(page.locator(".ask")).to_contain_text(f"Decline turns down only <i>Bo</i>. You keep {ANA['name']}.")
        picture(page, "added")
        page.tap(".ask button:text-is('Decline')")
        news("No longer in your ride, because it was declined: <i>Bo</i>")
        service.send(rider("cy", **trip))
        news("Added to your ride")
        page.tap(".ask button:text-is('Accept')")

        expect(page.locator("#next h2")).to_have_text("Pick up 3 people")
        expect(page.locator("#next")).to_contain_text(ANA["note"])
        expect(page.locator("#next a[href='tel:+351912000111']")).to_be_visible()
        expect(page.locator("#stops [aria-current]")).to_contain_text("Set off")
        thumb("Setting off")
        page.tap("text=Undo")
        thumb("Setting off")
        wait_until(lambda: scene.sent("ride_progress"), "the first report")
        picture(page, "next-stop")

        signal(False)
        thumb("Start the wait")
        expect(page.locator("#thumb")).to_contain_text("more before you mark a no-show")
        expect(page.locator("text=cy did not come")).to_have_count(0)
        page.tap("text=cy did not come", timeout=180_000)
        thumb("Picked up 2 people without cy")
        page.reload()
        expect(page.locator("#next h2")).to_have_text("Drop off 2 people at B")
        page.wait_for_timeout(8000)
        thumb("Dropped off 2 people")
        expect(page.locator("#signal")).to_contain_text(
            "Not sent yet: Picked up 2 people without cy; Dropped off 2 people"
        )
        picture(page, "tunnel")
        tapped_by, posts, proxy.loses_answers = scene.soon(0), proxy.posts, True
        signal(True)
        wait_until(lambda: page.wait_for_timeout(100) or proxy.posts >= posts + 3, "a report to be sent again")
        proxy.loses_answers = False
        expect(page.locator("#signal")).to_be_hidden()
        reports = scene.sent("ride_progress")
        assert [(each["stop"], each.get("no_show")) for each in reports] == [(0, None), (1, ["cy"]), (2, None)]
        picked_up, dropped_off = (datetime.fromisoformat(each["at"]) for each in reports[1:])
        assert picked_up + timedelta(minutes=1) <= dropped_off <= datetime.fromisoformat(tapped_by)

        def figures():
            card = scene.get("score").json()["figures"]
            return card["rests_on"]["arrivals"] == {"reported": 1} and "no_show" in card["unserved"] and card

        assert wait_until(figures, "the scorecard")["served"] == 1
        page.tap("#breakdown")
        expect(page.locator("#closed")).to_contain_text("The dispatcher has been told of the breakdown")
        wait_until(lambda: scene.get("drivers/van", link.partition("token=")[2]).status_code == 410, "the link's end")
        wait_until(lambda: "Lopes" not in page.evaluate("JSON.stringify(localStorage)"), "the phone to forget")
    assert not faults and not service.records("dead_letter")
    stored = b"".join(
        each.value for name in ("mtrs-log-line", "assignments", "booking-status") for each in service.read(name)
    )
    assert b"Lopes" not in stored and b"vehicle_position" not in stored
    assert not any("Lopes" in each.log.read_text() for each in (scene.worker, scene.board))


def test_a_dispatcher_adds_a_shift_changes_it_reports_a_stop_and_takes_the_van_off_the_road(scene):
    need(shutil.which("chromium"), "Chromium is not installed")
    faults = []
    with blank_page(offline=False, viewport={"width": 1300, "height": 800}) as page:
        page.on("pageerror", lambda error: faults.append(error))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(f"http://127.0.0.1:{scene.board.port}/#token=sesame")
        page.click("#add")
        page.fill("[name=driver]", "relief")
        page.fill("[name=vehicle]", "bus 7")
        picture(page, "add-shift")
        page.click("#shift >> text=Send")
        expect(page.locator("#answer")).to_contain_text("Offered a shift with 6 seats")
        expect(page.locator("#vehicles .row:has-text('relief')")).to_contain_text("guessed: no GPS")
        page.click("text=Change shift")
        page.fill("[name=seats]", "4")
        page.click("#shift >> text=Send")
        expect(page.locator("#answer")).to_contain_text("Offered a shift with 4 seats")

        page.click("#about summary")
        tracker = page.input_value("#about input")
        answer = requests.get(tracker, {"id": "123", **place(15, 5)})
        assert (answer.status_code, answer.text) == (200, "taken")
        expect(page.locator("#vehicles .row:has-text('relief') .fix")).to_contain_text("GPS")
        expect(page.locator("#vehicles .row:has-text('relief') .fix")).not_to_contain_text("no GPS")
        scene.service.send(rider("di", by="11:45", min_time_saving=0, earliest_departure=scene.soon(20), contact=ANA))
        expect(page.locator("#stops")).to_contain_text("Pick up di")
        picture(page, "dispatcher")
        page.click("#stops li:has-text('Set off') >> text=Done")
        expect(page.locator("#answer")).to_contain_text("Reported that they set off")
        page.click("text=Take off the road")
        expect(page.locator("#story")).to_contain_text("The offer closed: cancelled by the driver or a dispatcher.")
        expect(page.locator("#attention")).to_contain_text("Off the roadrelief went off the road at")
    assert not faults


def test_a_link_shows_and_changes_nothing_of_anyone_else(scene):
    shift = driver("own", "last", (15, 5), "12:00", max_rides=9, vehicle_id="bus 9", contact={"phone": "1234"})
    scene.service.send(shift, shift | {"id": "other", "vehicle_id": None})
    view, _ = scene.view("own"), scene.view("other")
    link, released, tracker = view["links"][0]["token"], view["token"], view["tracker_token"]
    fix = {"type": "vehicle_position", "driver_id": "own", "at": view["now"], **place(15, 5)}
    report = {"type": "ride_progress", "driver_id": "own", "ride_id": "not theirs", "stop": 0, "at": view["now"]}
    assert [
        scene.get(path, link).status_code for path in ("drivers/own", "drivers/other", "board", "map", "riders/ana")
    ] == [200, 401, 401, 401, 401]
    assert not {"token", "links", "tracker_token"} & scene.get("drivers/own", link).json().keys()
    for event in (report, fix | {"driver_id": "other"}, shift, {"type": "cancellation", "rider_id": "own"}):
        assert scene.post(event, link).status_code == 403
    for token in (released, tracker):
        assert [
            scene.post(each, token).status_code for each in (fix, report, {"type": "cancellation", "driver_id": "own"})
        ] == [401] * 3
    no = {"type": "ride_reply", "driver_id": "own", "ride_id": "x", "accept": False, "rider_ids": ["r"]}
    assert scene.post(no, released).status_code == 401
    assert "1234" in scene.get("drivers/own").text and '"1234"' not in scene.get("drivers/own", released).text
    assert scene.get("drivers/own", tracker).status_code == 401
    assert [
        requests.get(f"{scene.region}/gps/{each}", place(15, 5)).status_code for each in (link, released, "sesame", "é")
    ] == [401] * 4

    address, before = f"{scene.region}/gps/{tracker}", len(scene.sent("vehicle_position", "vehicle-positions"))
    moment = datetime.fromisoformat(view["now"])
    located = {"timestamp": view["now"], "coords": {"latitude": 45.01, "longitude": -29.98}}
    answers = [
        requests.get(address, {"id": "other", "lat": 45.01, "lon": -29.98, "timestamp": int(moment.timestamp())}),
        requests.post(address, {"lat": 45.01, "lon": -29.98, "timestamp": int(1000 * moment.timestamp())}),
        requests.post(address, json={"device_id": "x", "location": located}),
        requests.post(f"{address}?lat=45.01&lon=-29.98&timestamp={view['now']}"),
    ]
    assert [each.text for each in answers] == ["taken"] * 4
    sent = scene.sent("vehicle_position", "vehicle-positions")[before:]
    assert [(e["driver_id"], e["lat"], datetime.fromisoformat(e["at"])) for e in sent] == [("own", 45.01, moment)] * 4
    assert (
        "no shift" in requests.get(address, {"lat": 45, "lon": -30, "timestamp": int(moment.timestamp()) - 86_400}).text
    )
    refusals = [
        requests.get(address, bad).json()["field"]
        for bad in ({"lon": 1}, {"lat": "nan", "lon": 1}, {"timestamp": "soon"})
    ]
    assert refusals == ["lat", "lat", "timestamp"]
    assert scene.post(fix, link).status_code == 202
