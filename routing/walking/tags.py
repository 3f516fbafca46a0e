"""What a map's tags mean to someone on foot, or in a wheelchair. Access is read as by OSRM's foot profile."""

import math
import re

from osmium.osm import TagList

from routing.walking.carriageways import Turning

RANKS = {"motorway": 0, "trunk": 0, "primary": 1, "secondary": 1, "tertiary": 2, "unclassified": 3}
RANKS |= {"residential": 3, "living_street": 3, "road": 3}
FOOTWAYS = {"path", "steps", "pedestrian", "footway"}
KEYS: tuple[str, ...] = ("highway", "railway", "waterway", "man_made", "barrier", "access", "foot", "locked")
KEYS += ("wheelchair", "kerb", "kerb:height")  # all that count here
STEEPEST = 1 / 12  # for a wheelchair, as building codes have it for ramps
HIGHEST_KERB_M = 0.03  # that the map calls lowered

_ROADS = {*RANKS, "service"} - {"motorway"}
_WALKWAYS = {*_ROADS, *FOOTWAYS, "track", "cycleway", "platform", "pier", "corridor"}
_NARROW = ("stile", "horse_stile", "turnstile", "full-height_turnstile", "kissing_gate", "step", "log")
_LEVEL = ("yes", "designated")
_OPEN = ("yes", "designated", "permissive")
_BARRED = ("no", "private", "agricultural", "forestry", "delivery", "use_sidepath")


def kind_of(way: TagList) -> str:
    if way.get("railway") == "platform" or way.get("man_made") == "pier":
        return way.get("highway") or "platform"
    return (way.get("highway") or "").removesuffix("_link")


def _access(tags: TagList) -> str | None:
    return tags.get("foot") or tags.get("access")


def is_walkable(kind: str, way: TagList) -> bool:
    if "yes" in (way.get("impassable"), way.get("locked")) or way.get("status") == "impassable":
        return False
    if way.get("foot") in _OPEN:
        return kind not in ("", "construction", "proposed")
    return kind in _WALKWAYS and _access(way) not in _BARRED and way.get("motorroad") != "yes"


def has_steps(kind: str, way: TagList) -> bool:
    """Or is barred to wheelchairs for another reason."""
    if (said := is_step_free(way)) is not None:
        return not said
    return (
        way.get("ramp:wheelchair") != "yes" if kind == "steps" else _slope(way.get("incline") or "") > STEEPEST + 1e-3
    )


def is_step_free(tags: TagList) -> bool | None:
    """As the map says in so many words, if it does."""
    return True if tags.get("wheelchair") in _LEVEL else False if tags.get("wheelchair") == "no" else None


def _measure(text: str) -> tuple[float, str]:
    found = re.fullmatch(r"[-+<>~ ]*(\d+(?:[.,]\d+)?)\s*(\S*)", text.strip())
    return (float(found[1].replace(",", ".")), found[2]) if found else (0, "")


def _slope(incline: str) -> float:
    """`up` and `down` do not say how steep."""
    amount, unit = _measure(incline)
    return 1 if "steep" in incline else math.tan(math.radians(min(amount, 89))) if unit == "°" else amount / 100


def stops_wheelchair(node: TagList) -> bool:
    if (said := is_step_free(node)) is not None:
        return not said
    amount, unit = _measure(node.get("kerb:height") or "")
    height_m = amount * {"cm": 0.01, "mm": 0.001, '"': 0.0254}.get(unit, 1)
    is_raised = height_m > HIGHEST_KERB_M + 1e-6 if amount else node.get("kerb") in ("raised", "regular", "rolled")
    return is_raised or node.get("barrier") in _NARROW


def spans_road(node: TagList) -> bool:
    """A crossing's kerb, or a door or bus stop that is drawn on a road, stops nobody who goes along that road."""
    return node.get("barrier", "kerb") != "kerb"


def turning(kind: str, way: TagList) -> Turning:
    is_implied = way.get("junction") in ("roundabout", "circular") and way.get("oneway") != "no"
    if is_implied or way.get("oneway") in ("yes", "true", "1", "-1"):
        return Turning.NEEDLESS
    is_divided = "solid" in (way.get("divider") or "") or way.get("overtaking") == "no"
    if kind in ("trunk", "primary") or is_divided or _measure(way.get("lanes") or "")[0] >= 3:
        return Turning.NEVER
    return Turning.BUSY if kind == "secondary" else Turning.QUIET


def is_on_ground(way: TagList) -> bool:
    return way.get("bridge", "no") == way.get("tunnel", "no") == "no"


def may_have_kerbs(kind: str) -> bool:
    """The road graph has the last word, since it knows where cars may go."""
    return kind in _ROADS


def is_obstacle(kind: str, way: TagList) -> bool:
    """Whether nobody steps across this line, where it lies on the ground."""
    return (
        kind == "motorway"
        or way.get("railway") in ("rail", "subway", "narrow_gauge")
        or way.get("waterway") in ("river", "canal")
        or way.get("barrier") in ("wall", "fence", "city_wall", "retaining_wall")
    )


def is_shut(node: TagList) -> bool:
    if node.get("locked") == "yes" and node.get("foot") not in _OPEN:
        return True
    return access in _BARRED if (access := _access(node)) else node.get("barrier") in ("yes", "wall", "fence")


def is_entrance(node: TagList) -> bool:
    """Of a station, and for both ways."""
    is_open = not is_shut(node) and node.get("entrance") not in ("emergency", "exit", "service")
    return node.get("railway") in ("subway_entrance", "train_station_entrance") and is_open
