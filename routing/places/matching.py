"""How well typed words fit a name. Each word costs what it must be forgiven, and the least cost is the best fit."""

import bisect
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from routing.places.words import FILLERS, GENERIC, other_forms, slips

ABBREVIATED, AROUND, BEGUN, SLIP, UNEXPLAINED = 0.1, 0.2, 0.5, 1.0, 3.0  # of a typed word
LEFT_OUT, KIND_LEFT_OUT, FILLER_LEFT_OUT, OUT_OF_ORDER = 0.8, 0.3, 0.02, 0.05  # of a name
LEAST_FOR_A_SLIP, MOST_LETTERS = 4, 60


class Typed(NamedTuple):
    word: str
    forms: set[str]  # as in `other_forms`
    meant: set[str]  # the known words, or beginnings of them, of which it may be a slip

    def cost(self, word: str) -> float | None:
        """Of taking it for this word."""
        if word == self.word:
            return 0
        if word in self.forms:
            return ABBREVIATED
        if word.startswith(self.word) and not word.isdigit():
            return BEGUN - 0.2 * len(self.word) / len(word)
        if word in self.meant:
            return SLIP
        return SLIP + BEGUN if any(map(word.startswith, self.meant)) else None

    @property
    def query(self) -> str:
        """In the language of the full-text table. Words hold only letters and digits."""
        choices = [*(f'"{each}"*' for each in (self.word, *self.meant)), *(f'"{each}"' for each in self.forms)]
        return f"({' OR '.join(choices)})"


class Fit(NamedTuple):
    cost: float
    unexplained: list[str]  # typed words that are of neither the name nor its area
    has_slip: bool


class Vocabulary:
    def __init__(self, words: Sequence[str]) -> None:
        """They are in order."""
        self._words, self._known = words, set(words)
        letters = Counter(letter for word in words for letter in word if not letter.isdigit())
        self._alphabet = "".join(letter for letter, _ in letters.most_common(MOST_LETTERS))

    def _begins_a_word(self, text: str) -> bool:
        at = bisect.bisect_left(self._words, text)
        return at < len(self._words) and self._words[at].startswith(text)

    def typed(self, word: str) -> Typed:
        """A slip in half a word is looked for only if nothing else explains it."""
        others = set(slips(word, self._alphabet)) if len(word) >= LEAST_FOR_A_SLIP and not word.isdigit() else set()
        meant = others & self._known
        if not (meant or self._begins_a_word(word)):
            meant = {each for each in others if self._begins_a_word(each)}
        return Typed(word, other_forms(word), meant - {word})

    def spacings(self, words: list[str]) -> Iterator[list[str]]:
        """As typed; then with two words as one, or one as two, where that makes known words."""
        yield words
        for at, word in enumerate(words):
            joined = "".join(pair := words[at : at + 2])
            if len(pair) == 2 and joined.isalpha() and (joined in self._known or self._is_cut_word(pair)):
                yield [*words[:at], joined, *words[at + 2 :]]
            halves = ((word[:cut], word[cut:]) for cut in range(2, len(word) - 1) if not self._begins_a_word(word))
            for two in itertools.islice((each for each in halves if self._known.issuperset(each)), 1):
                yield [*words[:at], *two, *words[at + 1 :]]

    def _is_cut_word(self, pair: Sequence[str]) -> bool:
        return len(pair[0]) >= LEAST_FOR_A_SLIP and pair[0] not in self._known and self._begins_a_word("".join(pair))


def fit(typed: Sequence[Typed], name: Sequence[str], around: Sequence[str]) -> Fit | None:
    """None unless they give a telling word of the name. Each of its words goes to the typed one that fits best."""
    pairs = ((each.cost(word), at, place) for at, each in enumerate(typed) for place, word in enumerate(name))
    taken: dict[int, tuple[int, float]] = {}  # by the place of a typed word
    for cost, at, place in sorted(pair for pair in pairs if pair[0] is not None):
        if cost is not None and at not in taken and all(place != other for other, _ in taken.values()):
            taken[at] = place, cost
    places = [place for _, (place, _) in sorted(taken.items())]
    is_telling = [word not in FILLERS and word not in GENERIC for word in name]
    if not places or (any(is_telling) and len(typed) > len(places) and not any(is_telling[at] for at in places)):
        return None
    costs, unexplained = [cost for _, cost in taken.values()], []
    for each in (each for at, each in enumerate(typed) if at not in taken):
        near = [cost for word in around if len(each.word) > 1 and (cost := each.cost(word)) is not None]
        costs += [AROUND + min(near)] if near and not each.word.isdigit() else []
        unexplained += [] if near and not each.word.isdigit() else [each.word]
    left_out = (word for place, word in enumerate(name) if place not in places)
    cost = sum(FILLER_LEFT_OUT if w in FILLERS else KIND_LEFT_OUT if w in GENERIC else LEFT_OUT for w in left_out)
    return Fit(cost + sum(costs) + OUT_OF_ORDER * (places != sorted(places)), unexplained, max(costs) >= SLIP)
