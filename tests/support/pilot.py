"""A day on the one line with drivers' answers and orders, and with a board that watches its topics."""

from mtrs.board.day import Day as Heard
from mtrs.board.vehicles import take_fix
from mtrs.board.views import Views
from streams.account.history import read_record
from streams.bookings.model.log import Lapse
from streams.bookings.stored import entries
from streams.kafka.log.clock import Clock
from streams.wire.events import EVENT_TYPES, Fix
from tests.support.line import Day, at, brief

SHIFT = {"mile": "any", "max_rides": 9, "by": "12:00"}


class Pilot(Day):
    def ride(self, name="d"):
        return [each for each in self.records if each.get("driver_id") == name and "stops" in each][-1]

    def reply(self, accept, name="d", **more):
        return {"type": "ride_reply", "driver_id": name, "ride_id": self.ride(name)["ride_id"], "accept": accept} | more

    def wait(self, clock):
        return brief(self.fold(entries.lapse_entry(Lapse(at(clock), None))) + self.mend(at(clock)))

    def refusal(self, clock, event):
        [letter] = self.send(at(clock), event) + self.mend(at(clock))
        return letter["reason"]


def order(driver_id=None, name="o", rider_id="r"):
    return {"type": "dispatch_order", "id": name, "action": "move", "rider_id": rider_id, "driver_id": driver_id}


class Stopped(Clock):
    def __init__(self, moment):
        super().__init__(None, 1, 0)
        self.now = lambda: moment


def views_of(city, timed):
    heard = Heard(city.zone, {})
    for offset, (moment, record) in timed:
        if isinstance(record, Fix):
            take_fix(heard, city, record, moment)
        elif record["type"] in EVENT_TYPES:
            heard.take_event(record, 1000 * moment, ("in", 0, offset))
        elif record["type"] == "dead_letter":
            heard.refusals[place := ("in", 0, record["offset"])] = record["reason"]
            heard.take_refusal(place)
        elif record["type"] not in ("measurement", "warning"):
            heard.take_result(read_record(record), 1000 * moment)
    return Views(heard, city, 1800)


class Watched(Pilot):
    """Keeps all that would be on the topics, with its time."""

    def __init__(self, *given, **policy):
        self.events, self.results, self.fixes = [], [], []
        super().__init__(*given, **policy)

    def fold(self, *new):
        said = super().fold(*new)
        self.results += [(-1, (max(self.state.now, self.state.window_end or 0), each)) for each in said]
        return said

    def send(self, now, *events):
        self.events += enumerate(((now, each) for each in events), len(self.events))
        return super().send(now, *events)

    def see(self, fix, now=None):
        self.fixes.append((-1, (now or fix.at, fix)))
        return super().see(fix, now)

    def views(self):
        timed = self.events + self.results + self.fixes
        return views_of(self.network.city, sorted(timed, key=lambda each: each[1][0]) if self.fixes else timed)

    def board_at(self, moment):
        return self.views().board(Stopped(moment))

    def concerns(self, clock):
        return {each["kind"]: each["words"] for each in self.views().board(Stopped(at(clock)))["attention"]}

    def rider(self, clock, name="r"):
        return self.views().rider(name, Stopped(at(clock)))
