"""When a ride's car leaves, meets its riders and is free again, and whose time its margins take.

A margin is time in hand for traffic that is slower than usual. This is the one place that charges them. Kernels and
Python call the same functions.

    first mile  leaves ─ approach ─ early ─> begins ─ length ─> ends ─ margin ─> hand-over ─ spare ─> free
    last mile   leaves ─ approach ─> comes ─ margin ─> hand-over, begins ─ length ─> ends ─ margin ─> free

On the first mile the hand-over is for the vehicle that riders usually catch, and each has a fallback for a car that
uses up its spare time too. With no fallbacks there is one margin, for the approach and the length together.

The searches see the last mile as a first mile with time and roads reversed: see `mirrored` and `driving_order`.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matcher.base.model import Margins, Stop, Stops
from matcher.rules.traffic import STEP_S, STEPS, Forecast, Hours, margin_of, paced
from routing.base.arrays import Array
from routing.base.jit import shared


class Handover(NamedTuple):
    """The moment at which a ride's car and transit meet, and the traffic in which that ride is driven."""

    is_first: bool  # of the two miles
    at: int
    pace: int
    hours: Hours
    slot: int


class Times(NamedTuple):
    leaves: int
    comes: int  # to its first pickup, as riders are told
    begins: int  # that pickup, after any wait
    ends: int  # it leaves its last drop-off
    margins: Margins
    wait_s: int  # what each rider's journey is charged, on top of their ride
    over: int  # from when its driver's way home is counted
    free: int  # from when it can be counted on for another ride


@shared
def handover_in(hours: Hours, slot: int, is_first: bool, at: int) -> Handover:
    return Handover(is_first, at, int(hours.pace[slot]), hours, slot)


@shared
def times_of(handover: Handover, approach_s: int, length_s: int) -> Times:
    """From the usual times to the first pickup, and from there to leaving the last drop-off."""
    hours, slot, early_s, spare_s = handover.hours, handover.slot, 0, 0
    if not handover.is_first:
        margin_s, wait_s = margin_of(hours.margin_s, slot, approach_s + 2 * hours.stop_s), 0
        comes, begins = handover.at - margin_s, handover.at
    else:
        if hours.has_fallbacks:
            early_s, spare_s = margin_of(hours.margin_s, slot, approach_s), margin_of(hours.spare_s, slot, length_s)
        margin_s = wait_s = margin_of(hours.connection_s, slot, length_s + (0 if hours.has_fallbacks else approach_s))
        comes = begins = handover.at - margin_s - length_s
    ends, leaves, margins = begins + length_s, comes - early_s - approach_s, Margins(margin_s, early_s, spare_s)
    return Times(
        leaves, comes, begins, ends, margins, wait_s, ends + wait_s + spare_s, sure_by(handover, ends, spare_s)
    )


@shared
def sure_by(handover: Handover, usual: int, spare_s: int) -> int:
    """When a drop-off that is usually over at some moment can be counted on to be."""
    if handover.is_first:
        return handover.at + spare_s
    return usual + margin_of(handover.hours.margin_s, handover.slot, usual - handover.at)


@shared
def shared_s(after_s: int, before_s: int) -> int:
    """By how much the margin after one ride and the margin before the next may overlap.

    Both guard the same pickup. The two ways are seldom both slow, so their margins add up as standard deviations do.
    """
    return int(after_s + before_s - np.sqrt(after_s * after_s + before_s * before_s))


@shared
def leave_for(handover: Handover, approach_s: int, length_s: int, pickup: int) -> int:
    """When a car must leave for a ride whose first pickup cannot be put off."""
    times = times_of(handover, approach_s, length_s)
    return times.leaves - max(times.comes - pickup, 0)


@shared
def falls_back(safe_s: Array, cell: int, last_cell: int, ride_s: int, spare_s: int) -> bool:
    """Whether a rider has a fallback. `safe_s[cell]` is for the hand-over's minute; `ride_s` includes their wait."""
    later = -(spare_s // -60)
    return ride_s + 60 * later <= safe_s[min(cell + later, last_cell)]


def _steps(usual_s: Array) -> Array:
    return np.minimum(-(usual_s // -STEP_S), STEPS - 1)


def _alone(hours: Hours, slots: Array, ride_s: Array) -> tuple[Array, tuple[Array, Array]]:
    """At every station and minute: the usual time of a ride of the road tables, and its cell among the margins."""
    usual_s = paced(hours.pace[slots], ride_s[:, None].astype(np.int64), 2 * hours.stop_s)
    return usual_s, (slots, _steps(usual_s))


def _at_fallback(table: Array, later: Array) -> Array:
    minutes = table.shape[1]
    return np.take_along_axis(table, np.minimum(np.arange(minutes) + later, minutes - 1), axis=1)


def fall_back_alone(hours: Hours, safe_s: Array, slots: Array, ride_s: Array) -> Array:
    """`falls_back` at every station and minute, for rides of the road tables with nobody else."""
    usual_s, cells = _alone(hours, slots, ride_s)
    later = -(hours.spare_s[cells] // -60)
    return usual_s + hours.connection_s[cells] + 60 * later <= _at_fallback(safe_s, later)


def left_over_alone(hours: Hours, is_first: bool, room_s: Array, slots: Array, ride_s: Array) -> Array:
    """What is left of the room before a rider's latest arrival, once a car with nobody else has used up its margins.

    On the first mile `room_s` follows the transit from each hand-over, and on the last it follows the hand-over.
    """
    usual_s, cells = _alone(hours, slots, ride_s)
    if is_first:
        return _at_fallback(room_s, -(hours.spare_s[cells] // -60) * hours.has_fallbacks)
    return room_s - usual_s - hours.margin_s[cells]


def with_wait(hours: Hours, is_first: bool, slots: Array, ride_s: Array) -> Array:
    """Rides of these usual lengths, [station, minute], each with the `wait_s` of a car that has nobody else."""
    return ride_s + hours.connection_s[slots, np.minimum(_steps(ride_s), hours.connection_s.shape[1] - 1)] * is_first


def longest_in_time(forecast: Forecast, is_first: bool, room_s: Array, slots: Array) -> Array:
    """`sure_by` backward: the longest ride, with its `wait_s`, that can be counted on to fit in so much room."""
    return room_s if is_first else forecast.within(room_s, slots)


def longest_within(forecast: Forecast, is_first: bool, limit_s: Array, slots: Array) -> Array:
    """`times_of` backward: no longer ride keeps a limit once its `wait_s` is added."""
    return forecast.likely.within(limit_s, slots) if is_first else limit_s


def lay_out(handover: Handover, stops: Sequence[Stop], drives_s: Sequence[int]) -> tuple[Stops, Times]:
    """These stops, each as long as it is now, with these usual times from one to the next."""
    (start, first, *others), (approach_s, *onward_s, _) = stops, drives_s
    times = times_of(handover, approach_s, sum(onward_s) + sum(stop.dwell_s for stop in (first, *others)))
    laid = Stops([start.at(times.leaves), first._replace(arrival=times.comes, departure=times.begins + first.dwell_s)])
    for stop, drive_s in zip(others, drives_s[1:], strict=True):
        laid.append(stop.at(laid.end.departure + drive_s, stop.dwell_s))
    return laid, times


@shared
def mirrored(is_first: bool, moment: int) -> int:
    """From real time into that of the searches, or back."""
    return moment if is_first else -moment


def driving_order[T](is_first: bool, items: Sequence[T]) -> Sequence[T]:
    """From the order of the searches, which has the doors before the station, or back."""
    return items if is_first else items[::-1]
