"""How a command's settings say that its files of events are to be read."""

from datetime import date, tzinfo
from pathlib import Path

from mtrs.commands import table
from mtrs.files.events import Reading
from mtrs.files.sheets import Period
from routing.base.errors import InputError
from routing.base.spelling import parse_date


def reading(options: table.EventFiles, zone: tzinfo | None, city: Path | None) -> Reading:
    def day(flag: str, text: str | None) -> date | None:
        try:
            return parse_date(text, options.date_order) if text else None
        except ValueError as cause:
            raise InputError(f"--{flag}: {cause}") from None

    first, last = day("first-day", options.first_day), day("last-day", options.last_day)
    if first and last and last < first:
        raise InputError("--last-day: must not be before --first-day")
    period = Period(
        first, last, options.trip_time, [each for text in options.skip_day if (each := day("skip-day", text))]
    )
    return Reading(options.encoding, options.date_order, zone, city, period)
