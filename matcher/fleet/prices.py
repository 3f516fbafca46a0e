"""What min-cost charges besides distance, each as the metres of driving that would cost as much."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from matcher.base.model import Passenger
from matcher.base.options import Options
from matcher.screening.request import Request
from routing.base.arrays import Array

# A rider's time counts from `soonest`, the best that a car could do for them, so that no ride costs less than nothing.
PRICE = np.dtype([("counts_to_transit_end", "?"), ("second_m", "f8"), ("soonest", "i8"), ("unserved_m", "i8")])
MOST_HOUR_KM, MOST_UNSERVED_KM = 10_000, 1_000_000  # where driving is free, it still breaks ties
TYPICAL_SPEED = 8  # m/s


class Prices(NamedTuple):
    riders: Array  # empty under the other objectives
    onward_s: Array  # laid out like a fleet's limit_s
    vehicle_second_m: float
    scale: float  # how many times a ride costs its distance, roughly


def prices_of(options: Options, requests: Sequence[Request]) -> Prices:
    if options.objective != "min-cost":
        return Prices(np.zeros(0, PRICE), np.zeros(0, np.int32), 0.0, 1.0)
    metre = _metre(options)
    vehicle_m, rider_m = options.cost_vehicle_hour / 3600 / metre, options.cost_rider_hour / 3600 / metre
    riders = np.array([_price(each, rider_m, options.cost_unserved / metre) for each in requests], PRICE)
    onward_s = np.concatenate([each.onward_s.ravel() for each in requests])
    return Prices(riders, onward_s, vehicle_m, 1 + (vehicle_m + rider_m) / TYPICAL_SPEED)


def is_worth_a_seat(options: Options, request: Request, added_m: int, passenger: Callable[[], Passenger]) -> bool:
    """Whether a free seat, with the driving that it adds, costs less than turning the rider away."""
    if options.objective != "min-cost":
        return True
    rider, journey = request.rider, passenger().journey
    gain_s = _without_a_car(request) - (-journey.departure if rider.arrive_by else journey.arrival)
    return added_m * _metre(options) < options.cost_unserved + options.cost_rider_hour / 3600 * rider.seats * gain_s


def _metre(options: Options) -> float:
    hour = max(options.cost_vehicle_hour, options.cost_rider_hour)
    return max(options.cost_km, hour / MOST_HOUR_KM, options.cost_unserved / MOST_UNSERVED_KM, 1e-9) / 1000


def _without_a_car(request: Request) -> int:
    """When they would arrive or, with `arrive_by`, the negative of when they would leave."""
    if request.rider.arrive_by:
        return -(request.alone.last.departure if request.alone else request.rider.earliest_departure)
    return request.alone.first.arrival if request.alone else request.rider.latest_arrival


def _price(request: Request, second_m: float, unserved_m: float) -> tuple:
    """One who is turned away still spends their time: by transit alone, or else all that they have."""
    rider, minutes = request.rider, np.arange(request.first_minute, request.last_minute + 1)
    lateness_s = np.array([request.lateness_s(station, minutes) for station in request.stations])
    lateness_s += request.ride_s[:, None] * (not request.counts_to_transit_end)
    soonest = int(lateness_s[request.limit_s >= 0].min())
    lost_s = _without_a_car(request) - soonest - request.kerb_walk_s * (not request.counts_to_transit_end)
    return request.counts_to_transit_end, second_m * rider.seats, soonest, unserved_m + second_m * rider.seats * lost_s
