"""The events that come in, and their validation."""

import json
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Annotated, Any, Literal, Self

import orjson
from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from matcher.base.model import Break, Driver, Kind, Mile, Rider, Span
from routing.base.geo import Point
from routing.base.spelling import to_epoch, to_iso
from streams.wire import unknown
from streams.wire.series import LONGEST_SUFFIX, WEEKDAYS, Repeat, Series

MAX_RECORD_BYTES = 64 * 1024
MAX_NESTING = 16
MAX_ID_CHARS = 256
MAX_SEATS = 100
MAX_TRIP_S = 24 * 3600
PERSONAL_DETOUR_S = 1200
MOST_BREAKS, MOST_ZONES, MOST_COMMUNITIES = 20, 500, 100
# Left out of what is written while they have these values, which keeps earlier files and digests the same.
PLAIN: dict[str, Any] = {
    "beat_transit": None,
    "wheelchairs": 0,
    "wheelchair_places": 0,
    "max_rides": 1,
    "arrive_by": False,
}
PLAIN |= {"customer_id": None, "avoids": (), "promised_in": None, "zones": (), "breaks": ()}
PLAIN |= {"unanswered_by": (), "vehicle_id": None, "communities": (), "states_saving": False}
PLAIN |= {"standby": False, "walk_on": False, "driver_id": None, "promise": None, "paired_with": None}
_OUR_OWN = ("states_saving", "promise", "paired_with")  # no event has these fields


class Rejected(ValueError):
    """A record cannot be used. The message begins with the field at fault, or with `record`."""


def _moment(value: Any) -> Any:
    if isinstance(value, datetime):
        return value
    try:
        if len(value) > len("2024-09-11"):
            return datetime.fromisoformat(value)
    except (TypeError, ValueError):
        pass
    raise ValueError("must be an ISO 8601 date and time, such as 2024-09-11T06:50:00+01:00")


def _not_blank(value: str) -> str:
    if value.isspace():
        raise ValueError("must not be blank")
    return value


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _digits(value: Any) -> Any:
    return str(value) if type(value) is int and abs(value) < 1 << 64 else value


def _weekday(value: Any) -> Any:
    """`Monday` is as good as `mon`."""
    names = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
    return value.lower()[:3] if isinstance(value, str) and value.lower() in (*names, *WEEKDAYS) else value


def _date(value: Any) -> Any:
    return date.fromisoformat(value) if isinstance(value, str) else value


