"""Whether a planned ride can be left for the next window to announce."""

from collections.abc import Iterable

from matcher.base.model import Driver, Rider, Window
from matcher.base.options import Options
from matcher.rules.limits import deadline


def has_lapsed(driver: Driver, options: Options, window_end: int, not_before: int) -> bool:
    if driver.latest_arrival is None:
        return window_end >= driver.earliest_departure + options.offer_life
    return max(driver.earliest_departure, not_before) >= deadline(driver)


def can_wait(window: Window, options: Options, driver: Driver | None, riders: Iterable[Rider], leaves: int) -> bool:
    """If nobody in it is due, its offer stays open, and its driver still has notice of leaving at that moment.

    A seat in an announced ride has no `driver`, since that offer is used already.
    """
    if window.is_draft or window.length_s is None or not all(rider in window.later for rider in riders):
        return window.is_draft
    not_before = window.leaves_from(options.notice) + window.length_s
    return leaves >= not_before and not (
        driver and has_lapsed(driver, options, window.end + window.length_s, not_before)
    )
