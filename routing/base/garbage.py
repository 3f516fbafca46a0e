"""Keep Python's collector of cycles out of work that makes many objects and frees few."""

import contextlib
import gc
from collections.abc import Iterator


@contextlib.contextmanager
def collected_afterwards() -> Iterator[None]:
    """Writing or reading a window's journeys would otherwise start several collections of the whole heap."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
