"""An address may stand for a point, in a file or in a booking on the board."""

from collections.abc import Iterator
from typing import Any

from routing.places.index import NoIndex, Places
from streams.wire.events import Rejected

ENDS = {"origin": "origin_address", "destination": "destination_address"}


def locate(event: dict[str, Any], places: Places | None) -> Iterator[str]:
    """Give each end that has only an address its point, and yield what its sender should know of that."""
    for end, field in ENDS.items():
        if event.get(end) is not None or (text := event.get(field)) is None:
            continue
        if not isinstance(text, str):
            raise Rejected(f"{field}: must be a text")
        if not places:
            raise Rejected(f"{field}: only a city's map can place it; pass one --city")
        try:
            place = places.find(text)
        except (ValueError, NoIndex) as cause:
            raise Rejected(f"{field}: {cause}") from None
        event[end] = place.point._asdict()
        yield from [f"{field}: {place.note}"] * bool(place.note)
