"""Requests and offers that repeat, or have a return trip."""

import json
import logging
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest

import mtrs
from mtrs.files.events import Reading, read_events
from streams.bookings.stored import entries
from streams.kafka.unanswered import unanswered
from streams.wire.events import Rejected, expanded, known_part, resolve, validate
from streams.wire.series import refused_by
from streams.wire.unknown import Ignored
from tests.support.feeds import LISBON, STOPS
from tests.support.line import at, driver, iso, rider
from tests.support.pilot import Stopped, Watched
from tests.support.told import Told, cancel, commuter
from tests.support.zones import around, zone, zone_file

BACK = {"return": {"earliest_departure": iso("17:00"), "latest_arrival": iso("18:30")}}


def weekly(*days, until="2024-09-17", skipped=()):
    return {"repeat": {"days": list(days), "until": until, "except": list(skipped)}}


def bookings(event, local=LISBON):
    return {each.id: each for each in expanded(resolve(validate(event), local), local)}


@pytest.fixture
def day(on_line, tmp_path):
    return Told(on_line, tmp_path)


def test_a_return_reverses_the_ends_and_the_mile():
    there, back = bookings(rider(arrive_by=True, seats=2, **BACK)).values()
    assert (there.id, back.id, back.mile, back.seats, back.arrive_by) == ("r", "r:return", "last", 2, False)
    assert (back.origin, back.destination, back.earliest_departure) == (there.destination, there.origin, at("17:00"))
    assert list(bookings(driver(**BACK))) == ["d"]


@pytest.mark.parametrize(("first", "until"), [("2025-03-28", "2025-03-31"), ("2025-10-24", "2025-10-27")])
def test_local_times_hold_across_a_change_of_the_clocks(first, until):
    berlin, rests = ZoneInfo("Europe/Berlin"), [{"start": f"{first}T12:00", "end": f"{first}T12:30"}]
    times = {"earliest_departure": f"{first}T07:00", "latest_arrival": f"{first}T15:00", "breaks": rests}
    made = bookings(driver(max_rides=9, **weekly("fri", "Sunday", "mon", until=until)) | times, berlin).values()
    moments = [(each.earliest_departure, each.breaks[0].start, each.latest_arrival) for each in made]
    assert [[f"{datetime.fromtimestamp(m, berlin):%a %H:%M}" for m in own] for own in moments] == [
        [f"{day} 07:00", f"{day} 12:00", f"{day} 15:00"] for day in ("Fri", "Sun", "Mon")
    ]


@pytest.mark.parametrize(
    "field",
    [
        {"repeat": True},
        {"repeat": "weekly"},
        {"repeat": {"days": [1], "until": "2024-09-30"}},
        {"return": False},
        {"return": {"at": "17:00"}},
        {"returns": 1},
        {"communities": "acme"},
        {"community": ["acme"]},
    ],
)
def test_a_field_in_another_shape_is_ignored_and_named_once(field, caplog):
    event = rider(**field)
    assert bookings(event) == bookings(rider())
    assert bookings(commuter(customer_id={"crm": 7}, **field)) == bookings(commuter())
    ignored = Ignored()
    with caplog.at_level(logging.WARNING):
        ignored.note(event, known_part(event))
        ignored.note(event, known_part(event))
    assert caplog.messages == [f"rider_request: the field {next(iter(field))!r} is ignored"]


@pytest.mark.parametrize(
    ("more", "field"),
    [
        (weekly("mon", until="2024-09-12"), "repeat"),
        ({"return": {"earliest_departure": iso("06:00"), "latest_arrival": iso("07:00")}}, "return.earliest_departure"),
        ({"return": {"earliest_departure": iso("18:00"), "latest_arrival": iso("17:00")}}, "return.latest_arrival"),
        ({"id": "x" * 250, **BACK}, "id"),
    ],
)
def test_a_series_that_makes_no_sense_is_refused(more, field):
    with pytest.raises(Rejected, match=f"^{field}: "):
        bookings(rider() | more)


