"""Decide a region's windows in turn, and get ready for each while its bookings come in."""

import threading
from collections.abc import Mapping
from dataclasses import replace

from matcher.base.model import Decision, Window
from matcher.base.stopwatch import Stopwatch
from matcher.fleet.chaining import fleet_of
from matcher.fleet.dispatch import MOST_OFFERS, MOST_RIDERS
from matcher.mending.model import AnnouncedRide, Seat
from matcher.planning.horizon import within_time
from matcher.planning.seating import Seating
from matcher.pooling.problem import build_problem
from matcher.rules.network import Network
from matcher.screening.kept import Kept
from matcher.screening.window import Screened, screen
from matcher.window.decide import decide, decide_screened, needs_chains
from routing.roads.kept import KeptCells

MOST_CELLS, CELLS_KEEP_S = 24_000_000, 3 * 3600
DRAFT_S = 0.001  # a first answer is finished, however short its time limit


class Planner:
    """What it keeps only saves time: a new planner comes to the same decisions."""

    def __init__(self) -> None:
        self._lock, self._basis = threading.Lock(), list[object]()
        self._kept, self._cells = Kept(), KeptCells(MOST_CELLS, CELLS_KEEP_S)

    def prepare(self, network: Network, window: Window) -> None:
        """Screen the new bookings of a window that has yet to end, and fetch its road tables."""
        with self._lock:
            network, window = self._resting_on(network), within_time(window, network.options)
            screened = screen(network, window, self._kept, refresh=False)
            for mile in screened.miles:
                if mile.offers and 0 < len(mile.requests) <= network.options.part_size(len(mile.requests)):
                    build_problem(network, *mile)
            requests, offers = screened.requests, [offer.mirrored() for offer in screened.offers]
            if needs_chains(network, screened) and 0 < len(requests) <= MOST_RIDERS and 0 < len(offers) <= MOST_OFFERS:
                fleet_of(network, window, requests, offers)

    def decide(
        self, network: Network, window: Window, rides: Mapping[str, AnnouncedRide]
    ) -> tuple[Decision, list[Seat]]:
        """`rides` are the announced ones that may have a seat free, by key. The decision is of those who get none."""
        if window.length_s is None:  # there is no other window to keep anything for
            return decide(network, window), []
        watch = Stopwatch()
        with self._lock:
            with watch.phase("screening"):
                network = self._resting_on(network)
                screened = screen(network, within_time(window, network.options), self._kept)
            if not rides:
                return decide_screened(network, screened, watch), []
            with watch.phase("seats"):
                seating = Seating(network, screened.window, screened.requests, rides)
                screened = _after_seating(network, screened, seating, watch) if seating.offered else screened
            decision = decide_screened(network, screened, watch)
            busy = {ride.driver.id for ride in decision.rides}  # their new rides follow on from the others as they are
            seating.fill([each.rider.id for each in decision.unserved], barred=busy)
            unserved = [each for each in decision.unserved if each.rider.id not in seating.taken]
            return replace(decision, unserved=unserved, elapsed_s=watch.elapsed_s()), list(seating.taken.values())

    def _resting_on(self, network: Network) -> Network:
        """Drop what was found in another build of the city, or with other traffic or zones."""
        basis: list[object] = [network.city, network.calibration, network.zones]
        if list(map(id, basis)) != list(map(id, self._basis)):
            self._basis, self._kept, self._cells = basis, Kept(), KeptCells(MOST_CELLS, CELLS_KEEP_S)
        return network.keeping(self._cells)


def _after_seating(network: Network, screened: Screened, seating: Seating, watch: Stopwatch) -> Screened:
    """A quick draft tells who has more to gain from a free seat than from a new ride."""
    hurried, window = network.under(network.transit, time_limit=DRAFT_S), screened.window
    draft = decide_screened(hurried, screened._replace(window=window.as_draft()), own := Stopwatch()).sketches
    watch.started += own.paused_s
    seating.fill_beside(draft)
    return screened.without(seating.taken)._replace(window=replace(window, duties=seating.duties, sketches=draft))
