"""The commands on a whole day, with no Kafka."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from datetime import tzinfo
from pathlib import Path

import orjson

from matcher.base.options import Options
from matcher.rules.network import Network
from mtrs import api
from mtrs.commands import table
from mtrs.commands.reading import reading
from mtrs.files.events import Item, read_events
from mtrs.files.output import output
from mtrs.files.published import read_history
from mtrs.files.trips import read_trips
from mtrs.scoring.figures import scorecard as score_of
from mtrs.terminal import scorecard
from mtrs.terminal.logs import name_faults
from mtrs.terminal.readable import totals
from routing.backends import advise
from routing.city import City
from simulation.day import Simulation
from streams.account.history import History
from streams.replay import Replay
from streams.solver.zones import zones_of
from streams.wire.records import Json

log = logging.getLogger(__name__)


def replay(options: table.Replay) -> int:
    city = api.load_city(options.city)
    items = read_events(options.events, reading(options, city.timezone, options.city))
    feeds = city._feeds(options, options.region)
    with output(options.out) as out:
        advise(city._built, city._calibration, options.router_family, bool(options.traffic))
        day = Replay(
            city._ready_for(options, options.region), options, options.region, feeds, max_age_s=options.realtime_max_age
        )
        out.writelines(_lines(_told_of(day.run(day.booked(item.value for item in items)), city.timezone)))
    return _refuse(items, day.log.rejected)


def simulate(options: table.Simulate) -> int:
    city = api.load_city(options.city)
    items = read_events(options.events, reading(options, city.timezone, options.city))
    trips = read_trips(options.trips, city.timezone, options.encoding, options.date_order, with_durations=True)
    feeds, events = city._feeds(options, options.region), [item.value for item in items]
    with contextlib.ExitStack() as files:
        out = files.enter_context(output(options.out))
        is_file = options.out and str(options.out) != "-" and not options.out.is_char_device()
        plot_path = options.plot or (
            options.out.with_suffix(".png") if options.out and is_file else Path("mtrs-vans.png")
        )
        plot = files.enter_context(output(plot_path)) if options.fleets else None
        advise(city._built, city._calibration, options.router_family, bool(options.traffic))
        network = city._ready_for(options, options.region)
        day, cards = Simulation(network, options, options.region, feeds, trips.trips if options.trips else None), {}
        for vans in options.fleets:
            log.info("a day with %d vans", vans)
            history = History.of(city.timezone, _told_of(day.live(events, vans), city.timezone))
            cards[vans] = score_of(network, history, options)
        if plot:
            from mtrs.report.vans import plot_vans  # Matplotlib is slow to import

            cells = scorecard.rows({f"{vans} vans": card for vans, card in cards.items()})
            scorecard.show("How many vans", cells, on_stderr=bool(options.out and not is_file))
            out.writelines(_lines({"vans": vans, **card} for vans, card in cards.items() if options.out))
            plot_vans(cards, plot, plot_path.suffix.removeprefix("."))
            log.info("the plot is in %s", plot_path)
        else:
            out.writelines(_lines(_told_of(day.live(events), city.timezone)))
    return max(name_faults(trips.faults), _refuse(items, day.rejected))


def score(options: table.Score) -> int:
    city = City(options.city)

    def is_wanted(value: Json) -> bool:
        return not options.region or value.get("region") in (None, options.region)

    history, faults = read_history(options.files, reading(options, city.zone, options.city), is_wanted)
    if len(regions := {each["region"] for kind in ("assignment", "unserved") for each in history.of_type(kind)}) > 1:
        log.warning(
            "these regions are all measured on one city's roads: %s; choose with --region", ", ".join(sorted(regions))
        )
    card = score_of(Network(city, Options()).within(zones_of(city, options, options.region)), history, options)
    if options.json:
        with output(None) as out:
            out.writelines(_lines([card]))
    else:
        for title, cells in scorecard.tables(card).items():
            scorecard.show(title, cells)
        print(*scorecard.notes(card), sep="\n")
    return name_faults(faults)


def _lines(records: Iterable[Json]) -> Iterator[bytes]:
    return (orjson.dumps(record, option=orjson.OPT_APPEND_NEWLINE) for record in records)


def _refuse(items: Sequence[Item], rejected: list[tuple[int, str]]) -> int:
    for place, reason in sorted(rejected):
        log.error("%s: %s", items[place].where, reason)
    return 1 if rejected else 0


def _told_of(records: Iterable[Json], zone: tzinfo) -> Iterator[Json]:
    """The same, with a line in the log for each window, and a few at the end."""
    kept = []
    for record in records:
        yield record
        kept.append(record)
        if record["type"] == "window_summary" and (record["riders"] or "joined" in record):
            log.info("%s", totals(record))
    history = History.of(zone, kept)
    outcomes = history.outcomes(history.rides())
    rides = list({id(each.ride): each.ride.last for each in outcomes if each.ride and each.is_served}.values())
    work = f"{len(rides)} rides by {len({ride.get('vehicle_id', ride['driver_id']) for ride in rides})} vehicles"
    distance_m = sum(each.get("incurred_distance_m", 0) for each in (*rides, *history.of_type("offer_closed")))
    served = f"{sum(each.is_served for each in outcomes)} of {len(outcomes)} riders served"
    log.info("in all: %s, in %s; %s km driven", served, work, f"{distance_m / 1000:,.1f}")
    for reason, count in Counter(each.reason for each in outcomes if each.reason).most_common():
        log.info("  unserved, %s: %d", reason, count)
