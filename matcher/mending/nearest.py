"""Which vans take part in a search: only some near the rider, so that the work does not grow with the fleet."""

from collections.abc import Sequence

from matcher.base.model import Driver, Planned, Rider, door_end
from matcher.rules.limits import has_room
from routing.base.geo import as_rows, straight_m

MOST_RIDERS, LEAST_VANS = 250, 6  # in one search; there are more riders only where so few vans have them


def nearest(planned: Planned, drivers: Sequence[Driver], riders: Sequence[Rider]) -> list[Driver]:
    """All those who have no plan, and of the others as many as one search can take."""
    busy, left_out, count = [each for each in drivers if planned.sketches.get(each.id)], set[str](), 0
    for at, driver in enumerate(sorted(busy, key=lambda each: min(_apart(planned, each, r) for r in riders))):
        count += sum(len(each.rider_ids) for each in planned.sketches[driver.id])
        if count > MOST_RIDERS and at >= LEAST_VANS:
            left_out.add(driver.id)
    return [each for each in drivers if each.id not in left_out]


def _apart(planned: Planned, driver: Driver, rider: Rider) -> tuple[bool, float]:
    """Whether the van could not take them at all, and how far it is from their door at about their time."""
    minute = rider.latest_arrival // 60 - 20 if rider.mile == "last" else rider.earliest_departure // 60 + 20
    sketch = min(planned.sketches[driver.id], key=lambda each: abs(each.minute - minute))
    other = planned.riders.get(sketch.rider_ids[0])
    could = has_room(driver, [rider]) and driver.mile in (rider.mile, "any") and rider.driver_id in (None, driver.id)
    return not could, float(straight_m(as_rows(door_end(other) if other else driver.origin), door_end(rider))[0])
