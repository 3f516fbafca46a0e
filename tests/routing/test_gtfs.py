"""Timetables of a few lines, each with the one journey that it should give."""

import json
import zipfile
from datetime import date, datetime

import pytest

from routing.base.errors import InputError
from routing.gtfs.read import load_feeds
from routing.gtfs.summary import last_day
from routing.transit.connections import list_connections
from routing.transit.stations import stations_by_mode, stations_from_file
from simulation.town import position
from tests.auditor.raw_feed import RawFeed
from tests.support.feeds import STOPS, WEEK, feed, read_feeds


def test_the_baseline_arrives_first_and_leaves_as_late_as_that_allows(go, tmp_path):
    trips = (
        "early: A 7:00, B 7:10",
        "late: A 7:09, B 7:19",
        "tight: A 7:10, B 7:19:01",
        "on: B 7:20, C 7:30",
        "slow: A 7:15, C 7:31",
    )
    assert go(feed(tmp_path, *trips), "A", "C") == "late 07:09-07:19 on 07:20-07:30"


def test_yesterdays_train(go, tmp_path):
    owl = feed(tmp_path, "owl: A 25:36:00, B 25:50:00")
    assert go(owl, "A", "B", "2025-01-01T01:00") == "owl 01:36-01:50"
    assert go(owl, "A", "B", "2024-01-01T01:00") == ""


@pytest.mark.parametrize(
    ("day", "night"), [("2024-03-31T00:00+00:00", "00:30-00:40"), ("2024-10-27T00:30+00:00", "01:30-01:40")]
)
def test_the_days_on_which_the_clocks_change(go, tmp_path, day, night):
    both = feed(tmp_path, "night: A 1:30, B 1:40", "day: A 8:00, B 8:10")
    assert go(both, "A", "B", day) == f"night {night}"
    assert go(both, "A", "B", day[:10] + "T07:00") == "day 08:00-08:10"


@pytest.mark.parametrize("exact", ["", "0", "1"])
def test_frequencies(go, tmp_path, exact):
    often = feed(
        tmp_path,
        "t: A 0:00, B 0:12",
        frequencies=f"trip_id,start_time,end_time,headway_secs,exact_times\nt,6:05:00,7:25:00,1200,{exact}",
    )
    assert (go(often, "A", "B"), go(often, "A", "B", "2024-09-11T07:06")) == ("t 07:05-07:17", "")
    assert set(read_feeds([often]).runs["headway_s"]) == {0 if exact == "1" else 1200}


def test_calendar_dates(go, tmp_path):
    dates = "service_id,date,exception_type\ns,20240911,{}"
    alone = feed(tmp_path / "a", "t: A 7:00, B 7:10", calendar=None, calendar_dates=dates.format(1))
    assert (go(alone, "A", "B"), go(alone, "A", "B", "2024-09-12T07:00")) == ("t 07:00-07:10", "")
    assert go(feed(tmp_path / "b", "t: A 7:00, B 7:10", calendar_dates=dates.format(2)), "A", "B") == ""


def test_pickup_and_drop_off_types(go, tmp_path):
    express = feed(tmp_path, "t: A 7:00, B 7:10 1 0, C 7:20 0 1, D 7:30")
    assert [go(express, *pair) for pair in ("AB", "BD", "AC", "CD")] == ["t 07:00-07:10", "", "", "t 07:20-07:30"]


@pytest.mark.parametrize(
    ("rules", "onward"),
    [
        ("B,B,0", "a 07:12-07:20"),
        ("B,B,2,300", "b 07:15-07:25"),
        ("B,B,3", None),
        ("B,B,3,,,ra", "b 07:15-07:25"),
        ("B,B,3\nB,B,0,,rin,rb", "b 07:15-07:25"),
        ("B,B,3,,rin\nB,B,1,,,,in,b", "b 07:15-07:25"),
        ("B,B,3,,rb", "a 07:12-07:20"),
    ],
)
def test_transfers(go, tmp_path, rules, onward):
    header = (
        "from_stop_id,to_stop_id,transfer_type,min_transfer_time,from_route_id,to_route_id,from_trip_id,to_trip_id\n"
    )
    path = feed(tmp_path, "in: A 7:00, B 7:10", "a: B 7:12, C 7:20", "b: B 7:15, C 7:25", transfers=header + rules)
    assert go(path, "A", "C") == (f"in 07:00-07:10 {onward}" if onward else "")


def test_a_loop_and_blank_times(go, tmp_path):
    loop = feed(tmp_path, "t: A 7:00, B -, C 7:21, A 7:40, B 7:50")
    assert (go(loop, "A", "B"), go(loop, "C", "B")) == ("t 07:00-07:10", "t 07:21-07:50")


