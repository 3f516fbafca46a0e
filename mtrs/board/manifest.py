"""What a driver needs at the kerb: the stops that they have yet to report, and notices of what has changed."""

from collections.abc import Callable, Iterator, Sequence
from typing import NotRequired, TypedDict

from matcher.base.model import Action
from matcher.mending.model import ROADSIDE_ID
from matcher.rules.lateness import SMALL_S
from mtrs.board import stories
from mtrs.board.day import Contact, Day, Heard, Subject
from mtrs.board.vehicles import RideProgress, Vehicle
from mtrs.board.words import plain
from routing.base.spelling import to_iso
from streams.account.published import RideHistory
from streams.wire.events import Cancel, Progress, Reply
from streams.wire.records import Assignment, Passenger, Position, seconds

type Contacts = Callable[[str], Contact]  # by a rider's id


class Party(TypedDict):
    """`is_new` is true of one who was added to the ride since its driver last answered or reported."""

    rider_id: str
    people: int
    wheelchairs: int
    is_new: bool
    contact: Contact


class ManifestStop(TypedDict):
    """`stop` is its number in a report. The car is expected `at`, and its riders were told to be there by `due`.

    A door's `address` is the one that was booked, or else the nearest on the map.
    """

    stop: int
    action: Action
    at: str
    due: str
    station: str | None
    address: NotRequired[str]
    door: Position
    kerb: Position
    parties: list[Party]


class ManifestRide(TypedDict):
    """`is_accepted` is true once the driver has said yes to any revision of it, or has reported a stop."""

    ride_id: str | None
    revision: int
    answer_by: str | None
    is_accepted: bool
    has_riders_aboard: bool
    stops: list[ManifestStop]


class Notice(TypedDict):
    id: str
    words: str


def manifest(
    day: Day, driver: Subject, vehicle: Vehicle, rides: Sequence[RideProgress], contacts: Contacts, now: int
) -> list[ManifestRide]:
    expected = {(id(call.ride), call.at): call.arrival for call in vehicle.ahead(now)}
    heard, found = list(day.accepted(driver)), []
    for ride in rides:
        record, answered = ride.last, _last_answered(ride, heard, vehicle)
        stops = [
            _stop(record, at, to_iso(expected.get((id(ride), at), stop.arrival), day.zone), answered, contacts)
            for at, stop in enumerate(ride.car.stops)
            if at >= ride.passed and stop.action != "end"
        ]
        found.append(
            ManifestRide(
                ride_id=record.get("ride_id"),
                revision=record["revision"],
                answer_by=record["answer_by"] if ride.asked else None,
                is_accepted=bool(answered or ride.account.left),
                has_riders_aboard=bool(ride.account.reported("pickup")),
                stops=stops,
            )
        )
    return found


def _last_answered(ride: RideProgress, heard: list[Heard], vehicle: Vehicle) -> int:
    """The last revision that the driver has replied to or driven; 0 if none."""
    answered = 0
    for each in heard:
        if isinstance(said := each.party, Reply | Progress) and said.ride_id == ride.account.ride_id:
            is_of_the_last = isinstance(said, Reply) and vehicle.heard_ms[ride.last["id"]] <= each.at_ms
            answered = max(answered, said.revision or (ride.last["revision"] if is_of_the_last else 1))
    return answered


def _stop(ride: Assignment, at: int, expected: str, answered: int, contacts: Contacts) -> ManifestStop:
    stop = ride["stops"][at]
    riders = [each for each in ride["riders"] if each["rider_id"] in stop["rider_ids"]]
    is_station = bool(riders) and (stop["action"] == "dropoff") == (ride["mile"] == "first")
    return ManifestStop(
        stop=at,
        action=stop["action"],
        at=expected,
        due=max(map(stories.pickup_of, riders), key=seconds)
        if riders and stop["action"] == "pickup"
        else stop["departure"],
        station=ride["station"]["name"] if is_station and ride["station"]["id"] != ROADSIDE_ID else None,
        door=Position(lat=stop["lat"], lon=stop["lon"]),
        kerb=stop["kerb"],
        parties=[
            Party(
                rider_id=each["rider_id"],
                people=each["seats"],
                wheelchairs=each.get("wheelchairs", 0),
                is_new=each.get("joined_in", 0) > answered,
                contact=contacts(each["rider_id"]),
            )
            for each in riders
        ],
    )


def notices(
    day: Day, driver: Subject, vehicle: Vehicle, rides: Sequence[RideHistory], contacts: Contacts
) -> list[Notice]:
    """Of these rides, oldest first. They include what went wrong with the driver's own events."""
    found = [
        (vehicle.heard_ms[new["id"]], Notice(id=new["id"], words=" ".join(words)))
        for ride in rides
        for old, new in zip([None, *ride.revisions], ride.revisions, strict=False)
        if (words := list(_changes(old, new, contacts)))
    ]
    names, since_ms = {ride.account.ride_id for ride in rides}, min((at_ms for at_ms, _ in found), default=0)
    for heard in driver.heard.values():
        said = heard.party
        is_own = said.ride_id in names if isinstance(said, Reply | Progress) else isinstance(said, Cancel)
        if not (heard.place and is_own and heard.at_ms >= since_ms):
            continue
        refusal = day.refusals.get(heard.place)
        late = isinstance(said, Reply) and said.accept and stories.too_late(said, heard, vehicle)
        if problem := f"The service refused what you sent: {plain(refusal)}." if refusal else late:
            found.append((heard.at_ms, Notice(id="-".join(map(str, heard.place)), words=problem)))
    return [notice for _, notice in sorted(found, key=lambda each: each[0])]


def _changes(old: Assignment | None, new: Assignment, contacts: Contacts) -> Iterator[str]:
    def who(riders: Sequence[Passenger]) -> str:
        names = ((contacts(each["rider_id"]).get("name", each["rider_id"]), each["seats"]) for each in riders)
        return ", ".join(f"{name} ({people} people)" if people > 1 else name for name, people in names)

    def first_pickup(riders: Sequence[Passenger]) -> str:
        return min(map(stories.pickup_of, riders), key=seconds)

    if not (old and old["riders"]):
        yield from [f"New ride at {first_pickup(new['riders'])[11:16]}: {who(new['riders'])}."] if new["riders"] else []
        return
    if new.get("cause") == "no_show":
        return  # the driver said so themself
    were, are = ({each["rider_id"] for each in ride["riders"]} for ride in (old, new))
    why, began = stories.why_revised(dict(new)), first_pickup(old["riders"])
    if not are:
        yield f"The ride at {began[11:16]} is off, because {why}."
    elif gone := [each for each in old["riders"] if each["rider_id"] not in are]:
        yield f"No longer in your ride, because {why}: {who(gone)}."
    if added := [each for each in new["riders"] if each["rider_id"] not in were]:
        yield f"Added to your ride, at {first_pickup(added)[11:16]}: {who(added)}."
    if (
        are == were
        and new.get("cause") == "transit"
        and abs(seconds(now := first_pickup(new["riders"])) - seconds(began)) >= SMALL_S
    ):
        yield f"The ride at {began[11:16]} is now at {now[11:16]}, because {why}."
