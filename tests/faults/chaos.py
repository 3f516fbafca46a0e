"""Feed workers on Apache Kafka while breaking things at random, then reconcile every input with the output.

`python -m tests.faults.chaos` is the long run, on three brokers; the test suite runs each fault once.
"""

import argparse
import contextlib
import json
import logging
import random
import shutil
import signal
import tempfile
import time
from collections import Counter, defaultdict
from datetime import UTC, datetime
from pathlib import Path

import psutil

from routing.build import build_city
from simulation.town import write_town
from simulation.trip_updates import write_updates
from streams.bookings.rides.removals import OVERDUE
from tests.auditor.pilot import given_back
from tests.auditor.promises import audit_promises
from tests.auditor.rides import seconds
from tests.auditor.shifts import at_once
from tests.faults.silences import Silences
from tests.faults.wall_clock import WallClock
from tests.support.cities import TOWN_START, demand
from tests.support.cluster import Cluster
from tests.support.service import Service, outcomes, shifted, wait_until

REGIONS = ("north", "south")
SPEED = 100
MOST_WAITING = 2000
FAULTS = (
    "kill_taking",
    "kill_solving",
    "kill_publishing",
    "freeze",
    "restart_broker",
    "kill_solver",
    "terminate",
    "kill_mending",
    "clock_ahead",
    "clock_behind",
)
CLUSTER_FAULTS = (
    "lose_leader",
    "lose_leader_and_disk",
    "hang_leader",
    "hang_coordinator",
    "cut_from_one",
    "cut_from_all",
)
FIRM = ["--firm", "--look-ahead", "2h", "--positions"]
WINDOWS_WITHIN_S = 60  # of a fault's end, or of Kafka's new leader
HANDED_OVER_WITHIN_S = 120  # by a worker that is cut off