def test_nobody_walks_across_the_river(go, tmp_path):
    banks = feed(tmp_path, "north: A 7:00, N 7:10", "south: S 7:40, Z 7:50")
    assert [go(banks, *pair) for pair in ("AZ", "NZ", "AS", "SZ")] == ["", "", "", "south 07:40-07:50"]


def test_ids_that_clash_or_look_like_numbers(go, tmp_path):
    feeds = [
        feed(tmp_path / "one", "007: A 7:00, B 7:10", "7: A 9:00, B 9:10"),
        feed(tmp_path / "two", "007: B 7:20, C 7:30"),
    ]
    assert go(feeds, "A", "C") == "007 07:00-07:10 007 07:20-07:30"
    (stations := tmp_path / "stations.csv").write_text("stop_id\nB")
    with pytest.raises(InputError, match=r"stations.csv:2: .* add a feed column"):
        stations_from_file(read_feeds(feeds), stations)
    stations.write_bytes("Stations\nStop ID;Feed;Name;Lat;Lon\nB;two\n;;Praça;45,01;-29,9".encode("utf-16"))
    assert [(s.feed, s.id) for s in stations_from_file(read_feeds(feeds), stations)] == [("two", "B"), (None, "Praça")]


def test_dangling_references_are_counted(go, tmp_path, caplog):
    path = feed(tmp_path, "t: A 7:00, X 7:03, Y 7:05, B 7:10", trips="trip_id,route_id,service_id\nt,rt,s\nu,none,s")
    assert go(path, "A", "B") == "t 07:00-07:10"
    assert "2 stop times skipped" in caplog.text and "1 trips skipped" in caplog.text


def test_a_feed_with_no_metro_says_what_to_pass(tmp_path):
    with pytest.raises(InputError, match="only bus; pass --station-modes bus"):
        stations_by_mode(read_feeds([feed(tmp_path, "t: A 7:00, B 7:10", route_type=704)]), ["metro", "rail"])


def test_a_broken_file_is_named_with_its_line_and_the_city_is_left_whole(cli, town_files, cache, tmp_path):
    build = ("city", "build", "--osm", town_files[0], "--cache", cache, "--out", tmp_path / "city", "--gtfs")
    status, _, said = cli(*build, feed(tmp_path / "good", "t: A 7:00, B 7:10"))
    assert status == 0 and "2 stations" in said and "2024-01-01 to 2024-12-31" in said
    before = (tmp_path / "city" / "city.json").read_text()
    status, _, said = cli(*build, feed(tmp_path / "bad", "t: A 7:00, B 7:61"))
    assert status == 2 and "stop_times.txt:3: arrival_time" in said
    assert (tmp_path / "city" / "city.json").read_text() == before and not list(tmp_path.glob(".city*"))


def test_tables_as_a_spreadsheet_saves_them(go, tmp_path):
    calendar = WEEK + "s,1,1,1,1,1,1,1,01/02/2024,31/12/2024"
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for path in feed(tmp_path / "plain", "t: A 7:00, B 7:10", calendar=calendar).iterdir():
            header, _, rows = path.read_text().partition("\n")
            text = f"Export\n{header.upper()}\n\n{rows}".replace(",", ";").replace(".", ",").replace("\n", "\r\n")
            archive.writestr(f"deep/er/{path.name.upper()}", text.encode("utf-16"))
    assert go(tmp_path / "feed.zip", "A", "B") == "t 07:00-07:10"


@pytest.mark.parametrize(
    ("name", "day"),
    [
        ("poa_blank_times", date(2019, 5, 15)),
        ("metro_porto_frequencies", date(2025, 9, 10)),
        ("helsinki_parents_extended_types", date(2022, 2, 22)),
        ("hsl_bom", date(2019, 3, 6)),
        ("atb_calendar_dates_not_utf8", date(2019, 1, 15)),
        ("caltrain_nested", date(2017, 7, 26)),
    ],
)
def test_published_feeds_run_the_right_trips(data, name, day):
    path = data / "feeds" / f"{name}.zip"
    raw, timetable = RawFeed(path), read_feeds([path])
    running = {timetable.trips[trip].id for trip in timetable.runs["trip"][timetable.running(day)]}
    assert running and running == {trip for trip in raw.service if raw.runs(trip, day) and len(raw.calls[trip]) > 1}
    noon = int(datetime(*day.timetuple()[:3], 12, tzinfo=raw.zone).timestamp())
    hops = list_connections(timetable, noon - 8 * 3600, noon + 8 * 3600, {})
    assert len(hops.run) and (hops.departure <= hops.arrival).all() and (hops.arrival - hops.departure < 4 * 3600).all()
    assert not any("\ufffd" in stop.name for stop in timetable.stops)


