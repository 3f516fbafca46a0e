"""Apache Kafka on loopback. `python -m tests.support.broker` runs one until Ctrl-C."""

import contextlib
import signal
import subprocess
import tempfile
from pathlib import Path

from mtrs.commands.processes import await_port, free_port, running
from tests.support import java

VERSION = "4.1.2"
# A test's broker is short-lived, so it is set to start quickly and to be quiet when idle.
JVM = ["java", "-Xms256m", "-Xmx768m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC", "-XX:-UsePerfData"]
JVM += ["-XX:+UnlockDiagnosticVMOptions", "-XX:-BytecodeVerificationRemote"]
JVM += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]


def jars():
    return java.fetch(f"org.apache.kafka:kafka_2.13:{VERSION}", "org.slf4j:slf4j-simple:1.7.36")


class Kafka(contextlib.ExitStack):
    """One KRaft node. It can be killed and started again on the same data and port."""

    def __init__(self, folder, port=None, settings=None, format_flags=(), plugins=None):
        super().__init__()
        self.folder, self.port, controller = Path(folder), port or free_port(), free_port()
        self.format_flags, self.plugins = format_flags, plugins
        self.address, self.controller = f"127.0.0.1:{self.port}", f"127.0.0.1:{controller}"
        self.settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{self.controller}",
            "controller.listener.names": "CONTROLLER",
            "listeners": f"PLAINTEXT://{self.address},CONTROLLER://{self.controller}",
            "log.dirs": self.folder / "data",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "transaction.state.log.num.partitions": 1,
            "group.initial.rebalance.delay.ms": 0,
            "group.min.session.timeout.ms": 1000,
            "broker.session.timeout.ms": 6000,
            "metadata.max.idle.interval.ms": 0,
            **(settings or {}),
        }

    def start(self):
        return self.launch().wait()

    def launch(self):
        config = self.folder / "server.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in self.settings.items()))
        classes = f"{jars()}/*" + (f":{self.plugins}" if self.plugins else "")
        jvm = [*JVM, "-cp", classes]
        if not (self.folder / "data").exists():
            setup = ["kafka.tools.StorageTool", "format", "-t", "bXRycy10ZXN0LWNsdXN0ZQ", "-c", config]
            subprocess.run([*jvm, *setup, *self.format_flags], check=True, capture_output=True)
        self.process = self.enter_context(running([*jvm, "kafka.Kafka", config], self.folder / "kafka.log"))
        self.callback(self.kill)  # nobody needs its orderly shutdown
        return self

    def wait(self):
        await_port(self.port, self.process, self.folder / "kafka.log")
        return self

    @contextlib.contextmanager
    def hung(self):
        """As a lost host is to its clients: nothing is refused, and nothing answered."""
        self.process.send_signal(signal.SIGSTOP)
        try:
            yield
        finally:
            self.process.send_signal(signal.SIGCONT)

    def kill(self):
        self.process.kill()
        self.process.wait()


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        tempfile.TemporaryDirectory() as scratch,
        Kafka(scratch, 9092) as kafka,
        contextlib.suppress(KeyboardInterrupt),
    ):
        print(f"Apache Kafka {VERSION} is at {kafka.start().address}; Ctrl-C stops it and drops its data.", flush=True)
        kafka.process.wait()
