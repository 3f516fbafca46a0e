"""What the road servers share: a careful HTTP client for routingpy, and tables cut to the size a server accepts."""

import re
import threading
import time
from collections.abc import Callable
from typing import Any
from urllib.parse import urlsplit

import numpy as np
import requests
from routingpy.client_base import BaseClient

from routing.errors import BackendError
from routing.jit import Array
from routing.roads import RoadTable

ATTEMPTS = 4
FIRST_PAUSE_S = 0.25
TILE_SIDES = (500, 250, 100, 50, 25, 12, 5, 2, 1)

_EXPONENT = re.compile(r"\d(?:\.\d+)?e-\d+")


class Refusal(BackendError):
    """An answer of 400 to 499. Its body may quote coordinates or a key, so it stays out of the message."""

    def __init__(self, server: str, status: int, body: str) -> None:
        hint = "; check the API key" if status in (401, 403) else ""
        super().__init__(f"the router at {server} refused a request with HTTP {status}{hint}")
        self.status, self.body = status, body

    @property
    def too_large(self) -> bool:
        return self.status in (413, 414, 431) or bool(
            re.search(r"too ?(big|many|large|long)", self.body, re.IGNORECASE)
        )


class Client(BaseClient):
    """routingpy's own client retries only 503 and 429, and lets out errors that quote the whole URL."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.server = urlsplit(self.base_url).netloc.rpartition("@")[2]
        self._local = threading.local()

    def _request(self, url: str, get_params: Any = (), post_params: Any = None, dry_run: Any = None) -> Any:
        def plain(text: str) -> str:  # routingpy writes 0.00005 as 5e-05, which servers do not read
            return _EXPONENT.sub(lambda number: f"{float(number[0]):.6f}", text)

        pairs = get_params.items() if isinstance(get_params, dict) else get_params
        query = [(name, plain(value) if name.endswith("point") else value) for name, value in pairs]
        address = self.base_url + self._generate_auth_url(plain(url), query)
        if not hasattr(self._local, "session"):
            self._local.session = requests.Session()
            # Reading proxy settings from the environment costs more than a short route, so do it once.
            found = self._local.session.merge_environment_settings(self.base_url, {}, None, None, None)
            self._local.session.proxies, self._local.session.verify = found["proxies"], found["verify"]
            self._local.session.trust_env = False
        for attempt in range(ATTEMPTS):
            time.sleep(FIRST_PAUSE_S * (2**attempt - 1))
            try:
                answer = self._local.session.request(
                    "GET" if post_params is None else "POST", address, json=post_params, timeout=self.timeout
                )
                if answer.status_code == 200:
                    return answer.json()
            except requests.RequestException as error:
                failure = type(error).__name__
                continue
            if 400 <= answer.status_code < 500 and answer.status_code not in (408, 429):
                raise Refusal(self.server, answer.status_code, answer.text)
            failure = f"HTTP {answer.status_code}"
        raise BackendError(f"the router at {self.server} failed {ATTEMPTS} times, last with {failure}")


class Tiler:
    """Finds the largest table that a server, and any proxy before it, will take."""

    def __init__(self, ask: Callable[[Array, Array], RoadTable]) -> None:
        self._ask = ask
        self.side = TILE_SIDES[0]

    def table(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        side, result = self.side, RoadTable.unknown(*wanted.shape)
        for top in range(0, len(sources), side):
            rows = np.arange(top, min(top + side, len(sources)))
            needed = np.flatnonzero(wanted[rows].any(axis=0))
            for left in range(0, len(needed), side):
                columns = needed[left : left + side]
                cells = np.ix_(rows, columns)
                result.put(cells, self._tile(sources[rows], targets[columns], wanted[cells]))
        return result

    def _tile(self, sources: Array, targets: Array, wanted: Array) -> RoadTable:
        if (side := max(wanted.shape)) <= self.side:
            try:
                table = self._ask(sources, targets)
            except Refusal as refusal:
                if side == 1 or not refusal.too_large:
                    raise
                self.side = next(smaller for smaller in TILE_SIDES if smaller < side)
            except (KeyError, TypeError, ValueError, AttributeError, IndexError):
                raise BackendError("the router's answer is not a table; is --router right for this server?") from None
            else:
                if table.time_s.shape != wanted.shape:
                    raise BackendError("the router answered with a table of the wrong size")
                return table
        return self.table(sources, targets, wanted)
