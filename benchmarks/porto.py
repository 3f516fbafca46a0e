"""What the benchmarks on Porto share."""

import json
from typing import Any

from matcher.base.options import PAPER_RULES
from tests.support import cities


def demand(riders: int, seed: int) -> list[dict[str, Any]]:
    """As `mtrs generate` draws it. It is kept beside the built city."""
    city = cities.porto()
    path = city.folder.parent / f"demand-{riders}-{seed}.json"
    if not path.exists():
        path.write_text(json.dumps(cities.demand(city, cities.PORTO_START, riders, seed, **PAPER_RULES)))
    return json.loads(path.read_text())
