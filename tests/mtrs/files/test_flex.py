"""The GTFS-Flex feed."""

import csv
import zipfile

from tests.support import java
from tests.support.zones import around, hours, town_halves, zone, zone_file


def test_mobilitydatas_validator_finds_no_error(with_java, cli, town, tmp_path):
    open_at = [*hours("06:00", "10:00", "mon", "tue"), *hours("22:00", "01:30")]
    more = (
        zone(town.stations[0].id, around(5, 5, 3), around(5, 5), name="With a\nhole"),
        zone("off", around(9, 9), hours=[]),
    )
    zones = zone_file(
        tmp_path,
        *town_halves(hours=open_at, closed=["2025-03-12", "1999-01-01"], stations=[town.stations[2].id]),
        *more,
    )
    words = "--city", town.folder, "--zones", zones, "--out", (feed := tmp_path / "feed.zip")
    assert cli("export", "gtfs-flex", *words)[0] == 0
    assert "ERROR" not in (notices := java.gtfs_notices(feed)).values(), notices

    def rows(name, *columns):
        table = csv.DictReader(zipfile.Path(feed, f"{name}.txt").read_text().splitlines())
        return [tuple(row[each] for each in columns) for row in table]

    windows = rows("stop_times", "trip_id", "start_pickup_drop_off_window", "end_pickup_drop_off_window")
    assert [each[1:] for each in windows if each[0] == "east:2:first"] == [
        ("22:00:00", "25:30:00"),
        ("22:00:00", "27:30:00"),
    ]
    assert rows("calendar_dates", "service_id", "date", "exception_type") == [("east:2", "20250312", "2")]
    assert ("east:1", "1", "0") in rows("calendar", "service_id", "tuesday", "wednesday")
    served = [stop for group, stop in rows("location_group_stops", "location_group_id", "stop_id") if "east" in group]
    assert served == [town.stations[2].id] and rows("booking_rules", "prior_notice_duration_min") == [("35",)]
