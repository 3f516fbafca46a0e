"""The command that runs a day's events with no Kafka."""

import functools
import logging
from collections import Counter
from datetime import tzinfo
from typing import Any

import orjson

from mtrs import api
from mtrs.commands import table
from mtrs.files.events import read_events
from mtrs.files.output import output
from mtrs.terminal.readable import totals
from routing.base.spelling import DateOrder, parse_moment, to_epoch
from routing.trips import advise
from streams.realtime.reading import read_once
from streams.realtime.sources import read_sources
from streams.replay import Replay
from streams.wire.events import Rejected
from streams.wire.records import Json, ride_key

log = logging.getLogger(__name__)


def replay(options: table.Replay) -> int:
    city, items = api.load_city(options.city), read_events(options.events, options.encoding, options.date_order)
    sources = read_sources(options, {options.region or city.name: city._built.feed_names})
    events, refused = {}, {}
    for at, (_, value) in enumerate(items):
        try:
            events[at] = _booked_at(value, city.timezone, options.date_order), value
        except Rejected as cause:
            refused[at] = str(cause)
    with output(options.out) as out:
        advise(city._built, city._calibration, options.router_family, bool(options.traffic))
        feeds = functools.lru_cache(1)(functools.partial(read_once, sources, options)) if sources else None
        day, tally = Replay(city._ready_for(options), options, options.region, feeds), _Tally()
        for record in day.run(day.booked(events.values())):
            out.write(orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE))
            tally.count(record)
    places = list(events)
    refused |= {places[place]: reason for place, reason in day.log.rejected}
    for at in sorted(refused):
        log.error("%s: %s", items[at].where, refused[at])
    tally.tell()
    return 1 if refused else 0


def _booked_at(value: Any, zone: tzinfo, order: DateOrder | None) -> int | None:
    if isinstance(value, Rejected):
        raise value
    if not isinstance(value, dict) or (text := value.get("booked_at")) is None:
        return None
    try:
        return to_epoch(parse_moment(str(text).strip(), order), zone)
    except ValueError as cause:
        raise Rejected(f"booked_at: {cause}") from None


class _Tally:
    def __init__(self) -> None:
        self._rides: dict[tuple, Json] = {}
        self._unserved, self._home_m = Counter[str](), 0

    def count(self, record: Json) -> None:
        if record["type"] == "assignment":
            self._rides[ride_key(record)] = record
        elif record["type"] == "unserved":
            self._unserved[record["reason"]] += 1
        elif record["type"] == "offer_closed":
            self._home_m += record.get("incurred_distance_m", 0)
        elif record["riders"]:
            log.info("%s", totals(record))

    def tell(self) -> None:
        rides = [ride for ride in self._rides.values() if ride["riders"]]
        served = sum(len(ride["riders"]) for ride in rides)
        distance_m = sum(ride["incurred_distance_m"] for ride in rides)
        work = f"{len(rides)} rides by {len({ride['driver_id'] for ride in rides})} vehicles"
        driven = f"{(distance_m + self._home_m) / 1000:,.1f} km driven"
        log.info("in all: %d of %d riders served, in %s; %s", served, served + self._unserved.total(), work, driven)
        for reason, count in self._unserved.most_common():
            log.info("  unserved, %s: %d", reason, count)
