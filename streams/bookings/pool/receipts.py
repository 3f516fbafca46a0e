"""A receipt's life: owed once a booking is taken in, and said once advice on it is in the log."""

from collections.abc import Sequence

from matcher.base.model import Driver, Question, Rider
from routing.base.spelling import to_iso
from streams.bookings.model.book import Book, Owed
from streams.bookings.model.log import Advice, Policy, Source
from streams.wire.records import Json, if_any, sealed

URGENT_WITHIN_S = 10


def question(policy: Policy, party: Rider | Driver, now: int) -> Question:
    """With the times at which a booking that is made now would first be decided."""
    if policy.is_urgent(party, now) or (policy.firm and isinstance(party, Rider)):
        return Question(party, now, now + URGENT_WITHIN_S if isinstance(party, Rider) else policy.next_end(now))
    end = policy.deciding_end(party, now)
    return Question(party, end, end)


def owe(book: Book, party: Rider | Driver, now: int, source: Source, replaces: int | None = None) -> None:
    if book.policy.receipts:
        book.accepted += 1
        book.owed[book.accepted] = Owed(question(book.policy, party, max(now, book.window_end or 0)), source, replaces)


def issue(book: Book, advice: Sequence[Advice]) -> list[Json]:
    """The first advice on a booking counts."""
    zone, said = book.zone, []
    for each in advice:
        if owed := book.owed.pop(each.number, None):
            (party, _, decided_by), (topic, partition, offset, _), replaces = owed
            gone = to_iso(replaces, zone) if replaces else ""
            also = (
                f"; it replaces the booking for {gone[:10]} {gone[11:16]}, which had the same id and is gone"
                if gone
                else ""
            )
            fields = {
                "region": book.region,
                "rider_id" if isinstance(party, Rider) else "driver_id": party.id,
                "decision_by": to_iso(decided_by, zone),
                "possible": each.reason is None,
                "reason": each.reason,
                **if_any(detail=each.detail),
                "message": each.message + also,
                "checked": each.is_checked,
                **if_any(replaces=gone),
                "source": {"topic": topic, "partition": partition, "offset": offset},
            }
            said.append(sealed("receipt", fields))
    return said
