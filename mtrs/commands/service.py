"""The commands that run the service: a worker, and the dispatcher's board."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Container, Iterable
from pathlib import Path

from mtrs.commands import table
from mtrs.settings import moment
from routing.base.errors import InputError
from routing.city import City
from simulation.sample_day import sample_morning
from streams.health import Trouble
from streams.kafka.cluster import clients
from streams.kafka.cluster.metadata import describe
from streams.kafka.options import KafkaOptions, RegionOptions
from streams.restart import last_restart, start_again

log = logging.getLogger(__name__)


def regions(settings: Iterable[str], options: RegionOptions) -> dict[str, Path]:
    """Their cities' folders, from settings of the form [REGION=]DIR."""
    cities, given = dict[str, Path](), [each.partition("=") for each in settings]
    names = {region if named else Path(region).resolve().name for region, named, _ in given}
    for region, named, folder in given:
        if not named:
            region, folder = _region_of(City(Path(region)), names | cities.keys(), options), region
        if not 0 < len(region) <= 40 or region in cities:
            raise InputError(f"--city: {region!r} must be a name of 1 to 40 characters, given once")
        cities[region] = Path(folder).expanduser().absolute()
    if options.default_region not in (None, *cities):
        raise InputError(f"--default-region: must be one of {', '.join(sorted(cities))}")
    return cities


def _region_of(city: City, taken: Container[str], options: KafkaOptions) -> str:
    """The name of its folder, unless it was renamed and has a log under the name that it was built with."""
    if (built_as := city.manifest.name) == city.name or built_as in taken:
        return city.name

    async def have_logs() -> list[bool]:
        names = [options.log_topic(each) for each in (built_as, city.name)]
        async with clients.link(options) as link:
            found = (await describe(link, names)).topics
        return [bool(found[name].partitions) for name in names]

    while True:
        try:
            has_old_log, has_own_log = asyncio.run(have_logs())
            break
        except Trouble:
            if not last_restart():  # a worker that has run waits for its brokers
                raise
            time.sleep(1)
    if has_own_log or not has_old_log:
        return city.name
    advice = f"write --city {city.name}=DIR for a region of its own"
    log.warning("%s goes on as the region %s, which is its old name and has a log; %s", city.name, built_as, advice)
    return built_as


def board(options: table.Board) -> None:
    from mtrs.board.server import run

    with contextlib.suppress(KeyboardInterrupt):
        asyncio.run(run(regions(options.city, options), options))


def serve(options: table.Serve) -> None:
    from streams.worker import Worker  # Faust is slow to import

    cities = regions(options.city, options)
    first, start = City(next(iter(cities.values()))), None
    if options.clock_start == table.SAMPLE:
        start = sample_morning(first)
    elif options.clock_start:
        start = moment("clock-start", options.clock_start, first.zone)
    worker = Worker(cities, options, start, last_restart())
    try:
        worker.run()
    except Trouble as trouble:
        if not worker.has_run:
            raise
        start_again(trouble)
