"""A week of a carpool scheme in the invented town, with cancellations and changes."""

import random

from tests.support.cities import demand
from tests.support.service import shifted

DAYS = [f"2025-03-{day}" for day in range(10, 15)]


def week(town, riders, upsets_at, back_at="17:00"):
    """Events with their `booked_at`. Each morning's upsets come at that time of day."""
    draw, standing, upsets = random.Random(1), [], []
    morning = [each for each in demand(town, f"{DAYS[0]}T07:00:00+00:00", 2 * riders) if each["mile"] == "first"]
    hours, minutes = back_at.split(":")
    back = {"earliest_departure": f"{DAYS[0]}T{back_at}", "latest_arrival": f"{DAYS[0]}T{int(hours) + 2}:{minutes}"}
    taxis = [each for each in morning if each.get("kind") == "designated"][:2]
    for each in (*(each for each in morning if each.get("kind") != "designated"), *taxis):
        own = {} if each in taxis else {"communities": [draw.choice(["mill", "mill", "clinic"])], "return": back}
        standing.append(
            each
            | own
            | {"customer_id": each["id"], "repeat": {"days": ["mon", "tue", "wed", "thu", "fri"], "until": DAYS[-1]}}
        )
    for later, day in enumerate(DAYS):
        for series in draw.sample(standing, len(standing) // 2):
            one = shifted(series, later * 86_400, id=f"{series['id']}@{day}", repeat=None) | {"return": None}
            field = "rider_id" if series["type"] == "rider_request" else "driver_id"
            upset = draw.choice([{"type": "cancellation", field: one["id"]}, shifted(one, 900), one | {"seats": 2}])
            upsets.append(upset | {"booked_at": f"{day}T{upsets_at}:00+00:00"})
    leaver = next(each for each in standing if each["type"] == "rider_request")
    upsets.append({"type": "cancellation", "rider_id": leaver["id"], "booked_at": f"{DAYS[3]}T12:00:00+00:00"})
    events = [*(each | {"booked_at": "2025-03-09T12:00:00+00:00"} for each in standing), *upsets]
    return sorted(events, key=lambda each: each["booked_at"])
