"""Java servers from Maven Central, pinned and cached."""

import fcntl
import json
import shutil
import subprocess
import tempfile
from pathlib import Path

from routing.base.folder import default_cache

PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"
VALIDATOR = "org.mobilitydata.gtfs-validator:gtfs-validator-main:7.1.0"


def available():
    return bool(shutil.which("javac") and shutil.which("mvn"))


def fetch(*artifacts, transitive=True):
    """A folder with the jars of these group:artifact:version coordinates."""
    folder = default_cache() / "maven" / artifacts[0].replace(":", "-")
    folder.parent.mkdir(parents=True, exist_ok=True)
    with (folder.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.exists():
            with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
                row = "<dependency><groupId>{}</groupId><artifactId>{}</artifactId><version>{}</version></dependency>"
                rows = "".join(row.format(*each.split(":")) for each in artifacts if transitive)
                Path(scratch, "pom.xml").write_text(
                    "<project><modelVersion>4.0.0</modelVersion><groupId>mtrs</groupId><artifactId>jars</artifactId>"
                    f"<version>1</version><dependencies>{rows}</dependencies></project>"
                )
                goal = (
                    [f"{PLUGIN}:copy-dependencies"] if transitive else [f"{PLUGIN}:copy", f"-Dartifact={artifacts[0]}"]
                )
                subprocess.run(["mvn", "-q", "-B", *goal, "-DoutputDirectory=jars"], cwd=scratch, check=True)
                Path(scratch, "jars").rename(folder)
    return folder


def gtfs_notices(feed):
    """What MobilityData's validator says of a feed: each notice's code, with its severity."""
    jars, launcher = fetch(VALIDATOR) / "*", Path(__file__).with_name("Validate.java")
    with tempfile.TemporaryDirectory() as out:
        subprocess.run(["java", "-cp", jars, launcher, feed, out], check=True, capture_output=True)
        report, faults = (json.loads(Path(out, f"{name}.json").read_text()) for name in ("report", "system_errors"))
    assert not faults["notices"]
    return {each["code"]: each["severity"] for each in report["notices"]}
