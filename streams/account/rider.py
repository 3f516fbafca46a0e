"""The account of a rider: how their request stands, and whether it repeats another."""

from datetime import datetime, time, timedelta, tzinfo
from typing import Literal, NamedTuple

from matcher.base.model import Driver, Rider, Span
from matcher.rules.company import is_one_person
from routing.base.geo import straight_m
from streams.account.published import RideHistory
from streams.wire.records import Json, Passenger

type Status = Literal[
    "refused",
    "waiting",
    "confirmed",
    "standby",
    "assigned",
    "picked_up",
    "dropped_off",
    "stranded",
    "unserved",
    "cancelled",
]

NO_SHOW = "the rider was not at the pickup"  # the message by which a no-show is told from a cancellation
SAME_PLACE_M = 200
DAY_BEGINS = timedelta(hours=3)  # a trip before then is the way home of the day before


def service_day(moment: float, zone: tzinfo) -> Span:
    """The day of travel that this moment is part of."""
    midnight = datetime.combine((datetime.fromtimestamp(moment, zone) - DAY_BEGINS).date(), time(), zone)
    return Span(*(int((midnight + DAY_BEGINS + timedelta(days)).timestamp()) for days in (0, 1)))


class Outcome(NamedTuple):
    """How one request stands. One who has a ride has its `passenger`, and one who has ended with none a `reason`."""

    rider_id: str
    status: Status
    ride: RideHistory | None = None
    passenger: Passenger | None = None
    unserved: Json | None = None  # the record
    reason: str | None = None  # that of the record, or `no_show`, or in a simulation `not_carried`

    @classmethod
    def in_ride(cls, ride: RideHistory, passenger: Passenger) -> "Outcome":
        return cls(passenger["rider_id"], ride.account.stage(passenger["rider_id"]), ride, passenger)

    @classmethod
    def without_ride(cls, record: Json) -> "Outcome":
        status: Status = "cancelled" if record["reason"] == "cancelled" else "unserved"
        reason = "no_show" if record["message"] == NO_SHOW else record["reason"]
        return cls(record["rider_id"], status, unserved=record, reason=reason)

    @property
    def is_served(self) -> bool:
        return self.ride is not None and self.reason is None


def is_same_trip(one: Rider | Driver, other: Rider | Driver) -> bool:
    """Whether two bookings are one customer's, between the same places and at times that overlap."""
    return (
        is_one_person(one, other)
        and one.earliest_departure < (other.latest_arrival or other.earliest_departure + 1)
        and other.earliest_departure < (one.latest_arrival or one.earliest_departure + 1)
        and straight_m([one.origin, one.destination], [other.origin, other.destination]).max() <= SAME_PLACE_M
    )
