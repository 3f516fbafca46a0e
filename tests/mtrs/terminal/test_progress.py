"""Long work shows bars on a terminal, and plain lines elsewhere."""

import contextlib
import os
import pty
import re
import subprocess
import sys

from mtrs.terminal import progress
from tests.support.cities import TOWN_START


def test_a_terminal_gets_a_bar_that_fills_and_data_stays_clean(town, tmp_path):
    ours, theirs = pty.openpty()
    command = [
        sys.executable,
        "-m",
        "mtrs",
        "generate",
        "--city",
        town.folder,
        "--start",
        TOWN_START,
        "--riders",
        "500",
    ]
    with (tmp_path / "out").open("wb") as out:
        process = subprocess.Popen(command, stdout=out, stderr=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    screen = b""
    with contextlib.suppress(OSError):  # the end of a terminal's output
        while block := os.read(ours, 4096):
            screen += block
    os.close(ours)
    shares = [int(share) for share in re.findall(rb"(\d+)%", screen)]
    assert process.wait() == 0 and "━" in screen.decode() and shares == sorted(shares) and len(set(shares)) > 1
    assert screen.rindex(b"\x1b[?25h") < screen.index(b"500 riders and")  # the cursor is back, and the bar gone
    assert b"\x1b" not in (tmp_path / "out").read_bytes()


def test_elsewhere_there_are_plain_lines(cli, town, monkeypatch):
    monkeypatch.setattr(progress, "LINE_EVERY_S", 0.02)
    status, _, said = cli("generate", "--city", town.folder, "--start", TOWN_START, "--riders", 100)
    assert status == 0 and re.search(r"drawing riders for 07:00: \d+%, \d+ s so far\n", said) and "\x1b" not in said
