"""Java servers from Maven Central, pinned and cached."""

import fcntl
import shutil
import subprocess
import tempfile
from pathlib import Path

from mtrs.commands.table import default_cache

PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:3.8.1"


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
                Path(scratch, "pom.xml").write_text(
                    "<project><modelVersion>4.0.0</modelVersion><groupId>mtrs</groupId><artifactId>jars</artifactId>"
                    f"<version>1</version><dependencies>{''.join(row.format(*a.split(':')) for a in artifacts)}"
                    "</dependencies></project>"
                )
                goal = (
                    [f"{PLUGIN}:copy-dependencies"] if transitive else [f"{PLUGIN}:copy", f"-Dartifact={artifacts[0]}"]
                )
                subprocess.run(["mvn", "-q", "-B", *goal, "-DoutputDirectory=jars"], cwd=scratch, check=True)
                Path(scratch, "jars").rename(folder)
    return folder
