"""One feed while it is being appended to a timetable."""

from collections import Counter
from collections.abc import Container
from datetime import date

from routing.gtfs.files import FeedFiles
from routing.transit import timetable as tt


class Feed:
    """The dictionaries lead from the feed's ids to the timetable's numbers, and fill as its tables are read."""

    def __init__(self, files: FeedFiles, timetable: tt.Timetable) -> None:
        self.files, self.timetable = files, timetable
        self.number = len(timetable.feeds)
        self.faults: Counter[str] = Counter()
        self.stops: dict[str, int] = {}
        self.routes: dict[str, int] = {}
        self.services: dict[str, int] = {}
        self.trips: dict[str, int] = {}
        self.service_of_trip: dict[int, int] = {}
        self.boarding_areas: list[int] = []
        self.zones: dict[int, str] = {}  # of each stop
        self.unreadable_stops: dict[str, str] = {}  # the error for each, should a trip call there
        self.agency_id = ""  # of the routes that name none
        self.end_date: date | None = None

    @property
    def name(self) -> str:
        return self.timetable.feeds[self.number].name

    @property
    def agency_zone(self) -> str:
        return self.timetable.feeds[self.number].timezone

    def is_new(self, key: str, known: Container[str], table: str) -> bool:
        if key in known:
            self.faults[f"rows of {table}.txt skipped: the id is repeated"] += 1
        return key not in known
