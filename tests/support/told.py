"""A desk that publishes statuses, and short ways to read them."""

from tests.support.feeds import STOPS
from tests.support.line import Day, at, driver, place


def commuter(name="d", **more):
    return driver(name, by="09:00", kind="personal", destination=place(*STOPS["D"]), max_detour_s=1800) | more


def cancel(rider=None, driver=None):
    return {"type": "cancellation", "rider_id": rider, "driver_id": driver}


def owner(status):
    return status.get("rider_id") or status["driver_id"]


def in_short(records):
    def one(each):
        if each["type"] == "dead_letter":
            return f"{owner(each)} refused"
        by = f" {each['decision_by'][11:16]}" if "decision_by" in each and "rider_id" in each else ""
        return f"{owner(each)} {each['status']}{by}" + ", no change" * each.get("change_refused", False)

    return [one(each) for each in records if each["type"] in ("booking_status", "dead_letter")]


class Told(Day):
    def __init__(self, network, folder, statuses=True, **policy):
        super().__init__(network, folder, statuses=statuses, **policy)

    def book(self, *events):
        return self.tell("07:10", *events) + self.close("07:30")

    def tell(self, clock, *events):
        return in_short(self.send(at(clock), *events) + self.mend(at(clock)))

    def close(self, clock):
        return in_short(self.decide(at(clock)) + self.mend(at(clock)))

    def statuses(self):
        return [each for each in self.records if each["type"] == "booking_status"]

    def last(self, name):
        return [each for each in self.statuses() if owner(each) == name][-1]

    def rides(self):
        """The riders of each ride that stands, by its driver."""
        return {each.plan.driver_id: sorted(each.bookings) for each in self.state.rides.values()}


class Firm(Told):
    def __init__(self, network, folder, **policy):
        super().__init__(network, folder, **{"firm": True, "span_s": 900, "lead_s": 70} | policy)

    def ask(self, clock, *events):
        """What riders are told, but for a promise's times."""
        return [each for each in self.tell(clock, *events) if not each.startswith("van")]

    def promise(self, name):
        return " ".join(each[11:16] for each in self.last(name)["promise"].values())

    def run(self, *clocks):
        return [each for clock in clocks for each in self.close(clock) if not each.startswith("van")]


def van(name="van", **more):
    return driver(name, **{"mile": "any", "max_rides": 9, "by": "12:00"} | more)
