"""Ridesharing to and from public transit. The names below are the whole public Python API."""

import importlib
from typing import TYPE_CHECKING, Any

from mtrs.shadows import refuse_shadows

if TYPE_CHECKING:
    from mtrs.api import City, Rejection, Result, load_city, match, replay
    from mtrs.api_days import score, simulate
    from routing.base.errors import BackendError, InputError

__all__ = [
    "BackendError",
    "City",
    "InputError",
    "Rejection",
    "Result",
    "load_city",
    "match",
    "replay",
    "score",
    "simulate",
]


def __getattr__(name: str) -> Any:
    """The API loads the solvers, which most commands have no use for."""
    if name in ("BackendError", "InputError"):
        refuse_shadows("routing")
        return getattr(importlib.import_module("routing.base.errors"), name)
    if name in ("score", "simulate"):
        refuse_shadows("routing", "matcher", "streams", "simulation")
        return getattr(importlib.import_module("mtrs.api_days"), name)
    if name in __all__:
        refuse_shadows("routing", "matcher", "streams")
        return getattr(importlib.import_module("mtrs.api"), name)
    raise AttributeError(f"module 'mtrs' has no attribute {name!r}")
