"""The command that decides one window of a file."""

import logging
from collections import Counter
from collections.abc import Sequence

import orjson

from matcher.base.model import Rider
from mtrs import api
from mtrs.commands import table
from mtrs.commands.reading import reading
from mtrs.files.events import Item, read_events
from mtrs.files.output import output
from mtrs.terminal.readable import totals
from routing.backends import advise
from routing.base.errors import InputError
from routing.base.spelling import to_iso
from streams.bookings.model.windows import window_start
from streams.options import WindowOptions
from streams.wire.events import Rejected, expanded, resolve, validate

log = logging.getLogger(__name__)


def match(options: table.Match) -> int:
    city = api.load_city(options.city)
    items = read_events(options.events, reading(options, city.timezone, options.city))
    readable = [at for at, item in enumerate(items) if not isinstance(item.value, Rejected)]
    rules = dict(options.for_matching())
    with output(options.out) as out:
        advise(city._built, city._calibration, options.router_family, bool(options.traffic))
        log.info("matching %d events", len(readable))
        events, ends = [items[at].value for at in readable], options.at or _in_time_for(items, city, options.notice)
        result = api.match(city, events, ends, region=options.region, **rules)
        out.writelines(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in result.records)
    refused = {at: str(item.value) for at, item in enumerate(items) if isinstance(item.value, Rejected)}
    refused |= {readable[place]: reason for place, reason in result.rejected}
    for at in sorted(refused):
        log.error("%s: %s", items[at].where, refused[at])
    log.info("%s", totals(result.summary))
    for reason, count in Counter(record["reason"] for record in result.unserved).most_common():
        log.info("  unserved, %s: %d", reason, count)
    return 1 if refused else 0


def _in_time_for(items: Sequence[Item], city: api.City, notice_s: int) -> str:
    leaving, faults = [], []
    for where, value in items:
        try:
            parties = expanded(resolve(validate(value), city.timezone), city.timezone)
            leaving += [party.earliest_departure for party in parties if isinstance(party, Rider)]
        except Rejected as cause:
            faults.append(f"; {where}: {cause}")
    if not leaving:
        raise InputError(f"--at is required, as no event is a valid request{''.join(faults[:3])}")
    return to_iso(window_start(min(leaving) - notice_s, WindowOptions().window, city.timezone), city.timezone)
