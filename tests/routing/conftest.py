from datetime import datetime

import pytest

from routing.transit.search import Search, Transit
from routing.transit.stations import stations_by_mode
from routing.walking.rules import WalkRules
from simulation.town import position
from tests.support.feeds import LISBON, STOPS, read_feeds


@pytest.fixture
def go(town):
    """The trips of the baseline, with + where the rider stays aboard and ? where one must be arranged."""

    def journey(feeds, start, end, at="2024-09-11T07:00"):
        timetable = read_feeds(feeds if isinstance(feeds, list) else [feeds])
        transit = Transit.of(timetable, town.streets, stations_by_mode(timetable, ["metro"]), WalkRules())
        doors, now = (
            [transit.footpaths.door(position(*STOPS[name])) for name in (start, end)],
            datetime.fromisoformat(at),
        )
        now = int((now if now.tzinfo else now.replace(tzinfo=LISBON)).timestamp())
        forward, backward = (
            Search(transit, doors[not flip], now, now + 3 * 3600, flip).alone(doors[flip]) for flip in (False, True)
        )
        assert forward == backward
        legs = [leg for leg in forward.first.legs if leg.vehicle] if forward else []
        clock = lambda time: datetime.fromtimestamp(time, LISBON).strftime("%H:%M")  # noqa: E731
        marks = lambda leg: "+" * leg.vehicle.stay_aboard + "?" * leg.vehicle.must_arrange  # noqa: E731
        return " ".join(
            f"{marks(leg)}{leg.vehicle.trip_id} {clock(leg.departure)}-{clock(leg.arrival)}" for leg in legs
        )

    return journey
