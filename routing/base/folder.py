"""How a built city is known, with none of it loaded."""

from pathlib import Path

from routing.base.errors import InputError

MANIFEST = "city.json"


def find_manifest(folder: Path) -> None:
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder}: not a built city (no {MANIFEST}); make one with `mtrs city build`")
