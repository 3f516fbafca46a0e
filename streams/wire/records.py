"""The records that go out. Times are ISO 8601 with an offset, durations seconds, distances metres."""

import base64
import hashlib
import itertools
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal, NotRequired, TypedDict

import orjson

from matcher.base.model import Action, Detail, Kind, Limit, Mile, OfferReason, Reason, TravelTimes
from matcher.base.options import Algorithm

MAX_RAW_BYTES = 64 * 1024
STATUS = "booking_status"
# The types of what the fold says for the metrics alone, and for the worker's log alone. They are never published.
MEASUREMENT, WARNING = "measurement", "warning"

Cause = Literal["new", "cancellation", "transit", "traffic", "no_show", "joined", "outage"]
Outcome = Literal["carried", "unserved", "cancelled", "no_show", "missed_car"]


class Position(TypedDict):
    lat: float
    lon: float


class Place(Position):
    stop_id: NotRequired[str]
    name: NotRequired[str]


class Station(Position):
    id: str
    name: str
    feed: str | None


class Stop(Position):
    """A stop of the car. Its position is the door or station; `kerb` is where the car stands."""

    action: Action
    rider_ids: list[str]
    kerb: Position
    arrival: str
    departure: str


Leg = TypedDict(
    "Leg",
    {
        "mode": Literal["car", "walk", "transit"],
        "from": Place,
        "to": Place,
        "departure": str,
        "arrival": str,
        "feed": NotRequired[str],
        "trip_id": NotRequired[str],
        "route": NotRequired[str],
        "headsign": NotRequired[str],
        "headway_s": NotRequired[int],
        "must_arrange": NotRequired[bool],
        "stay_aboard": NotRequired[bool],
        "added": NotRequired[bool],
        "delay_s": NotRequired[int],
        "departure_delay_s": NotRequired[int],
    },
)


class Journey(TypedDict):
    """From door to door."""

    departure: str
    arrival: str
    duration_s: int
    legs: list[Leg]


class Gains(TypedDict):
    """Against the baseline, where there is one. `fallback` leads on from the station should the car be late."""

    time_saved_s: NotRequired[int]
    arrival_gain_s: NotRequired[int]
    fallback: NotRequired[Journey]
    safe_arrival: NotRequired[str]


class Passenger(Journey, Gains):
    rider_id: str
    seats: int
    baseline: Journey | None
    latest_arrival: NotRequired[str]
    direct_m: NotRequired[int]
    fare: NotRequired[float]
    wheelchairs: NotRequired[int]
    under_way: NotRequired[bool]
    no_way_on: NotRequired[bool]
    moved_from: NotRequired[str]
    joined_in: NotRequired[int]
    order_id: NotRequired[str]


class Rest(TypedDict):
    """A driver's break."""

    start: str
    end: str


class _Outcome(TypedDict):
    id: str
    region: str
    window_end: str


class RideFields(TypedDict):
    """What an assignment says of the ride itself."""

    driver_id: str
    kind: Kind
    mile: Mile
    incurred_distance_m: int
    station: Station
    stops: list[Stop]
    riders: list[Passenger]
    margin_s: NotRequired[int]
    early_s: NotRequired[int]
    spare_s: NotRequired[int]
    ride_number: NotRequired[int]


class _Revision(_Outcome):
    type: Literal["assignment"]
    revision: int
    ride_id: NotRequired[str]
    vehicle_id: NotRequired[str]
    cause: NotRequired[Cause]
    detail: NotRequired[Detail]
    answer_by: NotRequired[str]
    breaks: NotRequired[list[Rest]]


class Assignment(_Revision, RideFields):
    """A driver's ride. A higher revision replaces a lower; with no riders, the ride is off."""


class Unserved(_Outcome):
    """A request ends without a ride. `baseline` is the journey by transit alone, where there is one."""

    type: Literal["unserved"]
    rider_id: str
    reason: Reason
    detail: NotRequired[Detail]
    message: str
    mile: Mile
    origin: Position
    destination: Position
    baseline: Journey | None
    earliest_departure: NotRequired[str]


