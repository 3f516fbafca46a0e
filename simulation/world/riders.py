"""A rider, from their booking to what befell them."""

import math
from dataclasses import dataclass
from datetime import tzinfo

from routing.base.spelling import to_iso
from simulation.world.travel import Travel
from streams.wire import records
from streams.wire.records import Json, beside_the_car, seconds


@dataclass
class Rider:
    request: Json
    cancels_at: float  # infinite for one who does not
    fails_to_show: bool
    outcome: records.Outcome = "unserved"
    is_answered: bool = False  # with no ride
    passenger: records.Passenger | None = None  # of their latest ride
    ride_id: str = ""
    promised: records.Passenger | None = None  # as they knew it when they set out
    pickup: int = 0
    dropoff: int = 0

    def hear(self, ride_id: str, passenger: records.Passenger, now: int) -> None:
        """Once they have left their door, a later time for that is of no use to them."""
        if not self.promised or now < seconds(self.promised["departure"]):
            self.promised = passenger
        self.ride_id, self.passenger = ride_id, passenger

    def ready(self, travel: Travel) -> float:
        """When they are at the kerb."""
        if self.fails_to_show or not self.passenger or self.outcome == "cancelled":
            return math.inf
        before, _ = beside_the_car(self.passenger)
        return (
            travel.follow(before, seconds(self.passenger["departure"]), "wheelchairs" in self.passenger).arrival
            or math.inf
        )

    def fate(self, travel: Travel, zone: tzinfo) -> Json:
        fate = {"rider_id": self.request["id"], "outcome": self.outcome, "request": self.request}
        if self.outcome != "carried" or not (self.passenger and self.promised):
            return fate
        went = travel.from_the_car(self.passenger, self.promised, self.dropoff)
        times = {
            "departure": seconds(self.promised["departure"]),
            "pickup": self.pickup,
            "dropoff": self.dropoff,
            "arrival": went.arrival,
        }
        waits = {"missed_connection": went.has_missed, "platform_wait_s": went.platform_s}
        return fate | {"ride_id": self.ride_id} | {name: at and to_iso(at, zone) for name, at in times.items()} | waits
