"""How the things in a region's state are named."""

from collections.abc import Hashable
from typing import Literal, NamedTuple

from matcher.base.model import Driver, Rider

# The first three are bookings and orders. `versions.py` explains the others.
Side = Literal["rider", "driver", "order", "ride", "shift", "place"]


class Key(NamedTuple):
    """Riders and drivers may share ids, so a key says which kind of thing it names."""

    side: Side
    id: str


type Versions = dict[Key, Hashable]


def key_of(party: Rider | Driver) -> Key:
    return Key("rider" if isinstance(party, Rider) else "driver", party.id)
