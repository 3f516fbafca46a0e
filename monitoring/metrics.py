"""The service's metrics. Every label takes its values from the operator's settings or from a fixed list."""

import contextlib
from collections.abc import Container, Iterable, Mapping
from typing import Any, Literal, get_args

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector, disable_created_metrics

OUTCOMES = (
    "served",
    "unroutable",
    "too_late",
    "no_timetable",
    "no_time_saving",
    "no_driver",
    "outcompeted",
    "cancelled",
)
FAILURES = ("router", "city", "solver", "late")
CAUSES = ("cancellation", "transit", "traffic", "no_show", "joined", "outage")
StallCause = Literal["starting", "broker", "rights", "topic", "group", "transaction", "input", "log", "decision"]
_QUICK = (0.01, 0.03, 0.1, 0.3, 1, 3)
_LATE = (0, 60, 120, 300, 600, 1200)
_SECONDS = (0.01, 0.05, 0.25, 1, 2.5, 5, 10, 20, 40, 70, 150, 300, 600)


class Metrics:
    def __init__(self, regions: Iterable[str]) -> None:
        disable_created_metrics()
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self._of_owner: list[Gauge] = []

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"mtrs_{name}", text, ("region", *labels), registry=registry)

        def histogram(name: str, text: str, buckets: Iterable[float], *labels: str) -> Histogram:
            return Histogram(f"mtrs_{name}", text, ("region", *labels), buckets=list(buckets), registry=registry)

        def gauge(name: str, text: str) -> Gauge:
            self._of_owner.append(Gauge(f"mtrs_{name}", text, ("region",), registry=registry))
            return self._of_owner[-1]

        self.events = counter("events_total", "Well-formed events taken in.", "type")
        self.dead_letters = Counter("mtrs_dead_letters_total", "Input records refused.", registry=registry)
        self.lag = Gauge("mtrs_consumer_lag_records", "Input records not yet taken in.", ("topic",), registry=registry)
        self._stalled = Gauge("mtrs_stalled", "1 while the worker cannot go on.", ("cause",), registry=registry)
        self.restarts = Counter("mtrs_restarts_total", "Fresh starts, when it could not go on.", registry=registry)
        self.skew = Gauge("mtrs_clock_skew_seconds", "How far this machine is ahead of Kafka.", registry=registry)
        self.topic_warnings = Gauge("mtrs_topic_warnings", "Unsafe topic settings found at start.", registry=registry)
        self.outcomes = counter("outcomes_total", "Requests served, or unserved by reason.", "outcome")
        self.drivers = counter("drivers_used_total", "Drivers given a ride.", "kind")
        self.windows = counter("windows_total", "Windows decided.", "status")
        self.failures = counter(
            "decision_failures_total", "Failed tries at a decision: router, city, solver or late.", "cause"
        )
        self.time_saved = counter("time_saved_seconds_total", "Riders' time saved against transit alone.")
        self.time_lost = counter("time_lost_seconds_total", "Time lost against transit, in windows that lose in all.")
        self.distance_added = counter("distance_added_meters_total", "Incurred distance of rides that add driving.")
        self.distance_saved = counter("distance_saved_meters_total", "Distance saved by rides that shorten a way.")
        self.occupancy = histogram("ride_occupancy_seats", "Seats taken in a ride.", (1, 2, 3, 4, 6, 8))
        self.decision_time = histogram("decision_duration_seconds", "Time to decide a window.", _SECONDS)
        self.phase_time = histogram("phase_duration_seconds", "Time in each phase of a decision.", _SECONDS, "phase")
        self.router_latency = histogram(
            "router_table_duration_seconds", "Time to get a block of a road table.", _SECONDS
        )
        self.revisions = counter("revisions_total", "Revisions of announced rides.", "cause")
        self._reassigned = counter(
            "reassignments_total", "Rides declined or unconfirmed, and riders moved by order.", "detail"
        )
        self.stranded = counter("stranded_riders_total", "Riders who lost a ride: a car found, a seat or none.", "car")
        self.urgent = counter("urgent_riders_total", "Riders tried at once: a car found, a spare seat or none.", "car")
        self._receipts = counter("receipts_total", "Receipts: possible, impossible or unchecked.", "result")
        self.positions = counter("positions_total", "Fixes of vehicles, by what became of them.", "fate")
        self.receipts_lost = counter("receipts_lost_total", "Receipts that Kafka did not take.")
        self._quotes = Counter("mtrs_quotes_total", "Quotes, by HTTP status.", ("status",), registry=registry)
        self._quote_time = Histogram(
            "mtrs_quote_duration_seconds", "Time to give a quote.", buckets=_QUICK, registry=registry
        )
        self.mend_time = histogram("mend_duration_seconds", "From a change to its last repair.", _SECONDS)
        self.answer_time = histogram(
            "answer_duration_seconds", "From a firm booking to its answer.", (0.1, 0.3, 1, 2, 5, 10, 60)
        )
        self._promises = counter("promises_total", "Firm bookings: confirmed, standby, refused, broken.", "result")
        self._driving = counter(
            "driving_seconds_total", "Time of the drives that were reported: real or planned.", "time"
        )
        self._pickups = histogram("pickup_late_seconds", "Lateness of pickups, against their last revision.", _LATE)
        self._dropoffs = counter("dropoffs_total", "Riders who were reported set down: on_time or late.", "result")
        self._vehicle_time = counter(
            "vehicle_seconds_total", "Time between reported stops: revenue or empty.", "running"
        )
        self._vehicle_distance = counter(
            "vehicle_meters_total", "Distance between reported stops: revenue or empty.", "running"
        )
        self._passenger_distance = counter(
            "passenger_meters_total", "Distance ridden by people between reported stops."
        )
        self._readings = counter("realtime_readings_total", "Readings of a realtime feed.", "feed", "result")
        self._updates = counter(
            "realtime_updates_total", "Trip updates and alerts, by what became of them.", "feed", "fate"
        )
        self._in_use = Gauge(
            "mtrs_realtime_in_use",
            "0 while a feed has fallen back to its timetable.",
            ("region", "feed"),
            registry=registry,
        )
        self.open_requests = gauge("open_requests", "Requests that await a decision.")
        self.open_offers = gauge("open_offers", "Offers that are neither used nor lapsed.")
        self._waiting_again = gauge(
            "stranded_requests", "Riders who have lost a ride, and have no other or answer yet."
        )
        self._requests = Gauge(
            "mtrs_requests",
            "All requests since the log began, each once, by how it now stands.",
            ("region", "outcome"),
            registry=registry,
        )
        self.gap = gauge("gap_ratio", "Proven gap of the last window's whole plan; NaN where there is no bound.")
        self.last_decision = gauge(
            "last_decision_timestamp_seconds", "When a window was last decided by any worker, or else the log began."
        )
        self.log_lost = gauge("log_lost_timestamp_seconds", "When the region's log was last found lost; else 0.")
        self.window = gauge("window_seconds", "Real time between decisions.")
        self.timetable_left = gauge("timetable_remaining_seconds", "Until the first feed ends.")
        for status in (200, 400, 401, 413, 429, 503):
            self._quotes.labels(status)
        for region in regions:  # a counter that appears only with its first count hides that count from rate()
            for metric, values in (
                (
                    self.events,
                    ("rider_request", "driver_offer", "cancellation", "ride_progress", "ride_reply", "dispatch_order"),
                ),
                (self._reassigned, ("declined", "unconfirmed", "moved")),
                (self.revisions, CAUSES),
                (self.positions, ("used", "stale", "jump", "repeat", "future")),
                (self.stranded, ("found", "seat", "none")),
                (self.urgent, ("found", "seat", "none")),
                (self._receipts, ("possible", "impossible", "unchecked")),
                (self._promises, ("confirmed", "standby", "refused", "broken")),
                (self._driving, ("real", "planned")),
                (self._dropoffs, ("on_time", "late")),
                (self._vehicle_time, ("revenue", "empty")),
                (self._vehicle_distance, ("revenue", "empty")),
                (self.outcomes, OUTCOMES),
                (self.drivers, ("personal", "designated")),
                (self.windows, ("optimal", "feasible")),
                (self.failures, FAILURES),
            ):
                for value in values:
                    metric.labels(region, value)
            for plain in (
                self.time_saved,
                self.time_lost,
                self.distance_added,
                self.distance_saved,
                self.occupancy,
                self.decision_time,
                self.mend_time,
                self.answer_time,
                self.router_latency,
                self.receipts_lost,
                self._pickups,
                self._passenger_distance,
            ):
                plain.labels(region)

    def release(self, region: str) -> None:
        """Only the worker that holds a region reports its gauges."""
        for gauge in self._of_owner:
            with contextlib.suppress(KeyError):
                gauge.remove(region)
        for outcome in (*OUTCOMES, "no_show"):
            with contextlib.suppress(KeyError):
                self._requests.remove(region, outcome)

    def read_realtime(self, region: str, feed: str, is_usable: bool, is_in_use: bool) -> None:
        self._readings.labels(region, feed, "usable" if is_usable else "unusable").inc()
        self._in_use.labels(region, feed).set(is_in_use)

    def count_updates(self, region: str, fates: Mapping[str, Mapping[str, int]]) -> None:
        for feed, counts in fates.items():
            for fate, count in counts.items():
                self._updates.labels(region, feed, fate).inc(count)

    def count_quote(self, status: int, seconds: float) -> None:
        self._quotes.labels(status).inc()
        if status == 200:
            self._quote_time.observe(seconds)

    def set_stalled(self, causes: Container[str]) -> None:
        for cause in get_args(StallCause):
            self._stalled.labels(cause).set(cause in causes)

    def set_open(self, region: str, requests: int, offers: int) -> None:
        self.open_requests.labels(region).set(requests)
        self.open_offers.labels(region).set(offers)

    def set_outcomes(self, region: str, outcomes: Mapping[str, int], stranded: int) -> None:
        """These counts are part of a region's state, so a restart or another worker goes on from them."""
        self._waiting_again.labels(region).set(stranded)
        for outcome in (*OUTCOMES, "no_show"):
            self._requests.labels(region, outcome).set(outcomes.get(outcome, 0))

    def _measure(self, region: str, figures: Mapping[str, Any]) -> None:
        for time in ("real", "planned"):
            self._driving.labels(region, time).inc(figures.get(f"{time}_s", 0))
        for late_s in figures.get("pickups_late_s", ()):
            self._pickups.labels(region).observe(late_s)
        for is_on_time in figures.get("on_time", ()):
            self._dropoffs.labels(region, "on_time" if is_on_time else "late").inc()
        aboard, seconds, metres = figures.get("way", (0, 0, 0))
        self._vehicle_time.labels(region, "revenue" if aboard else "empty").inc(seconds)
        self._vehicle_distance.labels(region, "revenue" if aboard else "empty").inc(metres)
        self._passenger_distance.labels(region).inc(aboard * metres)

    def count(self, record: Mapping[str, Any]) -> None:
        """Count what the state machine said."""
        region = record.get("region")
        match record["type"]:
            case "dead_letter":
                self.dead_letters.inc()
            case "unserved":
                self.outcomes.labels(region, record["reason"]).inc()
            case "offer_closed":
                self.distance_added.labels(region).inc(record.get("incurred_distance_m", 0))
            case "receipt":
                result = "possible" if record["possible"] else "impossible"
                self._receipts.labels(region, result if record["checked"] else "unchecked").inc()
            case "measurement" if "promise" in record:
                self._promises.labels(region, record["promise"]).inc()
            case "measurement":
                self._measure(record["region"], record)
            case "assignment" if record["revision"] > 1:
                self.revisions.labels(region, record.get("cause", "cancellation")).inc()
                if "detail" in record:
                    self._reassigned.labels(region, record["detail"]).inc()
                joined = [each for each in record["riders"] if each.get("joined_in") == record["revision"]]
                self.outcomes.labels(region, "served").inc(sum("moved_from" not in each for each in joined))
            case "assignment":
                self.outcomes.labels(region, "served").inc(sum("moved_from" not in each for each in record["riders"]))
                self.drivers.labels(region, record["kind"]).inc(record.get("ride_number", 1) == 1)
                self.occupancy.labels(region).observe(sum(rider["seats"] for rider in record["riders"]))
                distance_m = record["incurred_distance_m"]
                (self.distance_added if distance_m > 0 else self.distance_saved).labels(region).inc(abs(distance_m))
            case "window_summary":
                self.windows.labels(region, record["status"]).inc()
                saved_s = record["time_saved_s"]
                (self.time_saved if saved_s >= 0 else self.time_lost).labels(region).inc(abs(saved_s))
                gap = record.get("look_ahead", record)["gap"]
                self.gap.labels(region).set(float("nan") if gap is None else gap)
                self.decision_time.labels(region).observe(record["elapsed_s"])
                for phase, seconds in record["phases_s"].items():
                    self.phase_time.labels(region, phase).observe(seconds)
