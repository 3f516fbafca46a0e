"""Events on the wire and in files."""

import json
from dataclasses import replace
from datetime import UTC
from zoneinfo import ZoneInfo

import pytest

from matcher.base.model import Driver, Rider
from mtrs.files.events import Reading, read_events
from routing.base.errors import InputError
from routing.base.geo import Point
from routing.base.spelling import parse_moment, parse_number, parse_whole
from streams.wire import unknown
from streams.wire.events import Rejected, decode, known_part, resolve, to_event, validate
from tests.support.cities import TOWN_END, vans

LISBON = ZoneInfo("Europe/Lisbon")
REQUEST = {
    "type": "rider_request",
    "id": "José",
    "mile": "first",
    "origin": {"lat": 41.201, "lon": -8.571},
    "destination": {"lat": 41.149, "lon": -8.611},
    "earliest_departure": "2024-09-13T06:50:00+01:00",
    "latest_arrival": "2024-09-13T08:00:00",
}
OFFER = REQUEST | {"type": "driver_offer", "kind": "personal"}
RIDER = Rider("José", "first", Point(41.201, -8.571), Point(41.149, -8.611), 1726206600, 1726210800, 0.3, 1)
HEADER = "id,mile,origin_lat,origin_lon,destination_lat,destination_lon,earliest_departure,latest_arrival"
ROW = "José,first,41.201,-8.571,41.149,-8.611,2024-09-13 06:50,2024-09-13 08:00"


def parse(value):
    return resolve(validate(decode(json.dumps(value).encode() if isinstance(value, dict | list) else value)), LISBON)


def test_defaults_unknown_fields_and_the_way_back():
    assert parse(REQUEST | {"phone": "1", "time": 3, "seats": None}) == RIDER
    assert parse(to_event(RIDER, LISBON)) == replace(RIDER, states_saving=True)  # it is written out in full
    assert (parse(OFFER).max_detour_s, parse(OFFER).seats) == (1200, 3)
    hired = parse(OFFER | {"kind": "designated", "destination": None, "latest_arrival": None})
    assert hired == Driver(
        "José", "designated", "first", RIDER.origin, RIDER.origin, RIDER.earliest_departure, None, None, 3
    )


def test_among_thousands_of_unknown_fields_few_are_compared_and_a_near_miss_is_still_found():
    many = OFFER | {f"extra_{number}": 1 for number in range(2500)}
    before = unknown._resembles.cache_info()
    assert parse(many) == parse(OFFER)
    assert sum(unknown._resembles.cache_info()[:2]) - sum(before[:2]) == unknown.MOST_COMPARED
    with pytest.raises(Rejected, match="did you mean max_detour_s"):
        parse(many | {"maxDetorS": 1})


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (None, "record: empty"),
        (b"{", "record: not JSON"),
        (b"\xff{}", "record: not UTF-8"),
        (b"[" * 30_000 + b"]" * 30_000, "record: nesting"),
        (REQUEST | {"extra": json.loads("[" * 20 + "]" * 20)}, "record: nesting"),
        (REQUEST | {"extra": "x" * 70_000}, "record: .* over the limit"),
        ([], "record: must be a JSON object"),
        (REQUEST | {"type": ["x"]}, "type: "),
        (REQUEST | {"id": ""}, "id: "),
        (REQUEST | {"id": 7}, "id: "),
        (REQUEST | {"id": "x" * 257}, "id: "),
        (REQUEST | {"id": "\ud800"}, "id: "),
        (REQUEST | {"mile": "middle"}, "mile: "),
        (REQUEST | {"origin": {"lat": float("nan"), "lon": 0}}, "origin.lat: "),
        (REQUEST | {"origin": {"lat": 0, "lon": "8"}}, "origin.lon: "),
        (REQUEST | {"seats": True}, "seats: "),
        (REQUEST | {"seats": 0}, "seats: "),
        (REQUEST | {"min_time_saving": 30}, "min_time_saving: "),
        (REQUEST | {"latest_arrival": "2024-09-14"}, "latest_arrival: must be an ISO"),
        (REQUEST | {"latest_arrival": "2024-09-13T06:00:00"}, "latest_arrival: must be after"),
        (REQUEST | {"latest_arrival": "9999-12-31T23:59:59-12:00"}, "latest_arrival: the year"),
        (REQUEST | {"earliest_departure": "2024-10-27T01:30:00"}, "earliest_departure: .* occurs twice"),
        (REQUEST | {"earliest_departure": "2024-03-31T01:30:00"}, "earliest_departure: .* does not exist"),
        (OFFER | {"max_detor_s": 5}, "max_detor_s: .* max_detour_s"),
        (OFFER | {"Seats": 5}, "Seats: .* seats"),
        (OFFER | {"destination": None}, "destination: required"),
        ({"type": "cancellation", "rider_id": "a", "driver_id": "b"}, "rider_id, driver_id: "),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_record_names_its_field(value, message):
    with pytest.raises(Rejected, match=f"^{message}"):
        parse(value)


