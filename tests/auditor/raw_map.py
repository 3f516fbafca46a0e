"""An OpenStreetMap extract read plainly, for the auditor, as docs/city.md and docs/fleets.md describe it."""

import functools
import itertools
import math
import re

import numpy as np
import osmium
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

ROADS = ("trunk", "primary", "secondary", "tertiary", "unclassified", "residential", "living_street", "road", "service")
STEP_M = 5  # between the points that stand for a way
LONG_DEGREES = 0.004  # a longer line is not found by its middle


def turning(tags):
    """Seconds, or None where no car can."""
    kind = tags["highway"].removesuffix("_link")
    if tags.get("oneway", "yes" if tags.get("junction") in ("roundabout", "circular") else "no") in (
        "yes",
        "true",
        "1",
        "-1",
    ):
        return 0
    is_wide = int((re.findall(r"^\d+$", tags.get("lanes", "")) or [0])[0]) > 2
    if kind in ("trunk", "primary") or is_wide or tags.get("overtaking") == "no" or "solid" in tags.get("divider", ""):
        return None
    return 30 if kind == "secondary" else 15


def bars_wheelchair(tags):
    if tags.get("wheelchair") in ("yes", "designated", "no"):
        return tags["wheelchair"] == "no"
    is_steep = any(float(each) > 8.5 for each in re.findall(r"([\d.]+) ?%", tags.get("incline", "")))
    has_steps = tags.get("highway") == "steps" and tags.get("ramp:wheelchair") != "yes"
    return is_steep or has_steps or tags.get("kerb") == "raised" or "stile" in tags.get("barrier", "")


class RawMap:
    def __init__(self, path):
        self.ways, self.barriers, self.entrances = [], {}, []
        keys = osmium.filter.KeyFilter("highway", "railway", "man_made", "barrier", "kerb", "wheelchair")
        for item in osmium.FileProcessor(path, osmium.osm.NODE | osmium.osm.WAY).with_locations().with_filter(keys):
            tags = dict(item.tags)
            if item.is_node():
                self.barriers |= {item.id: tags.get("barrier", "kerb")} if bars_wheelchair(tags) else {}
                if tags.get("railway", "").endswith("_entrance") and not bars_wheelchair(tags):
                    self.entrances.append({"lat": item.lat, "lon": item.lon})
            elif "highway" in tags or tags.get("railway") == "platform" or tags.get("man_made") == "pier":
                nodes = [(node.ref, node.lat, node.lon) for node in item.nodes if node.location.valid()]
                self.ways += [({"highway": ""} | tags, a, b) for a, b in itertools.pairwise(nodes)]
        self.lines = np.array([(a[1:], b[1:]) for _, a, b in self.ways])
        self.low, self.high = self.lines.min(axis=1), self.lines.max(axis=1)
        self.middles = KDTree(self.lines.mean(axis=1))
        self.long = np.flatnonzero((self.high - self.low).max(axis=1) > LONG_DEGREES)

    def _around(self, place, reach_m):
        """The lines whose boxes are so near, with their ends in metres north and east of the place."""
        scale, here = 111_195 * np.array([1, math.cos(math.radians(place["lat"]))]), (place["lat"], place["lon"])
        short = self.middles.query_ball_point(here, reach_m / scale[1] + LONG_DEGREES, p=np.inf)
        near = np.union1d(self.long, np.array(short, int))
        near = near[
            ((self.low[near] <= here + reach_m / scale) & (self.high[near] >= here - reach_m / scale)).all(axis=1)
        ]
        return near, (self.lines[near] - here) * scale, scale

    @functools.cache  # noqa: B019
    def turn_s(self, lat, lon):
        """At a kerb. A point on a road's own line is a driver's, who comes out of a drive."""
        beside = []
        for number, (a, b) in zip(*self._around({"lat": lat, "lon": lon}, 2)[:2], strict=True):
            tags = self.ways[number][0]
            if (
                tags["highway"].removesuffix("_link") in ROADS
                and tags.get("bridge", "no") == tags.get("tunnel", "no") == "no"
            ):
                share = np.clip(-a @ (b - a) / max((b - a) @ (b - a), 1e-9), 0, 1)
                beside.append((np.hypot(*a + share * (b - a)), number))
        off_m, number = min(beside, default=(0, 0))
        return turning(self.ways[number][0]) if 0.5 < off_m <= 1.5 else 0

    @functools.cached_property
    def _barriers(self):
        """For each line: its two nodes, whether a wheelchair is barred from it, and whether from each of its ends."""
        rows = []
        for tags, (first, *_), (last, *_) in self.ways:
            is_road = tags["highway"].removesuffix("_link") in ROADS
            ends = [node in self.barriers and not (is_road and self.barriers[node] == "kerb") for node in (first, last)]
            rows.append(((first, last), bars_wheelchair(tags), ends))
        return tuple(map(np.array, zip(*rows, strict=True)))

    def step_free_m(self, starts, ends, reach_m):
        """No walk between any of the starts and any of the ends is shorter. Each is a place, and metres to add.

        0 if the map joins them by no way at all, steps or not: a place that is cut off is reached as the crow flies.
        """
        near, lines, scale = self._around(origin := starts[0][0], reach_m)
        nodes, is_barred_way, is_barred_end = (each[near] for each in self._barriers)
        a, b = lines[:, 0], lines[:, 1]
        # Each line is a chain of points, whose two ends are joined to the points of its nodes.
        steps = np.ceil(np.hypot(*(b - a).T) / STEP_M).astype(int) + 1
        line, first = np.repeat(np.arange(len(near)), steps + 1), np.cumsum(steps + 1) - steps - 1
        step = np.arange(len(line)) - first[line]
        _, where, node = np.unique(nodes.ravel(), return_index=True, return_inverse=True)
        points = np.vstack([a[line] + (b - a)[line] * (step / steps[line])[:, None], lines.reshape(-1, 2)[where]])
        inner = np.flatnonzero(step < steps[line])
        tail = np.append(inner, np.column_stack([first, first + steps]))
        head = np.append(inner + 1, len(line) + node)
        length_m = np.append((np.hypot(*(b - a).T) / steps)[line[inner]], np.zeros(len(node)))
        is_barred = np.append(is_barred_way[line[inner]], is_barred_end)
        tree = KDTree(points, balanced_tree=False, compact_nodes=False)

        def joins(places):
            for place, more_m in places:
                at = np.subtract((place["lat"], place["lon"]), (origin["lat"], origin["lon"])) * scale
                for each in tree.query_ball_point(at, tree.query(at)[0] + 50 + STEP_M):
                    yield each, more_m + np.hypot(*points[each] - at)

        def shortest(kept):
            onto = {}
            for each, offset_m in joins(starts):
                onto[each] = min(offset_m, onto.get(each, math.inf))
            ends_at = np.append(tail[kept], [len(points)] * len(onto)), np.append(head[kept], [*onto])
            graph = coo_array((np.append(length_m[kept], [*onto.values()]) + 1e-6, ends_at), (len(points) + 1,) * 2)
            reached_m = dijkstra(graph, directed=False, indices=len(points))
            return min(reached_m[each] + offset_m for each, offset_m in joins(ends))

        return 0 if math.isinf(shortest(length_m >= 0)) else shortest(~is_barred)


read_map = functools.cache(RawMap)
