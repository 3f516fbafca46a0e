"""Who may ride with whom."""

from matcher.base.model import Driver, Rider


def share_a_community(rider: Rider, driver: Driver) -> bool:
    """True too where neither needs one. A rider with communities needs none in common with a designated driver."""
    needs_one = driver.communities or (rider.communities and driver.kind == "personal")
    return not needs_one or not set(rider.communities).isdisjoint(driver.communities)


def is_one_person(one: Rider | Driver, other: Rider | Driver) -> bool:
    return one.customer_id is not None and one.customer_id == other.customer_id


def may_ride_with(rider: Rider, driver: Driver) -> bool:
    is_wanted = driver.id not in rider.avoids and rider.driver_id in (None, driver.id)
    return is_wanted and share_a_community(rider, driver) and not is_one_person(rider, driver)
