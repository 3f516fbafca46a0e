"""Three brokers on loopback, as a company runs them: logins, ACLs, and a policy on new topics."""

import contextlib
import subprocess
import uuid

from aiokafka.protocol.admin import CreateAclsRequest, DeleteAclsRequest

from mtrs.commands.processes import free_port
from streams.kafka.cluster.metadata import describe
from tests.support.broker import Kafka, jars
from tests.support.route import Route
from tests.support.service import wait_until

USERS, PASSWORD = ("worker", "sender", "reader"), "correct-horse"
_OPERATIONS = {"Read": 3, "Write": 4, "Create": 5, "Delete": 6, "Describe": 8, "DescribeConfigs": 10}
_RESOURCES, _LITERAL, _ALLOW = {"topic": 2, "group": 3}, 3, 3

# Every topic is held to Confluent Cloud's least segment; words in a topic's name bring on stricter rules.
_POLICY = """
import java.util.Map;
import org.apache.kafka.common.errors.PolicyViolationException;

public class Policy implements org.apache.kafka.server.policy.CreateTopicPolicy {
    public void validate(RequestMetadata request) {
        Map<String, String> set = request.configs();
        if (Long.parseLong(set.getOrDefault("segment.bytes", "52428800")) < 52428800)
            throw new PolicyViolationException("segment.bytes must be at least 52428800");
        if (request.topic().contains("fixed") && (set.containsKey("segment.bytes") || set.containsKey(UNCLEAN)))
            throw new PolicyViolationException("that setting is not editable");
        if (request.topic().contains("finite") && "-1".equals(set.get("retention.ms")))
            throw new PolicyViolationException("retention.ms must be finite; ask the platform team");
    }
    static final String UNCLEAN = "unclean.leader.election.enable";
    public void configure(Map<String, ?> settings) {}
    public void close() {}
}
"""


class Cluster(contextlib.ExitStack):
    """Anyone may do anything at `address`. At `guarded`, users log in and have only what they are granted.

    Each of its `routes` is a network of its own to the brokers, which can be cut.
    """

    def __init__(self, folder, settings=None, routes=0):
        super().__init__()
        (folder / "Policy.java").write_text(_POLICY)
        subprocess.run(["javac", "-proc:none", "-cp", f"{jars()}/*", folder / "Policy.java"], check=True)
        self.nodes, guarded = [], []
        for number in (1, 2, 3):
            (home := folder / f"broker-{number}").mkdir()
            self.nodes.append(self.enter_context(Kafka(home, plugins=folder)))
            guarded.append(f"127.0.0.1:{free_port()}")
        self.address, self.guarded = ",".join(node.address for node in self.nodes), ",".join(guarded)
        voters = ",".join(f"{number}@{node.controller}" for number, node in enumerate(self.nodes, 1))
        protocols = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT"
        logins = "".join(f' user_{user}="{PASSWORD}"' for user in USERS)
        self.routes = [self.enter_context(Route(len(self.nodes))) for _ in range(routes)]
        protocols += "".join(f",ROUTE{at}:PLAINTEXT" for at in range(routes))
        for number, node in enumerate(self.nodes, 1):
            listeners = advertised = f"{node.settings['listeners']},SASL_PLAINTEXT://{guarded[number - 1]}"
            for at, route in enumerate(self.routes):
                listeners += f",ROUTE{at}://127.0.0.1:{route.far_ports[number - 1]}"
                advertised += f",ROUTE{at}://127.0.0.1:{route.near_ports[number - 1]}"
            node.settings |= {
                "node.id": number,
                "broker.heartbeat.interval.ms": 500,
                "controller.quorum.voters": voters,
                "listeners": listeners,
                "advertised.listeners": advertised,
                "listener.security.protocol.map": protocols,
                "sasl.enabled.mechanisms": "PLAIN",
                "listener.name.sasl_plaintext.plain.sasl.jaas.config": (
                    f"org.apache.kafka.common.security.plain.PlainLoginModule required{logins};"
                ),
                "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
                "super.users": "User:ANONYMOUS",
                "create.topic.policy.class.name": "Policy",
                "auto.create.topics.enable": "false",
                "offsets.topic.replication.factor": 3,
                "transaction.state.log.replication.factor": 3,
                "transaction.state.log.min.isr": 2,
                **(settings or {}),
            }

    def start(self):
        for node in [node.launch() for node in self.nodes]:
            node.wait()
        return self

    def kill(self):
        for node in self.nodes:
            node.kill()

    def login(self, user):
        return ["--broker", self.guarded, "--sasl-username", user, "--sasl-password", PASSWORD]

    def _partitions(self, service, *beginnings):
        """Of the topics whose names begin so."""
        with contextlib.suppress(Exception):  # the broker that is asked may be down
            topics = service.admin(lambda client: client.describe_topics())
            return [each for topic in topics if topic["topic"].startswith(beginnings) for each in topic["partitions"]]

    def leader(self, service, topic):
        def number():
            [partition] = service.linked(lambda link: describe(link, [topic])).topics[topic].partitions
            return max(partition.leader, 0)

        return self.nodes[wait_until(number, "a leader") - 1]

    def await_in_sync(self, service):
        """Not other tests' topics: one with a single replica does not come back from a lost disk."""

        def in_sync():
            found = self._partitions(service, service.prefix, "__")
            return found and all(len(each["isr"]) == len(each["replicas"]) for each in found)

        wait_until(in_sync, "all replicas to be in sync")

    def grant(self, service, user, rights, request=CreateAclsRequest):
        """`rights` are (operation, "topic" or "group", name without the prefix)."""

        async def send(link):
            for operation, kind, name in rights:
                rule = (_RESOURCES[kind], service.prefix + name, _LITERAL, f"User:{user}", "*", _OPERATIONS[operation])
                assert (await link.ask(request(*rule, _ALLOW))).to_object().popitem()[1][0]["error_code"] == 0

        service.linked(send)
        # Brokers apply the metadata log in order, so one that knows a later topic knows the rules.
        service.create(f"fence-{uuid.uuid4().hex}", 3)

    def revoke(self, service, user, rights):
        self.grant(service, user, rights, DeleteAclsRequest)
