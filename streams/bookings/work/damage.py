"""Mending, step 1: what broke. `matcher/mending/remedies.py` is what can be tried, and `results.py` what is written."""

import math
from collections.abc import Iterable, Iterator

from matcher.rules.lateness import Sighting
from matcher.rules.limits import is_at_work
from routing.city import City
from streams.bookings.dispatch import answers, changes, orders, room
from streams.bookings.model import versions
from streams.bookings.model.book import URGENT, Book, BookedRide, Stranding
from streams.bookings.model.decisions import Repairs
from streams.bookings.model.jobs import Damage
from streams.bookings.model.keys import Key, Versions
from streams.bookings.pool import plans
from streams.bookings.rides.ride import account_of, id_of
from streams.bookings.shifts import shift
from streams.bookings.work.review import PlanWatch
from streams.tracking import Fate, Track, Underway
from streams.wire.events import Fix

PREDICTED_S = 3 * 3600  # a feed seldom says anything of rides that are further off
EASED_S = 2 * 3600  # more than the matcher ever adds to a stranded rider's latest arrival
FORGET_S = 3600  # a vehicle that has sent no fix for so long


class Watch:
    """Says which rides a mender need look at. It remembers the versions under which each was last found to hold."""

    def __init__(self, has_feeds: bool, mends: bool = True) -> None:
        """Unless it `mends`, a ride stands as it was announced."""
        self._has_feeds, self._mends, self._sound = has_feeds, mends, dict[str, Versions]()
        self._all_sound_at: int | None = None  # an offset of the log
        self.tracks: dict[str, Track] = {}  # by driver
        self._seen_late: set[str] = set()  # drivers
        self.plans = PlanWatch()

    def see(self, book: Book, city: City, fix: Fix, now: float) -> Fate:
        """A fix that shows a ride to be later than was published puts all its driver's rides in doubt."""
        if fix.driver_id not in self.tracks:
            self.tracks = {
                name: each for name, each in self.tracks.items() if each.fix and each.fix.at > now - FORGET_S
            }
        track = self.tracks.setdefault(fix.driver_id, Track(city))
        if (fate := track.take(fix, now, _underway(book, fix.driver_id, int(now)))) == "used" and track.is_late:
            self._seen_late.add(fix.driver_id)
            self._all_sound_at = None
        return fate

    def sightings(self, book: Book, rides: Iterable[BookedRide], now: int) -> dict[str, Sighting]:
        tracked = ((each, track) for each in rides if (track := self.tracks.get(each.plan.driver_id)))
        return {each.plan.key: seen for each, track in tracked if (seen := track.sighting(id_of(book, each), now))}

    def placed(self, why: Stranding, now: int) -> Stranding:
        """A rider who was in the car when their ride was called off is wherever that stands."""
        if not (why.ride and (track := self.tracks.get(why.ride.driver_id)) and (point := track.position(now))):
            return why
        ends = why.ride.stops.first_pickup, why.ride.stops.last_dropoff
        was_met, was_set_down = (track.has_called_at(why.ride_id, stop) for stop in ends)
        is_aboard = why.set_down or (was_met and why.cause == "cancellation")
        return why._replace(set_down=point) if is_aboard and not was_set_down else why

    def forget(self) -> None:
        """For when a feed has changed."""
        self._sound, self._all_sound_at = {}, None
        self.plans.doubt(within_s=PREDICTED_S)

    def doubtful(self, book: Book) -> list[BookedRide]:
        """A shift's come together, and in order."""
        if book.offset == self._all_sound_at or not self._mends:
            return []
        self._sound = {key: seen for key, seen in self._sound.items() if key in book.rides}
        self._seen_late = {driver for driver in self._seen_late if book.rides_of(driver)}
        single = (each for each in book.rides.values() if not each.plan.homeward)
        single = (each for each in single if self._has_feeds or each.report or each.plan.driver_id in self._seen_late)
        chained = (each for driver in book.shifts for each in book.rides_of(driver))
        rides = [
            each
            for each in (*single, *chained)
            if each.plan.driver_id in self._seen_late
            or self._sound.get(each.plan.key) != versions.of_rides(book, [each])
        ]
        self._all_sound_at = None if rides else book.offset
        return rides

    def note(self, damage: Damage, repairs: Repairs) -> None:
        """Call this once the repairs for that damage are folded."""
        revised = {each.plan.driver_id: each for each in repairs.revisions}
        self.plans.note(damage)
        self._seen_late -= {ride.plan.driver_id for ride in damage.rides}
        for ride in damage.rides:
            plan, seen = ride.plan, {key: damage.versions[key] for key in ride.plan.rests_on}
            if not (revision := revised.get(plan.driver_id)):
                self._sound[plan.key] = seen
            elif plan == revision.plan and not plan.homeward:  # a shift that was revised is looked at again whole
                self._sound[plan.key] = versions.once_revised(seen)


