"""Check firm bookings from what was published: each is answered at once, and each promise is kept or said broken."""

from collections import defaultdict

from tests.auditor.rides import seconds

ANSWERS = ("confirmed", "unserved", "standby")


def times_of(promise):
    return tuple(seconds(promise[name]) for name in ("departure_from", "departure_to", "arrival"))


def audit_promises(events, records, span_s=900, nothing_fails=False):
    """Returns each confirmed rider's statuses, in order. If `nothing_fails`, none may be left without a ride."""
    requests = {each["id"]: each for each in events if each["type"] == "rider_request"}
    told, rides = defaultdict(dict), defaultdict(list)
    for record in records:
        if record["type"] == "booking_status" and "rider_id" in record:
            told[record["rider_id"]][record["revision"]] = record
        for rider in record["riders"] if record["type"] == "assignment" else ():
            if record["revision"] in (1, rider.get("joined_in")):
                rides[rider["rider_id"], record["ride_id"]].append(rider)
    told = {name: [own[revision] for revision in sorted(own)] for name, own in told.items()}
    for name, statuses in told.items():
        assert statuses[0]["status"] in (*ANSWERS, "cancelled"), f"{name} was first told {statuses[0]['status']}"
        assert all(len(each.get("alternatives", ())) <= 3 for each in statuses)
        _check_promise(name, requests.get(name), statuses, rides, span_s)
        if (there := told.get(name.removesuffix(":return"))) and there is not statuses:
            answers = {there[0]["status"], statuses[0]["status"]} - {"cancelled"}
            assert len(answers) <= 1, f"{name}: the two ways were told {answers}"
    confirmed = {name: own for name, own in told.items() if any("promise" in each for each in own)}
    for name, own in confirmed.items() if nothing_fails else ():
        assert own[-1]["status"] not in ("unserved", "standby", "confirmed"), f"{name} was confirmed, and has no ride"
    return confirmed


def _check_promise(name, request, statuses, rides, span_s):
    before = {}
    for status in statuses:
        is_placed_by_order = status.get("promise_broken") and status["status"] == "assigned"
        if status.get("changed") or (before.get("status") == "unserved" and not is_placed_by_order):
            before, request = {}, request if not before else None
        promise, is_broken = status.get("promise"), status.get("promise_broken", False)
        if "promise" in before:
            assert promise == before["promise"], f"{name}: the promise has changed"
            assert is_broken or not before.get("promise_broken"), f"{name}: a broken promise is whole again"
        elif promise:
            opens, closes, arrival = times_of(promise)
            assert status["status"] == "confirmed" or status.get("changed"), f"{name} was never told of the promise"
            assert opens <= closes <= opens + span_s, f"{name}: the span is too long"
            if request and not any(each.get("changed") for each in statuses):
                assert opens >= seconds(request["earliest_departure"]), f"{name}: the span opens too soon"
                assert arrival <= seconds(request["latest_arrival"]), f"{name}: the promised arrival is too late"
        if promise and not is_broken:
            _check_kept(name, status, before, rides)
        before = status


def _check_kept(name, status, before, rides):
    assert status["status"] not in ("unserved", "standby", "stranded", "waiting"), f"{name} was not told of the breach"
    if journey := status.get("journey"):
        opens, closes, arrival = times_of(status["promise"])
        assert opens <= seconds(journey["departure"]) <= closes, f"{name} sets out outside the span"
        assert seconds(journey["arrival"]) <= arrival, f"{name} arrives later than was promised"
        for first in rides[name, status["ride_id"]][:1] if before.get("ride_id") != status["ride_id"] else ():
            assert seconds(first.get("safe_arrival", first["arrival"])) <= arrival, f"{name}: the fallback is too late"
