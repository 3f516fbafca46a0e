"""Names as words that can be compared, whatever their case, accents and abbreviations."""

import re
import unicodedata
from collections.abc import Iterator

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "œ": "oe", "đ": "d", "ł": "l", "ı": "i", "þ": "th", "º": "", "ª": ""})
# Any beginning of a word stands for it, so only other abbreviations are listed, and those that a map may use too.
_SAME = """st street saint sankt sint; ste sainte; rd road; dr drive doutor doctor doktor; ln lane; ct court; pl place;
av ave avda avenue avenida; blvd bd boulevard; sq square; hwy highway; pkwy parkway; mt mount; stn station; r rua;
tv trav travessa; pc pca praca; lg lgo largo; s sao san; sta santa; sto santo; d dom; sra senhora; eng engenheiro;
prof professor; pe padre; gen general; pza plaza; n north; s south; e east; w west; c calle; ctra carretera"""
_GROUPS = [group.split() for group in _SAME.split(";")]
# These join the words of a name, or stand before a number. People leave them out and put them in.
_FILLERS = "a and at d da das de del der des di do dos du e el l la le les n no nr nro num of the y"
# These say what kind of way it is.
_GENERIC = "alameda avenida avenue boulevard calle drive estrada lane largo praca road rua rue street travessa via way"
FILLERS, GENERIC = frozenset(_FILLERS.split()), frozenset(_GENERIC.split())


def words_of(text: str) -> list[str]:
    """`R. São João, 12-A` is r, sao, joao, 12 and a."""
    letters = unicodedata.normalize("NFKD", text.casefold().translate(_LETTERS))
    plain = "".join(each for each in letters if not unicodedata.combining(each) and each not in "'’")
    return re.findall(r"\d+|[^\W\d_]+", plain)


def other_forms(word: str) -> set[str]:
    """Its abbreviations, or the words that it may be short for."""
    return {other for group in _GROUPS if word in group for other in group if min(len(word), len(other)) < 5} - {word}


def slips(word: str, alphabet: str) -> Iterator[str]:
    """What it would be with one letter left out, added, changed, or swapped with the next."""
    for at in range(len(word) + 1):
        head, tail = word[:at], word[at:]
        yield from (head + tail[1:], head + tail[1:2] + tail[:1] + tail[2:])
        yield from (head + letter + rest for letter in alphabet for rest in (tail, tail[1:]))
