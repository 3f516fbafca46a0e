"""Look less far ahead where a window would else be too large for its time limit."""

from collections import Counter
from dataclasses import replace

from matcher.base.model import Window
from matcher.base.options import Options

CHAINED_A_SECOND = 20  # later riders in the search over chains, for each second of the time limit


def within_time(window: Window, options: Options) -> Window:
    """With the later riders who leave soonest. Those who are due always stay, and so do confirmed riders."""
    if not window.later or window.has_promises:
        return window
    later = sorted(window.later, key=lambda rider: rider.earliest_departure)
    is_plain = all(each.is_plain for each in window.drivers) and not any(each.wheelchairs for each in window.all_riders)
    if not is_plain or options.objective == "min-cost":
        del later[int(CHAINED_A_SECOND * options.time_limit) :]
    counts, most, kept = Counter(rider.mile for rider in window.riders), options.most_planned(), set[str]()
    for rider in later:
        counts[rider.mile] += 1
        if counts[rider.mile] <= most:
            kept.add(rider.id)
    window = replace(window, later={rider: end for rider, end in window.later.items() if rider.id in kept})
    until = max([window.end, *(rider.latest_arrival for rider in window.all_riders)])
    return replace(window, drivers=[driver for driver in window.drivers if driver.earliest_departure <= until])
