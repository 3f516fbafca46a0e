"""A wall clock for one worker, which a test can set. As on a real machine, the steady clock is not moved."""

import contextlib
import struct

_SITE = """
import mmap, struct, time
with open({path!r}, "rb") as stream:
    shared = mmap.mmap(stream.fileno(), 8, access=mmap.ACCESS_READ)
true_ns = time.time_ns
time.time_ns = lambda: true_ns() + struct.unpack_from("q", shared)[0] * 10**9
time.time = lambda: time.time_ns() / 1e9
"""


def patched(folder, code):
    """A launcher under which Python runs this code first."""
    folder.mkdir(exist_ok=True)
    (folder / "sitecustomize.py").write_text(code)
    return "env", f"PYTHONPATH={folder}"


class WallClock:
    def __init__(self, folder):
        self._offset = folder / "offset"
        self.launcher = patched(folder, _SITE.format(path=str(self._offset)))
        self._offset.write_bytes(bytes(8))

    def set(self, ahead_s):
        with self._offset.open("r+b") as stream:
            stream.write(struct.pack("q", ahead_s))

    @contextlib.contextmanager
    def stepped(self, ahead_s):
        self.set(ahead_s)
        try:
            yield
        finally:
            self.set(0)
