"""The commands on a city's driving times."""

import logging

import numpy as np
import orjson

from mtrs.commands import table
from mtrs.files.output import output
from mtrs.files.rides import read_rides
from mtrs.files.trips import read_trips
from mtrs.terminal.logs import name_faults
from routing import trips
from routing.backends import advise, open_roads
from routing.city import City
from routing.roads import calibration
from routing.roads.table import NO_ROUTE
from routing.roads.traffic import parse_traffic, worst_factor

log = logging.getLogger(__name__)

THIN_HOUR = 10  # trips


def city_calibrate(options: table.CityCalibrate) -> int:
    city = City(options.city)
    if options.reset:
        (city.folder / calibration.FILE_NAME).unlink(missing_ok=True)
        advise(city, None)
        return 0
    if options.preset:
        calibration.urban().save(city.folder)
        log.warning(
            "%s now has the traffic of Porto's taxis on one Monday of 2013 (ECML/PKDD 2015 data, CC BY 4.0), on every "
            "day. Its own may be quite different: calibrate with --trips as soon as you have some",
            city.name,
        )
        return 0
    found = read_trips(options.trips, city.zone, options.encoding, options.date_order, with_durations=True)
    reported = read_rides(options.rides, city.zone, options.encoding)
    status = name_faults(found.faults + reported.faults)
    both = trips.Trips(*map(np.concatenate, zip(found.trips, reported.trips, strict=True)))
    learned = trips.learn(city, open_roads(city, options), options.router_family, both)
    learned.calibration.save(city.folder)
    _tell(city, learned)
    return status


def _tell(city: City, learned: trips.Learned) -> None:
    days = dict(zip(calibration.DAY_KINDS, learned.by_day.tolist(), strict=True))
    log.info("calibrated %s on %d trips", city.name, learned.calibration.trips)
    for reason, count in learned.left_out.items():
        log.info("  left out, %s: %d", reason, count)
    for kind in (kind for kind, count in days.items() if not count):
        log.info("  no trips on %s, which is taken to be like %s", kind, max(days, key=days.__getitem__))
    if thin := [f"{hour:02}" for hour, count in enumerate(learned.by_hour) if count < THIN_HOUR]:
        log.info("  under %d trips in the hours %s, which follow the others", THIN_HOUR, ", ".join(thin))
    log.info(
        "median error of a trip's time, cross-validated: %.1f%%, against %.1f%% on free flow",
        100 * learned.error,
        100 * learned.free_flow_error,
    )


def drive(options: table.Drive) -> int:
    """A record that cannot be read keeps its line, so that lines and rows stay side by side."""
    city, factors = City(options.city), parse_traffic(options.traffic)
    model = city.calibration()
    found = read_trips(options.trips, city.zone, options.encoding, options.date_order, with_durations=False)
    advise(city, model, options.router_family, bool(options.traffic))
    with output(options.out) as out:
        times = trips.foresee(
            city, open_roads(city, options), found.trips, model, options.reliability, options.max_snap
        )
        rows = zip(
            *(each.tolist() for each in (found.trips.start, *times.free_flow, times.usual_s, times.safe_s)), strict=True
        )
        for is_read in found.is_read:
            start, free_flow_s, distance_m, usual_s, safe_s = next(rows) if is_read else (0, NO_ROUTE, 0, 0, 0)
            factor = worst_factor(factors, city.zone, start, start + int(usual_s))
            line = {
                "free_flow_s": free_flow_s,
                "duration_s": round(usual_s * factor),
                "safe_duration_s": round(safe_s * factor),
                "distance_m": distance_m,
            }
            out.write(orjson.dumps(line if free_flow_s < NO_ROUTE else dict.fromkeys(line)) + b"\n")
    return name_faults(found.faults)
