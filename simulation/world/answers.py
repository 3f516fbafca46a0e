"""How drivers answer a ride: they accept it, decline it, or never see it."""

import heapq
import math
import random

from simulation.options import SimulationOptions
from streams.wire.records import Assignment, Json

QUICKEST_S, SLOWEST_S = 5, 45


class Answers:
    def __init__(self, options: SimulationOptions) -> None:
        self._options, self._unsent = options, list[tuple[int, str, int, Json]]()  # a heap
        self._undriven: set[str] = set()

    def will_drive(self, ride: Assignment, now: int) -> bool:
        """They are asked at a ride's first revision, and at one that brings a new rider."""
        name, revision, options = ride["ride_id"], ride["revision"], self._options
        is_asked = revision == 1 or any(each.get("joined_in") == revision for each in ride["riders"])
        if is_asked and name not in self._undriven:
            draw = random.Random(f"{options.seed} answer {name} {revision}")
            chance, at = draw.random(), now + draw.randint(QUICKEST_S, SLOWEST_S)
            declines, is_silent = chance < options.declines, chance >= 1 - options.silences
            if declines or ("answer_by" in ride and not is_silent):
                names = {
                    "region": ride["region"],
                    "driver_id": ride["driver_id"],
                    "ride_id": name,
                    "revision": revision,
                }
                heapq.heappush(
                    self._unsent, (at, name, revision, {"type": "ride_reply", **names, "accept": not declines})
                )
            if revision == 1 and (declines or is_silent):
                self._undriven.add(name)
        return name not in self._undriven

    @property
    def due(self) -> float:
        return self._unsent[0][0] if self._unsent else math.inf

    def send(self) -> Json:
        return heapq.heappop(self._unsent)[-1]