class OfferClosed(_Outcome):
    """An offer ends unused, or a shift ends: then with how long it lasted, its number of rides and its way home."""

    type: Literal["offer_closed"]
    driver_id: str
    reason: OfferReason
    detail: NotRequired[Detail]
    message: str
    breaks: NotRequired[list[Rest]]
    shift_s: NotRequired[int]
    rides: NotRequired[int]
    incurred_distance_m: NotRequired[int]


class Method(TypedDict):
    objective: Literal["min-distance", "min-drivers"]
    detail: NotRequired[Literal["min-cost"]]
    algorithm: Algorithm
    personal_first: Literal["exact", "greedy"] | None
    travel_times: NotRequired[TravelTimes]
    min_transit: NotRequired[int]
    max_car_share: NotRequired[float]


class Effort(TypedDict):
    limits: list[Limit]
    elapsed_s: float
    phases_s: dict[str, float]
    most_served: NotRequired[int]


class _Summary(_Outcome):
    type: Literal["window_summary"]


class LookAhead(TypedDict):
    """The window's whole plan as it was solved, with the rides that are not yet announced."""

    riders: int
    served: int
    objective_value: int
    lower_bound: int | None
    gap: float | None


class _Totals(TypedDict):
    riders: int
    served: int
    carried_over: int
    joined: NotRequired[int]
    personal_drivers_used: int
    designated_drivers_used: int
    incurred_distance_m: int
    time_saved_s: int
    arrival_gain_s: NotRequired[int]
    objective_value: int
    lower_bound: int | None
    gap: float | None
    status: Literal["optimal", "feasible"]
    look_ahead: NotRequired[LookAhead]


class WindowSummary(_Summary, Method, _Totals, Effort):
    """Follows the other records of a window's decision."""


class RiderFate(TypedDict):
    """What befell a rider on a simulated day. The times are of one who was carried; `arrival` is null if they then
    found no way on."""

    type: Literal["rider_fate"]
    id: str
    region: str
    rider_id: str
    outcome: Outcome
    request: dict[str, Any]
    ride_id: NotRequired[str]
    departure: NotRequired[str]
    pickup: NotRequired[str]
    dropoff: NotRequired[str]
    arrival: NotRequired[str | None]
    missed_connection: NotRequired[bool]
    platform_wait_s: NotRequired[int | None]


class DeadLetter(TypedDict):
    """An input record was refused. `raw` is its value in base64: cut short where it is oversized, without unknown
    fields where it was well formed, and empty where no copy is kept. It names its booking where the record did."""

    type: Literal["dead_letter"]
    id: str
    topic: str
    partition: int
    offset: int
    reason: str
    raw: str
    region: NotRequired[str]
    rider_id: NotRequired[str]
    driver_id: NotRequired[str]


class InputRecord(TypedDict):
    topic: str
    partition: int
    offset: int


class Receipt(TypedDict):
    """A request, offer or update was taken in. It is advice, and replaces no outcome.

    `replaces` is the `earliest_departure` of an open booking on another day, which had the same id and is now gone.
    """

    type: Literal["receipt"]
    id: str
    region: str
    rider_id: NotRequired[str]
    driver_id: NotRequired[str]
    decision_by: str
    possible: bool
    reason: Reason | OfferReason | None
    detail: NotRequired[Detail]
    message: str
    checked: bool
    replaces: NotRequired[str]
    source: InputRecord


class RideAhead(TypedDict):
    ride_id: str
    revision: int
    stops: list[Stop]


class Promise(TypedDict):
    """A confirmed rider sets out within this span, and arrives by this time."""

    departure_from: str
    departure_to: str
    arrival: str


class Alternative(TypedDict):
    """Times at which the same trip has room, to book again with."""

    earliest_departure: str
    latest_arrival: str