def test_each_day_stands_alone_and_a_new_version_revises_only_what_it_changes(day):
    series = rider(**weekly("wed", "thu", "fri", "mon", skipped=["2024-09-13"]))
    assert [each.split()[0] for each in day.tell("07:10", series)] == [f"r@2024-09-{n}" for n in (11, 12, 16)]
    thursday = rider("r@2024-09-12", seats=2, earliest_departure="2024-09-12T09:00", latest_arrival="2024-09-12T11:00")
    assert len(day.tell("07:11", thursday, cancel(rider="r@2024-09-16"))) == 2
    assert day.tell("07:12", series) == []
    assert day.tell("07:13", series | weekly("thu", "fri", "mon")) == [
        "r@2024-09-11 cancelled",
        "r@2024-09-13 waiting 07:30",
    ]
    assert day.state.rider("r@2024-09-12").seats == 2
    again = day.tell("07:14", series | {"seats": 3})
    assert again == ["r@2024-09-13 cancelled", "r@2024-09-11 waiting 07:30", "r@2024-09-12 waiting 07:30"]
    assert day.last("r@2024-09-11")["revision"] == 3


def test_a_cancellation_of_the_series_ends_the_rest_for_good(day):
    series = commuter(**weekly("wed", "thu"), **BACK)
    day.book(rider(), series)
    assert day.rides() == {"d@2024-09-11": ["r"]}
    ids = [f"d@2024-09-{n}{way}" for n in (11, 12) for way in ("", ":return")]
    assert day.tell("07:35", cancel(driver="d")) == [*(f"{name} cancelled" for name in ids), "r stranded 08:00"]
    assert day.tell("07:36", cancel(driver="d"), series) == []
    assert day.tell("07:37", series | {"seats": 1}) == ["d refused"]


def test_days_beyond_the_horizon_are_refused_by_name_and_can_be_booked_later(day):
    day.fold(entries.policy_entry(day.state.policy._replace(horizon_s=86_400 + 3 * 3600)))
    series = rider(**weekly("wed", "thu", "fri", "mon"))
    assert day.tell("07:10", series)[0] == "r@2024-09-13 refused"
    [letter] = [each for each in day.records if each["type"] == "dead_letter"]
    assert refused_by(letter) == ["r@2024-09-13", "r@2024-09-16"] and len(day.state.open) == 2
    day.send(at("07:10") + 86_400, series)
    assert day.last("r@2024-09-13")["status"] == "waiting" and day.last("r@2024-09-12")["revision"] == 1


def test_a_sheet_says_it_in_columns(tmp_path):
    head = "id,mile,origin_lat,origin_lon,destination_lat,destination_lon,earliest_departure,latest_arrival,communities"
    head += ",repeat_days,repeat_until,repeat_except,return_earliest_departure,return_latest_arrival"
    trip = "first,45,-30,45.1,-30,11/09/2024 08:00,11/09/2024 09:00,acme; uni"
    rows = [f"a,{trip},Wed-Mon,16/09/2024,14/09/2024; 15/09/2024,17:00,11/09/2024 18:30", f"b,{trip},mon,,,,"]
    (sheet := tmp_path / "riders.csv").write_text("\n".join([head, *rows, f"c,{trip},often,16/09/2024,,,"]))
    good, *bad = (each.value for each in read_events([str(sheet)], Reading(zone=LISBON)))
    made = bookings(good)
    assert list(made) == [f"a@2024-09-{n}{way}" for n in (11, 12, 13, 16) for way in ("", ":return")]
    assert made["a@2024-09-11:return"].earliest_departure == at("17:00")
    assert made["a@2024-09-16"].communities == ("acme", "uni")
    assert [str(each).partition(":")[0] for each in bad] == ["repeat_until", "repeat_days"]


def test_a_roster_has_a_break_in_two_columns(tmp_path):
    head = "id,kind,mile,origin_lat,origin_lon,earliest_departure,latest_arrival,max_rides,break_start,break_end"
    row = "v,designated,any,45,-30,2024-09-11 06:00,2024-09-11 14:00,20,10:00,10:30"
    (sheet := tmp_path / "vans.csv").write_text(f"{head}\n{row}")
    assert bookings(read_events([str(sheet)], Reading(zone=LISBON))[0].value)["v"].breaks == (
        (at("10:00"), at("10:30"), 1800),
    )


