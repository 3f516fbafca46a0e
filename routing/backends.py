"""Choose a road backend."""

from routing.city import City
from routing.roads.graphhopper import GraphHopper
from routing.roads.kerbside import Kerbside
from routing.roads.options import RouterOptions
from routing.roads.osrm_server import OsrmServer
from routing.roads.table import Roads


def open_roads(city: City, options: RouterOptions) -> Roads:
    if options.router_url is None:
        return city.roads
    server = options.router_url.rstrip("/"), options.router_profile, options.router_timeout
    if options.router == "osrm":
        return Kerbside(OsrmServer(*server), city.kerb_rules)
    # GraphHopper takes sides only in a profile with turn costs, which few have.
    key = options.router_key.get_secret_value() if options.router_key else None
    return Kerbside(GraphHopper(*server, key), city.kerb_rules, told=city.osrm)
