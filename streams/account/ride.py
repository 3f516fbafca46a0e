"""The account of a ride: which ride a driver's report means, who is aboard, and whether the ride is over."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Literal, NamedTuple

from matcher.base.model import Action, Stop
from matcher.rules.lateness import Report
from streams.wire.events import Progress, Rejected

type Stage = Literal["assigned", "picked_up", "dropped_off"]

# How long after a ride's planned end its driver's missing reports are awaited: longer if a rider may still be waiting.
PATIENCE_S, PATIENCE_BEFORE_PICKUP_S = 1800, 7200
MOST_LATE_S = 6 * 3600  # a report that is later than this is of another ride
WRONG_ZONE_S = 2700  # a report this early, or this late and not yet past, is from a clock that is set wrong
UNNAMED_EARLY_S = 600  # a report that is earlier and names no ride is likely of one that has been called off
# The reason of the one dead letter whose event counts all the same.
PARTLY_TAKEN = "no_show: names a rider who was not to be fetched by then; the rest is taken"


class Account(NamedTuple):
    """A stop's place is its index in `stops`. A driver who has left one stop has also left all those before it."""

    ride_id: str | None
    is_in_shift: bool
    stops: Sequence[Stop]  # every stop that the ride ever had, at the times last planned
    rider_ids: Collection[str]  # of those who are still in it
    revision: int  # the last
    numbering: Mapping[int, Sequence[int]]  # the places of each revision's stops; one that is left out had them all
    ends: int  # when its last rider is planned to get out
    left: dict[int, int]  # by place, when the driver reported leaving it
    awaits_reports: bool = False  # see `awaits_reports`

    @property
    def passed(self) -> int:
        """How many of its stops are behind the driver."""
        return max(self.left, default=-1) + 1

    def places(self, revision: int) -> Sequence[int]:
        return self.numbering.get(revision, range(len(self.stops)))

    def note(self, report: Report) -> None:
        """Of several times for one stop the earliest counts, so the order in which reports come makes no difference."""
        self.left[report.stop] = min(report.at, self.left.get(report.stop, report.at))

    def reported(self, action: Action) -> set[str]:
        """The riders of the pickups, or of the drop-offs, that are behind the driver."""
        return {rider for stop in self.stops[: self.passed] if stop.action == action for rider in stop.rider_ids}

    def stage(self, rider_id: str) -> Stage:
        """As far as reports show."""
        actions = [stop.action for stop in self.stops[: self.passed] if rider_id in stop.rider_ids]
        return "dropped_off" if "dropoff" in actions else "picked_up" if actions else "assigned"

    def undelivered(self) -> list[str]:
        delivered = self.reported("dropoff")
        return [rider for rider in self.rider_ids if rider not in delivered]

    def is_waiting(self, rider_id: str, now: int) -> bool:
        """Whether the car has yet to come for them. A driver who does not report is taken to keep their times."""
        if self.stage(rider_id) != "assigned" or self.is_over(now):
            return False
        pickup = next(stop for stop in self.stops if rider_id in stop.rider_ids)
        return bool(self.left) or self.awaits_reports or now < pickup.departure

    def are_all_waiting(self, now: int) -> bool:
        return all(self.is_waiting(rider_id, now) for rider_id in self.rider_ids)

    def is_over(self, now: int) -> bool:
        if now >= self.ends + PATIENCE_BEFORE_PICKUP_S * self.awaits_reports or not (undelivered := self.undelivered()):
            return True
        return now >= self.ends + PATIENCE_S and self.reported("pickup").issuperset(undelivered)


def with_stop_at(numbering: Mapping[int, Sequence[int]], new: int) -> dict[int, list[int]]:
    """The places of each revision's stops, once a stop has been put in at the place `new`."""
    return {revision: [at + (at >= new) for at in places] for revision, places in numbering.items()}


def awaits_reports(has_reported: bool, later_rides: Sequence[Mapping[int, int]]) -> bool:
    """Whether a planned time that has passed says nothing of a ride, since its driver would have reported it.

    That holds once they have reported any stop under this offer, and until they report one of a later ride.
    `later_rides` has the `left` of each of those.
    """
    return has_reported and not any(later_rides)


def place_report(rides: Sequence[Account], progress: Progress) -> tuple[int, Report]:
    """Which of a driver's rides, in the order of driving, a report means; and the place of its stop in that ride."""
    if not (named := [at for at, ride in enumerate(rides) if progress.ride_id in (None, ride.ride_id)]):
        raise Rejected("ride_id: is not a standing ride of this driver")
    ride = rides[meant := named[0] if len(named) == 1 else _guess(rides, progress)]
    if (revision := progress.revision or 1) > ride.revision:
        raise Rejected(f"revision: the ride's last is {ride.revision}")
    if progress.stop >= len(places := ride.places(revision)):
        raise Rejected(f"stop: revision {revision} has the stops 0 to {len(places) - 1}")
    return meant, Report(places[progress.stop], progress.at)


def check_time(ride: Account, report: Report, progress: Progress, received: int) -> None:
    """Refuse a report whose time cannot be right."""
    if ride.left.get(report.stop) == report.at:
        return
    late_s = report.at - ride.stops[report.stop].departure
    if not -WRONG_ZONE_S < late_s < (MOST_LATE_S if report.at <= received + 300 else WRONG_ZONE_S):
        raise Rejected(f"at: is {late_s / 60:+.0f} min from that stop's time; check the clock and its offset")
    if ride.is_in_shift and progress.ride_id is None and late_s < -UNNAMED_EARLY_S:
        raise Rejected("ride_id: is needed, as no standing ride of this shift is there near that time")


def _guess(rides: Sequence[Account], progress: Progress) -> int:
    """For a report that names no ride. The first of these that applies is taken.

    1. The ride that has this very report already, or has a rider whom it names as a no-show.
    2. The ride that was in hand at the report's time, if it had that stop ahead.
    3. The ride that was due at that stop nearest the report's time.
    """
    places = {
        at: place
        for at, ride in enumerate(rides)
        if (progress.revision or 1) <= ride.revision
        for place in ride.places(progress.revision or 1)[progress.stop : progress.stop + 1]
    }
    late_s = {at: progress.at - rides[at].stops[place].departure for at, place in places.items()}
    near = [at for at in places if abs(late_s[at]) < MOST_LATE_S]
    for at in near:
        if rides[at].left.get(places[at]) == progress.at or names_a_rider(rides[at], progress):
            return at
    by_then = [[place for place, moment in ride.left.items() if moment <= progress.at] for ride in rides]
    in_hand = max((at for at, passed in enumerate(by_then) if passed), default=None)
    if in_hand is not None and in_hand in near and max(by_then[in_hand]) < places[in_hand]:
        return in_hand

    def off_s(at: int) -> float:
        return max(late_s[at], -3 * late_s[at]) if at in late_s else math.inf  # cars are late more than early

    return min(range(len(rides)), key=off_s)


def names_a_rider(ride: Account, progress: Progress) -> bool:
    """Whether one of the report's no-shows was ever in this ride."""
    return any(rider in stop.rider_ids for rider in progress.no_show for stop in ride.stops)