class Chaos:
    def __init__(self, service, broker, town, seed, riders_a_batch, more_flags=()):
        self.service, self.broker, self.random = service, broker, random.Random(seed)
        self.flags = [f"--city={region}={town.folder}" for region in REGIONS]
        self.flags += ["--clock-start", TOWN_START, "--clock-speed", SPEED, "--window", "10m", "--algorithm", "greedy"]
        self.flags += ["--memory-budget", 16, "--urgent", "--time-limit", 5, "--confirm-within", "20m"]
        self.flags += more_flags
        self.updates, self.delays, self.reporting = service.folder / "updates.pb", {}, {}
        write_updates(self.updates, [])
        self.flags += [f"--realtime={region}/{town.feed_names[0]}={self.updates}" for region in REGIONS]
        self.flags += ["--realtime-interval", "0.2s"]
        self.template = demand(town, TOWN_START, riders_a_batch, seed)
        self.is_firm = "--firm" in more_flags
        for request in [event for event in self.template if event["type"] == "rider_request"][::3] * self.is_firm:
            request["standby"] = True
        for van in [event for event in self.template if event.get("kind") == "designated"][::10]:
            van |= {"mile": "any", "max_rides": 6, "latest_arrival": "2025-03-12T10:00:00+00:00"}
        self.wall_clocks = [WallClock(service.folder / f"clock-{slot}") for slot in range(2)]
        self.routes = getattr(broker, "routes", [])
        self.workers = [self._start(0).ready(), self._start(1)]
        self.waits_s = defaultdict(list)  # for windows to come again, by fault
        self.now, self.batches = service.clock(), 0
        self.riders, self.drivers, self.bad, self.refusable = set(), set(), set(), set()
        self.answered, self.declined, self.orders = set(), {}, {}
        self.silences = service.enter_context(Silences(service, REGIONS, lambda: self.workers, WINDOWS_WITHIN_S))

    def _start(self, slot):
        route = ["--broker", self.routes[slot].address] if self.routes else []
        return self.service.worker(*self.flags, *route, launcher=self.wall_clocks[slot].launcher, advises=True)

    def feed(self):
        """Bookings for the next few windows, with repeats and rubbish among them, and cancellations of earlier ones."""
        self.batches += 1
        shift, region = int(self.now() - seconds(TOWN_START)) - 1500, REGIONS[self.batches % 2]
        # In the south, vans on shifts are the only hired cars, so they chain rides.
        own = (e for e in self.template if region == "north" or e.get("kind") != "designated" or "max_rides" in e)
        events = [shifted(event, shift, id=f"{event['id']}.{self.batches}", region=region) for event in own]
        events[:3] = [shifted(event, -1200) for event in events[:3]]  # so soon as to be urgent
        for event in events:
            (self.riders if event["type"] == "rider_request" else self.drivers).add(event["id"])
        in_turn = sorted(events, key=lambda event: self.is_firm and event["type"] == "rider_request")  # shifts first
        self.service.send(*in_turn, *self.random.sample(events, 5))
        self.bad.update(self.service.send(b"{rubbish", events[0] | {"region": "nowhere"}))
        rides = [ride for ride in self.service.records("assignment")[-100:] if ride["riders"]]
        cancels = [(region, "rider_id", events[self.random.randrange(5)]["id"])]
        for ride in self.random.sample(rides, min(2, len(rides))):
            who = ("driver_id", ride["driver_id"]), ("rider_id", ride["riders"][0]["rider_id"])
            cancels.append((ride["region"], *self.random.choice(who)))
        self.refusable.update(
            self.service.send(*({"type": "cancellation", "region": r, side: i} for r, side, i in cancels))
        )

    def upset(self):
        """Vehicles of some recent rides are late or cancelled, and some of their drivers report."""
        rides = [ride for ride in self.service.records("assignment")[-100:] if ride["riders"]]
        for ride in self.random.sample(rides, min(6, len(rides))):
            trips = [leg["trip_id"] for leg in ride["riders"][0]["legs"] if "trip_id" in leg]
            self.delays |= dict.fromkeys(trips, self.random.choice((None, 300, 900, 2400)))
        updates = [
            {
                "trip": {"trip_id": trip, "schedule_relationship": "SCHEDULED" if delay_s else "CANCELED"},
                "delay": delay_s,
            }
            for trip, delay_s in list(self.delays.items())[-40:]
        ]
        write_updates(self.updates, updates)
        reports = []
        for ride in self.random.sample(rides, min(4, len(rides))):
            if self.reporting.setdefault(ride["driver_id"], ride["ride_id"]) != ride["ride_id"]:
                continue  # random times for two rides of a shift could have the driver in two places
            stop = ride["stops"][number := self.random.randrange(2)]
            at = datetime.fromtimestamp(seconds(stop["departure"]) + self.random.randrange(-60, 900), UTC)
            report = {name: ride[name] for name in ("region", "driver_id", "ride_id", "revision")}
            absent = stop["rider_ids"][: self.random.random() < 0.3]
            reports.append(report | {"type": "ride_progress", "stop": number, "at": at.isoformat(), "no_show": absent})
        self.refusable.update(self.service.send(*reports, *reports[:1]))
        for ride in rides[-3:] * ("--positions" in self.flags):
            fix = {name: ride[name] for name in ("region", "driver_id")} | ride["stops"][0]["kerb"]
            fix |= {"type": "vehicle_position", "at": datetime.fromtimestamp(self.now(), UTC).isoformat()}
            self.service.write("vehicle-positions", json.dumps(fix).encode())

    def answer(self):
        """Most drivers accept their new rides, some decline or say nothing, and a dispatcher moves some riders."""
        rides = [ride for ride in self.service.records("assignment") if "answer_by" in ride]
        rides = [ride for ride in rides if ride["id"] not in self.answered]
        self.answered.update(ride["id"] for ride in rides)
        for ride in rides:
            names = {name: ride[name] for name in ("region", "driver_id", "ride_id", "revision")}
            reply = {"type": "ride_reply", **names, "accept": (chance := self.random.random()) > 0.1}
            self.refusable.update(places := self.service.send(*[reply] * (chance < 0.95) * self.random.choice((1, 2))))
            if chance <= 0.1 and ride["revision"] == 1 and self.now() < seconds(ride["stops"][0]["departure"]):
                self.declined[ride["ride_id"]] = places[0]
        for ride in self.random.sample(rides, min(4, len(rides))):
            order = {"type": "dispatch_order", "id": f"o{len(self.orders)}", "action": "move", "region": ride["region"]}
            order["driver_id"] = self.random.choice((None, None, self.random.choice(rides)["driver_id"]))
            self.orders[order["id"]], _ = self.service.send(*[order | {"rider_id": ride["riders"][0]["rider_id"]}] * 2)

    def strike(self, fault):
        self.feed()
        self.upset()
        self.answer()
        victim = wait_until(lambda: [worker for worker in self.workers if worker.regions()], "a worker with a region")
        self._fault = fault
        getattr(self, fault)(self.random.choice(victim))
        self.workers = [
            each if each.process.poll() is None else self._start(at) for at, each in enumerate(self.workers)
        ]
        self._await_windows()
        self.answer()

    def _await_windows(self, patience_s=WINDOWS_WITHIN_S):
        started = time.monotonic()
        self.service.await_window(self.now(), patience_s, REGIONS)
        self.waits_s[self._fault].append(time.monotonic() - started)

    def let_catch_up(self):
        """Faults that came faster than decisions would leave every rider too late, and few rides to conflict."""
        deadline = time.monotonic() + 30
        while len(self.riders) - len(self.service.outcomes()) > MOST_WAITING and time.monotonic() < deadline:
            time.sleep(1)
            self.answer()

    def kill_taking(self, worker):
        self.feed()
        self._kill(worker)

    def _busy_solver(self, worker):
        """A solver of the worker, caught running just after a window's end."""
        time.sleep((600 - self.now() % 600) / SPEED + self.random.uniform(0.05, 0.3))
        children = wait_until(worker.children, "a solver", 30) if worker.regions() else []
        with contextlib.suppress(psutil.Error):
            children.sort(key=lambda child: child.status() != psutil.STATUS_RUNNING)
        return children[:1]

    def kill_solving(self, worker):
        self._busy_solver(worker)
        self._kill(worker)

    def kill_solver(self, worker):
        for solver in self._busy_solver(worker):
            with contextlib.suppress(psutil.Error):
                solver.kill()

    def kill_publishing(self, _):
        """Every worker dies as a decision's first records arrive, before the snapshot that commits them."""
        self._kill_all_at(b'"cause":"new"', len(self.service.values))

    def kill_mending(self, _):
        """The same between the two halves of a repair: riders have lost a ride, and have yet to be given another."""
        seen = len(self.service.values)
        wait_until(
            lambda: (
                any(b'"cause":"new"' in value for value in self.service.values[seen:]) or self.feed() or time.sleep(2)
            ),
            "rides",
        )
        seen = len(self.service.values)
        self.upset()
        self._kill_all_at(b'"cause":"transit"', seen, patience_s=10)

    def _kill_all_at(self, words, seen, patience_s=60):
        deadline = time.monotonic() + patience_s
        while not any(words in value[:400] for value in self.service.values[seen:]) and time.monotonic() < deadline:
            time.sleep(0.001)
        for worker in self.workers:
            worker.process.kill()
        for worker in self.workers:
            worker.process.wait()

    def _other(self, worker):
        return self.workers[1 - self.workers.index(worker)].ready()

    def freeze(self, worker):
        other = self._other(worker)
        self._busy_solver(worker)
        worker.process.send_signal(signal.SIGSTOP)
        try:
            wait_until(lambda: other.regions() == set(REGIONS), "the frozen worker's regions to move")
            self.feed()
            time.sleep(self.random.uniform(0, 4))
        finally:
            worker.process.send_signal(signal.SIGCONT)

    def restart_broker(self, _):
        self.broker.kill()
        self.broker.start()

    def _log_of(self, worker):
        return self.service.options.log_topic(self.random.choice(sorted(worker.regions()) or REGIONS))

    def _go_on_without(self, leader, topic):
        wait_until(lambda: self.broker.leader(self.service, topic) is not leader, "a new leader")
        self._await_windows()
        self.feed()

    def lose_leader(self, worker, with_disk=False):
        """The broker that leads a log dies amid writes, and the service must go on without it."""
        self.broker.await_in_sync(self.service)
        leader = self.broker.leader(self.service, log := self._log_of(worker))
        self.feed()
        leader.kill()
        self._go_on_without(leader, log)
        if with_disk:
            shutil.rmtree(leader.folder / "data")
        leader.start()
        self.broker.await_in_sync(self.service)

    def lose_leader_and_disk(self, worker):
        self.lose_leader(worker, with_disk=True)

    def hang_leader(self, worker, topic=None):
        topic = topic or self.random.choice((self._log_of(worker), self.service.prefix + "assignments"))
        self.broker.await_in_sync(self.service)
        leader = self.broker.leader(self.service, topic)
        self.feed()
        with leader.hung():
            self._go_on_without(leader, topic)
        self.broker.await_in_sync(self.service)

    def hang_coordinator(self, worker):
        self.hang_leader(worker, "__consumer_offsets")

    def cut_from_one(self, worker):
        """Kafka sees nothing wrong and changes no leader, so the other worker must take over."""
        topics = self._log_of(worker), self.service.prefix + "assignments", "__consumer_offsets"
        self._cut(worker, [self.broker.nodes.index(self.broker.leader(self.service, self.random.choice(topics)))])

    def cut_from_all(self, worker):
        self._cut(worker, range(len(self.broker.nodes)))

    def _cut(self, worker, brokers):
        self._other(worker)
        self.feed()
        with self.routes[self.workers.index(worker)].cut(brokers):
            self.feed()
            self._await_windows(HANDED_OVER_WITHIN_S)
            wait_until(worker.reasons, "the worker to say that it is cut off", HANDED_OVER_WITHIN_S)

    def clock_ahead(self, worker, sign=1):
        """For a moment or for some windows, by a minute, an hour or a year."""
        with self.wall_clocks[self.workers.index(worker)].stepped(sign * self.random.choice((60, 3600, 365 * 86_400))):
            self.feed()
            time.sleep(2)
            if self.random.random() < 0.5:
                self._await_windows()

    def clock_behind(self, worker):
        self.clock_ahead(worker, sign=-1)

    def terminate(self, worker):
        worker.process.terminate()
        assert worker.process.wait(30) == 0, worker.log

    def _kill(self, worker):
        worker.process.kill()
        worker.process.wait()

    def reconcile(self):
        """Counts of what went in and of what went wrong."""
        service = self.service

        def refused():
            return Counter((letter["topic"], letter["offset"]) for letter in service.records("dead_letter"))

        def receipts():
            once = {receipt["id"]: receipt for _, receipt in service.receipts}.values()
            return Counter(receipt.get("rider_id") or receipt["driver_id"] for receipt in once)

        def ends_of_orders():
            """How often each was carried out or refused."""
            moved = ((r, each) for r in service.records("assignment") for each in r["riders"] if "order_id" in each)
            done, letters = Counter(name for name, _ in {(e["order_id"], r["ride_id"]) for r, e in moved}), refused()
            return [done[name] + letters[place] for name, place in self.orders.items()]

        def settled():
            time.sleep(1)
            is_owed = any("answer_by" in each[0] and is_ahead(each[0]) for each in service.outcomes().values())
            return (
                self.riders <= service.outcomes().keys()
                and self.bad <= refused().keys()
                and all(ends_of_orders())
                and not is_owed
            )

        def is_ahead(ride):
            return seconds(ride["answer_by"]) > self.now() - 600

        with contextlib.suppress(AssertionError):
            wait_until(settled, "all outcomes", 240)
        records = service.records()
        standing = outcomes(records)
        assert any(record["type"] == "assignment" for record in records)
        # Each revision of a ride comes once, and so does a closing. An offer has one ride, and another or a closing
        # only once that is off.
        said = Counter(
            (r["driver_id"], r.get("revision"), r.get("ride_id"))
            for r in records
            if "driver_id" in r and r["type"] != "dead_letter"
        )
        single = {r["ride_id"]: r for r in records if "stops" in r and "ride_number" not in r}
        rides_of = Counter(ride["driver_id"] for ride in single.values() if ride["riders"])
        closings = [r for r in records if r["type"] == "offer_closed" and "rides" not in r]
        driving = {ride.get("driver_id") for each in standing.values() for ride in each}
        details, letters = Counter(r.get("detail") for r in records if "stops" in r), refused()
        # A no that was sent before its ride began has revised it, or was refused.
        driven = {ride["ride_id"]: ride["revision"] for each in standing.values() for ride in each if "stops" in ride}
        unheard = [name for name, place in self.declined.items() if place not in letters and driven.get(name) == 1]
        conflicts = {
            "riders with two outcomes": sum(len(each) > 1 for each in standing.values()),
            "said twice": sum(count > 1 for count in (*said.values(), *refused().values(), *receipts().values())),
            "offers with two rides": sum(count > 1 for count in rides_of.values()),
            "closed offers that drive": sum(r["driver_id"] in driving for r in closings),
            "orders with two ends": sum(count > 1 for count in ends_of_orders()),
            "riders given back": len(given_back(records)),
            "rides at one time": at_once(records),
        }
        return {
            **(self._promises() if self.is_firm else {}),
            "riders": len(self.riders),
            "served": sum(outcome[0]["type"] == "assignment" for outcome in standing.values()),
            "mended": sum(r.get("cause") in ("transit", "traffic") for r in records),
            "chained": sum(r.get("ride_number", 1) > 1 and r["revision"] == 1 for r in records),
            "joined": sum(
                each.get("joined_in") == r["revision"] for r in records if "stops" in r for each in r["riders"]
            ),
            **{detail: details[detail] for detail in ("declined", "unconfirmed", "moved")},
            "no_receipt": len((self.riders | self.drivers) - receipts().keys()),
            "repeats": len(service.values) - len(records),
            "overdue": sum(r["message"] == OVERDUE for r in closings),
            "lost": len(self.riders - standing.keys())
            + len(self.bad - refused().keys())
            + ends_of_orders().count(0)
            + len(unheard),
            "conflicts": {name: count for name, count in conflicts.items() if count},
            "wrongly_refused": len(refused().keys() - self.bad - self.refusable - {*self.orders.values()}),
            "closed_early": sum(
                seconds(json.loads(value)["window_end"]) > self.now(at)
                for value, at in zip(service.values, service.arrivals, strict=False)
                if value.startswith(b'{"type":"window_summary"')
            ),
            "silent_stalls": len(self.silences.found),
        }

    def _promises(self):
        """Each is kept or said to be broken, by the auditor. A rider whose ride is still ahead has not been failed."""
        records = self.service.records() + (statuses := self.service.statuses())
        try:
            confirmed, told = audit_promises([], records), {each.get("rider_id") for each in statuses}
        except AssertionError as fault:  # the other counts of a long run are still wanted
            return {"misled": str(fault) or "yes"}
        return {
            "confirmed": len(confirmed),
            "broken": sum(own[-1].get("promise_broken", False) for own in confirmed.values()),
            "never_told": len(self.riders - told),
        }


