"""Among orders of a ride's doors that are equally long, the one that spares its riders.

Up a dead end, near door first and far door first drive the same way, but one carries a rider out and back.
"""

import itertools
from collections.abc import Callable, Iterator

ROUNDING_M = 2  # by which road tables can differ over one and the same way

type Order = tuple[int, ...]


def kindest(
    order: Order, metres: Callable[[Order], int], aboard_s: Callable[[Order], int], holds: Callable[[Order], bool]
) -> Order:
    length_m = metres(order)
    while True:
        equals = (each for each in _like(order) if abs(metres(each) - length_m) <= ROUNDING_M)
        kinder = sorted((each for each in equals if aboard_s(each) < aboard_s(order)), key=aboard_s)
        if (better := next(filter(holds, kinder), None)) is None:
            return order
        order = better


def _like(order: Order) -> Iterator[Order]:
    """With a run of doors turned round, or one of its ends moved to the other. Of three doors, that is every order."""
    for first, last in itertools.combinations(range(len(order)), 2):
        run = order[first : last + 1]
        for other in dict.fromkeys((run[::-1], run[1:] + run[:1], run[-1:] + run[:-1])):
            yield order[:first] + other + order[last + 1 :]
