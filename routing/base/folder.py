"""How a built city is known, with none of it loaded."""

import os
from pathlib import Path

from routing.base.errors import InputError

MANIFEST = "city.json"


def find_manifest(folder: Path) -> None:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder}: not a built city (no {MANIFEST}); make one with `mtrs city build`")


def default_cache() -> Path:
    """A container's user may have no home, and then gets a folder that cannot be made."""
    home = os.path.expanduser("~")
    return Path(os.environ.get("XDG_CACHE_HOME") or Path(os.devnull if home == "~" else home, ".cache"), "mtrs")
