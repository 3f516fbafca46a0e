"""A dispatcher's order: a place for one rider in some vehicles, under every rule; or else the rule that forbids it."""

from collections.abc import Iterator
from dataclasses import replace

from matcher.base.model import Driver, Duty, Rider, door_end
from matcher.mending.model import Rematched, Stranded
from matcher.mending.places import find_places
from matcher.mending.plan import Supply, at_any_price
from matcher.mending.rematch import NOT_LOOKED_FOR, has_set_out, rematch
from matcher.rules.company import is_one_person, share_a_community
from matcher.rules.limits import seats_taken
from matcher.rules.network import Network
from matcher.zones.model import holding

_ALL_DAY_S = 86_400


def move(network: Network, stranded: Stranded, supply: Supply, has_ride: bool) -> Rematched | str:
    """In a new ride with one of the offers, or in a spare seat of one of the rides. An order has no price.

    No rule is eased for a rider who `has_ride`, even if they are on their way.
    """
    network, (offers, rides, _, plan) = at_any_price(network), supply
    found = find_places(network, [stranded], supply, has_ride)
    if found.rides or found.seats:
        return found
    for refusal in found.unserved:
        if refusal.reason not in ("no_driver", "outcompeted") or refusal.message == NOT_LOOKED_FOR:
            return f"rider_id: {refusal.message}"
    drivers = {each.id: each for each in (*offers, *(ride.driver for ride in rides.values())) if each}
    if len(drivers) != 1:
        return "driver_id: no other vehicle has room, and can get the rider there in time under their rules"
    [driver] = drivers.values()
    causes = _barred(network, stranded.rider, driver)
    if offers:
        return f"driver_id: {next(causes, None) or _in_the_way(network, stranded, driver, supply, has_ride)}"
    no_seat = "its ride has no seat that keeps the rider's rules, and the times that its other riders were told"
    if any(stranded.rider.id in stop.rider_ids for ride in rides.values() for stop in ride.stops):
        no_seat = "the rider has left its ride, and cannot return to it"
    elif has_set_out(network, stranded, plan.now):
        no_seat = "it has a ride, and a rider who has set out is given no spare seat"
    return f"driver_id: {next(causes, no_seat)}"


def _barred(network: Network, rider: Rider, driver: Driver) -> Iterator[str]:
    if driver.mile not in (rider.mile, "any"):
        yield f"it drives only the {driver.mile} mile (mile)"
    if rider.wheelchairs > driver.wheelchair_places:
        yield "it has too few places for wheelchairs (wheelchair_places)"
    if seats_taken(rider) > driver.seats:
        yield "it has too few seats for the party (seats)"
    if not share_a_community(rider, driver):
        yield "it shares no community with the rider (communities)"
    if is_one_person(rider, driver):
        yield "its driver is the rider (customer_id)"
    zones = holding(network.zones, door_end(rider)) if network.zones and driver.zones else None
    if zones is not None and not any(zone.id in driver.zones for zone in zones):
        yield "the rider's door is outside its zones (zones)"


def _in_the_way(network: Network, stranded: Stranded, driver: Driver, supply: Supply, has_ride: bool) -> str:
    """Lift one rule after another, until the ride can be made."""
    _, _, duties, plan = supply
    has_promises, now, plan = bool(plan.riders_of([driver])), plan.now, plan.changed({driver.id: []})
    duty, all_day = duties.get(driver.id, Duty()), {"earliest_departure": now, "latest_arrival": now + _ALL_DAY_S}
    lifted: list[tuple[str, dict, Duty]] = [
        ("it has promised that time to other riders", {}, duty),
        ("it has had all the rides that it offered (max_rides)", {}, duty := duty._replace(made=min(duty.made, 1))),
        ("its driver's break would be lost (breaks)", {"breaks": ()}, duty._replace(rests=())),
        ("its other rides leave no time, and none has a seat that suits", {}, Duty()),
        ("the detour would be too long (max_detour_s)", {"max_detour_s": None}, Duty()),
        ("the ride would be outside its hours (earliest_departure, latest_arrival)", all_day, Duty()),
    ]
    for words, changes, duty in lifted[not has_promises :]:
        driver = replace(driver, **changes)
        if rematch(network, [stranded], Supply([driver], {}, {driver.id: duty}, plan), has_ride).rides:
            return words
    return "it cannot reach the rider soon enough to get them there by latest_arrival, with their min_time_saving"
