"""Times, marks and counts as offices write them: each is read rightly or refused, and none is misread."""

import io
import tracemalloc
from datetime import date, datetime
from zoneinfo import ZoneInfo

import pytest

from matcher.base.options import Options
from mtrs.files.events import Reading, read_events
from mtrs.files.trips import read_trips
from routing.base import text
from routing.base.errors import InputError
from routing.base.spelling import infer_date_order, parse_moment, to_epoch
from tests.support.feeds import LISBON

YEAR = date.today().year


@pytest.mark.parametrize(
    ("written", "read"),
    [
        ("2025-03-12 24:00", "2025-03-13T00:00:00"),
        ("2025-03-12T24:00:00+01:00", "2025-03-13T00:00:00+01:00"),
        ("2025-03-12 06.00", "2025-03-12T06:00:00"),
        ("12.03.2025 6.05.30", "2025-03-12T06:05:30"),
        ("12 March 2025 6h05", "2025-03-12T06:05:00"),
        ("2025-03-12 18h", "2025-03-12T18:00:00"),
        ("07:00 12.03.2025", "2025-03-12T07:00:00"),
        ("7:00 pm 12.03.25", "2025-03-12T19:00:00"),
        ("2025-03-12 6 pm", "2025-03-12T18:00:00"),
        ("2025-03-12 07:24:00", "2025-03-12T07:24:00"),
        ("2025-03-12 07:00:00-08:00", "2025-03-12T07:00:00-08:00"),
        ("2025-03-12T09:00-05:00", "2025-03-12T09:00:00-05:00"),
        ("7 pm, March 12, 2025", "2025-03-12T19:00:00"),
        ("Wed 2025-03-12 11:00-05:00", "2025-03-12T11:00:00-05:00"),
        ("2025-03-12T07:00:00.12-08:00", "2025-03-12T07:00:00.120000-08:00"),
        ("2025-03-12 07:00 -0800", "2025-03-12T07:00:00-08:00"),
        ("2025-03-12 07:00 UTC-08:00", "2025-03-12T07:00:00-08:00"),
    ],
)
def test_a_time_is_read(written, read):
    assert parse_moment(written, zone=LISBON).isoformat() == read


@pytest.mark.parametrize("zone", [LISBON, None])
@pytest.mark.parametrize(
    "span",
    [
        *("08:00-08:15", "07:00-08:00", "17:00-18:00", "23:00-01:00", "07:00:00-08:00:00", "7:00-8", "07:00-0800"),
        *("8:00 - 9:00", "08:00–09:00", "8:00 to 9:00", "8h00-9h00", "7.30-8.00", "7:30-9am", "07:00 08:00"),
    ],
)
def test_a_range_of_times_is_refused(span, zone):
    with pytest.raises(ValueError, match="range of times"):
        parse_moment(f"2025-03-12 {span}", zone=zone)


def test_the_citys_own_offset_is_no_range_and_no_event_may_have_one_that_no_place_has():
    assert parse_moment("2025-01-12 07:00-08:00", zone=ZoneInfo("America/Los_Angeles")).hour == 7
    with pytest.raises(ValueError, match="no place has the offset -08:15"):
        to_epoch(datetime.fromisoformat("2025-03-12T08:00-08:15"), LISBON)


def test_a_year_of_two_digits_that_may_come_first_needs_the_date_order():
    days = [f"{YEAR % 100}-03-{day} 08:00" for day in (12, YEAR % 100)]
    for each in days:
        with pytest.raises(ValueError, match="the year or the day may come first"):
            parse_moment(each, infer_date_order(days))
    assert parse_moment(days[0], "ymd").date() == date(YEAR, 3, 12)
    assert parse_moment(f"13/03/{YEAR % 100} 08:00").date() == date(YEAR, 3, 13)
    assert infer_date_order([f"{day}/03/14" for day in (24, 25, 26)]) == "dmy"


def rows(content):
    return [each.error or each.cells for each in text.Table(io.StringIO(content), "f", ["a"])]


def test_a_ditto_mark_stands_for_the_cell_above_and_no_mark_swallows_a_row():
    assert rows('a,b,c\n1,x,y\n2,x,"\n3,","\n4,〃,z\n5,w,"\n') == [
        [*each] for each in ("1xy", "2xy", "3xy", "4xz", "5wz")
    ]
    never_closed = "a quotation mark is never closed"
    assert rows('a,b,c\n1,x,"big\n2,x,y\n3,x,y"\n') == [never_closed, ["2", "x", "y"], ["3", "x", 'y"']]
    assert rows('a,b,c,d\n1,x,y\n2,",y\n3,",k\n') == [[*each, ""] for each in ("1xy", "2xy", "3xk")]
    assert rows('a,b,c\n1,x,y\n2,w,w,w\n3,",y\n')[2] == "a ditto mark has no row above it that could be read"
    assert rows('a,b,c\n1,x,"Rua A, 3\nPorto, Norte, PT"\n') == [["1", "x", "Rua A, 3\nPorto, Norte, PT"]]
    assert rows('a,b,c\n1,x,"\nring, then knock"\n2,",",y\n') == [["1", "x", "ring, then knock"], ["2", ",", "y"]]


def test_unknown_headings_are_named_but_a_row_of_data_is_not():
    with pytest.raises(InputError, match="none of its headings is known: 'Name', 'Home'"):
        rows("Name;Home\nAna;41.1\n")
    with pytest.raises(InputError, match=r"f:1: no header line; expected columns such as a$"):
        rows("Ana;41.1\n")


def test_yes_counts_as_one_wheelchair(tmp_path):
    (path := tmp_path / "riders.csv").write_text("id,wheelchairs,wheelchair_places\na,Yes,no\nb,2,\n")
    assert [
        (e.value["wheelchairs"], e.value.get("wheelchair_places")) for e in read_events([str(path)], Reading())
    ] == [
        (1, 0),
        (2, None),
    ]


def test_a_trip_may_have_an_end_in_place_of_a_duration(tmp_path):
    ends = "origin_lat,origin_lon,destination_lat,destination_lon"
    (path := tmp_path / "trips.csv").write_text(
        f"Start time,End time,{ends}\n13/03/2025 23:55,14/03/2025 00:10,1,2,3,4"
    )
    assert read_trips([str(path)], LISBON, None, None, with_durations=True).trips.duration_s.tolist() == [900]


def test_any_length_of_time_may_have_a_unit():
    options = Options(notice="5m", offer_life="2h", time_limit="1.5m", handover_time="90", stop_time="45s")
    assert options == Options(notice=300, offer_life=7200, time_limit=90, handover_time=90, stop_time=45)


def test_a_small_file_takes_little_memory_and_a_huge_one_is_refused_unread(tmp_path):
    (small := tmp_path / "small").write_text("a\n")
    with (huge := tmp_path / "huge").open("wb") as sparse:
        sparse.truncate(text.MAX_FILE_BYTES + 1)
    tracemalloc.start()
    try:
        assert text.read_text(small, "small") == "a\n"
        with pytest.raises(InputError, match="larger than the limit"):
            text.read_text(huge, "huge")
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()
