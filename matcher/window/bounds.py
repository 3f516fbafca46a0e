"""From what is proven of each mile to a bound for the whole window."""

from collections.abc import Sequence

from matcher.exact.relaxation import whole
from matcher.exact.standing import Proof


def window_bound(miles: Sequence[tuple[int, Proof | None]]) -> int | None:
    """Given each mile's unserved riders and proof, a bound on every solution that serves as many riders in all.

    Unless a mile is proven to serve the most it can, such a solution may serve more there and fewer on the other
    mile. The other's bound must then allow for that many more unserved.
    """
    known = [
        (unserved, p.least_unserved, p.bound, p.line) for unserved, p in miles if p and p.bound is not None and p.line
    ]
    if len(known) < len(miles):
        return None
    total = sum(bound for _, _, bound, _ in known)
    spare = sum(unserved - least for unserved, least, _, _ in known)
    bounds = [total]
    for unserved, least, bound, (intercept, slope) in known:
        if elsewhere := spare - (unserved - least):
            bounds.append(total - bound + whole(intercept - slope * (unserved + elsewhere)))
    return min(bounds)
