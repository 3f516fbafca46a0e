"""A decision or a spare seat is in the log, and an outage has kept some of it from being published."""

import asyncio
import time

import orjson
import pytest

from matcher.base.options import Options
from matcher.rules.network import Network
from matcher.window.decide import decide
from monitoring.metrics import Metrics
from streams.bookings.convert.from_matcher import write_verdict
from streams.bookings.model.log import Policy, Source
from streams.bookings.rides.removals import OVERDUE
from streams.bookings.state import State
from streams.bookings.stored import entries
from streams.bookings.stored.decisions import decision_entries, pack_verdict
from streams.kafka.cluster import clients, topics
from streams.kafka.log.clock import Clock
from streams.kafka.log.ledger import Ledger
from streams.kafka.log.outbox import Outbox
from streams.wire.events import resolve, validate
from tests.auditor.rides import seconds
from tests.support.cities import TOWN_END, rider_ids
from tests.support.line import Day, at, driver, rider
from tests.support.pilot import order
from tests.support.service import wait_until


def come_back(service, region, policy, log, published, now, outage):
    """A worker that was killed, or frozen, before the last entry of the log."""

    async def run():
        async with clients.link(service.options) as link, clients.producer(service.options) as producer:
            topic = service.options.log_topic(region)
            await topics.prepare(link, service.options, {}, [topic, service.prefix + "mtrs-clock"])
            outbox = Outbox(service.options, producer, Metrics([region]))
            sending = asyncio.create_task(outbox.run())
            ledger = Ledger(region, service.options, policy, Clock(now, 1, time.time()), link, outbox)
            for record in published:
                await producer.send_and_wait(service.prefix + "assignments", orjson.dumps(record))
            for entry in log[:-1]:
                await producer.send_and_wait(topic, entries.encode(entry))
            if outage == "frozen":
                await ledger.load()
            stored = await producer.send_and_wait(topic, last := entries.encode(log[-1]))
            if outage == "frozen":
                await ledger.take(stored.offset, stored.timestamp - 5 * 3_600_000, last)
            else:
                await ledger.load()
            await Ledger(
                region, service.options, policy, Clock(now, 1, time.time()), link, outbox
            ).load()  # and the next
            await outbox.delivered()
            sending.cancel()

    service.run(run())


@pytest.mark.parametrize("outage", ["killed", "frozen"])
def test_rides_are_not_announced_after_their_time(kafka_service, town, town_events, outage):
    service, end, options = kafka_service, seconds(TOWN_END), Options(algorithm="greedy")
    policy = Policy(town.zone.key, 3600, 3600, 86_400, None, None)
    parties = [resolve(validate(event), town.zone) for event in town_events]
    events = [entries.event_entry(each, end - 1, Source("in", 0, n, 0), "") for n, each in enumerate(parties)]
    log, state = [entries.policy_entry(policy), *events, entries.tick_entry(end)], State("town")
    for offset, entry in enumerate(log):
        state.fold(entries.read(entry), offset, 0)
    window, versions = state.due()
    verdict = write_verdict(decide(Network(town, options), window), versions, options, town.zone)
    [decision] = decision_entries(pack_verdict(verdict, town.zone), end, end, None)
    told, *untold = [
        record for record in state.fold(entries.read(decision), len(log), 0) if record["type"] == "assignment"
    ]

    come_back(service, "town", policy, [*log, decision], [told], end + 5 * 3600, outage)
    outcomes = service.await_outcomes(rider_ids(town_events))
    assert [ride for ride in service.records("assignment") if ride["riders"]] == [told]
    assert all(len(each) == 1 for each in outcomes.values())
    assert {outcomes[each["rider_id"]][0]["message"] for ride in untold for each in ride["riders"]} == {OVERDUE}
    called_off = {each["driver_id"] for each in service.records("offer_closed") if each["message"] == OVERDUE}
    assert called_off == {ride["driver_id"] for ride in untold}


@pytest.mark.parametrize("outage", ["killed", "frozen"])
@pytest.mark.parametrize(
    ("now", "was_published", "keeps_it"), [("07:45", False, True), ("08:10", True, True), ("08:10", False, False)]
)
def test_a_spare_seat_is_not_announced_after_its_time(
    kafka_service, on_line, tmp_path, outage, now, was_published, keeps_it
):
    service, day = kafka_service, Day(on_line, tmp_path, urgent=True)
    day.book(rider(), driver())
    day.hear("07:40", rider("u", door=(14, 3)))
    ride, *_, seat = day.records
    come_back(service, "x", day.state.policy, day.log, day.records[: None if was_published else -1], at(now), outage)
    outcomes = service.await_outcomes("ru")
    if keeps_it:
        assert service.records("assignment") == [ride, seat]
    else:
        _, without = service.records("assignment")
        assert (without["revision"], without["cause"], without["riders"]) == (3, "outage", ride["riders"])
        assert without["stops"][1:] == ride["stops"][1:]
        assert [(each["type"], each["message"]) for each in outcomes["u"]] == [("unserved", OVERDUE)]


def test_a_seat_that_was_first_published_in_a_later_revision_stands(kafka_service, on_line, tmp_path):
    service, day = kafka_service, Day(on_line, tmp_path, urgent=True)
    day.book(rider(), driver(seats=3))
    day.hear("07:40", rider("u", door=(14, 3)))
    day.hear("07:41", rider("v"))
    day.fold(entries.overdue_entry([], at("08:00"), [("d", "u")]))
    first, *_, last = (each for each in day.records if each["type"] == "assignment")
    come_back(service, "x", day.state.policy, day.log, [first, last], at("08:10"), "killed")
    outcomes = service.await_outcomes("ruv")
    assert service.records("assignment") == [first, last] and outcomes["v"] == [last]


@pytest.mark.parametrize("outage", ["killed", "frozen"])
@pytest.mark.parametrize("to", ["a new ride", "a spare seat"])
@pytest.mark.parametrize("is_withheld", [False, True])
def test_an_order_ends_in_a_ride_or_a_dead_letter(kafka_service, on_line, tmp_path, outage, to, is_withheld):
    service, day = kafka_service, Day(on_line, tmp_path)
    day.book(rider(), driver())
    day.hear("07:35", driver("e", home=(16, 5)) if to == "a new ride" else rider("u", door=(14, 3)))
    published = list(day.records)
    day.hear("07:40", order("e") if to == "a new ride" else order("d", rider_id="u"))
    assert "order_id" in day.records[-1]["riders"][0] | day.records[-1]["riders"][-1]

    come_back(service, "x", day.state.policy, day.log, published, at("08:10" if is_withheld else "07:41"), outage)

    def ends():
        rides = [r for r in service.records("assignment") if any("order_id" in each for each in r["riders"])]
        return [each.get("reason", "ride") for each in rides + service.records("dead_letter")]

    assert wait_until(ends, "the order's end") == [f"action: {OVERDUE}" if is_withheld else "ride"]
