"""The life of a region's bookings, as a pure function of its log.

Nothing here reads a clock, a setting or a router. Whoever folds the same entries gets the same records, byte for
byte, so a replay or a second worker can only repeat what was said and never contradict it.
"""

import hashlib
from dataclasses import dataclass, field
from zoneinfo import ZoneInfo

import orjson

from matcher.model import Driver, Rider, Window, relative_gap
from routing.spelling import to_iso
from streams.entries import Policy, Source, assemble, party_of
from streams.records import Json, dead_letter, sealed
from streams.verdict import assignment_of
from streams.windows import window_start

OVERDUE = "an outage kept the ride from being announced in time"
_MAY_RETRY = ("no_driver", "outcompeted")


def _digest(party: Json) -> str:
    return hashlib.sha256(orjson.dumps(party, option=orjson.OPT_SORT_KEYS)).hexdigest()[:16]


@dataclass
class State:
    """Every field is plain JSON: together they are the snapshot, a stored format."""

    region: str
    offset: int = -1  # of the last entry folded
    settings: Json = field(default_factory=dict)
    window_end: int | None = None  # of the last tick
    pending: bool = False  # whether that window awaits its decision
    open: dict[str, Json] = field(default_factory=dict)  # by key: party, received, version and source
    decided: dict[str, list] = field(default_factory=dict)  # by key: digest, when to forget, and the rider's driver
    rides: dict[str, Json] = field(default_factory=dict)  # by driver's id, while they can be cancelled
    early: dict[str, Json] = field(default_factory=dict)  # by key: cancellations that may have overtaken their booking
    seen: dict[str, list[int]] = field(default_factory=dict)  # by input partition: highest offset and timestamp
    partial: dict[str, list[str]] = field(default_factory=dict)  # pieces of decisions
    withdrawn: int = 0  # open requests cancelled since the last decision

    @property
    def policy(self) -> Policy:
        return Policy(**self.settings)

    def fold(self, entry: Json, offset: int, appended_ms: int) -> list[Json]:
        """Take in the log's next entry, and return the records to publish."""
        self.offset = offset
        match entry["kind"]:
            case "policy":
                self.settings = entry["policy"]
            case "batch":
                return [record for event in entry["events"] for record in self.fold(event, offset, appended_ms)]
            case "event" if self._is_new(Source(*entry["source"])):
                return self._book(entry) if entry["party"] else self._cancel(entry)
            case "tick" if self.window_end is None or entry["window_end"] > self.window_end:
                # An undecided window is overtaken: its bookings are still open, and so part of this one.
                self.window_end, self.pending = entry["window_end"], True
                self.partial.clear()
                return self._expire(entry["window_end"])
            case "decision" if self.pending and entry["window_end"] == self.window_end:
                # The first whole decision wins, unless it reached the log too late for its own departures.
                verdict = assemble(self.partial, entry)
                if verdict and (entry["deadline_ms"] is None or appended_ms <= entry["deadline_ms"]):
                    self.pending = False
                    self.partial.clear()
                    return self._decide(verdict, entry["window_end"], entry["at"])
            case "overdue":
                rides = [self.rides[driver] for driver in entry["drivers"] if driver in self.rides]
                return [r for ride in rides for r in self._call_off(ride, entry["at"], "lapsed", OVERDUE, OVERDUE)]
        return []

    def due(self) -> tuple[Window, dict[str, int]]:
        """The bookings for the pending window to decide, and the version of each."""
        assert self.window_end is not None
        end, policy = self.window_end, self.policy
        chosen = self.open
        if policy.window_s is not None:
            in_time = {key: booking for key, booking in self.open.items() if booking["received"] < end}
            last_call = (
                end + policy.window_s + policy.notice_s
            )  # who leaves later still has notice from the next window
            chosen = {
                k: b
                for k, b in in_time.items()
                if k.startswith("rider") and b["party"]["earliest_departure"] < last_call
            }
            until = max([end, *(booking["party"]["latest_arrival"] for booking in chosen.values())])
            chosen |= {
                k: b for k, b in in_time.items() if k.startswith("driver") and b["party"]["earliest_departure"] <= until
            }
        parties = [party_of(booking["party"]) for booking in chosen.values()]
        window = Window(
            end, [p for p in parties if isinstance(p, Rider)], [p for p in parties if isinstance(p, Driver)]
        )
        return window, {key: booking["version"] for key, booking in chosen.items()}

    def _is_new(self, source: Source) -> bool:
        """False for an input record that was forwarded before. The timestamp tells a topic that was made anew."""
        name = f"{source.topic}:{source.partition}"
        offset, timestamp_ms = self.seen.get(name, (-1, -1))
        if source.offset <= offset and source.timestamp_ms <= timestamp_ms:
            return False
        self.seen[name] = [source.offset, max(source.timestamp_ms, timestamp_ms)]
        return True

    def _book(self, entry: Json) -> list[Json]:
        key, party, source, policy = entry["key"], entry["party"], Source(*entry["source"]), self.policy
        if key in self.decided:
            is_repeat = self.decided[key][0] == _digest(party)
            return [] if is_repeat else self._refuse(entry, "id: already decided; book again under a new id")
        if policy.horizon_s is not None:
            for name in ("earliest_departure", "latest_arrival"):
                if (party[name] or 0) > entry["received"] + policy.horizon_s:
                    return self._refuse(
                        entry, f"{name}: beyond the booking horizon of {policy.horizon_s / 86_400:g} days"
                    )
        received = entry["received"]
        if before := self.open.get(key):
            if before["party"] == party or _overtook(Source(*before["source"]), source):
                return []
            received = before["received"]
        elif not self._has_room():
            return self._refuse_as_full(entry)
        self.open[key] = {"party": party, "received": received, "version": self.offset, "source": entry["source"]}
        cancellation = self.early.get(key)
        if cancellation and _overtook(Source(*cancellation["source"]), source, or_tied=True):
            return self._cancel(self.early.pop(key))
        return []

    def _has_room(self) -> bool:
        return self.policy.max_open is None or len(self.open) + len(self.early) < self.policy.max_open

    def _refuse_as_full(self, entry: Json) -> list[Json]:
        return self._refuse(entry, f"region: holds its limit of {self.policy.max_open} open events")

    def _refuse(self, entry: Json, reason: str) -> list[Json]:
        return [dead_letter(*Source(*entry["source"])[:3], reason, entry["raw"])]

    def _cancel(self, entry: Json) -> list[Json]:
        key, now = entry["key"], entry["received"]
        side, _, name = key.partition(":")
        if key in self.open:
            if side == "driver":
                return [self._close_offer(name, self._next_end(now), "cancelled", "cancelled by the driver")]
            self.withdrawn += 1
            return [self._give_up(name, self._next_end(now), "cancelled", "cancelled by the rider", [], now)]
        if key not in self.decided:
            if not self._has_room():
                return self._refuse_as_full(entry)
            self.early.setdefault(key, entry)
            return []
        driver = self.decided[key][2]
        if driver is None:
            return []  # it has ended without a ride already
        ride = self.rides.get(driver)
        # A driver's id may have been forgotten, and be in use again for other riders.
        if ride is None or now >= ride["over"] or (side == "rider" and name not in ride["bookings"]):
            return self._refuse(entry, f"{side}_id: the ride is over")
        if side == "rider":
            return self._leave_ride(ride, name, now)
        return self._call_off(ride, now, "cancelled", "cancelled by the driver", "the driver cancelled")

    def _leave_ride(self, ride: Json, rider: str, now: int) -> list[Json]:
        self.open[f"rider:{rider}"] = ride["bookings"].pop(rider)
        cancelled = self._give_up(
            rider, self._next_end(now), "cancelled", "cancelled by the rider", ride["transit"][rider], now
        )
        return [self._publish_ride(ride), cancelled]

    def _call_off(self, ride: Json, now: int, reason: str, to_driver: str, to_riders: str) -> list[Json]:
        bookings, ride["bookings"] = ride["bookings"], {}
        driver, end = ride["assignment"]["driver_id"], self._next_end(now)
        closed = {"driver_id": driver, "reason": reason, "message": to_driver}
        records = [self._publish_ride(ride), self._record("offer_closed", end, closed)]
        for rider, booking in bookings.items():
            del self.decided[f"rider:{rider}"]
            self.open[f"rider:{rider}"] = booking | {"version": self.offset}
            records += self._retry_or_give_up(rider, end, "no_driver", to_riders, ride["transit"][rider], now)
        return records

    def _publish_ride(self, ride: Json) -> Json:
        """The ride's next revision, for the riders who are still in it."""
        ride["revision"] += 1
        assignment = assignment_of(ride, set(ride["bookings"]))
        if not ride["bookings"]:
            del self.rides[assignment["driver_id"]]
            self.decided[f"driver:{assignment['driver_id']}"][2] = None
        return self._record("assignment", ride["window_end"], {"revision": ride["revision"], **assignment})

    def _decide(self, verdict: Json, end: int, now: int) -> list[Json]:
        """Publish a verdict, but for bookings that were changed or cancelled while it was being reached."""
        current = {
            key for key, version in verdict["versions"].items() if self.open.get(key, {}).get("version") == version
        }
        riders = [key for key in current if key.startswith("rider")]
        records = []
        for ride in verdict["rides"]:
            driver = ride["assignment"]["driver_id"]
            aboard = [rider for rider in ride["transit"] if f"rider:{rider}" in current]
            if aboard and f"driver:{driver}" in current:
                self._settle(f"driver:{driver}", end, driver)
                bookings = {rider: self._settle(f"rider:{rider}", end, driver) for rider in aboard}
                self.rides[driver] = ride | {"bookings": bookings, "revision": 0, "window_end": end}
                records.append(self._publish_ride(self.rides[driver]))
                continue
            for rider in aboard:
                records += self._retry_or_give_up(
                    rider, end, "no_driver", "the driver withdrew", ride["transit"][rider], now
                )
        assignments = [record for record in records if record["type"] == "assignment"]
        for each in verdict["unserved"]:
            if f"rider:{each['id']}" in current:
                records += self._retry_or_give_up(
                    each["id"], end, each["reason"], each["message"], each["transit"], now
                )
        for each in verdict["unused"]:
            if f"driver:{each['id']}" in current and (each["reason"] != "unused" or self.policy.window_s is None):
                records.append(self._close_offer(each["id"], end, each["reason"], each["message"]))
        counts = {"riders": len(riders) + self.withdrawn, "carried_over": sum(key in self.open for key in riders)}
        self.withdrawn = 0
        summary = _summary(verdict, assignments, counts, intact=len(current) == len(verdict["versions"]))
        return [*records, self._record("window_summary", end, summary)]

    def _retry_or_give_up(self, rider: str, end: int, reason: str, message: str, transit: list, now: int) -> list[Json]:
        """A rider waits for the next window only if transit would still get them there after its decision."""
        may_wait = reason in _MAY_RETRY and transit and self.policy.window_s is not None
        if may_wait and self._next_end(now) + self.policy.notice_s <= transit[-1][0]:
            return []
        return [self._give_up(rider, end, reason, message, transit, now)]

    def _give_up(self, rider: str, end: int, reason: str, message: str, transit: list, now: int) -> Json:
        party = self._settle(f"rider:{rider}", end)["party"]
        places = {name: dict(zip(("lat", "lon"), party[name], strict=True)) for name in ("origin", "destination")}
        baseline = next((journey for leaves, journey in transit if leaves >= now), None)
        fields = {"rider_id": rider, "reason": reason, "message": message, "mile": party["mile"], **places}
        return self._record("unserved", end, fields | {"baseline": baseline})

    def _close_offer(self, driver: str, end: int, reason: str, message: str) -> Json:
        self._settle(f"driver:{driver}", end)
        return self._record("offer_closed", end, {"driver_id": driver, "reason": reason, "message": message})

    def _settle(self, key: str, end: int, driver: str | None = None) -> Json:
        booking = self.open.pop(key)
        party = booking["party"]
        last_use = max(end, party["latest_arrival"] or party["earliest_departure"])
        self.decided[key] = [_digest(party), last_use + self.policy.remember_s, driver]
        return booking

    def _expire(self, now: int) -> list[Json]:
        self.rides = {driver: ride for driver, ride in self.rides.items() if ride["over"] > now}
        self.decided = {key: kept for key, kept in self.decided.items() if kept[1] > now or kept[2] in self.rides}
        unknown = [self.early.pop(key) for key, entry in list(self.early.items()) if entry["received"] < now]
        return [
            r for entry in unknown for r in self._refuse(entry, f"{entry['key'].partition(':')[0]}_id: no such booking")
        ]

    def _next_end(self, now: int) -> int:
        policy = self.policy
        return (
            now + 1
            if policy.window_s is None
            else window_start(now, policy.window_s, ZoneInfo(policy.timezone)) + policy.window_s
        )

    def _record(self, kind: str, end: int, fields: Json) -> Json:
        return sealed(
            kind, {"region": self.region, "window_end": to_iso(end, ZoneInfo(self.policy.timezone)), **fields}
        )


