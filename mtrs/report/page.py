"""One HTML file that holds the data, Leaflet and our own script, and may load nothing else."""

import base64
import hashlib
from importlib.resources import files
from string import Template
from typing import IO

import numpy as np
import orjson

from mtrs.terminal import scorecard
from routing.city import City
from streams.wire.records import Json


def shared_parts() -> tuple[str, str]:
    """The script and the style of any page with a map."""
    leaflet, own = files("xstatic.pkg.leaflet") / "data", files("mtrs.report")
    library = (leaflet / "leaflet.js").read_text("utf-8").partition("//# sourceMappingURL")[0]
    style = (leaflet / "leaflet.css").read_text("utf-8") + (own / "report.css").read_text("utf-8")
    return f"{library}\n{(own / 'map.js').read_text('utf-8')}", style


def write_report(city: City, features: list[Json], summaries: list[Json], card: Json, out: IO[bytes]) -> None:
    (script, style), own = shared_parts(), files("mtrs.report")
    script += (own / "report.js").read_text("utf-8")
    data: Json = {"city": city.name, "streets": streets_of(city), "features": features, "summaries": summaries}
    data["score"] = {"tables": scorecard.tables(card), "notes": scorecard.notes(card), "hours": card["by_hour"]}
    data["unanswered"] = card["unanswered"]
    page = Template((own / "report.html").read_text("utf-8")).substitute(
        style=style,
        data=orjson.dumps(data).decode().replace("<", "\\u003c"),  # no name can close the element that holds it
        script=script,
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
    out.write(page.encode())


def streets_of(city: City) -> list[list[int]]:
    """Each street as its rank, then the steps between its points in hundred-thousandths of a degree."""
    lines = city.street_lines()
    grid = np.rint(lines.points * 1e5).astype(np.int64)
    steps = np.diff(grid, axis=0, prepend=0)
    parts = np.split(steps, lines.first[1:-1])
    return [[rank, *part.ravel().tolist()] for rank, part in zip(lines.rank.tolist(), parts, strict=False)]
