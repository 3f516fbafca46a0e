"""Give a window's riders the free seats of announced rides, where that serves more of them or drives less."""

import math
from collections.abc import Container, Mapping, Sequence

from matcher.base.model import Sketch, Window
from matcher.fleet.prices import is_worth_a_seat
from matcher.mending.model import AnnouncedRide, Seat
from matcher.mending.seats import duty_with, spare_seats, with_seat
from matcher.rules.network import Network
from matcher.rules.waiting import can_wait
from matcher.screening.request import Request


class Seating:
    """Seats are taken one after another, and each is found in its ride and its shift as the earlier ones left them."""

    def __init__(
        self, network: Network, window: Window, requests: Sequence[Request], rides: Mapping[str, AnnouncedRide]
    ) -> None:
        self._network, self._window, self._rides = network, window, dict(rides)
        self._requests = {request.rider.id: request for request in requests}
        self._changed: set[str] = set()  # drivers
        self.duties = dict(window.duties)
        self.taken: dict[str, Seat] = {}  # by rider
        self.offered = self._find(requests, rides)

    def fill_beside(self, draft: Sequence[Sketch]) -> None:
        """`draft` is a plan that uses no free seat. The riders whom it leaves out go first."""
        planned = {name for sketch in draft for name in sketch.rider_ids}
        self.fill([name for name in self.offered if name not in planned])
        if self._network.options.objective == "min-cost":
            return  # a planned rider's time has a price, which only a search knows
        left_out = (
            request for name, request in self._requests.items() if name not in planned and name not in self.taken
        )
        short = {request.rider.mile for request in left_out if request.rider not in self._window.later}
        for sketch in sorted(draft, key=lambda sketch: -sketch.distance_m):
            names = [name for name in sketch.rider_ids if name in self.offered]
            least_m = sum(self.offered[name][0].added_m for name in names)
            frees_a_place = self._requests[sketch.rider_ids[0]].rider.mile in short
            is_dissolved = len(names) == len(sketch.rider_ids)
            if frees_a_place or (
                is_dissolved and self._network.options.objective == "min-drivers" and sketch.distance_m > 0
            ):
                self.fill(names)
            elif is_dissolved and least_m < sketch.distance_m:
                self.fill(names, most_m=sketch.distance_m)
            elif sketch.distance_m > 0:
                self.fill(names, most_m=0)

    def fill(self, rider_ids: Sequence[str], most_m: float = math.inf, barred: Container[str] = ()) -> None:
        """Give each their cheapest seat, while all of them add at most so much, and with no driver who is `barred`."""
        names = (name for name in rider_ids if name in self.offered and name not in self.taken)
        for name in sorted(
            names, key=lambda name: (self._requests[name].rider in self._window.later, len(self.offered[name]))
        ):
            seats = self.offered[name]
            if changed := {
                s.key: self._rides[s.key] for s in seats if s.driver_id in self._changed and s.key in self._rides
            }:
                fresh = self._find([self._requests[name]], changed).get(name, [])
            else:
                fresh = []
            seats = [*(seat for seat in seats if seat.driver_id not in self._changed), *fresh]
            seat = min((each for each in seats if each.driver_id not in barred), key=lambda s: s.added_m, default=None)
            if (
                seat
                and seat.added_m <= most_m
                and is_worth_a_seat(self._network.options, self._requests[name], seat.added_m, seat.passenger)
            ):
                self._take(name, seat)
                most_m -= seat.added_m

    def _find(self, requests: Sequence[Request], rides: Mapping[str, AnnouncedRide]) -> dict[str, list[Seat]]:
        """Only those that cannot wait: the next window will see the others again."""
        window, options = self._window, self._network.options
        now, found = window.leaves_from(options.notice) - options.notice, {}
        for name, seats in spare_seats(self._network, requests, rides, self.duties, now).items():
            rider = self._requests[name].rider
            if seats := [
                seat for seat in seats if not can_wait(window, options, None, [rider], seat.stops.start.departure)
            ]:
                found[name] = seats
        return found

    def _take(self, rider_id: str, seat: Seat) -> None:
        self.taken[rider_id], self._rides[seat.key] = seat, with_seat(self._rides[seat.key], seat)
        self._changed.add(seat.driver_id)
        if seat.relink:  # it gets a revision of its own, so it is no longer as it was seen
            self._rides.pop(seat.relink.key, None)
        if seat.new_stop is not None and (duty := self.duties.get(seat.driver_id)):
            self.duties[seat.driver_id] = duty_with(duty, seat, self._rides[seat.key])
