"""A day read back from any mix of its events, results and reports, in any order and with any repeats."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from datetime import tzinfo
from typing import Any, NamedTuple, cast

from pydantic import TypeAdapter, ValidationError

from matcher.base.model import Rider
from streams.wire import records
from streams.wire.events import EVENT_TYPES, Progress, Rejected, describe, resolve, validate
from streams.wire.records import Assignment, Json, Stop, ride_key, seconds

MOST_OFF_PLAN_S = 6 * 3600  # a report farther from its stop's time is of another ride
_READ: dict[str, TypeAdapter[Any]] = {
    "assignment": TypeAdapter(Assignment),
    "unserved": TypeAdapter(records.Unserved),
    "offer_closed": TypeAdapter(records.OfferClosed),
    "window_summary": TypeAdapter(records.WindowSummary),
    "rider_fate": TypeAdapter(records.RiderFate),
    "receipt": TypeAdapter(records.Receipt),
    "dead_letter": TypeAdapter(records.DeadLetter),
}
_OF_NO_USE = ("receipt", "dead_letter")


def read_record(value: Any) -> Json:
    """One that mtrs writes, with its known fields only."""
    if not (isinstance(value, Mapping) and isinstance(kind := value.get("type"), str) and kind in _READ):
        raise Rejected("type: is not that of a record that mtrs writes")
    try:
        return _READ[kind].validate_python(value)
    except ValidationError as error:
        raise Rejected(describe(error)) from None


def name_of(stop: Stop) -> tuple:
    """The same in each revision of a ride. A shift's start and end can move."""
    return (stop["action"],) if stop["action"] in ("start", "end") else (stop["action"], stop["lat"], stop["lon"])


class Lived(NamedTuple):
    """One ride."""

    revisions: list[Assignment]  # in order
    left: dict[tuple, int]  # by the name of a stop, when its driver reported leaving it

    @property
    def last(self) -> Assignment:
        return self.revisions[-1]


class History:
    def __init__(self, zone: tzinfo) -> None:
        self._zone = zone
        self._records: dict[str, dict[str, Json]] = {kind: {} for kind in _READ}
        self._reports: dict[str, list[tuple[str | None, Progress]]] = defaultdict(list)  # by driver, with the region
        self.requests: dict[str, list[Rider]] = defaultdict(list)  # by id, which may be used again on another day

    @classmethod
    def of(cls, zone: tzinfo, records: Iterable[Json]) -> "History":
        """Of records that we have just written."""
        history = cls(zone)
        for record in records:
            history._add(record)
        return history

    def read(self, values: Iterable[Any]) -> Iterator[tuple[int, str]]:
        """Yields the place of each that cannot be read, and why."""
        for place, value in enumerate(values):
            try:
                self._add(value)
            except Rejected as cause:
                yield place, str(cause)

    def _add(self, value: Any) -> None:
        if isinstance(value, Rejected):
            raise value
        kind = value.get("type") if isinstance(value, Mapping) else None
        if kind not in (*_READ, *EVENT_TYPES):
            raise Rejected("type: is not that of an event, or of a record that mtrs writes")
        if kind in _READ and kind not in _OF_NO_USE:
            record = read_record(value)
            self._records[kind][record["id"]] = record
            if kind == "rider_fate":
                self._add(record["request"])
        elif kind in EVENT_TYPES:
            party = resolve(event := validate(value), self._zone)
            if isinstance(party, Progress):
                self._reports[party.driver_id].append((event.region, party))
            elif isinstance(party, Rider):
                self.requests[party.id].append(party)

    def of_type(self, kind: str) -> list[Json]:
        return list(self._records[kind].values())

    def rides(self, guesses: bool = True) -> list[Lived]:
        """With `guesses`, a report that names none of a shift's rides is of the one that was due there nearest it."""
        days: dict[str, dict[tuple, dict[int, Assignment]]] = defaultdict(lambda: defaultdict(dict))
        for record in cast(list[Assignment], self.of_type("assignment")):
            days[record["driver_id"]][ride_key(record)][record["revision"]] = record
        return [ride for driver, rides in days.items() for ride in with_reports(rides, self._reports[driver], guesses)]


def with_reports(
    rides: dict[tuple, dict[int, Assignment]], reports: list[tuple[str | None, Progress]], guesses: bool
) -> list[Lived]:
    left = defaultdict[tuple, dict[tuple, int]](dict)
    for region, report in reports:
        meant = [
            (abs(report.at - seconds(stop["departure"])), key, name_of(stop))
            for key, revisions in rides.items()
            if (ride := revisions.get(report.revision or 1))
            and region in (None, ride["region"])
            and report.ride_id in (ride.get("ride_id"), None if guesses or "ride_number" not in ride else "")
            for stop in ride["stops"][report.stop : report.stop + 1]
        ]
        if meant and (nearest := min(meant))[0] <= MOST_OFF_PLAN_S:
            left[nearest[1]].setdefault(nearest[2], report.at)
    return [Lived([each[n] for n in sorted(each)], left[key]) for key, each in rides.items()]
