"""Settings that are a length of time, given in seconds or with a unit."""

import re
from typing import Annotated, Any

from pydantic import BeforeValidator

_UNITS_S = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400}


def parse_seconds(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    if not (
        found := re.fullmatch(r"([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*(s|m|min|h|d|)", value.strip().lower())
    ):
        raise ValueError("must be a duration such as 90s, 30m, 2h or 7d")
    return float(found[1]) * _UNITS_S[found[2]]


def _whole_seconds(value: Any) -> Any:
    return round(parse_seconds(value)) if isinstance(value, str) else value


Seconds = Annotated[int, BeforeValidator(_whole_seconds)]
FineSeconds = Annotated[float, BeforeValidator(parse_seconds)]
