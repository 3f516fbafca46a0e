"""Sheets as an office keeps them, and addresses in files."""

import csv
import io
from datetime import date

import pytest

from mtrs.files.events import Reading, read_events
from mtrs.files.sheets import Period
from tests.auditor.promises import audit_promises
from tests.support import ROOT

SAMPLES = [ROOT / "examples" / f"{name}.csv" for name in ("riders", "roster")]
WEEK = Period(date(2025, 3, 10), date(2025, 3, 14))
HEAD = "Name;Home lat;Home lon;Work lat;Work lon;Days;Leave home;At work by;Leave work;Wheelchair\n"


def read(tmp_path, text, period=WEEK, city=None, encoding="utf-8"):
    (path := tmp_path / "sheet.csv").write_text(text, encoding)
    return [each.value for each in read_events([str(path)], Reading(city=city, period=period))]


def test_the_samples_book_a_week_both_ways(cli, town):
    flags = "--first-day", "2025-03-10", "--last-day", "2025-03-11", "--firm", "--algorithm", "greedy"
    status, records, said = cli("replay", "--city", town.folder, *SAMPLES[::-1], *flags)
    assert status == 0, said
    assert len(audit_promises([], records, nothing_fails=True)) == 7
    assert not any(word in str(records) + said for word in ("Rider A", "Driver A", "555 01", "Blue gate"))


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16"), ("|", "utf-8-sig")])
@pytest.mark.parametrize("sample", SAMPLES, ids=lambda path: path.stem)
def test_other_separators_encodings_and_spellings_give_the_same_events(tmp_path, town, sample, separator, encoding):
    text = sample.read_text().replace(" A,", " Á,")
    spellings = {"Mon-Fri": "Monday to Friday", "7:30": "07.30", "17:00": "5 pm", "6:30": "0630", "yes": "X", "": "-"}
    head, *rows = csv.reader(io.StringIO(text))
    rows = [["Week 11"], [], [each.upper() for each in head], *([spellings.get(e, e) for e in row] for row in rows)]
    csv.writer(other := io.StringIO(), delimiter=separator).writerows(rows)
    events = read(tmp_path, text, city=town.folder)
    assert len(events) == 3 and all(isinstance(each, dict) for each in events)
    assert read(tmp_path, other.getvalue(), city=town.folder, encoding=encoding) == events


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("A;45;-30;45,1;-30;Mon-Fri;7:30;7:15;;", "at_work_by: must be after leave_home"),
        ("A;45;-30;45,1;-30;Mon-Fri;soon;9:00;;", "leave_home: 'soon' is not a time of day"),
        (
            "A;45;-30;45,1;-30;Mon-Fri;7:30;;;",
            "at_work_by: the latest that they may arrive is required; or pass --trip",
        ),
        ("A;45;-30;45,1;-30;often;7:30;9:00;;", "days: must be days of the week"),
        ("A;45;-30;45,1;-30;;7:30;9:00;;", "days: required where the period is longer than a day"),
        ("A;45 N;-30;45,1;-30;Mon;7:30;9:00;;", "home_lat: is not a number"),
        ("A;45;-30;45,1;-30;Mon;7:30;9:00;5:00;", "record: the way back is before the way there"),
        ("A;45;-30;;;Mon;7:30;9:00;;", "record: lacks the address of their work"),
        ("A;45;-30;45,1;-30;Mon;7:30;9:00;;folding", "wheelchair: 'folding' is not a number"),
    ],
)
def test_a_row_at_fault_is_named_and_the_next_is_read(tmp_path, row, fault):
    bad, good = read(tmp_path, f"{HEAD}{row}\nB;45;-30;45,1;-30;Mon;22:00;23:15;6:00;yes")
    assert str(bad).startswith(fault) and good["wheelchairs"] == 1
    assert good["return"] == {"earliest_departure": "2025-03-11T06:00:00", "latest_arrival": "2025-03-11T07:15:00"}


def test_an_id_outlasts_new_times_and_a_new_order_of_rows(tmp_path):
    rows = [f"{name};45;-30;45,1;-30;Mon;7:30;9:00;;\n" for name in ("Ana", "Bo", "Ana")]
    first = [each["id"] for each in read(tmp_path, HEAD + "".join(rows))]
    again = [each["id"] for each in read(tmp_path, HEAD + rows[1].replace("7:30", "7:45") + rows[0].upper())]
    assert len(set(first)) == 3 and again == [first[1], first[0]]


def test_a_row_at_fault_keeps_its_id_and_no_id_is_used_twice(tmp_path):
    rows = "A;45;-30;45,1;-30;Mon;7:30;9:00;;\nA;45;-30;45,1;-30;Tue;7:30;9:00;;"
    assert read(tmp_path, HEAD + rows.replace("7:30", "7:3o", 1))[1] == read(tmp_path, HEAD + rows)[1]
    once, twice = read(
        tmp_path, "Van;Date;Day;Start;End;Depot lat;Depot lon\n" + "v;2025-03-10;Mon;6:00;9:00;45;-30\n" * 2
    )
    assert "repeat" not in once and "would replace it" in str(twice)


def test_a_night_shift_and_its_break_run_past_midnight(tmp_path):
    head = "Van;Date;Start;End;Break start;Break end;Depot lat;Depot lon\n"
    [shift] = read(tmp_path, f"{head}v;14/03/2025;22:00;06:00;01:00;01:30;45;-30", Period())
    assert (shift["id"], shift["latest_arrival"]) == ("v-2025-03-14-2200", "2025-03-15T06:00:00")
    assert shift["breaks"] == [{"start": "2025-03-15T01:00:00", "end": "2025-03-15T01:30:00"}]


def test_a_dry_run_needs_no_broker_and_shows_each_column_row_and_fault(cli, town, tmp_path):
    text = SAMPLES[0].read_text().replace("Note", "Shoe size").replace("30 Dyer Rd", "Dyer Road 55")
    (sheet := tmp_path / "riders.csv").write_text(text.replace("20 Dyer", "20 Dyre"))
    dates = "--first-day", "2025-03-10", "--last-day", "2025-03-14"
    status, shown, said = cli("send", sheet, "--dry-run", "--city", town.folder, *dates, as_text=True)
    lines = [" ".join(line.split()) for line in shown.splitlines()]
    assert status == 1 and {"leave_home the earliest that they can leave home", "shoe_size not read"} <= {*lines}
    assert lines[-2].endswith(
        "Mon 10 Mar 2025, 07:30 to 09:00, 1 person, back 17:00 to 18:30, on 5 days until Fri 14 Mar"
    )
    assert "riders.csv:2: origin_address: Taken as Dyer Road 20" in said
    assert "riders.csv:3: origin_address: The map has no number 55 on this street" in said
    early = "--first-day", "1999-03-08", "--last-day", "1999-03-12"
    assert "timetable" not in said
    assert (
        "riders.csv:2: a timetable lacks 5 of its days"
        in cli("send", sheet, "--dry-run", "--city", town.folder, *early, as_text=True)[2]
    )
    assert "pass one --city" in cli("send", sheet, "--dry-run", *dates, as_text=True)[2]
    assert "pass --first-day and --last-day" in cli("send", sheet, "--dry-run", as_text=True)[2]
    assert "--broker: is required" in cli("send", sheet)[2]
