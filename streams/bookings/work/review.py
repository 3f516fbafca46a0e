"""Which shifts' plans of promises are to be checked again."""

import math
from typing import cast

from matcher.base.model import Driver
from streams.bookings.model import versions
from streams.bookings.model.book import Book
from streams.bookings.model.jobs import Damage
from streams.bookings.model.keys import Key
from streams.bookings.pool import plans
from streams.bookings.shifts import shift

MOST_RIDERS = 40  # in one check, unless one van has more, so that no answer waits long for it


class PlanWatch:
    """A check that finds nothing wrong writes nothing to the log, so what was checked is remembered here."""

    def __init__(self) -> None:
        self._checked: dict[str, int] = {}  # by driver, as of which offset
        self._doubted: set[str] = set()  # for a cause that is not in the log
        self._within_s = -math.inf
        self._found: tuple[int, list[str]] | None = None  # at an offset

    def doubt(self, within_s: float = math.inf) -> None:
        """The plans that have a ride so soon. It is for when travel times have changed, or may have."""
        self._within_s, self._found = max(self._within_s, within_s), None

    def doubtful(self, book: Book, now: int) -> list[str]:
        """Their drivers, the one with the soonest ride first."""
        if not self._found or self._found[0] != book.offset:
            starts = {name: plan.sketches[0].minute * 60 for name, plan in book.plans.items()}
            self._doubted = {name for name, at in starts.items() if name in self._doubted or at < now + self._within_s}
            self._checked = {name: offset for name, offset in self._checked.items() if name in book.plans}
            upset = {name for name, plan in book.plans.items() if plan.disturbed > self._checked.get(name, 0)}
            self._within_s, self._found = (
                -math.inf,
                (book.offset, sorted(self._doubted | upset, key=lambda name: (starts[name], name))),
            )
        return self._found[1]

    def to_look_at(self, book: Book, damage: Damage, now: int) -> Damage:
        keys, riders = list[Key](), 0
        for name in self.doubtful(book, now):
            if keys and (riders + len(book.plans[name].rider_ids)) > MOST_RIDERS:
                break
            keys.append(Key("driver", name))
            riders += len(book.plans[name].rider_ids)
        return damage._replace(
            is_review=True,
            offset=book.offset,
            offers=[cast(Driver, book.open[key].party) for key in keys],
            duties=shift.duties(book),
            bookings=versions.of(book, keys),
            planned=plans.planned(book, (key.id for key in keys), now),
        )

    def note(self, damage: Damage) -> None:
        if damage.is_review:
            self._checked |= {each.id: damage.offset for each in damage.offers}
            self._doubted, self._found = self._doubted - {each.id for each in damage.offers}, None
