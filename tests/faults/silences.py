"""Watch for the worst outage: a region has no window, while every worker says that it is ready."""

import contextlib
import json
import threading
import time


class Silences(contextlib.AbstractContextManager):
    def __init__(self, service, regions, workers, patience_s):
        self.found, self._is_over = set(), threading.Event()
        threading.Thread(target=self._watch, args=(service, regions, workers, patience_s), daemon=True).start()

    def __exit__(self, *_):
        self._is_over.set()

    def _watch(self, service, regions, workers, patience_s):
        last, ends, seen = dict.fromkeys(regions, time.monotonic()), dict.fromkeys(regions, ""), 0
        while not self._is_over.wait(0.5):
            for value in (news := service.values[seen:]):
                if value.startswith(b'{"type":"window_summary"'):
                    summary = json.loads(value)
                    if summary["window_end"] > ends[region := summary["region"]]:
                        last[region], ends[region] = time.monotonic(), summary["window_end"]
            seen += len(news)
            overdue = [region for region in regions if time.monotonic() > last[region] + patience_s]
            if overdue and all(worker.get("/readyz") for worker in workers()):
                self.found.update((region, ends[region]) for region in overdue)
