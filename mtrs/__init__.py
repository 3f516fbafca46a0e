"""Ridesharing to and from public transit. The names below are the whole public Python API."""

import importlib
from typing import TYPE_CHECKING, Any

from routing.errors import BackendError, InputError

if TYPE_CHECKING:
    from mtrs.api import City, Rejection, Result, load_city, match

__all__ = ["BackendError", "City", "InputError", "Rejection", "Result", "load_city", "match"]


def __getattr__(name: str) -> Any:
    """The API loads the solvers, which most commands have no use for."""
    if name in __all__:
        return getattr(importlib.import_module("mtrs.api"), name)
    raise AttributeError(f"module 'mtrs' has no attribute {name!r}")
