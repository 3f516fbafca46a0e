"""A rider between rides: they have lost one or are urgent, and get a ride or an answer without waiting for a window."""

from streams.bookings.model.book import Book, Booking, Stranding
from streams.bookings.model.decisions import Unmatched
from streams.bookings.model.keys import Key
from streams.bookings.pool import booking, plans
from streams.wire.records import Json


def strand(book: Book, rider_id: str, held: Booking, stranding: Stranding) -> None:
    book.decided.pop(key := Key("rider", rider_id), None)
    book.open[key], book.stranded[rider_id] = held._replace(version=book.offset), stranding
    plans.drop_rider(book, rider_id)
    book.mention(key).why = stranding.message if stranding.ride_id else ""


def answer(book: Book, rider: Unmatched, now: int) -> list[Json]:
    """No other car was found. One whose driver fell away may still wait for a window, as any open request may."""
    stranding, end = book.stranded[rider.rider_id], book.policy.next_end(now)
    if (request := book.open_rider(rider.rider_id)).promise and not _has_set_out(book, stranding, now):
        book.lost[request.id] = book.stranded.pop(request.id)._replace(ride=None, set_down=None)
        plans.ask_if_unplaced(book, [request.id])  # other riders may be moved for them
        return []
    if request.walk_on or request.promise:
        return [booking.give_up(book, rider, end, now)]
    if stranding.cause in ("transit", "traffic", "no_show"):
        return [booking.give_up(book, rider._replace(message=f"{stranding.message}, and {rider.message}"), end, now)]
    if stranding.cause != "new":
        rider = rider._replace(reason="no_driver", message=stranding.message, detail=None)
    records = booking.retry_or_give_up(book, rider, end, now)
    book.stranded.pop(rider.rider_id, None)
    book.mention(Key("rider", rider.rider_id))
    if not (records or stranding.cause == "new" or book.policy.predates(11)):
        book.lost[rider.rider_id] = stranding._replace(ride=None, set_down=None)  # they are told not to set out
    return records


def _has_set_out(book: Book, stranding: Stranding, now: int) -> bool:
    """Or it is too late to tell them not to."""
    own = stranding.ride.riders.values() if stranding.ride else ()
    return any(each.is_under_way or each.departure < now + book.policy.notice_s for each in own)