def test_a_drivers_day_that_moves_to_later_is_a_change_and_is_tried_again_when_sent_again(day):
    series = commuter(**weekly("wed"))
    day.book(rider(), series)
    later = series | {"earliest_departure": iso("10:00"), "latest_arrival": iso("11:00")}
    assert day.tell("07:35", later) == ["d@2024-09-11 refused", "d@2024-09-11 assigned, no change"]
    day.tell("07:36", driver("taxi"))
    assert "d@2024-09-11 waiting" in day.tell("07:37", later) and day.rides() == {"taxi": ["r"]}


def test_a_day_that_is_dropped_and_restored_gets_a_ride_of_another_id(day):
    day.book(rider(), commuter(**weekly("wed", "thu")))
    first = day.last("r")["ride_id"]
    day.tell("07:35", commuter(**weekly("thu")))
    day.tell("07:36", commuter(**weekly("wed", "thu")))
    day.close("08:00")
    assert day.last("r")["ride_id"] != first


def test_an_unroutable_day_takes_the_corrected_series(day):
    assert "d@2024-09-11 closed" in day.book(rider(), commuter(origin={"lat": 0, "lon": 0}, **weekly("wed")))
    assert day.tell("07:35", commuter(**weekly("wed"))) == ["d@2024-09-11 waiting"]


def test_a_closed_day_costs_a_series_only_that_day(town_api, tmp_path):
    zones = zone_file(tmp_path, zone("z", around(*STOPS["Z"], 40), closed=["2025-03-11"]))
    times = {"earliest_departure": "2025-03-10T08:04", "latest_arrival": "2025-03-10T09:15"}
    ends = {"origin": {"lat": 45.0833, "lon": -30.0012}, "destination": {"lat": 45.0511, "lon": -29.9033}}
    days = weekly("mon", "tue", "wed", until="2025-03-12")
    offer = driver(earliest_departure="2025-03-10T07:30", origin=ends["origin"], **days)
    result = mtrs.replay(town_api, [rider(**days, **times, **ends), offer], zones=zones)
    assert [each["riders"][0]["rider_id"] for each in result.assignments] == ["r@2025-03-10", "r@2025-03-12"]
    assert [(each["rider_id"], each["detail"]) for each in result.unserved] == [("r@2025-03-11", "outside_hours")]


def test_the_board_follows_a_series_a_change_and_an_offer_that_is_open_again(on_line, tmp_path):
    day, today = Watched(on_line, tmp_path), "r@2024-09-11"
    day.book(rider(**weekly("wed", "thu"), **BACK), commuter(latest_arrival=iso("10:00")))
    assert [day.rider("07:31", name)["status"] for name in (today, f"{today}:return")] == ["assigned", "waiting"]
    day.hear("07:35", rider(today, earliest_departure=iso("08:20"), by="09:50"))
    assert day.rider("07:36", today)["pickup"] > iso("08:20")
    assert len([each for each in day.views().driver("d", Stopped(at("07:36")))["stops"] if each["rider_ids"]]) == 2
    day.hear("07:40", cancel(rider=today), rider("s"))
    day.decide(at("08:00"))
    assert (day.rider("08:01", today)["status"], day.rider("08:01", "s")["driver_id"]) == ("cancelled", "d")
    assert "s" in str([each["rider_ids"] for each in day.views().driver("d", Stopped(at("08:01")))["stops"]])


def test_resending_after_a_lost_log_leaves_out_what_a_series_has_had_answers_for(kafka_service):
    def answer(name):
        return json.dumps({"type": "unserved", "id": name, "region": "x", "rider_id": name, "window_end": iso("07:30")})

    kafka_service.send(rider(**weekly("wed", "thu")), rider("s", **BACK), rider("t", **weekly("wed")))
    kafka_service.write("assignments", *(answer(name).encode() for name in ("r@2024-09-11", "s", "t@2024-09-11")))
    events = kafka_service.linked(lambda link: unanswered(link, kafka_service.options))
    made = {name: each for event in events for name, each in bookings(event).items()}
    assert list(made) == ["r@2024-09-12", "s:return"] and made["s:return"] == bookings(rider("s", **BACK))["s:return"]
