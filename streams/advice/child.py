"""The adviser's process. It holds every region of its worker, and none of the solvers."""

from pathlib import Path

from matcher.advice import best_journeys, hindrances, screened
from matcher.base.model import Rider, Unserved
from matcher.rules.network import Network
from routing.base.errors import InputError
from routing.realtime.outlook import Messages
from streams.advice.messages import Hindrances, QuickJob, QuoteJob, ReceiptsJob, Refresh, Setup
from streams.options import MatchOptions
from streams.solver import pipe
from streams.solver.live import LiveCity
from streams.wire.journeys import write_quote
from streams.wire.records import Quote

WARM_S = 2 * 3600  # connections are kept listed for so long ahead


class _Region:
    """Answers come from what the last refresh left, so none waits for a city or a feed to be read."""

    def __init__(self, folder: Path, zones: Path | None, options: MatchOptions) -> None:
        self._city = LiveCity(folder, zones, options, lambda network: network.transit.warm_up())
        self._messages: Messages = {}
        self._networks: list[Network] = []
        self._trouble = "the city is loading"

    def refresh(self, messages: Messages | None, now: int) -> None:
        self._messages = self._messages if messages is None else messages
        try:
            live = self._city.predicted(self._messages, now)
            # A prediction may be gone by the time of the decision.
            networks = [live, self._city.timetabled()] if live.transit.is_live else [live]
        except InputError as error:  # perhaps a new build is being swapped in
            self._trouble = str(error)
            return
        for reverse in (False, True):
            live.transit.connections(now, now + WARM_S, reverse)
        self._networks = networks

    def networks(self) -> list[Network]:
        if not self._networks:
            raise InputError(self._trouble)
        return self._networks


def _set_up(setup: Setup) -> dict[type, pipe.Work]:
    regions = {name: _Region(folder, setup.zones.get(name), setup.options) for name, folder in setup.folders.items()}

    def refresh(job: Refresh) -> None:
        for name, region in regions.items():
            region.refresh(job.messages.get(name), job.now)

    def quote(job: QuoteJob) -> Quote:
        assert isinstance(job.question.party, Rider)
        [(network, found)] = screened(regions[job.region].networks(), [job.question], setup.slips_s)
        if isinstance(found, Unserved):
            return write_quote(found, found.alone, [], network.city.zone)
        return write_quote(None, found.alone, best_journeys(network, found), network.city.zone)

    def receipts(job: ReceiptsJob) -> Hindrances:
        networks, is_quick = regions[job.region].networks(), isinstance(job, QuickJob)
        if is_quick:
            networks = [networks[0].under(networks[0].transit)]
            networks[0].roads = networks[0].city.roads
        found = hindrances(networks, job.questions, not is_quick, setup.slips_s)
        return {at: each and (each.reason, each.message, getattr(each, "detail", None)) for at, each in found}

    return {Refresh: refresh, QuoteJob: quote, ReceiptsJob: receipts, QuickJob: receipts}


if __name__ == "__main__":
    pipe.serve(_set_up)
