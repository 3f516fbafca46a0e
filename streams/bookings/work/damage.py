"""Mending, step 1: what broke. `matcher/mending/remedies.py` is what can be tried, and `results.py` what is written."""

import math

from streams.bookings.dispatch import changes, orders, room
from streams.bookings.model import versions
from streams.bookings.model.book import URGENT, Book, BookedRide
from streams.bookings.model.decisions import Repairs
from streams.bookings.model.jobs import Damage
from streams.bookings.model.keys import Key, Versions
from streams.bookings.shifts import shift


class Watch:
    """Says which rides a mender need look at. It remembers the versions under which each was last found to hold."""

    def __init__(self, has_feeds: bool, mends: bool = True) -> None:
        """Unless it `mends`, a ride stands as it was announced."""
        self._has_feeds, self._mends, self._sound = has_feeds, mends, dict[str, Versions]()
        self._all_sound_at: int | None = None  # an offset of the log

    def forget(self) -> None:
        """For when a feed has changed."""
        self._sound, self._all_sound_at = {}, None

    def doubtful(self, book: Book) -> list[BookedRide]:
        """A shift's come together, and in order."""
        if book.offset == self._all_sound_at or not self._mends:
            return []
        self._sound = {key: seen for key, seen in self._sound.items() if key in book.rides}
        single = (each for each in book.rides.values() if not each.plan.homeward and (self._has_feeds or each.report))
        chained = (each for driver in book.shifts for each in book.rides_of(driver))
        rides = [
            each for each in (*single, *chained) if self._sound.get(each.plan.key) != versions.of_rides(book, [each])
        ]
        self._all_sound_at = None if rides else book.offset
        return rides

    def note(self, damage: Damage, repairs: Repairs) -> None:
        """Call this once the repairs for that damage are folded."""
        revised = {each.plan.driver_id: each for each in repairs.revisions}
        for ride in damage.rides:
            plan, seen = ride.plan, {key: damage.versions[key] for key in ride.plan.rests_on}
            if not (revision := revised.get(plan.driver_id)):
                self._sound[plan.key] = seen
            elif plan == revision.plan and not plan.homeward:  # a shift that was revised is looked at again whole
                self._sound[plan.key] = versions.once_revised(seen)


def survey(book: Book, watch: Watch) -> Damage:
    """The doubtful rides, and riders to place: those who lost a ride, or else urgent ones, or else an order's."""
    damage = Damage(watch.doubtful(book), book.shifts, {})
    if book.stranded:
        damage = _with_stranded(book, damage)
    elif book.orders:
        damage = (orders if book.orders[0].key.side == "order" else changes).to_look_at(book, damage)
    return damage._replace(versions=versions.of_rides(book, (*damage.rides, *damage.open_rides, *damage.in_the_way)))


def _with_stranded(book: Book, damage: Damage) -> Damage:
    first = {rider: why for rider, why in book.stranded.items() if why != URGENT} or book.stranded
    stranded = [(book.open[Key("rider", rider)], why) for rider, why in first.items()]
    offers = list(book.free_offers().values())
    since = min((each.party.earliest_departure for each, _ in stranded if book.policy.urgent), default=math.inf)
    keys = [*(Key("rider", rider) for rider in first), *(Key("driver", each.id) for each in offers)]
    return damage._replace(
        stranded=stranded,
        offers=offers,
        duties=shift.duties(book),
        bookings=versions.of(book, keys),
        open_rides=[each for each in book.rides.values() if each.plan.over > since],
        in_the_way=[each for request, _ in stranded for each in room.in_the_way(book, request.party)],
    )
