"""The scorecard. A figure that nothing bears on is None."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from statistics import fmean

import numpy as np

from matcher.base.options import Prices
from matcher.rules.network import Network
from mtrs.scoring.facts import Booking, Carried, Driven, Facts, Group
from routing.base.garbage import collected_afterwards
from streams.account.history import History
from streams.wire.records import Json

OFF_DUTY_S = 8 * 3600  # after so long with no ride, a driver's id is on another shift


@collected_afterwards()
def scorecard(network: Network, history: History, prices: Prices) -> Json:
    facts = Facts(network, history)
    bookings, rides = list(facts.bookings()), facts.rides()
    carried = [each.end for each in bookings if isinstance(each.end, Carried)]
    card, hours = _figures(bookings, rides), _vehicle_s(rides) / 3600
    # A commuter's lift is worth the way that riders are carried, however little it adds to the commuter's own.
    paid_m = sum(max(ride.revenue_m - ride.distance_m, 0) for ride in rides if not ride.vehicle)
    cost = prices.cost_km * (card["vehicle_km"] + paid_m / 1000) + prices.cost_vehicle_hour * hours
    fates = Counter(each["outcome"] for each in history.of_type("rider_fate"))
    shifts_s = [each["shift_s"] for each in history.of_type("offer_closed") if "shift_s" in each]
    reported = sum(ride.is_reported for ride in rides)
    return {
        "basis": "simulated" if facts.is_simulated else "reported" if reported else "planned",
        **card,
        "hired_vehicles": len({ride.vehicle for ride in rides if ride.vehicle}),
        "unnamed_vehicles": len({ride.vehicle for ride in rides if ride.vehicle and not ride.is_named}),
        "hired_offers": len({ride.shift for ride in rides if ride.shift}),
        "rostered_hours": round(sum(shifts_s) / 3600, 3) if shifts_s else None,
        "vehicle_hours": round(hours, 3),
        "idle_hours": round(max(hours - card["revenue_hours"] - card["empty_hours"], 0), 3),
        "riders_per_vehicle_hour": _ratio(sum(each.is_hired for each in carried), hours),
        "people_per_vehicle_hour": _ratio(sum(each.people for each in carried if each.is_hired), hours),
        "cost": round(cost, 2),
        "cost_per_rider": _ratio(cost, len(carried)),
        "cost_per_person": _ratio(cost, card["people"]),
        "cost_per_ride": _ratio(cost, card["rides"]),
        "prices": {"km": prices.cost_km, "vehicle_hour": prices.cost_vehicle_hour},
        "rides_refused": sum(
            each.get("detail") in ("declined", "unconfirmed") for each in history.of_type("assignment")
        ),
        "missed_their_car": fates["missed_car"] if fates else None,
        "rests_on": {
            "arrivals": dict(Counter(each.basis for each in carried)),
            "pickups": dict(Counter("planned" if each.pickup_late_s is None else "reported" for each in carried)),
            "hours": dict(+Counter(planned=len(rides) - reported, reported=reported)),
            "distances": dict(+Counter(planned=len(rides))),
        },
        **{f"by_{name}": _split(bookings, rides, name) for name in Group._fields if name != "zone" or network.zones},
    }


def _split(bookings: Sequence[Booking], rides: Sequence[Driven], name: str) -> Json:
    def label(group: Group) -> str:
        value = getattr(group, name)
        return f"{value:02}:00" if name == "hour" else ("without", "with")[value] if name == "wheelchair" else value

    parts = defaultdict[str, tuple[list[Booking], list[Driven]]](lambda: ([], []))
    for booking in bookings:
        parts[label(booking.group)][0].append(booking)
    for ride in rides:
        parts[label(ride.group)][1].append(ride)
    return {key: _figures(*parts[key]) for key in sorted(parts)}


def _figures(bookings: Sequence[Booking], rides: Sequence[Driven]) -> Json:
    """Those that can be split. A personal driver counts only with the distance that their ride adds.

    A shift's way home counts with its last ride.
    """
    carried = [each.end for each in bookings if isinstance(each.end, Carried)]
    hired, late_s = [ride for ride in rides if ride.vehicle], [each.pickup_late_s for each in carried]
    home_m, fares = sum(ride.home_m for ride in rides), [each.fare for each in carried if each.fare is not None]
    return {
        "requests": len(bookings),
        "served": len(carried),
        "people": sum(each.people for each in carried),
        "compared": sum(each.is_slower is not None for each in carried),
        "unserved": dict(Counter(each.end for each in bookings if isinstance(each.end, str)).most_common()),
        "unanswered": sum(each.end is None for each in bookings),
        "confirmed": sum(each.is_confirmed for each in bookings),
        "promises_kept_share": _mean(each.is_kept for each in bookings),
        "on_time_share": _mean(each.is_on_time for each in carried),
        "slower_than_transit_share": _mean(each.is_slower for each in carried),
        "missed_connection_share": _mean(each.has_missed for each in carried if each.platform_s is not None),
        "arrival_gain_s": _mean((each.gain_s for each in carried), 1),
        "pickup_late_s": _spread(late_s if any(each is not None for each in late_s) else [0] * len(carried)),
        "platform_wait_s": _spread(each.platform_s for each in carried),
        "revisions_per_rider": _mean(each.revisions for each in carried),
        "rides": sum(ride.revenue_s > 0 for ride in rides),
        "revenue_hours": round(sum(ride.revenue_s for ride in hired) / 3600, 3),
        "empty_hours": round(sum(ride.end - ride.start - ride.revenue_s for ride in hired) / 3600, 3),
        "vehicle_km": (sum(ride.distance_m for ride in rides) + home_m) / 1000,
        "revenue_km": sum(ride.revenue_m for ride in hired) / 1000,
        "empty_km": (sum(max(ride.distance_m - ride.revenue_m, 0) for ride in hired) + home_m) / 1000,
        "lift_km": sum(ride.revenue_m for ride in rides if not ride.vehicle) / 1000,
        "passenger_km": sum(each.passenger_m for each in carried) / 1000,
        "km_if_driven_alone": sum(each.alone_m for each in carried) / 1000,
        "fares": round(sum(fares), 2) if fares else None,
    }


def _vehicle_s(rides: Sequence[Driven]) -> int:
    """From each hired offer's first start to its last stop."""
    total_s, until = 0, defaultdict[object, int](int)
    for ride in sorted((ride for ride in rides if ride.vehicle), key=lambda ride: ride.start):
        since = until[ride.shift] if ride.start - until[ride.shift] < OFF_DUTY_S else ride.start
        total_s, until[ride.shift] = total_s + max(ride.end - since, 0), max(ride.end, since)
    return total_s


def _ratio(amount: float, per: float) -> float | None:
    return round(amount / per, 3) if per else None


def _mean(values: Iterable[float | None], digits: int = 4) -> float | None:
    known = [value for value in values if value is not None]
    return round(fmean(known), digits) if known else None


def _spread(values: Iterable[float | None]) -> Json:
    known = [value for value in values if value is not None]
    return {
        name: round(float(np.percentile(known, at))) if known else None for name, at in (("median", 50), ("p90", 90))
    }