def _underway(book: Book, driver_id: str, now: int) -> Iterator[Underway]:
    for ride in book.rides_of(driver_id):
        if not (account := account_of(book, ride)).is_over(now):
            passed = sum(place < account.passed for place in ride.plan.stops.driven_for(ride.bookings)) - 1
            yield Underway(account.ride_id, ride.manifest.car._replace(passed=passed))


def survey(book: Book, watch: Watch, now: int) -> Damage:
    """The doubtful rides, and riders to place: those who lost a ride, or else urgent ones, or else an order's.

    After those comes a booking that awaits its answer, and then a plan that is in doubt.
    """
    damage = Damage(rides := watch.doubtful(book), book.shifts, {}, sightings=watch.sightings(book, rides, now))
    if book.stranded:
        damage = _with_stranded(book, damage)
        damage = damage._replace(stranded=[(booking, watch.placed(why, now)) for booking, why in damage.stranded])
    elif book.orders:
        damage = (orders if book.orders[0].key.side == "order" else changes).to_look_at(book, damage)
    elif book.awaits_mender or (book.asking and not watch.plans.doubtful(book, now)):
        damage = answers.to_look_at(book, damage, now)
    elif watch.plans.doubtful(book, now):
        damage = watch.plans.to_look_at(book, damage, now)
    if damage.stranded and book.plans:
        damage = _with_plan(book, damage, now)
    return damage._replace(versions=versions.of_rides(book, (*damage.rides, *damage.open_rides, *damage.in_the_way)))


def _with_plan(book: Book, damage: Damage, now: int) -> Damage:
    """That of the drivers who are at work during the stranded riders' times, even if those are eased."""
    start = min(each.party.earliest_departure for each, _ in damage.stranded)
    end = max(now, *(each.party.latest_arrival or 0 for each, _ in damage.stranded)) + EASED_S
    at_work = {key: offer for key, offer in book.free_offers().items() if is_at_work(offer, start, end)}
    vans = {key: offer for key, offer in at_work.items() if offer.is_shift}
    planned = plans.planned(book, (key.id for key in at_work), now)._replace(vans=list(vans.values()))
    return damage._replace(planned=planned, bookings=versions.of(book, vans) | (damage.bookings or {}))


def _with_stranded(book: Book, damage: Damage) -> Damage:
    first = {rider: why for rider, why in book.stranded.items() if why != URGENT} or book.stranded
    stranded = [(book.open[Key("rider", rider)], why) for rider, why in first.items()]
    offers = list(book.free_offers().values())
    riders = (book.open_rider(name) for name in first)
    seated = (each for each in riders if book.policy.urgent or each.promise or each.walk_on)
    since = min((each.earliest_departure for each in seated), default=math.inf)
    keys = [*(Key("rider", rider) for rider in first), *(Key("driver", each.id) for each in offers)]
    return damage._replace(
        stranded=stranded,
        offers=offers,
        duties=shift.duties(book),
        bookings=versions.of(book, keys),
        open_rides=[each for each in book.rides.values() if each.plan.over > since],
        in_the_way=[each for request, _ in stranded for each in room.in_the_way(book, request.party)],
    )
