"""People who would use a feeder service: they live too far from a station to walk, and work in the centre.

Nobody is left out for being hard to serve.
"""

import random
from dataclasses import replace
from datetime import datetime, tzinfo
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from matcher.base.model import Driver, Mile, Rider, Window
from matcher.rules.network import Network
from routing.base import progress
from routing.base.arrays import Array
from routing.base.geo import Point, in_space, on_globe, straight_m
from routing.base.spelling import to_iso
from routing.transit.stations import Station
from simulation.demand import MINUTE, RIDERS_A_PERSONAL_DRIVER, WINDOW_S, Draws, departures
from simulation.homes import homes_by_zone, homes_of
from streams.wire.events import to_event
from streams.wire.records import Json

EASY_WALK_M, REACH_M = 1000, 3500  # doors lie between these from a hub
LEAST_TRIP_M = 4000  # from the centre to doors, and from a hub to where its riders go, if the city is so large
OUTER_M = 10_000  # the nearer a station is to the centre than this, the less is gained by a ride to it
CENTRE_M, STOP_WALK_M = 750, 400
WITH_THE_PEAK = 0.75  # of the riders: to the centre before noon, and from it after
ALLOWED_S_A_KM = 180  # by a rider, on top of 45 to 75 minutes
PARTIES, WHEELCHAIRS = {1: 0.9, 2: 0.08, 3: 0.02}, 0.03
BOOKED_AHEAD = {(1440, 7200): 0.4, (60, 720): 0.45, (15, 60): 0.15}  # minutes, and the share of riders
OFFERED_AHEAD = {False: 720, True: 8640}  # minutes, by whether it is a shift: the roster comes before any booking


class Hub(NamedTuple):
    """A station, the homes that it could be fed from, and the stops that their people travel to."""

    station: Station
    homes: Array
    stops: Array
    pull: Array  # of each stop; they sum to 1


class Town(NamedTuple):
    hubs: list[Hub]
    homes: KDTree  # all of them, in space


def survey(network: Network, opens: int, hubs: int) -> Town:
    """Hubs are the stations, away from the centre, with the most homes beyond a walk and the most vehicles.

    Where there are zones, each has one: the nearest of its stations.
    """
    city, (stops, counts) = network.city, np.unique(departures(network, opens), axis=0, return_counts=True)
    homes, stations = KDTree(homes_of(city)), in_space(network.station_points)
    bustle = np.array(
        [counts[near].sum() for near in KDTree(in_space(stops)).query_ball_point(in_space(stops), CENTRE_M)]
    )
    away_m = straight_m(network.station_points, centre := stops[bustle.argmax()])
    service = [counts[straight_m(stops, station.point) <= STOP_WALK_M].sum() for station in city.stations]
    merit = np.sqrt(service) * np.minimum(away_m, OUTER_M) ** 2 + 1e-9
    walk_m, outward_m = KDTree(stations).query(homes.data)[0], np.linalg.norm(homes.data - in_space(centre), axis=1)

    def beyond_a_walk(near: Array) -> Array:
        return near[walk_m[near] >= min(EASY_WALK_M, np.quantile(walk_m[near], 0.9))]

    def hub(number: int, ring: Array) -> Hub:
        trip_m = straight_m(stops, city.stations[number].point)
        pull = counts * bustle**2.0 * (trip_m >= min(LEAST_TRIP_M, 0.7 * trip_m.max()))
        return Hub(city.stations[number], homes.data[ring], stops, pull / pull.sum())

    chosen, rings, is_free = list[Hub](), [], np.ones(len(homes.data), bool)
    if network.zones:
        for zone, ring in zip(network.zones, homes_by_zone(network, homes.data), strict=True):
            if len(ring):
                apart_m = np.linalg.norm(stations[list(zone.stations)] - homes.data[ring].mean(axis=0), axis=1)
                chosen.append(hub(zone.stations[apart_m.argmin()], beyond_a_walk(ring)))
        return Town(chosen, homes)
    for station in stations:
        apart_m = np.linalg.norm(homes.data - station, axis=1)
        near = np.flatnonzero(apart_m <= max(REACH_M, apart_m.min()))
        rings.append(beyond_a_walk(near[outward_m[near] >= min(LEAST_TRIP_M, np.quantile(outward_m[near], 0.5))]))
    for _ in range(hubs):
        best = int(np.argmax(scores := merit * [is_free[ring].sum() for ring in rings]))
        if chosen and scores[best] < 1:
            break
        chosen.append(hub(best, rings[best][is_free[rings[best]]]))
        is_free[rings[best]] = False
    return Town(chosen, homes)


class FeederDraws(Draws):
    """Its areas are the hubs."""

    def __init__(self, town: Town, network: Network, opens: int, seed: int) -> None:
        super().__init__(network, opens, seed)
        homes = np.array([len(hub.homes) for hub in town.hubs])
        self._town, self.outer = town, homes / homes.sum()

    def window(self, count: int, task: progress.Task) -> Window:
        riders, drivers = [], []
        is_morning = datetime.fromtimestamp(self.opens + 60 * MINUTE, self.network.city.zone).hour < 12
        for number in range(count):
            mile: Mile = "first" if (self.random.random() < WITH_THE_PEAK) == is_morning else "last"
            hub, earliest = self.area(self.outer), self.opens + self.between(45, 75)
            trip = self.trip(mile, hub)
            latest = earliest + self.between(45, 75) + int(ALLOWED_S_A_KM * straight_m(*trip) / 1000)
            seats = int(self.random.choice([*PARTIES], p=[*PARTIES.values()]))
            rider = Rider(f"r-{self.prefix}-{number}", mile, *trip, earliest, latest, seats=seats)
            riders.append(replace(rider, wheelchairs=int(self.random.random() < WHEELCHAIRS)))
            drivers.append(self.driver(f"d-{self.prefix}-{number}", "designated", mile, hub))
            if number % RIDERS_A_PERSONAL_DRIVER == RIDERS_A_PERSONAL_DRIVER - 1:
                drivers.append(self.driver(f"p-{self.prefix}-{number}", "personal", mile, hub))
            task.advance()
        return Window(self.opens + WINDOW_S, riders, drivers)

    def door(self, area: int) -> Point:
        return self._beside(self.random.choice(self._town.hubs[area].homes))

    def trip(self, mile: Mile, area: int) -> tuple[Point, Point]:
        hub, homes = self._town.hubs[area], self._town.homes
        stop = in_space(self.random.choice(hub.stops, p=hub.pull))
        near = homes.query_ball_point(stop, STOP_WALK_M, return_sorted=True)
        door, work = self.door(area), self._beside(homes.data[self.random.choice(near)] if near else stop)
        return (door, work) if mile == "first" else (work, door)

    def _beside(self, place: Array) -> Point:
        return Point(*on_globe(place + self.random.normal(0, 8, 3)).round(6).tolist())


def event_of(party: Rider | Driver, zone: tzinfo, region: str | None = None) -> Json:
    """Riders book days, hours or minutes ahead, and leave their saving to the service."""
    event, draw = to_event(party, zone, region), random.Random(party.id)
    [(least, most)] = draw.choices([*BOOKED_AHEAD], [*BOOKED_AHEAD.values()])
    ahead_s = (
        draw.randint(least * MINUTE, most * MINUTE)
        if isinstance(party, Rider)
        else OFFERED_AHEAD[party.is_shift] * MINUTE
    )
    event.pop("min_time_saving", None)
    return event | {"booked_at": to_iso(party.earliest_departure - ahead_s, zone)}
