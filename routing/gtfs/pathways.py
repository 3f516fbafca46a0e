"""pathways.txt."""

import contextlib

import numpy as np

from routing.base.errors import InputError
from routing.base.geo import straight_m
from routing.base.spelling import parse_flag, parse_number
from routing.gtfs.feed import Feed
from routing.gtfs.values import in_range
from routing.transit.timetable import PATHWAY
from routing.walking.tags import STEEPEST

# Where the feed gives no time:
STAIR_S, LIFT_S = 0.75, 60
_LIFT, _STAIRS, _ESCALATOR = "5", "2", "4"
_AMOUNT = in_range(parse_number, -10_000, 10_000)  # stairs that go down count as negative


def add_pathways(feed: Feed) -> None:
    """A faulty file costs the feed only its pathways."""
    if "pathways" not in feed.files:
        return
    try:
        rows = _read(feed)
    except InputError as error:
        feed.faults[f"file of pathways skipped: {error}"] += 1
        return
    for area in feed.boarding_areas:
        platform = feed.timetable.stops[area].parent
        rows += [(area, platform, 0, 0, False), (platform, area, 0, 0, False)] if rows else []
    feed.timetable.pathways = np.concatenate([feed.timetable.pathways, np.array(rows, PATHWAY)])


def _read(feed: Feed) -> list[tuple[int, int, float, float, bool]]:
    rows, points = [], feed.timetable.stop_points
    required = dict.fromkeys(("from_stop_id", "to_stop_id"), feed.stops.get)
    optional = dict.fromkeys(("is_bidirectional", "pathway_mode", "traversal_time", "length", "stair_count"), str)
    optional["max_slope"] = str
    for source, target, both_ways, mode, *amounts, slope in feed.files.rows("pathways", required, optional):
        try:
            time_s, length_m, stairs = (abs(_AMOUNT(text)) if text else 0 for text in amounts)
            has_steps = mode in (_STAIRS, _ESCALATOR) or (stairs > 0 and mode != _LIFT)
            with contextlib.suppress(ValueError):
                has_steps |= abs(_AMOUNT(slope)) > STEEPEST
            pairs = [(source, target), (target, source)][: 1 + parse_flag(both_ways or "1")]
        except ValueError:
            pairs = []
        if not pairs or None in (source, target):
            feed.faults["pathways skipped: an unknown stop, or a value that cannot be read"] += 1
        elif time_s:
            rows += [(*pair, time_s, 0.0, has_steps) for pair in pairs]
        else:
            length_m = length_m or float(straight_m(points[source], points[target]))
            rows += [(*pair, LIFT_S if mode == _LIFT else stairs * STAIR_S, length_m, has_steps) for pair in pairs]
    return rows