def read(tmp_path, content, **options):
    (path := tmp_path / "events").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_events([str(path)], Reading(**options))


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(REQUEST),
        json.dumps([REQUEST], indent=2),
        json.dumps(REQUEST, indent=2),
        json.dumps(REQUEST, ensure_ascii=False).encode("utf-16"),
        f"{HEADER}\n{ROW}".encode("utf-8-sig"),
        f"{HEADER}\r{ROW}\r".encode("cp1252"),
        f"{HEADER}\r\n{ROW}".replace(",", "\t").encode("utf-16-le"),
        f"Bookings;;\n\n{HEADER.replace('_', ' ').title()}\n;;;\n{ROW.replace('first', 'FIRST')}".replace(
            ",", ";"
        ).replace(".", ","),
        f'{HEADER},notes,min_time_saving\n{ROW},"ring, then\nwait",30%',
        *(
            f"{HEADER}\n{ROW.replace('2024-09-13', day)}"
            for day in ("13/09/2024", "9/13/24", "13.09.2024", "13 Sep 2024")
        ),
        f"{HEADER}\n{ROW.replace('06:50', '6:50 AM').replace('08:00', '08:00 UTC+1')}",
    ],
    ids=lambda _: "",
)
def test_files_as_people_save_them(tmp_path, content):
    [item] = read(tmp_path, content)
    assert parse(item.value) == replace(RIDER, states_saving="min_time_saving" in item.value)


def test_an_ambiguous_date_is_refused_unless_the_file_or_a_flag_settles_it(tmp_path):
    text = f"{HEADER}\n{ROW.replace('2024-09-13', '03/04/2024')}\n"
    assert "'03/04/2024' is ambiguous" in str(read(tmp_path, text)[0].value)
    assert read(tmp_path, text, date_order="mdy")[0].value["latest_arrival"].startswith("2024-03-04")
    assert (
        read(tmp_path, text + ROW.replace("2024-09-13", "13/09/2024"))[0]
        .value["latest_arrival"]
        .startswith("2024-04-03")
    )


def test_a_bad_row_spoils_only_itself(tmp_path):
    items = read(
        tmp_path, "\n".join([HEADER, '"' + ROW, ROW, ROW.replace("41.201", "41,201"), ROW.replace("41.201", "x"), ROW])
    )
    assert [(item.where[-1], isinstance(item.value, Rejected)) for item in items] == [
        ("2", True),
        ("3", False),
        ("4", True),
        ("5", True),
        ("6", False),
    ]
    with pytest.raises(InputError, match="events:1: no header"):
        read(tmp_path, "hello")


@pytest.mark.parametrize("text", ["1200.5", "1200,5", "1,200.5", "1.200,5", "1\u00a0200,5", "1'200.50", "１２００．５"])
def test_a_number_in_any_unambiguous_spelling(text):
    assert parse_number(text) == 1200.5


@pytest.mark.parametrize(
    ("parse", "text", "cause"),
    [
        (parse_number, "41.146.829", "not a number"),
        (parse_whole, "１，０００", "ambiguous"),
        (parse_whole, "3¹", "not a number"),
        (parse_moment, "45728.34", "1900 or from 1904"),
    ],
)
def test_what_a_spreadsheet_has_mangled_is_refused(parse, text, cause):
    with pytest.raises(ValueError, match=cause):
        parse(text)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"max_rides": 1}, "breaks: only a shift"),
        ({"breaks": [{"start": "2025-03-12T09:00", "end": "2025-03-12T08:00"}]}, "breaks.0: end must be after"),
        ({"breaks": [{"start": "2025-03-12T13:00", "end": "2025-03-12T13:30"}]}, "breaks.0: does not fit"),
        ({"breaks": [{"start": "2025-03-12T09:00", "end": "2025-03-12T09:30"}] * 2}, "breaks.1: does not fit"),
        ({"breaks": [{"start": "2025-03-12T09:00"}]}, "breaks.0.end: "),
    ],
)
def test_a_break_that_cannot_be_taken_is_refused(changes, cause):
    [shift] = vans([{"origin": {"lat": 45, "lon": -30}}], 1, breaks=[{"start": TOWN_END, "end": "2025-03-12T08:00"}])
    assert resolve(validate(shift), UTC).breaks[0].duration_s == 1800
    with pytest.raises(Rejected, match=cause):
        resolve(validate(shift | changes), UTC)


def test_a_vehicle_id_of_another_shape_is_ignored_and_a_long_offer_of_one_ride_is_pointed_out(caplog):
    assert [parse(OFFER | {"vehicle_id": each}).vehicle_id for each in ("v", 7, {"plate": "x"}, "")] == [
        "v",
        "7",
        None,
        None,
    ]
    assert "vehicle_id" not in known_part(OFFER | {"vehicle_id": [1]}) and parse(OFFER | {"vehicle": 1}) == parse(OFFER)
    ignored, van = unknown.Ignored(), OFFER | {"kind": "designated", "latest_arrival": "2024-09-13T14:00:00"}
    for event in (OFFER, van | {"max_rides": 1}, van | {"id": "first"}, van):
        ignored.note_offer(event, parse(event))
    assert [each.getMessage()[:51] for each in caplog.records] == [
        "the offer 'first' lasts 7.2 hours, but gets one rid"
    ]
