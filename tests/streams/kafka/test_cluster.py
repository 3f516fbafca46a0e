"""Three brokers with ACLs and a policy on topics."""

import json
import re

import pytest

from tests.faults.chaos import Chaos, wrongs
from tests.support import ROOT
from tests.support.cities import PORTO_START, TOWN_START, demand, rider_ids
from tests.support.cluster import Cluster
from tests.support.service import Service, new_prefix, wait_until

MANUAL = (ROOT / "docs" / "kafka.md").read_text()
INTERNAL = {"retention_ms": -1, "retention_bytes": -1, "message_timestamp_type": "LogAppendTime"}
UNCLEAN = "unclean.leader.election.enable"


def documented(command, region="town"):
    """The rights that the manual's table gives a command."""
    rows = re.findall(rf"^\| `{command}` \| ([\w, ]+) \| (topic|group)s? ([^|]+) \|", MANUAL, re.MULTILINE)
    return [
        (operation, kind, name.replace("REGION", region))
        for operations, kind, names in rows
        for operation in operations.split(", ")
        for name in re.findall("`(.+?)`", names)
    ]


def essential_rights():
    optional = ("receipts", "booking-status")
    return [right for right in documented("serve") if right[0] in ("Read", "Write") and right[2] not in optional]


@pytest.fixture(scope="module")
def cluster(with_java, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster"), {UNCLEAN: "true"}) as brokers:
        yield brokers.start()


@pytest.fixture
def service(cluster, tmp_path):
    with Service(cluster.address, tmp_path) as service:
        yield service


@pytest.fixture
def serve(cli, service, town):
    return lambda *flags: cli("serve", *service.flags, *flags, "--city", town.folder, "--port", 0)


def test_porto_from_every_kind_of_producer_under_the_least_rights(
    cluster, service, porto, porto_auditor, cli, tmp_path
):
    for user, command in (("worker", "serve"), ("sender", "send"), ("reader", "tail"), ("reader", "board")):
        cluster.grant(service, user, documented(command, "porto"))
    events = demand(porto, PORTO_START, 150)
    plain, framed, transactional, aborted, *compressed = (events[at::7] for at in range(7))
    (path := tmp_path / "events.json").write_text(json.dumps(plain))
    assert cli("send", *service.flags, *cluster.login("sender"), path)[0] == 0
    with service.producer() as producer:
        service.run(service.produce(producer, framed, b"\0\0\0\0\1"))
    service.transact(
        *(
            each
            for pair in zip(transactional, aborted, strict=False)
            for each in (([pair[0]], True), ([pair[1]], False))
        )
    )
    service.transact((transactional[len(aborted) :], True))
    for codec, some in zip(("lz4", "snappy", "zstd"), compressed, strict=True):
        with service.producer(compression_type=codec) as producer:
            service.run(service.produce(producer, some))
    committed = [event for event in events if event not in aborted]
    clock = ("--clock-start", "2024-09-11T07:10:00", "--clock-speed", 60)
    worker = service.worker(*cluster.login("worker"), "--city", f"porto={porto.folder}", *clock, advises=True)
    outcomes = service.await_outcomes(rider_ids(committed))
    served = sum(outcome["type"] == "assignment" for [outcome] in outcomes.values())
    wait_until(lambda: sum(each["served"] for each in service.records("window_summary")) == served, "the last summary")
    records = service.records()
    wait_until(lambda: len({receipt["id"] for _, receipt in service.receipts}) == len(committed), "the receipts")
    assert outcomes.keys() == set(rider_ids(committed)) and rider_ids(aborted) and served > 90
    assert not {each.get("driver_id") for each in records} & {event["id"] for event in aborted}
    porto_auditor.audit(committed, records)
    assert cli("tail", *service.flags, *cluster.login("reader"), "--count", len(records))[:2] == (0, records)
    board = service.board(*cluster.login("reader"), "--city", f"porto={porto.folder}").ready()
    for name, [outcome] in outcomes.items():
        assert json.loads(board.get(f"/v1/regions/porto/riders/{name}"))["ride_id"] == outcome.get("ride_id")
    assert not board.get(f"/v1/regions/porto/riders/{rider_ids(aborted)[0]}")
    wait_until(lambda: not service.read("mtrs-log-porto", 0, 1), "the log to be trimmed")
    assert worker.ready().metric("mtrs_topic_warnings") == 0 and not service.records("dead_letter")
    for topic in ("assignments", "mtrs-log-porto"):
        assert {"min.insync.replicas": "2", UNCLEAN: "false"}.items() <= service.config(topic).items()


def test_a_worker_names_each_right_that_it_lacks(cluster, service, serve):
    rights, login = documented("serve"), cluster.login("worker")
    for operation, kind, name in [right for right in rights if right[0] == "Create" and "mtrs-" in right[2]]:
        cluster.grant(service, "worker", [right for right in rights if right != (operation, kind, name)])
        cluster.revoke(service, "worker", [(operation, kind, name)])
        status, _, said = serve(*login)
        assert status == 3 and f"cannot create the topic {service.prefix}{name}" in said and "Grant Create" in said
        service.admin(
            lambda client: client.delete_topics([service.prefix + "mtrs-clock", service.prefix + "mtrs-log-town"])
        )
    cluster.grant(service, "worker", rights)
    essential = essential_rights()
    for operation, kind, name in essential:
        cluster.revoke(service, "worker", [(operation, kind, name)])
        status, _, said = serve(*login)
        assert status == 3 and f"lacks {operation} on the {kind} {service.prefix}{name}." in said
        cluster.grant(service, "worker", [(operation, kind, name)])
    assert len(essential) == 10


def test_a_worker_warns_of_rights_that_it_can_do_without_and_tells_of_one_taken_away(cluster, service, town):
    service.create("mtrs-log-town", 3, retention_ms=60_000, message_timestamp_type="LogAppendTime")
    service.create("mtrs-clock", 3, **INTERNAL)
    cluster.grant(service, "worker", essential_rights())
    flags = (*cluster.login("worker"), "--city", town.folder, "--algorithm", "greedy", "--no-quotes")
    worker = service.worker(*flags, advises=True).ready()
    said, log = worker.log.read_text(), service.options.log_topic("town")
    assert f"grant Delete on the topic {log}" in said and worker.metric("mtrs_topic_warnings") == 7
    assert f"no receipts are sent; grant Write on the topic {service.prefix}receipts" in said
    assert f"no statuses are sent; grant Write on the topic {service.prefix}booking-status" in said
    assert re.search(f"grant DescribeConfigs on the topic {log}.*retention.ms=-1", said)
    cluster.revoke(service, "worker", [("Read", "topic", "driver-offers")])
    worker.stalled("rights", f"{service.prefix}driver-offers")
    cluster.grant(service, "worker", [("Read", "topic", "driver-offers")])
    assert not worker.ready().metric("mtrs_restarts_total")


def test_send_and_tail_need_only_their_own_topic(cluster, service, cli, town_events, tmp_path):
    (path := tmp_path / "events.json").write_text(json.dumps(town_events[:3]))
    send = ("send", *service.flags, *cluster.login("sender"), path)
    tail = ("tail", *service.flags, *cluster.login("reader"), "--topic", "rider-requests", "--count", 3)
    for user, command, right, other in (("sender", send, "Write", "Read"), ("reader", tail, "Read", "Write")):
        for granted in (None, other):  # unseen, then seen but forbidden
            cluster.grant(service, user, [(granted, "topic", "rider-requests")] if granted else [])
            status, _, said = cli(*command)
            assert status == 3 and f"lacks {right} on the topic {service.prefix}rider-requests" in said
        cluster.grant(service, user, [(right, "topic", "rider-requests")])
        cluster.revoke(service, user, [(other, "topic", "rider-requests")])
        status, records, _ = cli(*command)
        assert status == 0
    assert records == town_events[:3]


def test_topics_of_an_earlier_release_start_with_a_warning_and_its_cure(service, town):
    service.configure("assignments", min_insync_replicas=1)
    service.create("mtrs-log-town", 3, **INTERNAL)
    service.configure("mtrs-log-town", segment_bytes=32 << 20)
    service.create("mtrs-clock", 1, **INTERNAL)
    worker = service.worker("--city", town.folder, "--algorithm", "greedy").ready()
    said, log = worker.log.read_text(), service.options.log_topic("town")
    assert f"--entity-name {log} --add-config min.insync.replicas=2" in said
    assert f"--entity-name {log} --add-config {UNCLEAN}=false" in said
    assert "mtrs-clock has a replication factor of 1 on 3 brokers" in said
    assert worker.metric("mtrs_topic_warnings") == 4


def test_a_log_that_asks_for_unclean_elections_is_refused(service, serve):
    service.create("mtrs-log-town", 3, unclean_leader_election_enable="true", **INTERNAL)
    status, _, said = serve()
    assert status == 2 and f"set {UNCLEAN}=false" in said


def test_policies_are_met_by_asking_for_less_or_quoted(cluster, town, cli, tmp_path):
    with Service(cluster.address, tmp_path, prefix=f"fixed{new_prefix()}") as service:
        service.worker("--city", town.folder, "--algorithm", "greedy").ready()
        assert service.config("mtrs-log-town", chosen_only=True).keys() == {
            *(key.replace("_", ".") for key in INTERNAL),
            *("cleanup.policy", "min.insync.replicas", "segment.ms"),
        }
    flags = ("--broker", cluster.address, "--topic-prefix", "finite", "--city", town.folder, "--port", 0)
    status, _, said = cli("serve", *flags)
    assert status == 3 and "ask the platform team" in said and "kafka-topics.sh --create --topic finitemtrs-" in said


def test_losing_a_logs_leader_and_its_disk_loses_nothing(cluster, service, town):
    chaos = Chaos(service, cluster, town, seed=1, riders_a_batch=60)
    chaos.template = [event for event in chaos.template if event["earliest_departure"] < "2025-03-12T07:55"]
    chaos.strike("lose_leader_and_disk")
    counts = chaos.reconcile()
    assert not wrongs(counts), counts


def test_too_few_replicas_in_sync(cluster, service, town):
    service.create("mtrs-log-town", 3, min_insync_replicas=3, **INTERNAL)
    worker = service.worker("--city", town.folder, "--clock-start", TOWN_START, "--stall-after", 2).ready()
    cluster.nodes[0].kill()
    worker.stalled("topic", "2 of the 3 replicas in sync")
    cluster.nodes[0].start()
    worker.ready()
