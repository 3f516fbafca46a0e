"""One HTML file that holds the data, Leaflet and our own script, and may load nothing else."""

import base64
import hashlib
import re
from importlib.resources import files
from pathlib import Path
from string import Template
from typing import IO

import numpy as np
import orjson

from mtrs.terminal import scorecard
from routing.city import City
from routing.walking.osm import StreetLines
from streams.wire.records import Json

# One file can import nothing, so its modules are joined into one script.
_MODULE_WORDS = re.compile(r"^import [^;]*;|^export ", re.MULTILINE)


def sources() -> dict[str, str]:
    """The files of all pages, and Leaflet's, by their paths within `mtrs/pages`."""
    leaflet, own = files("xstatic.pkg.leaflet") / "data", Path(str(files("mtrs") / "pages"))
    paths = (path for path in own.rglob("*.*") if path.suffix != ".ts")
    found = {path.relative_to(own).as_posix(): path.read_text("utf-8") for path in paths}
    found["leaflet.js"] = (leaflet / "leaflet.js").read_text("utf-8").partition("//# sourceMappingURL")[0]
    return found | {"leaflet.css": (leaflet / "leaflet.css").read_text("utf-8")}


def write_report(city: City, features: list[Json], summaries: list[Json], card: Json, out: IO[bytes]) -> None:
    texts = sources()
    modules = (_MODULE_WORDS.sub("", texts[name]) for name in ("dom.js", "map.js", "report/report.js"))
    script, style = "\n".join([texts["leaflet.js"], *modules]), texts["leaflet.css"] + texts["desk.css"]
    data: Json = {
        "city": city.name,
        "streets": streets_of(city.street_lines()),
        "features": features,
        "summaries": summaries,
    }
    data["score"] = {"tables": scorecard.tables(card), "notes": scorecard.notes(card), "hours": card["by_hour"]}
    data["unanswered"] = card["unanswered"]
    page = Template(texts["report/report.html"]).substitute(
        style=style,
        data=orjson.dumps(data).decode().replace("<", "\\u003c"),  # no name can close the element that holds it
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    out.write(page.encode())


def streets_of(lines: StreetLines) -> list[list[int]]:
    """Each street as its rank, then the steps between its points in hundred-thousandths of a degree."""
    grid = np.rint(lines.points * 1e5).astype(np.int64)
    steps = np.diff(grid, axis=0, prepend=0)
    parts = np.split(steps, lines.first[1:-1])
    return [[rank, *part.ravel().tolist()] for rank, part in zip(lines.rank.tolist(), parts, strict=False)]