def wrongs(counts):
    names = "misled", "never_told", "lost", "conflicts", "wrongly_refused", "closed_early", "silent_stalls"
    return {name: counts[name] for name in names if counts.get(name)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=100)
    parser.add_argument("--riders", type=int, default=50_000)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--only", nargs="+", choices=FAULTS + CLUSTER_FAULTS)
    parser.add_argument("--batch", type=int, default=300, help="riders; with firm bookings, each takes a search")
    parser.add_argument("--firm", action="store_true", help="with firm bookings, looking ahead and positions")
    options, folder = parser.parse_args(), Path(tempfile.mkdtemp(prefix="mtrs-chaos-"))
    print(f"Logs are in {folder}", flush=True)
    logging.getLogger("aiokafka").setLevel(logging.CRITICAL)  # the broker is killed on purpose
    osm, gtfs = write_town(folder)
    town = build_city(osm, [gtfs], folder / "town", folder / "cache")
    with Cluster(folder, routes=2) as broker, Service(broker.start().address, folder) as service:
        chaos = Chaos(service, broker, town, options.seed, options.batch, FIRM * options.firm)
        kinds = options.only or FAULTS + CLUSTER_FAULTS
        faults = [kinds[number % len(kinds)] for number in range(options.faults)]
        chaos.random.shuffle(faults)
        for number, fault in enumerate(faults, 1):
            while len(chaos.riders) < options.riders * number / len(faults):
                chaos.feed()
            chaos.let_catch_up()
            chaos.strike(fault)
            riders = f"{len(chaos.riders)} in, {len(service.outcomes())} out"
            print(
                f"{number}/{len(faults)} {fault}: {riders}, windows after {chaos.waits_s[fault][-1]:.0f} s", flush=True
            )
        counts = chaos.reconcile()
    print(counts)
    print("Longest wait for windows, s:", {fault: round(max(waits)) for fault, waits in sorted(chaos.waits_s.items())})
    return bool(wrongs(counts) or not all(counts[name] for name in ("chained", "declined", "unconfirmed", "moved")))


if __name__ == "__main__":
    raise SystemExit(main())
