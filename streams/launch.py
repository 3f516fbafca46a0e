"""Start a process quickly. `python -m streams.launch MODULE` runs that module so."""

import gc
import runpy
import sys

NEW_OBJECTS = 50_000  # between two searches for cycles


def collect_seldom() -> None:
    """Call it before the large imports. At Python's default of 700, searching takes a fifth of a process's start."""
    gc.set_threshold(NEW_OBJECTS)


if __name__ == "__main__":
    collect_seldom()
    runpy.run_module(sys.argv[1], run_name="__main__")
