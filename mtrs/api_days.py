"""The Python API's simulated days and scorecards. They are apart, as only they need the package `simulation`."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any

from matcher.base.options import Options, Prices
from matcher.rules.network import Network
from mtrs.api import City, Rejection, Result, result_of
from mtrs.files.trips import read_trips
from mtrs.scoring.figures import scorecard
from mtrs.settings import checked
from simulation.day import Simulation
from simulation.options import SimulationOptions
from streams.account.history import History
from streams.options import ZoneOptions
from streams.solver.zones import zones_of

log = logging.getLogger(__name__)


def simulate(
    city: City,
    events: Iterable[Mapping[str, Any]],
    *,
    trips: str | os.PathLike[str] | None = None,
    vans: int | None = None,
    region: str | None = None,
    **options: Any,
) -> Result:
    """Live the day of these events, with so many `vans` if that is given. `options` are those of `mtrs simulate`.

    The records also hold the drivers' reports, riders' cancellations, and a `rider_fate` for each request.
    """
    rules, past = checked(SimulationOptions, options), None
    if trips is not None:
        past, _, faults = read_trips([os.fspath(trips)], city.timezone, None, None, with_durations=True)
        for fault in faults:
            log.warning("%s", fault)
    day = Simulation(city._ready_for(rules, region), rules, region, city._feeds(rules, region), past)
    return result_of(list(day.live(events, vans)), day.rejected)


def score(
    city: City, records: Iterable[Mapping[str, Any]], *, zones: str | os.PathLike[str] | None = None, **prices: float
) -> dict[str, Any]:
    """The figures of `mtrs score --json`, for a Result or any mix of events, results and reports.

    A record that cannot be read is left out, and listed under `rejected`.
    """
    history, costs = History(city.timezone), checked(Prices, prices)
    rejected = [Rejection(*each) for each in history.read(records)]
    card = scorecard(
        Network(city._built, Options()).within(zones_of(city._built, checked(ZoneOptions, {"zones": zones}))),
        history,
        costs,
    )
    return card | {"rejected": rejected} if rejected else card