def _overtook(first: Source, second: Source, or_tied: bool = False) -> bool:
    """Whether a record was produced after one that reached the log behind it. Only another partition can do that."""
    return first[:2] != second[:2] and first.timestamp_ms + or_tied > second.timestamp_ms


def _summary(verdict: Json, assignments: list[Json], counts: dict[str, int], intact: bool) -> Json:
    """The proof is about the window that was solved, so it is dropped where that has changed since."""
    passengers = [rider for assignment in assignments for rider in assignment["riders"]]
    hired = sum(assignment["kind"] == "designated" for assignment in assignments)
    distance_m = sum(assignment["incurred_distance_m"] for assignment in assignments)
    value = distance_m if verdict["method"]["objective"] == "min-distance" else hired
    bound = verdict["lower_bound"] if intact else None
    return {
        **verdict["method"],
        **counts,
        "served": len(passengers),
        "personal_drivers_used": len(assignments) - hired,
        "designated_drivers_used": hired,
        "incurred_distance_m": distance_m,
        "time_saved_s": sum(
            rider["baseline"]["duration_s"] - rider["duration_s"] for rider in passengers if rider["baseline"]
        ),
        "objective_value": value,
        "lower_bound": bound,
        "gap": relative_gap(value, bound),
        "status": "optimal" if verdict["optimal"] and intact else "feasible",
        **verdict["effort"],
    }