Id = Annotated[str, Field(min_length=1, max_length=MAX_ID_CHARS), AfterValidator(_not_blank)]
Name = Annotated[Id, BeforeValidator(_digits, json_schema_input_type=str | int)]
Seats = Annotated[int, Field(ge=1, le=MAX_SEATS), BeforeValidator(_whole)]
Places = Annotated[int, Field(ge=0, le=MAX_SEATS), BeforeValidator(_whole)]
Count = Annotated[int, Field(le=1 << 30), BeforeValidator(_whole)]
Moment = Annotated[datetime, BeforeValidator(_moment, json_schema_input_type=str)]
Day = Annotated[date, BeforeValidator(_date)]
Weekday = Annotated[Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"], BeforeValidator(_weekday)]
Communities = Annotated[list[Name], Field(max_length=MOST_COMMUNITIES)]
_TIME = "ISO 8601; the city's local time if it has no offset"


class _Strict(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False, frozen=True)


class Position(_Strict):
    lat: float = Field(ge=-90, le=90)
    lon: float = Field(ge=-180, le=180)


class _Event(_Strict):
    region: Id | None = Field(None, description="may be left out where one city is served")


class WayBack(_Strict):
    """The times of the same trip in the other direction."""

    earliest_departure: Moment = Field(description=_TIME)
    latest_arrival: Moment = Field(description=_TIME)


class Repetition(_Strict):
    """The same trip at the same local times, from the day of earliest_departure on."""

    days: list[Weekday] = Field(min_length=1)
    until: Day = Field(description="the last day")
    skipped: list[Day] | None = Field(None, alias="except", description="days to leave out")


_REPEAT, _RETURN = "makes one booking a day, ID@DATE", "makes a second booking, ID:return"


class RiderRequest(_Event):
    """Someone asks for a car to a station (first mile) or from one (last mile)."""

    type: Literal["rider_request"]
    id: Id
    mile: Mile
    origin: Position
    destination: Position
    earliest_departure: Moment = Field(description=_TIME)
    latest_arrival: Moment = Field(description=_TIME)
    min_time_saving: float = Field(
        0.3, ge=0, le=1, description="share of the transit-only journey's duration; else as the service is set"
    )
    seats: Seats = Field(1, description="the size of the party")
    beat_transit: bool | None = Field(
        None, description="never arrive later than by transit alone; else as the service is set"
    )
    wheelchairs: Places = Field(0, description="of the party; each takes a wheelchair place in place of a seat")
    arrive_by: bool = Field(False, description="their time counts back from latest_arrival: they want to leave late")
    customer_id: Annotated[Name | None, BeforeValidator(lambda name: None if name == "" else name)] = Field(
        None, description="who travels; their second request for one trip is refused"
    )
    communities: Communities = Field([], description="they ride with a personal driver only if the two share one")
    standby: bool = Field(False, description="where bookings are firm: with no room, wait for a seat to be freed")
    walk_on: bool = Field(False, description="on the last mile: they are at a station, and are answered at once")
    driver_id: Id | None = Field(None, description="of a walk-on: the driver whose van they stand at")
    repeat: Repetition | None = Field(None, description=_REPEAT)
    way_back: WayBack | None = Field(None, alias="return", description=_RETURN)

    @model_validator(mode="after")
    def _check_wheelchairs(self) -> Self:
        if self.wheelchairs > self.seats:
            raise ValueError("wheelchairs: must be at most seats, the size of the party")
        return self


class Rest(_Strict):
    """A break of so long, somewhere between two times."""

    start: Moment = Field(description=_TIME)
    end: Moment = Field(description=_TIME)
    duration_s: Count | None = Field(None, ge=1, description="by default from the one to the other")


class DriverOffer(_Event):
    """A commuter (personal) or hired driver (designated) offers one ride; a hired driver may offer a shift of many."""

    type: Literal["driver_offer"]
    id: Id
    kind: Kind
    mile: Literal["first", "last", "any"]
    origin: Position
    destination: Position | None = Field(None, description="required of a personal driver; else the origin")
    earliest_departure: Moment = Field(description=_TIME)
    latest_arrival: Moment | None = Field(None, description="required of a personal driver and a shift; else no limit")
    seats: Seats = Field(3, description="free seats")
    max_detour_s: float | None = Field(None, ge=0, description="by default 1200 for a personal driver; else no limit")
    wheelchair_places: Places = Field(0, description="besides the seats")
    max_rides: Count = Field(1, ge=1, description="above 1, a designated driver's offer is a shift")
    zones: list[Name] = Field([], max_length=MOST_ZONES, description="it serves only doors in these; by default any")
    breaks: list[Rest] = Field([], max_length=MOST_BREAKS, description="of a shift")
    vehicle_id: Name | None = Field(None, description="names the van that several shifts share")
    customer_id: Name | None = Field(None, description="who drives; one person is never in two rides at once")
    communities: Communities = Field([], description="they take only riders who share one")
    repeat: Repetition | None = Field(None, description=_REPEAT)
    way_back: WayBack | None = Field(None, alias="return", description=f"of a personal driver; {_RETURN}")

    @model_validator(mode="after")
    def _check_shift(self) -> Self:
        if self.max_rides > 1 and self.kind == "personal":
            raise ValueError("max_rides: only a designated driver can offer a shift")
        if self.max_rides > 1 and self.latest_arrival is None:
            raise ValueError("latest_arrival: required of a shift")
        if self.max_rides > 1 and self.max_detour_s is not None:
            raise ValueError("max_detour_s: a shift has no detour; its limit is latest_arrival")
        if self.max_rides == 1 and self.breaks:
            raise ValueError("breaks: only a shift has them; give max_rides")
        return self

    @model_validator(mode="after")
    def _check_personal(self) -> Self:
        for name in ("destination", "latest_arrival"):
            if self.kind == "personal" and getattr(self, name) is None:
                raise ValueError(f"{name}: required of a personal driver")
        return self


class Cancellation(_Event):
    """Withdraws one request or one offer."""

    type: Literal["cancellation"]
    rider_id: Id | None = None
    driver_id: Id | None = None

    @model_validator(mode="after")
    def _check_one_id(self) -> Self:
        if (self.rider_id is None) == (self.driver_id is None):
            raise ValueError("rider_id, driver_id: exactly one is required")
        return self


class RideProgress(_Event):
    """A driver has left a stop of their ride."""

    type: Literal["ride_progress"]
    driver_id: Id
    stop: Count = Field(ge=0, description="its place among the ride's stops, from 0")
    at: Moment = Field(description=_TIME)
    no_show: list[Id] = Field([], max_length=MAX_SEATS, description="riders who were not at their pickup")
    ride_id: Id | None = Field(None, description="by default the driver's ride")
    revision: Count | None = Field(None, ge=1, description="whose stops are counted; by default the first")


class RideReply(_Event):
    """A driver takes a ride, or will not."""

    type: Literal["ride_reply"]
    driver_id: Id
    ride_id: Id
    revision: Count | None = Field(None, ge=1, description="that they have seen; by default the last")
    accept: bool
    rider_ids: list[Id] = Field([], max_length=MAX_SEATS, description="a no is only to these riders; the rest stands")


class VehiclePosition(Position, _Event):
    """Where a driver's vehicle was at a moment."""

    type: Literal["vehicle_position"]
    driver_id: Id
    at: Moment = Field(description=_TIME)


class DispatchOrder(_Event):
    """A dispatcher moves a rider to another vehicle."""

    type: Literal["dispatch_order"]
    id: Id
    action: Literal["move"]
    rider_id: Id
    driver_id: Id | None = Field(None, description="by default any other")


Event = RiderRequest | DriverOffer | Cancellation | RideProgress | RideReply | DispatchOrder | VehiclePosition
EVENT_TYPES: dict[str, type[Event]] = {
    "rider_request": RiderRequest,
    "driver_offer": DriverOffer,
    "cancellation": Cancellation,
    "ride_progress": RideProgress,
    "ride_reply": RideReply,
    "dispatch_order": DispatchOrder,
    "vehicle_position": VehiclePosition,
}
_FIELDS = {
    kind: tuple(field.alias or name for name, field in model.model_fields.items())
    for kind, model in EVENT_TYPES.items()
}
# Producers may have had fields of their own like these since before we knew them, so a near miss is only ignored.
# For the newest, so is a value of another shape.
_STRICT = ConfigDict(strict=True)
_OF_BOOKINGS: dict[str, TypeAdapter[Any]] = {
    "communities": TypeAdapter(Communities, config=_STRICT),
    "repeat": TypeAdapter(Repetition),
    "return": TypeAdapter(WayBack),
}
_SHAPES = {
    "rider_request": _OF_BOOKINGS
    | dict.fromkeys(("standby", "walk_on"), TypeAdapter(bool, config=_STRICT))
    | {"driver_id": TypeAdapter(Id, config=_STRICT)},
    "driver_offer": _OF_BOOKINGS | dict.fromkeys(("vehicle_id", "customer_id"), TypeAdapter(Name, config=_STRICT)),
    "ride_reply": {"rider_ids": TypeAdapter(Annotated[list[Id], Field(max_length=MAX_SEATS)], config=_STRICT)},
}
_LATER = ("arrive_by", "zones", "breaks", "customer_id")
_SPELT_OUT = {
    kind: tuple(name for name in names if name not in (*_LATER, *_SHAPES.get(kind, ())))
    for kind, names in _FIELDS.items()
}


@dataclass(frozen=True, slots=True)
class Cancel:
    side: Literal["rider", "driver"]
    id: str


@dataclass(frozen=True, slots=True)
class Progress:
    driver_id: str
    stop: int
    at: int
    no_show: tuple[str, ...] = ()
    ride_id: str | None = None
    revision: int | None = None


@dataclass(frozen=True, slots=True)
class Reply:
    driver_id: str
    ride_id: str
    revision: int | None
    accept: bool
    rider_ids: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Fix:
    """A vehicle's position. It never enters a region's log."""

    driver_id: str
    at: int
    point: Point


@dataclass(frozen=True, slots=True)
class Order:
    id: str
    rider_id: str
    driver_id: str | None


type Party = Rider | Driver | Series | Cancel | Progress | Reply | Order | Fix


def decode(raw: bytes | None, most_bytes: int = MAX_RECORD_BYTES) -> Any:
    if not raw:
        raise Rejected("record: empty")
    if len(raw) > most_bytes:
        raise Rejected(f"record: {len(raw)} bytes is over the limit of {most_bytes}")
    try:
        value = orjson.loads(raw)
    except orjson.JSONDecodeError:
        try:  # The standard parser takes NaN and Infinity, so that validation can name their field.
            value = json.loads(raw.decode("utf-8-sig"))
        except UnicodeDecodeError:
            raise Rejected("record: not UTF-8") from None
        except RecursionError:
            raise Rejected(f"record: nesting is deeper than the limit of {MAX_NESTING}") from None
        except ValueError as error:
            raise Rejected(f"record: not JSON ({error})") from None
    if raw.count(b"{") + raw.count(b"[") > MAX_NESTING:
        level = [value]
        for _ in range(MAX_NESTING):
            level = [
                x
                for item in level
                if isinstance(item, dict | list)
                for x in (item.values() if isinstance(item, dict) else item)
            ]
        if any(isinstance(item, dict | list) for item in level):
            raise Rejected(f"record: nesting is deeper than the limit of {MAX_NESTING}")
    return value


def encode(value: Any) -> bytes:
    """Of anything that `decode` gives, which orjson is not: it writes no huge integer, and no lone surrogate."""
    return json.dumps(value, separators=(",", ":")).encode()


def validate(value: Any) -> Event:
    """A null stands for an absent field."""
    if isinstance(value, Rejected):  # by whatever read it
        raise value
    if not isinstance(value, Mapping):
        raise Rejected("record: must be a JSON object")
    kind = value.get("type")
    if not isinstance(kind, str) or kind not in EVENT_TYPES:
        raise Rejected(f"type: must be one of {', '.join(EVENT_TYPES)}")
    if fault := unknown.misspelt(value, _FIELDS[kind], _SPELT_OUT[kind]):
        raise Rejected(fault)
    fields = {name: field for name, field in value.items() if field is not None and _has_its_shape(value, name)}
    try:
        return EVENT_TYPES[kind].model_validate(fields)
    except ValidationError as error:
        raise Rejected(describe(error)) from None


def _has_its_shape(event: Mapping[str, Any], name: str) -> bool:
    if event.get(name) is None or not (shape := _SHAPES.get(event["type"], {}).get(name)):
        return True
    try:
        shape.validate_python(event[name])
    except ValidationError:
        return False
    if name in ("walk_on", "driver_id"):
        return event.get("mile") == "last" and event.get("walk_on") is True
    return name != "return" or event["type"] == "rider_request" or event.get("kind") == "personal"


def known_part(value: dict[str, Any]) -> dict[str, Any]:
    """Of a valid event. What else its sender put in it, such as a phone number, is not ours to keep."""
    return unknown.only([name for name in _FIELDS[value["type"]] if _has_its_shape(value, name)], value)


def describe(error: ValidationError) -> str:
    """Each fault as `field: cause`, without the values."""
    faults = ((".".join(map(str, e["loc"])), e["msg"].removeprefix("Value error, ")) for e in error.errors()[:5])
    return "; ".join(f"{field}: {cause[0].lower()}{cause[1:]}" if field else cause for field, cause in faults)


def region_of(event: Event, served: Collection[str], default: str | None = None) -> str:
    region = event.region or unnamed_region(served, default)
    if region is None or region not in served:
        raise Rejected(f"region: must be one of {', '.join(sorted(served))}")
    return region


def unnamed_region(served: Collection[str], default: str | None) -> str | None:
    """Where the events go that name no region."""
    return next(iter(served)) if len(served) == 1 else default


def resolve(event: Event, zone: tzinfo, min_time_saving: float = 0.3) -> Party:
    """With defaults filled in, and times as seconds since 1970."""
    if isinstance(event, Cancellation):
        return Cancel("rider", event.rider_id) if event.rider_id else Cancel("driver", event.driver_id or "")
    if isinstance(event, RideReply):
        return Reply(event.driver_id, event.ride_id, event.revision, event.accept, tuple(event.rider_ids))
    if isinstance(event, DispatchOrder):
        return Order(event.id, event.rider_id, event.driver_id)

    def epoch(name: str, moment: datetime) -> int:
        try:
            return to_epoch(moment, zone)
        except ValueError as cause:
            raise Rejected(f"{name}: {cause}") from None

    if isinstance(event, RideProgress):
        at = epoch("at", event.at)
        return Progress(event.driver_id, event.stop, at, tuple(event.no_show), event.ride_id, event.revision)
    if isinstance(event, VehiclePosition):
        return Fix(event.driver_id, epoch("at", event.at), Point(event.lat, event.lon))
    party = _booking(event, epoch, min_time_saving)
    return _series(event, party, epoch, zone) if event.repeat or event.way_back else party


type _Epoch = Callable[[str, datetime], int]


def _times(trip: RiderRequest | DriverOffer | WayBack, epoch: _Epoch, is_limited: bool) -> tuple[int, int | None]:
    within = "return." if isinstance(trip, WayBack) else ""
    start = epoch(f"{within}earliest_departure", trip.earliest_departure) + (trip.earliest_departure.microsecond > 0)
    end = epoch(f"{within}latest_arrival", trip.latest_arrival) if trip.latest_arrival else None
    if end is not None and end <= start:
        raise Rejected(f"{within}latest_arrival: must be after earliest_departure")
    if is_limited and (end is None or end - start > MAX_TRIP_S):
        raise Rejected(f"{within}latest_arrival: must be within {MAX_TRIP_S // 3600} hours of earliest_departure")
    return start, end


def _booking(event: RiderRequest | DriverOffer, epoch: _Epoch, min_time_saving: float) -> Rider | Driver:
    start, end = _times(event, epoch, is_limited=isinstance(event, RiderRequest))
    origin, destination = (Point(place.lat, place.lon) for place in (event.origin, event.destination or event.origin))
    fields = dict(vars(event), origin=origin, destination=destination, earliest_departure=start, latest_arrival=end)
    fields["communities"] = tuple(sorted(set(event.communities)))
    if isinstance(event, RiderRequest):
        is_stated = "min_time_saving" in event.model_fields_set
        fields |= {"states_saving": True} if is_stated else {"min_time_saving": min_time_saving}
        return Rider(**{name: fields[name] for name in Rider.__slots__ if name in fields})
    detour_s = PERSONAL_DETOUR_S if event.max_detour_s is None and event.kind == "personal" else event.max_detour_s
    fields["max_detour_s"] = None if detour_s is None else int(min(detour_s, 1 << 30))
    fields["zones"], fields["breaks"] = tuple(event.zones), _breaks(event.breaks, start, end or start, epoch)
    return Driver(**{name: fields[name] for name in Driver.__slots__})


def _series(event: RiderRequest | DriverOffer, first: Rider | Driver, epoch: _Epoch, zone: tzinfo) -> Series:
    if len(event.id) > MAX_ID_CHARS - LONGEST_SUFFIX:
        raise Rejected(f"id: must be at most {MAX_ID_CHARS - LONGEST_SUFFIX} characters with repeat or return")
    back = repeat = None
    if event.way_back:
        start, end = _times(event.way_back, epoch, is_limited=isinstance(event, RiderRequest))
        if start <= first.earliest_departure:
            raise Rejected("return.earliest_departure: must be after earliest_departure")
        back = Span(start, end or start)
    if given := event.repeat:
        weekdays, skipped = {WEEKDAYS.index(day) for day in given.days}, set(given.skipped or ())
        repeat = Repeat(tuple(sorted(weekdays)), given.until, tuple(sorted(skipped)))
    series = Series(first, back, repeat)
    if not any(series.bookings(zone)):
        raise Rejected("repeat: has none of its days between earliest_departure and until")
    return series


def _breaks(rests: list[Rest], start: int, end: int, epoch: _Epoch) -> tuple[Break, ...]:
    """In order, and cut to a shift of these times. Each must fit after the one before."""
    breaks, free = [], start
    spans = (
        (epoch(f"breaks.{at}.start", each.start), epoch(f"breaks.{at}.end", each.end), at)
        for at, each in enumerate(rests)
    )
    for opens, closes, at in sorted(spans, key=lambda span: span[1]):
        if not 0 < (duration_s := rests[at].duration_s or closes - opens) <= closes - opens:
            raise Rejected(f"breaks.{at}: end must be after start, by duration_s at least")
        if (free := max(free, opens) + duration_s) > min(closes, end):
            raise Rejected(f"breaks.{at}: does not fit in the shift, after any breaks before it")
        breaks.append(Break(max(opens, start), min(closes, end), duration_s))
    return tuple(breaks)


def to_event(party: Rider | Driver, zone: tzinfo, region: str | None = None) -> dict[str, Any]:
    """The event that resolves to this rider or driver."""
    kind = "rider_request" if isinstance(party, Rider) else "driver_offer"
    event: dict[str, Any] = {"type": kind, "id": party.id} | ({"region": region} if region else {})
    for name in party.__slots__:
        value = getattr(party, name)
        if isinstance(value, Point):
            event[name] = value._asdict()
        elif name == "breaks" and value:
            event[name] = [{"start": to_iso(a, zone), "end": to_iso(b, zone), "duration_s": s} for a, b, s in value]
        elif name in ("zones", "communities") and value:
            event[name] = list(value)
        elif value is not None and value != PLAIN.get(name) and name not in _OUR_OWN:
            is_time = name in ("earliest_departure", "latest_arrival")
            event[name] = datetime.fromtimestamp(value, zone).isoformat() if is_time else value
    return event


def subject_of(event: Mapping[str, Any]) -> tuple[Literal["rider", "driver"], Any]:
    """Whom an event is about, and their id. In an event that is not valid, the id may be missing or of any type."""
    kind = event.get("type")
    if kind in ("rider_request", "driver_offer"):
        return "rider" if kind == "rider_request" else "driver", event.get("id")
    if kind == "dispatch_order" or (kind == "cancellation" and event.get("rider_id")):
        return "rider", event.get("rider_id")
    return "driver", event.get("driver_id")


def named_in(value: Any) -> dict[str, str]:
    """The `rider_id` or the `driver_id` of the booking that a record is about, if that is a valid id."""
    if not isinstance(value, Mapping) or value.get("type") not in tuple(EVENT_TYPES):
        return {}
    side, name = subject_of(value)
    return {f"{side}_id": name} if can_be_shown(name) and name.strip() else {}


def can_be_shown(name: Any) -> bool:
    """Of what stands for an id in an event that is not valid."""
    return isinstance(name, str) and name.isprintable() and len(name) <= MAX_ID_CHARS


def expanded(party: Party, zone: tzinfo) -> list[Party]:
    """The bookings of a series, or else the party itself."""
    return list(party.bookings(zone)) if isinstance(party, Series) else [party]


def as_sent(party: Party) -> Party:
    """The one trip that a series was sent as, or else the party itself."""
    return party.first if isinstance(party, Series) else party
