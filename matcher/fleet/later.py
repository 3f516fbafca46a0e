"""Take the riders who are not to be decided yet out of a solution, and leave their times free."""

from collections.abc import Sequence

import numpy as np

from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, start_with
from matcher.fleet.problem import NONE, Fleet
from matcher.fleet.search import insert_in_order
from matcher.fleet.writing import chosen_times
from matcher.screening import Request


def drop_later(fleet: Fleet, requests: Sequence[Request], solution: Solution, count_cars: bool) -> None:
    is_later = fleet.riders["is_later"]
    for number in set(solution.vehicle_of[is_later].tolist()) - {NONE}:
        chain = solution.chains[number, : solution.loads[number]["rides"]]
        minutes = np.array([minute for minute, _ in chosen_times(fleet, requests, number, chain)])
        stays = (chain["fixed"] == NONE) & ~is_later[chain["riders"][:, 0]]
        chain["opens"][stays], chain["closes"][stays] = chain["minute"][stays], minutes[stays]
    served = (solution.vehicle_of != NONE) & ~is_later
    solution.vehicle_of[is_later] = NONE
    start_with(fleet, solution, fleet.choices[:0], np.zeros(0, RIDE))
    if (solution.vehicle_of[served] == NONE).any():  # a ride's way there is longer now, and its chain has failed
        insert_in_order(fleet._replace(riders=fleet.riders[~is_later]), solution, count_cars)
