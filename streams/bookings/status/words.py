"""The text of a status, which can be sent to its rider or driver as it is. It never quotes a record's `message`."""

from collections.abc import Iterator, Sequence
from datetime import datetime, tzinfo
from typing import NamedTuple

from matcher.base.model import Promise, Span
from matcher.mending.walk_ons import NOT_AT_A_STATION
from matcher.promising.reasons import NO_ROOM, NO_SHIFT, OTHER_WAY
from matcher.rules.terms import BETTER_WALK
from streams.account.rider import NO_SHOW
from streams.bookings.model.book import Told
from streams.bookings.pool.customers import BUSY
from streams.wire.records import Journey, Json, Leg, Passenger, Stop, beside_the_car

_DAYS, _MONTHS = "Mon Tue Wed Thu Fri Sat Sun", "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec"
# By a record's detail, or else by its reason.
_NO_RIDE = {
    "no_driver": "no car is free for it",
    "outcompeted": "the cars that would suit it are taken",
    "no_time_saving": "a car would not save you enough time over public transport",
    "too_late": "we cannot get you there in time",
    "no_timetable": "we have no timetable for that day",
    "unroutable": "we cannot reach one of its places",
    "outside_zone": "it is outside the area that we serve",
    "outside_hours": "we do not run there at that time",
}
_ENDS = {"origin": "begins", "destination": "ends"}
_BY_MESSAGE = {BUSY: "you have another ride at that time", BETTER_WALK: "you would do about as well on foot"}
_BY_MESSAGE |= {
    NO_ROOM: "our vans have no room at that time",
    NO_SHIFT: "we have no van on duty at that time",
    NOT_AT_A_STATION: "you are not at a station",
    OTHER_WAY: "we cannot confirm the other way of your round trip",
}
_OFFER_OVER = {
    "declined": "You have declined the ride, and your offer for {trip} is closed.",
    "unconfirmed": "You did not confirm the ride in time, so it is off, and your offer for {trip} is closed.",
    "moved": "Your rider has been given another car, so your ride is off, and your offer for {trip} is closed.",
    "cancelled": "Your offer for {trip} is cancelled.",
    "unroutable": "We cannot find a road for your trip on {trip}, so your offer is closed.",
}
# Causes that the log words for a dispatcher.
_CAUSES = {
    "the driver cancelled": "your driver has cancelled",
    "moved by a dispatcher": "our dispatcher has moved you",
    "its rider was moved by a dispatcher": "our dispatcher has moved a rider",
    "cancelled by the driver": "",
    "declined by the driver": "you have declined",
}
_SORRY, _APOLOGY = "We are sorry, but we", "We are sorry that we cannot keep to the times that we promised."
_REVISED = {"transit": "Public transport has changed.", "traffic": "The car is running late."}