class BookingStatus(TypedDict):
    """One thing that a rider or a driver must be told. Keep each booking's highest `revision`.

    `text` can be sent as it is. A rider in a ride has a `driver_id` too, and a driver's status has no `rider_id`.
    Once a `promise` is broken, `new_promise` is the best that the shifts can still keep, if they have room at all.
    """

    type: Literal["booking_status"]
    id: str
    region: str
    rider_id: NotRequired[str]
    driver_id: NotRequired[str]
    revision: int
    at: str
    status: Literal[
        "waiting",
        "confirmed",
        "standby",
        "stranded",
        "assigned",
        "picked_up",
        "dropped_off",
        "unserved",
        "cancelled",
        "closed",
    ]
    text: str
    earliest_departure: NotRequired[str]
    decision_by: NotRequired[str]
    promise: NotRequired[Promise]
    promise_broken: NotRequired[bool]
    new_promise: NotRequired[Promise]
    alternatives: NotRequired[list[Alternative]]
    change_refused: NotRequired[bool]
    changed: NotRequired[bool]
    ride_id: NotRequired[str]
    lost_ride_id: NotRequired[str]
    vehicle_id: NotRequired[str]
    journey: NotRequired[Journey]
    fallback: NotRequired[Journey]
    no_way_on: NotRequired[bool]
    fare: NotRequired[float]
    reason: NotRequired[Reason | OfferReason]
    detail: NotRequired[Detail]
    no_show: NotRequired[bool]
    baseline: NotRequired[Journey]
    rides: NotRequired[list[RideAhead]]
    breaks: NotRequired[list[Rest]]
    answer_by: NotRequired[str]


class Option(Journey, Gains):
    """A journey alone in a car that is already there."""

    station: Station


class Quote(TypedDict):
    """Whether any station could suit a rider, whatever the drivers. It books nothing."""

    possible: bool
    reason: Reason | None
    detail: NotRequired[Detail]
    message: str
    baseline: Journey | None
    options: list[Option]


class Refusal(TypedDict):
    """Why there is no quote. `error` begins with `field`, where one is at fault."""

    error: str
    field: str | None


Record = Assignment | Unserved | OfferClosed | WindowSummary
Json = dict[str, Any]


def seconds(moment: str) -> int:
    """Of a time in a record, since 1970."""
    return int(datetime.fromisoformat(moment).timestamp())


def if_any(**fields: Any) -> Json:
    return {name: value for name, value in fields.items() if value}


def beside_the_car(journey: Journey) -> tuple[list[Leg], list[Leg]]:
    at = [leg["mode"] for leg in journey["legs"]].index("car")
    return journey["legs"][:at], journey["legs"][at + 1 :]


def planned_arrival(rider: Passenger, set_down: int) -> int | None:
    """By their way on from the car or by their fallback, if vehicles keep those times. None if they miss both."""
    for legs in (beside_the_car(rider)[1], *([rider["fallback"]["legs"]] if "fallback" in rider else ())):
        walks = list(itertools.takewhile(lambda leg: leg["mode"] == "walk", legs))
        there = set_down + sum(seconds(leg["arrival"]) - seconds(leg["departure"]) for leg in walks)
        if rider.get("no_way_on"):
            break
        if len(walks) == len(legs):
            return there
        if there <= seconds(legs[len(walks)]["departure"]):
            return seconds(legs[-1]["arrival"])
    return None


def ride_key(assignment: Mapping[str, Any]) -> tuple[str, str, str, int]:
    """The same in all of a ride's revisions, also in those from before there was a `ride_id`."""
    return assignment["region"], assignment["driver_id"], assignment["window_end"], assignment.get("ride_number", 0)


def sealed(kind: str, fields: Mapping[str, Any]) -> Json:
    """A record whose id is the hash of its content, so that records with one id are identical byte for byte."""
    record = {"type": kind, "id": "", **fields}
    record["id"] = ""
    record["id"] = hashlib.sha256(orjson.dumps(record)).hexdigest()[:32]
    return record


def raw_text(value: bytes | None) -> str:
    return base64.b64encode((value or b"")[:MAX_RAW_BYTES]).decode()


def dead_letter(topic: str, partition: int, offset: int, reason: str, raw: str, **about: str) -> Json:
    """`about` is the region and the booking's id, as far as they are known."""
    place = {"topic": topic, "partition": partition, "offset": offset}
    return sealed("dead_letter", {**place, "reason": reason, "raw": raw, **about})
