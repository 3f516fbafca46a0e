"""What `mtrs send --dry-run` shows of a file."""

from collections.abc import Mapping
from datetime import date, datetime, tzinfo

from matcher.base.model import Driver, Rider
from routing.city import City
from streams.wire.events import Party, expanded
from streams.wire.series import RETURN, Series


def show_columns(name: str, meanings: Mapping[str, str]) -> None:
    width = max(map(len, meanings), default=0)
    print(f"The columns of {name}:", *(f"  {column:{width}}  {words}" for column, words in meanings.items()), sep="\n")


def days_with_no_timetable(party: Party, city: City) -> list[date]:
    """Those on which a request may be refused for that reason."""
    trips = (each for each in expanded(party, city.zone) if isinstance(each, Rider))
    days = {datetime.fromtimestamp(each.earliest_departure, city.zone).date() for each in trips}
    return sorted(filter(city.feeds_lacking, days))


def in_words(party: Party, zone: tzinfo) -> str:
    """Such as `request c-1: Mon 9 Sep 2024, 07:15 to 08:30, 2 people; back 18:15 to 19:30; on 5 days, until …`."""
    if not isinstance(party, Rider | Driver | Series):
        return "an event that is no booking"

    def local(moment: int) -> datetime:
        return datetime.fromtimestamp(moment, zone)

    def span(start: int, end: int | None) -> str:
        return f"{local(start):%H:%M}" + (f" to {local(end):%H:%M}" if end else "")

    trips = (
        [each for each in party.bookings(zone) if not each.id.endswith(RETURN)]
        if isinstance(party, Series)
        else [party]
    )
    first, name = trips[0], party.first.id if isinstance(party, Series) else party.id
    parts = [f"{local(first.earliest_departure):%a %-d %b %Y}", span(first.earliest_departure, first.latest_arrival)]
    if isinstance(first, Rider):
        kind, chairs = "request", f"{first.wheelchairs} in a wheelchair" * bool(first.wheelchairs)
        parts += ["1 person" if first.seats == 1 else f"{first.seats} people", chairs]
    else:
        kind, chairs = "shift" if first.is_shift else "offer", f"wheelchair places: {first.wheelchair_places}"
        parts += [f"{first.seats} seats", chairs * bool(first.wheelchair_places)]
        parts += (f"a break {span(each.start, each.end)}" for each in first.breaks)
    if isinstance(party, Series) and party.back:
        is_next_day = local(party.back.start).date() > local(party.first.earliest_departure).date()
        parts.append(f"back {span(*party.back)}{' the next day' * is_next_day}")
    parts += [f"on {len(trips)} days until {local(trips[-1].earliest_departure):%a %-d %b}"] * (len(trips) > 1)
    return f"{kind} {name!r}: {', '.join(filter(None, parts))}"
