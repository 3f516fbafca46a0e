"""Choose a road backend, and say what its times rest on."""

import logging

from routing.city import City
from routing.roads.calibration import Calibration
from routing.roads.kerbside import Kerbside
from routing.roads.options import RouterFamily, RouterOptions
from routing.roads.table import Roads

log = logging.getLogger(__name__)


def open_roads(city: City, options: RouterOptions) -> Roads:
    if options.router_url is None:
        return city.roads
    from routing.roads.graphhopper import GraphHopper  # routingpy is slow to import
    from routing.roads.osrm_server import OsrmServer

    server = options.router_url.rstrip("/"), options.router_profile, options.router_timeout
    if options.router == "osrm":
        return Kerbside(OsrmServer(*server), city.kerb_rules)
    # GraphHopper takes sides only in a profile with turn costs, which few have.
    key = options.router_key.get_secret_value() if options.router_key else None
    return Kerbside(GraphHopper(*server, key), city.kerb_rules, told=city.osrm)


def advise(
    city: City, calibration: Calibration | None, router: RouterFamily | None = None, has_factor: bool = False
) -> None:
    """Log what a city's driving times rest on, and what would make them better."""
    command = f"`mtrs city calibrate --city {city.folder}`"
    if calibration is None:
        if not has_factor:
            log.warning(
                "the driving times of %s are for empty roads, and optimistic: in real traffic many riders will miss "
                "their train. Run %s with --trips FILE, or with --preset urban",
                city.name,
                command,
            )
        return
    if calibration.kind == "preset":
        log.info("%s has the urban preset, which is Porto's traffic: %s --trips learns its own", city.name, command)
    else:
        log.info("the driving times of %s are calibrated on %d trips", city.name, calibration.trips)
    if router not in (None, calibration.router):
        log.warning(
            "they were fitted to %s, whose times differ; run %s with this --router", calibration.router, command
        )
    if has_factor:
        log.warning("--traffic multiplies the calibrated times, which allow for the usual traffic already")
