"""Who has booked lately, so that their last trip can be booked again."""

import itertools
from typing import Any, TypedDict

from routing.places.words import words_of
from streams.wire.records import Json
from streams.wire.series import RETURN

KEPT_MS, MOST_KEPT, MOST_FOUND = 31 * 86_400_000, 10_000, 8


class RecentCallers(TypedDict):
    """The last request of each caller whose name, phone number or `customer_id` holds the text `q`, newest first."""

    requests: list[dict[str, Any]]


class Callers:
    def __init__(self) -> None:
        self._last: dict[str, tuple[int, Json]] = {}  # the newest last

    def note(self, request: Json, at_ms: int) -> None:
        """A change to the way back, or to one day of a series, is not the trip that they would book again."""
        contact, is_a_part = request.get("contact", {}), "@" in request["id"] or request["id"].endswith(RETURN)
        if (contact.keys() & {"name", "phone"}) and not (is_a_part or request.get("walk_on")):
            known_by = words_of(contact.get("name", "")) + words_of(request.get("customer_id") or "")
            key = " ".join([*known_by, "".join(words_of(contact.get("phone", "")))])
            _, before = self._last.pop(key, (0, {}))
            back = {"return": before["return"]} if before.get("id") == request["id"] and "return" in before else {}
            self._last[key] = at_ms, back | request
        while self._last and (len(self._last) > MOST_KEPT or next(iter(self._last.values()))[0] < at_ms - KEPT_MS):
            del self._last[next(iter(self._last))]

    def search(self, text: str) -> RecentCallers:
        words = words_of(text)
        found = (
            request for key, (_, request) in reversed(self._last.items()) if words and all(w in key for w in words)
        )
        return RecentCallers(requests=list(itertools.islice(found, MOST_FOUND)))
