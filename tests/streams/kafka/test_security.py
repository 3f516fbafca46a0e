"""SASL over TLS, against Apache Kafka."""

import json
import subprocess

from mtrs.commands.processes import free_port
from tests.support.broker import Kafka
from tests.support.cities import TOWN_START, rider_ids
from tests.support.service import Service

PASSWORD = "correct-horse"


def test_a_worker_logs_in_over_tls_and_never_logs_its_password(
    with_java, town, town_events, cli, tmp_path, monkeypatch
):
    key, certificate, address = tmp_path / "key.pem", tmp_path / "certificate.pem", f"127.0.0.1:{free_port()}"
    subject = ["-subj", "/CN=broker", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(
        ["openssl", "req", "-x509", "-newkey", "rsa:2048", "-nodes", "-keyout", key, "-out", certificate, *subject],
        check=True,
    )
    (store := tmp_path / "store.pem").write_text(key.read_text() + certificate.read_text())
    scrams = ("SCRAM-SHA-256", "SCRAM-SHA-512")
    settings = {"ssl.keystore.type": "PEM", "ssl.keystore.location": store}
    settings["sasl.enabled.mechanisms"] = ",".join(("PLAIN", *scrams))
    for scram in scrams:
        module = "org.apache.kafka.common.security.scram.ScramLoginModule"
        settings[f"listener.name.sasl_ssl.{scram.lower()}.sasl.jaas.config"] = f"{module} required;"
    users = [f"--add-scram={scram}=[name=mtrs,password={PASSWORD}]" for scram in scrams]
    broker = Kafka(tmp_path, settings=settings, format_flags=users)
    broker.settings["listener.security.protocol.map"] = "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,SASL_SSL:SASL_SSL"
    broker.settings["listeners"] += f",SASL_SSL://{address}"
    login = f'org.apache.kafka.common.security.plain.PlainLoginModule required user_mtrs="{PASSWORD}";'
    broker.settings["listener.name.sasl_ssl.plain.sasl.jaas.config"] = login
    (events := tmp_path / "events.json").write_text(json.dumps(town_events))
    with broker, Service(broker.start().address, tmp_path) as service:
        secure = ["--broker", address, "--topic-prefix", service.prefix, "--sasl-username", "mtrs"]
        monkeypatch.setenv("MTRS_SASL_PASSWORD", PASSWORD)
        for mechanism in ("PLAIN", *scrams):
            assert cli("send", events, *secure, "--tls-ca", certificate, "--sasl-mechanism", mechanism)[0] == 0
        wrong_password = ["--tls-ca", certificate, "--sasl-password", PASSWORD + "!"]
        for wrong, cause in (
            (["--tls"], "certificate verify failed"),
            (wrong_password, "Invalid username or password"),
        ):
            status, _, said = cli("send", events, *secure, *wrong, "--log-level", "debug")
            assert status == 3 and cause in said and PASSWORD not in said
        clock = ("--clock-start", TOWN_START, "--clock-speed", 400)
        monkeypatch.setenv("MTRS_SASL_MECHANISM", scrams[-1])
        worker = service.worker(*secure, "--tls-ca", certificate, "--city", town.folder, *clock, "--log-level", "debug")
        service.await_outcomes(rider_ids(town_events))
        assert PASSWORD not in worker.log.read_text()
