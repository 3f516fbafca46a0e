"""What is kept from one answer to the next. It only saves time."""

import uuid

from matcher.base.model import Planned
from matcher.mending.plan import Plan
from matcher.rules.network import Network
from matcher.screening.kept import Kept
from routing.roads.kept import KeptSquare

MOST_PLACES = 3000  # their table takes nine bytes a pair


class Memory:
    def __init__(self) -> None:
        self._basis: list[object] = []
        self.mark = ""  # it changes with the city's build, its traffic and its zones

    def plan(self, network: Network, planned: Planned, now: int) -> Plan:
        """It drops what was found in another build of the city, or with other traffic or zones."""
        basis: list[object] = [network.city, network.calibration, network.zones]
        if list(map(id, basis)) != list(map(id, self._basis)):
            self._basis, self._kept, self._roads = basis, Kept(), KeptSquare(MOST_PLACES)
            self.mark = uuid.uuid4().hex
        return Plan(network.keeping(self._roads), self._kept, now, planned)
