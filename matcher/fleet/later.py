"""Take the rides in which nobody is due yet out of a solution, and leave their times free."""

from collections.abc import Sequence

import numpy as np

from matcher.fleet.chains import RIDE
from matcher.fleet.insertion import Solution, start_with
from matcher.fleet.problem import NONE, Fleet
from matcher.fleet.search import insert_in_order
from matcher.fleet.writing import chosen_times
from matcher.screening.riders import Request


def drop_later(fleet: Fleet, requests: Sequence[Request], solution: Solution, count_cars: bool) -> None:
    served = solution.vehicle_of != NONE
    for number in set(solution.vehicle_of[served & (fleet.riders["told"] > 0)].tolist()):
        chain = solution.chains[number, : solution.loads[number]["rides"]]
        minutes = np.array([minute for minute, _ in chosen_times(fleet, requests, number, chain)])
        stays = (chain["fixed"] == NONE) & (chain["told"] == 0)
        chain["opens"][stays], chain["closes"][stays] = chain["minute"][stays], minutes[stays]
        for ride in chain[chain["told"] > 0]:
            served[ride["riders"][: ride["count"]]] = False
    solution.vehicle_of[~served] = NONE
    start_with(fleet, solution, fleet.choices[:0], np.zeros(0, RIDE))
    if (solution.vehicle_of[served] == NONE).any():  # a ride's way there is longer now, and its chain has failed
        insert_in_order(fleet, solution, count_cars, due_only=True)
