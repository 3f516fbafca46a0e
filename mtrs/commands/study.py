"""The command that repeats the paper's study."""

import logging

from mtrs.commands import table
from routing.base.errors import InputError
from routing.base.spelling import parse_date
from routing.city import City
from simulation.study import run_study

log = logging.getLogger(__name__)


def study(options: table.Study) -> None:
    try:
        day = parse_date(options.date)
    except ValueError as cause:
        raise InputError(f"--date: {cause}") from None
    run_study(City(options.city), day, options.riders, options.seed, options.time_limit, options.out)
    log.info("tables and plots are in %s", options.out)
