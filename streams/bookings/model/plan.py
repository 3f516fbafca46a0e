"""The plan of a ride: its manifest, and all that is needed to revise that with no router at hand."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any, NamedTuple

from matcher.base.model import END, START, Stop, Stops, Way
from streams.bookings.model.keys import Key
from streams.wire.events import MAX_ID_CHARS
from streams.wire.manifest import Itinerary, Manifest
from streams.wire.records import Journey


class TransitOnly(NamedTuple):
    """A journey by transit alone."""

    leaves: int
    journey: Journey


@dataclass(frozen=True, kw_only=True)
class RidePlan(Manifest):
    """A ride as it was decided, or last mended. It keeps the stops and riders that cancellations have taken out."""

    between_m: list[list[int]]  # from each stop to each later one, should those between be cancelled
    transit: dict[str, list[TransitOnly]]  # by rider: the baseline, then the last journey that would still do
    homeward: Sequence[Way] = ()  # in a shift, from each stop

    @property
    def key(self) -> str:
        """Among a region's rides, once it is announced. That of a shift's is longer than any driver's id."""
        return self.driver_id if self.number is None else f"{self.number} {self.driver_id}".rjust(MAX_ID_CHARS + 1)

    @property
    def rests_on(self) -> tuple[Key, Key]:
        """What must not have changed, for a revision of it to count."""
        return Key("ride", self.key), Key("shift", self.driver_id)

    @property
    def over(self) -> int:
        """When its last rider gets out."""
        return self.stops.last_dropoff.departure

    def manifest_for(self, rider_ids: Container[str]) -> Manifest:
        """For only some of its riders. Their times stay as they were, and a shift's ride ends at its last drop-off."""
        riders, stops, distance_m = {name: each for name, each in self.riders.items() if name in rider_ids}, Stops(), 0
        if riders:
            places = self.stops.driven_for(rider_ids)
            distance_m = self.incurred_distance_m - path_m(self.between_m) + path_m(self.between_m, places)
            for stop in map(self.stops.__getitem__, places):
                stops.append(stop._replace(rider_ids=tuple(name for name in stop.rider_ids if name in rider_ids)))
        if riders and self.homeward:
            stops[END] = Stop.empty("end", (last := stops.last_dropoff).point, last.kerb, last.departure)
        whole = {each.name: getattr(self, each.name) for each in fields(Manifest)}
        return Manifest(**whole | {"riders": riders, "stops": stops, "incurred_distance_m": distance_m})

    def way_home(self, rider_ids: Container[str]) -> Way:
        """In a shift, from the last drop-off of these riders."""
        return self.homeward[self.stops.driven_for(rider_ids)[END - 1]]

    def starting(self, rider_ids: Container[str], start: Stop, onward_m: list[int]) -> "RidePlan":
        """From another place, which is so far from each of its stops. Stops that nobody needs before the first pickup
        take no time."""
        first, row = self.stops.driven_for(rider_ids)[START + 1], [0, *onward_m[1:]]
        stops = Stops([start, *(stop.at(start.departure) for stop in self.stops[1:first]), *self.stops[first:]])
        distance_m = self.incurred_distance_m + row[START + 1] - self.between_m[START][START + 1]
        return replace(self, stops=stops, incurred_distance_m=distance_m, between_m=[row, *self.between_m[1:]])

    def noting(self, rider_id: str, **more: Any) -> "RidePlan":
        """With these fields added to what is published of one rider."""
        return replace(self, riders=self.riders | {rider_id: Itinerary.of(self.riders[rider_id].record, **more)})


def path_m(between_m: list[list[int]], places: Sequence[int] = ()) -> int:
    """By way of some stops, or else of all."""
    return sum(between_m[a][b] for a, b in pairwise(list(places or range(len(between_m)))))