class Words(NamedTuple):
    """For one status of one booking."""

    zone: tzinfo
    now: int
    departs: int
    why: str  # they lost a ride or a rider
    is_changed: bool  # a change that they asked for is made
    is_refused: bool  # or is not

    def waiting(self, by: int) -> str:
        if self.why:
            promise = f"We are looking for another car, and will tell you by {self._by(by)}."
            return self._say(f"Your ride for {self._trip} is off.", promise)
        return self._say(
            f"We have your request for {self._trip}, and will tell you by {self._by(by)} if you have a ride."
        )

    def still_waiting(self, by: int) -> str:
        return f"We have no car yet for {self._trip}. We are still looking, and will tell you by {self._by(by)}."

    def confirmed(self, promise: Promise) -> str:
        opens, closes, arrival = (datetime.fromtimestamp(each, self.zone) for each in promise.times)
        times = f"You will set out between {opens:%H:%M} and {closes:%H:%M}, and arrive by {arrival:%H:%M}."
        stands = "stands" if self.is_refused else "is confirmed"
        return self._say(
            f"Your trip on {_day(opens)} {stands}.", times, "We will send you the details before you leave."
        )

    def on_standby(self, message: str, baseline: Journey | None) -> str:
        cause = _BY_MESSAGE.get(message, "we have no room for it now")
        answer = f"Your trip on {self._trip} is not confirmed: {cause}."
        hope = "You are on standby, and we will tell you as soon as we have a seat for you."
        return self._say(answer, hope, *(_by_transit(baseline) if baseline else ()))

    def of_promise(self, text: str, told: Told, before: Told, alternatives: Sequence[Span]) -> str:
        """The text of a status, with an apology if it breaks a promise, and with the other times that have room."""
        if told.is_broken and not before.is_broken:
            text = f"{_APOLOGY} {text.replace(_SORRY, 'We')}"
        times = [self._replace(now=self.departs)._by(each.start) for each in sorted(alternatives)]
        listed = " or ".join(filter(None, (", ".join(times[:-1]), *times[-1:])))
        return f"{text} We have room if you can leave from {listed}." if listed else text

    def assigned(self, own: Passenger, is_known: bool, had_another: bool, vehicle: str | None = None) -> str:
        day = _day(datetime.fromisoformat(own["departure"]))
        if is_known:
            opening = f"Your ride on {day} {'stands' if self.is_changed or self.is_refused else 'has changed'}."
        else:
            opening = f"You have {'a new' if had_another or self.why else 'a'} ride on {day}."
        fare = f"The fare is {own['fare']:.2f}." if "fare" in own else ""
        way = f"Leave at {_clock(own['departure'])}.", *_steps(own["legs"]), *_ending(own)
        return self._say(opening, *way, f"Your vehicle is {vehicle}." if vehicle else "", fare)

    def under_way(self, own: Passenger, stage: str, is_again: bool) -> str:
        opening = "You have been picked up." if stage == "picked_up" else "You have been dropped off."
        onward = beside_the_car(own)[1]
        is_there = stage == "dropped_off" and "no_way_on" not in own and all(leg["mode"] == "walk" for leg in onward)
        opening = "Your way on has changed." if is_again and not self.is_refused else opening
        return self._say(opening, *(() if is_there else (*_steps(onward), *_ending(own))))

    def no_ride(self, record: Json, names_the_end: bool) -> str:
        if record["message"] == NO_SHOW:
            return f"The driver did not find you at the pickup, so your ride for {self._trip} is cancelled."
        if record["reason"] == "cancelled":
            return f"Your trip on {self._trip} is cancelled."
        cause = _NO_RIDE.get(record.get("detail", "")) or _NO_RIDE[record["reason"]]
        ends = [each for each in _ENDS if each in record["message"]]
        if names_the_end and cause == _NO_RIDE["unroutable"] and len(ends) == 1:
            cause = f"we cannot reach the place where it {_ENDS[ends[0]]}"
        cause = _BY_MESSAGE.get(record["message"], cause)
        answer = f"{_SORRY} have no {'other ' * bool(self.why)}ride for your trip on {self._trip}: {cause}."
        return self._say(answer, *(_by_transit(record["baseline"]) if record["baseline"] else ()))

    def stays_closed(self) -> str:
        return f"Your booking for {self._trip} is closed, and cannot be changed. Please make a new one."

    def offered(self, by: int | None, has_lost_ride: bool) -> str:
        promise = "We will tell you as soon as you have a rider" + (
            f", and by {self._by(by)} at the latest." if by else "."
        )
        if has_lost_ride:
            return self._say(f"Your ride is off, and your offer for {self._trip} is open again.", promise)
        return self._say(f"We have your offer for {self._trip}.", promise)

    def offer_over(self, closed: Json | None, revised: list[Json]) -> str:
        if closed and (words := _OFFER_OVER.get(closed.get("detail") or closed["reason"])):
            return words.format(trip=self._trip)
        if closed and closed["message"] == BUSY:
            return f"Your offer for {self._trip} is closed, since you have another ride at that time."
        if revised:
            cause = _REVISED.get(revised[-1].get("cause", ""), "")
            return self._say(cause, f"You have nobody to carry any more, and your offer for {self._trip} is closed.")
        if closed and closed.get("rides"):
            return f"Your shift of {self._trip} has no more rides. Thank you."
        return f"We have no rider for your trip on {self._trip}, and your offer is closed."

    def driving(self, revised: list[Json], fields: Json) -> str:
        """Of the rides that have just changed."""
        sentences = [] if revised else ["Your rides stand."]
        for each in revised:
            if not each["stops"]:
                sentences.append("One of your rides is off.")
                continue
            day, stands = _day(datetime.fromisoformat(each["stops"][0]["departure"])), each["revision"] > 1
            cause = _REVISED.get(each.get("cause", ""), "")
            sentences += [cause, f"Your ride on {day} is now as follows." if stands else f"You have a ride on {day}."]
            sentences += [_at_stop(stop, each["station"]) for stop in each["stops"] if stop["action"] != "end"]
        if breaks := fields.get("breaks"):
            sentences.append(
                f"Your breaks: {', '.join(f'{_clock(b["start"])} to {_clock(b["end"])}' for b in breaks)}."
            )
        if "answer_by" in fields:
            sentences.append(f"Please accept or decline by {_clock(fields['answer_by'])}.")
        return self._say(*sentences)

    def _say(self, *sentences: str) -> str:
        """After the answer to a change, and the cause of a loss."""
        change = "We could not make your change." if self.is_refused else "Your change is made." * self.is_changed
        cause = _CAUSES.get(self.why, self.why)
        return " ".join(filter(None, (change, cause and f"{cause[0].upper()}{cause[1:]}.", *sentences)))

    @property
    def _trip(self) -> str:
        moment = datetime.fromtimestamp(self.departs or self.now, self.zone)
        return f"{_day(moment)} at {moment:%H:%M}" if self.departs else _day(moment)

    def _by(self, moment: int) -> str:
        then, today = (datetime.fromtimestamp(each, self.zone) for each in (moment, self.now))
        return f"{then:%H:%M}" + (f" on {_day(then)}" if then.date() != today.date() else "")


