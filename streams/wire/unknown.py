"""The fields of an event that we do not know: refused if they look misspelt, and else named once and left out."""

import difflib
import functools
import heapq
import itertools
import logging
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from matcher.base.model import Driver
from routing.base.text import column_name

log = logging.getLogger(__name__)

MOST_COMPARED = 50  # unknown fields of a record, with those that they might be meant for
MOST_NAME_CHARS = 40
MOST_NAMED = 200
LEAST_SHIFT_HOURS = 3
_READ_BY_OTHERS = ("booked_at", "contact", "origin_address", "destination_address")  # by replay, and by the board
_NESTED: dict[str, tuple[str, ...]] = {
    "origin": ("lat", "lon"),
    "destination": ("lat", "lon"),
    "breaks": ("start", "end", "duration_s"),
    "repeat": ("days", "until", "except"),
    "return": ("earliest_departure", "latest_arrival"),
}


@functools.lru_cache(4096)
def _resembles(name: str, fields: tuple[str, ...]) -> tuple[str, bool] | None:
    """The known field that an unknown one looks like, and whether it is all but the same."""
    plain = column_name(name)
    for known in difflib.get_close_matches(plain, fields, 1, cutoff=0.8):
        return known, len(known) >= 8 and difflib.SequenceMatcher(None, plain, known).ratio() >= 0.9
    return None


def misspelt(event: Mapping[str, Any], fields: tuple[str, ...], meant: tuple[str, ...]) -> str | None:
    """What is wrong, if a field that is not one of `fields` looks like one of `meant`."""
    unknown = [name for name in event if name not in fields and isinstance(name, str) and len(name) <= MOST_NAME_CHARS]
    if len(unknown) > MOST_COMPARED:  # each takes 0.1 ms, so only those with the most pairs of letters in common
        pairs = set(itertools.pairwise(" ".join(meant)))
        unknown = heapq.nlargest(
            MOST_COMPARED, unknown, lambda name: len(pairs.intersection(itertools.pairwise(name.lower())))
        )
    for name in unknown:
        if (like := _resembles(name, meant)) and (like[1] or like[0] not in event):
            return f"{ascii(name)[1:-1]}: unknown field; did you mean {like[0]}?"
    return None


def only(fields: Iterable[str], value: Any) -> Any:
    """Of a valid event, or of a part of one."""
    if isinstance(value, list):
        return [only(fields, each) for each in value]
    if not isinstance(value, Mapping):
        return value
    return {name: only(_NESTED.get(name, ()), field) for name, field in value.items() if name in fields}


def _left_out(value: Any, known: Any) -> Iterator[str]:
    if isinstance(value, list):
        yield from (name for pair in zip(value, known, strict=True) for name in _left_out(*pair))
    elif isinstance(value, Mapping):
        for name, field in value.items():
            yield from (f"{name}.{inner}" for inner in _left_out(field, known[name])) if name in known else [str(name)]


class Ignored:
    """Logs each name once, and never a value. It also points out, once, a shift that lacks `max_rides`."""

    def __init__(self) -> None:
        self._named: set[tuple[str, str]] = set()
        self._has_advised = False

    def note_offer(self, event: Mapping[str, Any], party: object) -> None:
        is_hired = isinstance(party, Driver) and party.kind == "designated" and event.get("max_rides") is None
        if isinstance(party, Driver) and is_hired and not self._has_advised:
            hours = ((party.latest_arrival or 0) - party.earliest_departure) / 3600
            if hours >= LEAST_SHIFT_HOURS:
                self._has_advised = True
                cure = "give max_rides for a shift; no more are named"
                log.warning("the offer %a lasts %.1f hours, but gets one ride: %s", party.id, hours, cure)

    def note(self, event: Mapping[str, Any], known: Mapping[str, Any]) -> None:
        for name in _left_out(event, known) if len(self._named) < MOST_NAMED and event != known else ():
            if (key := (event["type"], name[:MOST_NAME_CHARS])) not in self._named and name not in _READ_BY_OTHERS:
                self._named.add(key)
                is_last = len(self._named) == MOST_NAMED
                log.warning("%s: the field %a is ignored%s", *key, "; no more are named" * is_last)
                if is_last:
                    return
