"""What is due in a region, and in what order. The worker and `replay` both do only what this says."""

import math
from enum import Enum, auto
from typing import NamedTuple

from streams.bookings.model.book import Book
from streams.bookings.work.damage import Watch


class Step(Enum):
    CLOSE_WINDOW = auto()
    DECIDE = auto()
    MEND = auto()
    LAPSE = auto()  # give up on the drivers whose answers are overdue
    REVIEW = auto()  # check a plan that is in doubt, or try a standby rider again


class Moment(NamedTuple):
    now: float
    began: float  # when the region was taken up; an empty log's first window is the one that ends after that
    heard_since: float = -math.inf  # drivers could not answer during an outage, so their time counts again from its end


def steps_due(book: Book, watch: Watch, moment: Moment) -> list[Step]:
    """The most pressing comes first. A window that has ended takes over any that is still undecided."""
    last_end = book.window_end or min([moment.began, *(each.received for each in book.open.values())])
    is_due = {
        Step.CLOSE_WINDOW: book.policy.last_end(int(moment.now)) > last_end,
        Step.DECIDE: book.pending,
        Step.MEND: book.awaits_mender or bool(watch.doubtful(book)),
        Step.LAPSE: moment.now >= max(answer_due(book), moment.heard_since + (book.policy.confirm_s or 0)),
        Step.REVIEW: bool(book.asking or watch.plans.doubtful(book, int(moment.now))),
    }
    return [step for step in Step if is_due[step]]


def next_due(book: Book, now: int) -> float:
    """When the clock alone will next make a step due that has anything to do. It is infinite if it never will."""
    return min(math.inf if book.is_idle else book.policy.next_end(now), answer_due(book))


def answer_due(book: Book) -> float:
    asked = book.rides.values() if book.policy.confirm_s else ()
    return min((due for each in asked for due in each.asks.values()), default=math.inf)