def _day(moment: datetime) -> str:
    """In English, whatever the machine's locale."""
    return f"{_DAYS.split()[moment.weekday()]} {moment.day} {_MONTHS.split()[moment.month - 1]}"


def _clock(moment: str) -> str:
    return moment[len("2025-03-12T") :][: len("07:45")]


def _steps(legs: list[Leg]) -> Iterator[str]:
    for leg in legs:
        start, end, leaves = leg["from"].get("name"), leg["to"].get("name"), _clock(leg["departure"])
        if leg["mode"] == "car":
            yield f"The car picks you up at {leaves}" + (f" at {start}." if start else f", and takes you to {end}.")
        elif leg["mode"] == "transit":
            route, late_s = leg.get("route") or "the service", leg.get("delay_s", 0)
            late = f", {late_s // 60} min late" if late_s >= 60 else ""
            yield f"At {leaves}, take {'line ' * (' ' not in route)}{route} from {start} to {end}{late}."


def _ending(own: Passenger) -> Iterator[str]:
    if own.get("no_way_on"):
        yield "No public transport goes on from there."
        return
    yield f"You arrive at {_clock(own['arrival'])}."
    if "fallback" in own and own.get("safe_arrival", own["arrival"]) != own["arrival"]:
        yield f"Should the car be late, you arrive by {_clock(own['safe_arrival'])}."


def _by_transit(baseline: Journey) -> Iterator[str]:
    yield f"To go without a car, leave at {_clock(baseline['departure'])}."
    yield from _steps(baseline["legs"])
    yield f"You arrive at {_clock(baseline['arrival'])}."


def _at_stop(stop: Stop, station: Json) -> str:
    if stop["action"] == "start":
        return f"Set out at {_clock(stop['departure'])}."
    is_station = (stop["lat"], stop["lon"]) == (station["lat"], station["lon"])
    place = station["name"] if is_station else f"{stop['kerb']['lat']:.5f}, {stop['kerb']['lon']:.5f}"
    verb = "pick up" if stop["action"] == "pickup" else "drop off"
    return f"At {_clock(stop['arrival'])}, {verb} {' and '.join(stop['rider_ids']) or 'nobody'} at {place}."
