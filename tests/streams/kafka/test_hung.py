"""One broker of three hangs, or a worker is cut off from it."""

import json
import sys

import pytest
from aiokafka import TopicPartition

from mtrs.commands.processes import running
from streams.kafka.cluster import clients, partitions
from tests.faults.chaos import Chaos, wrongs
from tests.support import ROOT
from tests.support.broker import Kafka
from tests.support.cluster import Cluster
from tests.support.service import Service, wait_until


@pytest.fixture(scope="module")
def cluster(with_java, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), routes=2) as brokers:
        yield brokers.start()


@pytest.fixture
def service(cluster, tmp_path):
    with Service(cluster.address, tmp_path) as service:
        cluster.await_in_sync(service)
        yield service


def closing(name):
    return json.dumps({"id": name, "type": "offer_closed", "driver_id": name, "message": "", "text": ""}).encode()


def consumers(service, broker):
    """`tail` and the example, each with the file that it prints to."""
    tail = [sys.executable, "-m", "mtrs", "tail", "--broker", broker, "--topic-prefix", service.prefix]
    example = [sys.executable, ROOT / "examples" / "notify.py", broker, service.prefix + "assignments"]
    for name, command in (("tail", tail), ("example", example)):
        service.enter_context(running(command, service.folder / name))
        yield service.folder / name


def await_printed(outputs, name):
    wait_until(lambda: all(f'"{name}"' in each.read_text() for each in outputs), f"{name}; see {outputs}", 60)


def test_commands_and_consumers_go_on_while_a_leader_hangs(cluster, service, cli, town_events, tmp_path):
    (path := tmp_path / "events.json").write_text(json.dumps(town_events[:1]))
    outputs, where = list(consumers(service, cluster.address)), TopicPartition(service.prefix + "assignments", 0)
    service.write("assignments", closing("before"))
    await_printed(outputs, "before")
    with cluster.leader(service, where.topic).hung():
        ran = [cli("send", *service.flags, path) for _ in range(6)]
        assert [said for status, _, said in ran if status] == []
        assert cli("send", *service.flags, "--topic-prefix", f"{service.prefix}new-", path)[0] == 0
        assert [each.value for each in service.read("assignments")] == [closing("before")]
        service.write("assignments", closing("after"))
        await_printed(outputs, "after")
    assert all(each.read_text().count('"before"') == each.read_text().count('"after"') for each in outputs)


def test_a_read_that_meets_its_leaders_hanging_is_answered_by_the_next(cluster, service):
    where = TopicPartition(service.prefix + "assignments", 0)
    service.write("assignments", b"1")
    leader = cluster.leader(service, where.topic)

    async def read(options):
        async with clients.link(options) as link:
            assert [each.value async for each in partitions.read(link, where, 0)] == [b"1"]
            with leader.hung():
                return [each.value async for each in partitions.read(link, where, 0, 1)]

    assert service.run(read(service.options)) == [b"1"]


def test_consumers_that_knew_of_one_broker_only_find_the_others(with_java, tmp_path):
    """Kafka lists only the brokers that are up, and a client that has lost all of those must go back to its own list.

    Two single nodes stand for the broker that it knew and for those that came back, with the same records.
    """
    for name in "ab":
        (tmp_path / name).mkdir()
    with Kafka(tmp_path / "a") as known, Kafka(tmp_path / "b") as back, Service(known.start().address, tmp_path) as old:
        old.write("assignments", closing("before"))
        await_printed(outputs := list(consumers(old, f"{known.address},{back.address}")), "before")
        with Service(back.start().address, tmp_path, prefix=old.prefix) as new:
            new.write("assignments", closing("before"), closing("after"))
            known.kill()
            await_printed(outputs, "after")


@pytest.mark.parametrize("fault", ["hang_leader", "cut_from_one"])
def test_windows_come_again(cluster, service, town, fault):
    chaos = Chaos(service, cluster, town, seed=1, riders_a_batch=60)
    chaos.template = [event for event in chaos.template if event["earliest_departure"] < "2025-03-12T07:55"]
    chaos.strike(fault)
    assert not wrongs(counts := chaos.reconcile()), counts