def stops(*more, **changed):
    """The usual stops, some with another position or parent, under a header that also has a zone."""
    rows = {name: "{},{},,".format(*position(*at)) for name, at in STOPS.items()} | changed
    return "\n".join(["stop_id,stop_lat,stop_lon,parent_station,stop_timezone", *map(",".join, rows.items()), *more])


@pytest.mark.parametrize("nowhere", ["0,0", ",", "-90,360", "n/a,n/a"])
def test_a_platform_or_station_with_no_position_takes_the_others(go, tmp_path, caplog, nowhere):
    here, trip = "{},{}".format(*position(*STOPS["B"])), "t: A 7:00, B 7:10"
    for platform, station in ((nowhere, here), (here, nowhere)):
        path = feed(tmp_path, trip, stops=stops(f"P,{station},,", f"unused,{nowhere},,", B=f"{platform},P,"))
        assert go(path, "A", "B") == "t 07:00-07:10"
        assert {s.id: s.point for s in stations_by_mode(read_feeds([path]), ["metro"])}["P"] == position(*STOPS["B"])
    assert "1 stops placed with" in caplog.text and "1 stops skipped" in caplog.text


def test_a_stop_off_the_globe_stops_the_build_if_a_trip_calls_there(tmp_path):
    with pytest.raises(InputError, match=r"stops.txt:3: stop_lon: '360' is not between"):
        read_feeds([feed(tmp_path, "t: A 7:00, B 7:10", stops=stops(B="-90,360,,"))])


def test_flex_rows_are_never_calls(go, tmp_path, caplog):
    header = "trip_id,stop_sequence,location_id,start_pickup_drop_off_window,end_pickup_drop_off_window"
    rows = ["t,1,,,,A,7:00,7:00", "t,2,,7:00,9:00,B,,", "t,3,zone,7:00,9:00,,,", "t,4,,,,C,7:20,7:20"]
    mixed = feed(
        tmp_path / "mixed", "t: A 7:00", stop_times="\n".join([f"{header},stop_id,arrival_time,departure_time", *rows])
    )
    only = feed(tmp_path / "only", "t: A 7:00", stops="", stop_times=f"{header}\nt,1,z,7:00,9:00\nt,2,z,7:00,9:00")
    assert [go([only, mixed], "A", end) for end in "BC"] == ["", "t 07:00-07:20"]
    assert "2 stop times skipped: GTFS-Flex" in caplog.text and "only GTFS-Flex" in caplog.text
    with pytest.raises(InputError, match="only GTFS-Flex"):
        read_feeds([only])


@pytest.mark.parametrize(
    ("tables", "end"),
    [
        ({}, "2024-06-28"),
        ({"calendar_dates": "service_id,date,exception_type\nodd,20241225,1\ns,20240628,2"}, "2024-06-27"),
        ({"feed_info": "feed_end_date\n20240615"}, "2024-06-15"),
        ({"feed_info": "feed_end_date\nsoon"}, "2024-06-28"),
    ],
)
def test_a_stray_trip_does_not_put_off_a_feeds_end(tmp_path, tables, end):
    usual = {
        "calendar": WEEK + "s,1,1,1,1,1,0,0,20240101,20240630",
        "calendar_dates": "service_id,date,exception_type\nodd,20241225,1",
        "trips": "trip_id,route_id,service_id\nt,rt,s\nx,rt,odd",
    }
    other = feed(tmp_path / "other", "t: A 7:00, B 7:10")
    path = feed(tmp_path / "ours", "t: A 7:00, B 7:10", "x: A 8:00, B 8:10", **usual | tables)
    assert [str(last_day(each)) for each in load_feeds([other, path])] == ["2024-12-31", end]


def test_the_citys_zone_follows_its_stops(cli, town_files, cache, tmp_path):
    def zone(*flags):
        status, _, said = cli(
            "city", "build", "--osm", town_files[0], "--out", tmp_path / "city", "--cache", cache, *flags
        )
        return status or json.loads((tmp_path / "city" / "city.json").read_text())["timezone"], "--timezone" in said

    trip, utc = "t: A 7:00, B 7:10", "agency_timezone\nUTC"
    local, coach = (
        ("--gtfs", feed(tmp_path / name, trip, **more)) for name, more in (("a", {}), ("b", {"agency": utc}))
    )
    assert zone(*coach, *local) == zone(*local, *coach) == ("Europe/Lisbon", True)
    assert zone(*coach, *local, "--timezone", "Europe/Berlin") == ("Europe/Berlin", False)
    assert zone(*local, "--timezone", "Mars") == (2, True)
    here = {name: "{},{},,Atlantic/Azores".format(*position(*at)) for name, at in STOPS.items()}
    far = [f"far{number},50,{number},," for number in range(9)]
    assert zone("--gtfs", feed(tmp_path / "c", trip, stops=stops(*far, **here))) == ("Atlantic/Azores", False)
