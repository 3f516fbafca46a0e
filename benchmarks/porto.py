"""What the benchmarks on Porto share."""

import json
from typing import Any

from tests.support import cities


def demand(riders: int, seed: int) -> list[dict[str, Any]]:
    """Kept beside the built city, since a large window takes minutes to draw."""
    city = cities.porto()
    path = city.folder.parent / f"demand-{riders}-{seed}.json"
    if not path.exists():
        path.write_text(json.dumps(cities.demand(city, cities.PORTO_START, riders, seed)))
    return json.loads(path.read_text())
